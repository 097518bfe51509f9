import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.demo.viewed import USUAL_START_S, Viewed, ViewingClock, picture_is_wanted

STATES = ("idle", "starting", "playing", "stalled", "paused", "ended", "failed")


def watch(*steps):
    """Each step is a state, how long it lasted, and perhaps the daemon's `stall_s` and bitrate."""
    clock = ViewingClock()
    for state, elapsed_s, *figures in steps:
        playback = {"state": state, "stall_s": 0, "bitrate_mbps": 0}
        playback |= zip(("stall_s", "bitrate_mbps"), figures, strict=False)
        clock.add(playback, elapsed_s, picture_is_wanted(state))
    return clock.viewed


def test_totals_run_on_across_videos():
    viewed = watch(("playing", 30, 2, 1), ("playing", 10, 1, 5))
    assert viewed == Viewed(played_s=40, played_mbit=80, stall_s=3)
    assert viewed.bitrate_mbps == 2


def test_a_usual_start_is_no_stall_and_a_long_one_stays_counted():
    assert watch(("starting", USUAL_START_S), ("playing", 1)).stall_s == 0
    assert watch(("starting", 3), ("starting", 22), ("playing", 1)).stall_s == 25
    assert watch(("starting", 3), ("failed", 5)).stall_s == 8


def test_a_seek_on_a_stalled_viewer_goes_on_counting():
    assert watch(("stalled", 5, 5), ("starting", 1, 5), ("starting", 1, 5)).stall_s == 7


@pytest.mark.parametrize(
    ("viewer", "twin", "wanted"),
    [
        ("paused", "failed", False),
        ("idle", "starting", False),
        ("failed", "paused", False),
        ("failed", "failed", True),
        ("playing", "paused", True),  # it could not open the video that replaced a paused one
        ("stalled", None, True),
    ],
)
def test_one_answer_says_whether_a_viewer_and_its_twin_are_waiting(viewer, twin, wanted):
    assert picture_is_wanted(viewer, twin) == wanted


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from(STATES), *[st.floats(0, 9)] * 3), min_size=1))
def test_no_total_ever_falls(steps):
    before, after = watch(*steps[:-1]), watch(*steps)
    assert after.stall_s >= before.stall_s
    assert after.played_s >= before.played_s
    assert after.played_mbit >= before.played_mbit
