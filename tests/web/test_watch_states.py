"""Each state of "Watch on this phone" at two sizes, light and dark, with axe-core."""

import pytest

from tests.lab.axe import why_no_axe
from tests.playback.browser.decoding import frames_in
from tests.playback.pattern import HEVC, MANIFEST, dash_clip
from tests.web.phone import LOCKED, add_film
from tests.web.test_remote_states import Inspector
from tests.web.watching import SUBTITLE, Watcher, add_pattern

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]


def test_its_states_are_accessible_and_nothing_overlaps(lab, new_phone, unavailable):
    if reason := why_no_axe():
        unavailable(reason)
    device = lab.device("pocket", float("inf"), LOCKED)
    lab.start()
    inspector = Inspector(new_phone())
    phone, look = inspector.phone, inspector.look
    phone.pair(device)
    watcher = Watcher(phone)
    phone.tap("#watch-here")
    look("watch-next", "#watch", "The next video will play on this phone")

    phone.play(lab.origin.add_folder("hevc", dash_clip(2, HEVC, widths=(128,)), MANIFEST))
    look("watch-refused", "body", "A browser cannot play this video")

    phone.play(add_pattern(lab))
    watcher.wait_to_play(0)
    device.post("subtitles", language="en")
    device.post("pause")
    device.post("seek", position_s=25)
    phone.wait_until(lambda: watcher.subtitles() == [SUBTITLE])
    look("watch-showing", "#watch", "Open in another player")

    frames_in(phone.value("#watch-address"), options=["-t", "1"])
    look("watch-elsewhere", "#watch", "playing on another phone or in a player")

    phone.play(add_film(lab))  # its pictures are noise, which no decoder takes
    look("watch-failed", "#watch", "This browser could not play the video")

    watcher.video("video.canPlayType = () => ''")
    look("watch-unable", "#watch", "This browser cannot play the stream by itself")
    assert not inspector.faults
