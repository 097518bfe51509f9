"""The place in a raw source, from the times that VLC tells."""

import pytest

from cmvsd.playback.vlc.child.raw.clock import MAX_SILENCE_S, Clock


def after(times_s, every_s, piped=True):
    clock = Clock(100.0, piped=piped)
    for time_s in times_s:
        clock.run(every_s)
        clock.hear(time_s)
    return clock


@pytest.mark.parametrize("every_s", [0.25, 2.02, 10])
def test_it_keeps_real_time_however_seldom_vlc_tells_it(every_s):
    clock = after([5000 + n * every_s for n in range(20)], every_s)
    assert clock.position_s == pytest.approx(100 + 20 * every_s)


@pytest.mark.parametrize(
    "times_s", [[50, 51, 9000, 9001], [50, 51, 3, 4], [50, 51.5, 51.4, 53], [50, 51, 51, 51]]
)
def test_a_break_or_a_wobble_in_the_timestamps_does_not_move_it(times_s):
    assert after(times_s, 1).position_s == pytest.approx(104)


def test_it_runs_on_while_vlc_is_silent_but_not_for_ever():
    clock = after([120], 1, piped=False)
    clock.run(3)
    assert clock.position_s == 123
    clock.run(60)
    assert clock.position_s == 120 + MAX_SILENCE_S
