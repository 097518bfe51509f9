"""Confidence intervals, generated traces and size tables."""

import math
from statistics import fmean

import pytest

from cmvsd.errors import UsageError
from cmvsd.sim.report import Estimate, Figure, Report, gain_of, mean_of, side_by_side
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.synthetic import generate_traces


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (6, 2.571), (100, 1.984)])
def test_the_interval_is_students(count, t):
    estimate = mean_of([0.0, 2.0] * (count // 2))
    assert estimate.mean == 1
    assert estimate.ci95 == pytest.approx(t / math.sqrt(count - 1), rel=0.01)


def test_one_sample_has_no_interval():
    assert mean_of([3.0]) == Estimate(3.0, None)


def test_a_gain_that_every_pair_shares_is_certain():
    assert gain_of([1.5, 6.0, 3.0], [1.0, 4.0, 2.0]) == Estimate(pytest.approx(0.5), 0.0)


def test_a_share_is_shown_as_a_percentage():
    assert Figure("x", "X", 1, percent=True).show(Estimate(0.486, 0.02)) == "48.6 ± 2.0%"


def test_generated_traces_have_the_statistics_that_they_are_fitted_to():
    rates = [rate for trace in generate_traces(100, seed=0) for _, rate in trace.steps]
    assert fmean(math.log(rate) for rate in rates if rate >= 0.1) == pytest.approx(0, abs=0.15)
    assert 0.1 < fmean(rate < 0.1 for rate in rates) < 0.25


def test_a_size_table_may_list_its_levels_in_any_order(tmp_path):
    path = tmp_path / "sizes.csv"
    path.write_text("1,2;0,3\r\n600000;150000\r\n500000;140000\r\n", encoding="utf-16")
    video = read_sizes(path, 4.0)
    assert video.ladder_mbps == (0.3, 1.2)
    assert video.sizes_bytes == ((150_000, 600_000), (140_000, 500_000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs 2 to"),
        ("150000,600000\n" * 3, "line 1: these are not bitrates"),
        ("1,1\n5000,5000\n5000,5000\n", "line 1: .* all different"),
        ("0.3,1.2\n5000,6000\n5000\n", "line 3: a value is missing"),
        ("0.3;1.2\n150.000;600.000\n5000;6000\n", "line 2: .* no separators"),
    ],
)
def test_a_bad_size_table_is_refused_with_its_line(tmp_path, text, message):
    path = tmp_path / "sizes.csv"
    path.write_text(text)
    with pytest.raises(UsageError, match=f"sizes.csv.*{message}"):
        read_sizes(path, 4.0)


def test_a_device_with_a_valuation_of_its_own_has_a_row_for_each_run():
    def run(valuation, profit):
        rows = {"a": {"profit": Estimate(0)}, "b": {"profit": Estimate(profit)}}
        return Report("scene", (), rows, {}, {"a": valuation, "b": "paper"})

    rows = side_by_side({"lookahead": run("lookahead", 1), "my:Own": run("my:Own", 2)}).rows
    assert rows["b, paper beside lookahead"] == {"profit": Estimate(1)}
    assert rows["b, paper beside Own"] == {"profit": Estimate(2)}
