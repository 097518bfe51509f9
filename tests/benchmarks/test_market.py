"""The market's instruments: that they apply their conditions, and judge as they say."""

from dataclasses import replace

import pytest

from benchmarks.market import virtual
from benchmarks.market.scene import Member, Scene
from benchmarks.market.sweep import CELLS, Cell, Comparison, compare
from cmvsd.sim.link import Link
from cmvsd.sim.report import Estimate
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video

HELPER = Member(10, watching=False)
SOUND = Scene((Member(None), HELPER), ladder_mbps=(1.0,), duration_s=80)


@pytest.mark.parametrize(
    "changes",
    [
        {"wifi_mbps": 0.7},
        {"origin_delay_s": 200},
        {"members": (Member(None), replace(HELPER, killed_at_s=1))},
        {"members": (Member(None), replace(HELPER, silent_at_s=1))},
    ],
)
def test_each_mishap_of_a_scene_reaches_its_viewer(changes):
    (sound,), (struck,) = virtual.play(SOUND, replace(SOUND, **changes))
    assert sound.stall_s == 0
    assert struck.stall_s > 10


@pytest.mark.parametrize(
    ("more_stall_s", "more_qoe", "worse"),
    [(0.9, -0.9, False), (-5, 5, False), (1.1, 5, True), (-5, -1.1, True)],
)
def test_a_cell_is_worse_only_beyond_its_interval(more_stall_s, more_qoe, worse):
    other = Estimate(0, 0)
    stall, qoe = Estimate(more_stall_s, 1), Estimate(more_qoe, 1)
    assert Comparison(other, stall, other, qoe, other, other).is_worse == worse


def test_a_group_that_never_meets_equals_its_viewers_alone():
    study, video = Study(generate_traces(6, 0), 3, 2), Video.constant((0.3, 1.2, 2.85), 4.0, 10)
    assert compare(Cell(in_range=0), study, video).more_qoe.mean == pytest.approx(0)
    assert compare(CELLS["usual"], study, video).more_qoe.mean != pytest.approx(0)


def test_a_later_start_makes_viewers_worse_off_by_chance_only_where_links_vary():
    varied, video = generate_traces(12, 0), Video.constant((0.3, 1.2, 2.85), 4.0, 30)
    steady, never_meet = [Link.steady(1.5).trace], Cell(in_range=0)
    assert compare(never_meet, Study(steady, 3, 2), video).by_chance.mean == 0
    assert compare(never_meet, Study(varied, 3, 8), video).by_chance.mean > 0
