"""The market's hard cases on a virtual clock; tests/e2e plays them with real daemons."""

import pytest

from benchmarks.figures import table
from benchmarks.market import cases, virtual


@pytest.mark.parametrize("case", cases.CASES)
def test_the_market_holds(case):
    figures = case(virtual.play)
    assert all(figure.verdict != "MISSED" for figure in figures), table({"": figures})
