"""Real VLC on a device with no uplink, with its pixels checked."""

import os
import signal

from tests.lab.waiting import wait_until
from tests.playback.forms import FORMS, packaged
from tests.playback.pattern import FPS, MANIFEST, dash_clip


def test_every_addressing_form_plays_to_the_end(lab, viewer, screen, tmp_path):
    for form in FORMS:
        print(form)
        screen.clear()
        viewer.play(lab.origin.add_folder(form, packaged(form, tmp_path / form), MANIFEST))
        playback = viewer.wait_for_state("ended")["playback"]
        screen.check_played(range(3 * FPS))
        assert len(screen.beeps()) >= 3
        assert (playback["segments_own"], playback["segments_from_peers"]) == (0, 3)


def test_seeks_land_on_their_segment_and_a_crash_costs_only_a_restart(lab, viewer, screen):
    def see(first_s, last_s):
        """Wait for a picture from this stretch, and return the first."""
        wanted = range(first_s * FPS, last_s * FPS)
        return wait_until(lambda: next((f for f in screen.frames() if f.number in wanted), None))

    viewer.play(lab.origin.add_folder("film", dash_clip(14), MANIFEST))
    see(0, 1)
    viewer.post("seek", position_s=10.5)
    assert see(7, 14).number // FPS == 10
    screen.clear()
    viewer.post("seek", position_s=4.2)
    assert see(0, 7).number // FPS == 4

    os.kill(see(5, 6).pid, signal.SIGKILL)
    viewer.wait_for_warning("vlc-restarted")
    killed = screen.frames()[0].pid
    resumed = wait_until(lambda: [frame for frame in screen.frames() if frame.pid != killed])
    last = [frame for frame in screen.frames() if frame.pid == killed][-1]
    assert abs(resumed[0].number - last.number) <= 2 * FPS
    viewer.post("seek", position_s=13)
    viewer.wait_for_state("ended")
    assert None not in screen.numbers()
    assert screen.numbers()[-1] >= 14 * FPS - 4
