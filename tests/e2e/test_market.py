"""Short forms of the market's hard cases, with real daemons. `make bench` has the long ones."""

from functools import partial

import pytest

from benchmarks.figures import table
from benchmarks.market import cases, real
from benchmarks.workspace import Workspace
from tests.lab.namespace import why_no_namespaces

pytestmark = pytest.mark.realtime

SHORT_FORMS = {
    cases.slow_wifi: {"duration_s": 60},
    cases.far_origin: {"duration_s": 60},
    cases.lost_helpers: {"duration_s": 30, "runs": 2},
    cases.dear_helper: {"duration_s": 30},
    # The greedy viewer takes about 20 Mbit from each before its debt counts, and in a shorter
    # video the figure would show only how soon it did so.
    cases.greedy_viewer: {"duration_s": 160, "kept_share": 0.75},
}


@pytest.mark.parametrize("case", cases.CASES)
def test_the_market_holds(case, tmp_path):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    figures = case(partial(real.play, Workspace(tmp_path)), **SHORT_FORMS[case])
    assert all(map(is_tolerable, figures)), table({"": figures})


def is_tolerable(figure):
    """Other tests share the processor, which can cost a moment's stall."""
    if figure.label.endswith("stall, s"):
        return figure.value < 2
    return figure.verdict != "MISSED" or "runs that stall" in figure.label
