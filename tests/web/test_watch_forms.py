"""Each form of video in the page, from its first picture to its end."""

import pytest

from tests.playback import forms, playlists
from tests.playback.pattern import FPS, H264, MANIFEST, dash_clip, encode
from tests.web.phone import LOCKED
from tests.web.watching import Watcher

pytestmark = pytest.mark.slow

HLS_FORMS = ("ts-own-clocks", "ts-gap", "fmp4-discontinuity")
# Noise makes pictures larger than one PES packet, as those of any HD video are.
_NOISE = "-vf scale=1280:720:flags=neighbor,noise=c0s=4:c0f=t"
_LARGE = f"{_NOISE} -c:v libx264 -preset ultrafast -qp 16 -g 25"
OTHER_FORMS = {
    "two-periods": lambda folder: (forms.two_periods(folder, 3, 3), MANIFEST),
    "sidx": lambda folder: (forms.packaged("sidx", folder), MANIFEST),
    "no-sound": lambda _: (dash_clip(4, H264, ""), MANIFEST),
    "only-sound": lambda _: (dash_clip(4, ""), MANIFEST),
    "large-mp4": lambda _: (encode([*_LARGE.split(), "film.mp4"], 4), "film.mp4"),
}


@pytest.mark.parametrize("form", [*HLS_FORMS, *OTHER_FORMS])
def test_it_plays_to_its_end(form, lab, new_phone, tmp_path):
    if form in OTHER_FORMS:
        folder, name = OTHER_FORMS[form](tmp_path / "clip")
    else:
        folder, name = playlists.packaged(form, tmp_path / "clip"), MANIFEST
    device = lab.device("pocket", float("inf"), LOCKED)
    lab.start()
    phone = new_phone()
    phone.pair(device)
    watcher = Watcher(phone)
    phone.tap("#watch-here")
    phone.play(lab.origin.add_folder("clip", folder, name))
    duration_s = device.wait_for_state("ended")["playback"]["duration_s"]

    watcher.look()
    places_s = [picture.at_s for picture in watcher.pictures]
    assert watcher.video("return video.ended && !video.error")
    if form != "no-sound":
        assert watcher.video("return video.webkitAudioDecodedByteCount") > 0
    if form != "only-sound":
        assert None not in places_s
        assert places_s == sorted(places_s)
        assert places_s[0] < 1
        assert places_s[-1] > duration_s - 12 / FPS
