"""HLS on real daemons: in VLC on a device with no uplink, and against an origin that signs it.

`make test-hls` plays every form, from both packagers.
"""

from collections import Counter

import pytest

from cmvsd.demo.clip import MANIFEST as SIGNED_MANIFEST
from tests.lab.cdn import Habits
from tests.playback.pattern import BEEP_FRAMES, BEEP_HZ, FPS, MANIFEST
from tests.playback.playlists import SECONDS, cases, edit, packaged


@pytest.mark.parametrize("form", cases("ts-aes-rotating", "fmp4-ranges"))
def test_each_form_plays_in_vlc_through_a_helper(lab, viewer, screen, tmp_path, form):
    viewer.play(lab.origin.add_folder(form, packaged(form, tmp_path / form), MANIFEST))
    playback = viewer.wait_for_state("ended")["playback"]
    screen.check_played(range(SECONDS * FPS))
    assert len(screen.beeps()) >= SECONDS * FPS // BEEP_FRAMES - 1  # the first is at the very start
    assert screen.pitches_hz() == pytest.approx([BEEP_HZ] * len(screen.pitches_hz()), rel=0.04)
    assert screen.sound_s() == pytest.approx(SECONDS, abs=0.4)
    assert abs(screen.sound_lag_s()) < 0.2
    assert playback["segments_own"] == 0 < playback["segments_from_peers"]


def test_each_link_opens_playlists_that_are_signed_for_one_address(netlab, tmp_path):
    helper, other = (netlab.device(name, 4) for name in ("helper", "other"))
    linkless = netlab.device("linkless", None)
    netlab.start()
    folder = packaged("ts-aes-rotating", tmp_path / "clip")
    (folder / MANIFEST).rename(folder / SIGNED_MANIFEST)
    habits = Habits("redirect", bound=True)
    other.stop()
    linkless.play(netlab.origin.add_folder("film", folder, habits=habits))
    linkless.wait_for_state("playing")
    linkless.post("pause")
    linkless.post("seek", position_s=3)
    helper.stop()
    other.start()
    linkless.post("seek", position_s=0)
    linkless.post("resume")
    linkless.wait_for_state("ended")
    opener = netlab.origin.log()[0].client
    served = [r for r in netlab.origin.log() if r.status in (200, 206) and r.client != opener]
    assert {"m3u8", "ts"} <= {request.path.rpartition(".")[2] for request in served}


def test_a_key_is_fetched_once_and_a_dead_variant_is_only_noted(lab, tmp_path):
    lab.device("helper", 8)
    linkless = lab.device("linkless", None, {"viewer": {"max_buffer_s": 2}})
    lab.start()
    folder = packaged("ts-aes", tmp_path / "clip")
    edit(folder / MANIFEST, "$", "\n#EXT-X-STREAM-INF:BANDWIDTH=900000\ngone.m3u8")
    linkless.play(lab.origin.add_folder("film", folder, MANIFEST))
    assert "1 of the levels cannot be played" in str(linkless.wait_for_warning("video-note"))
    linkless.wait_for_state("ended")
    kinds = Counter(request.path.rpartition(".")[2] for request in lab.origin.log())
    assert kinds["key"] < SECONDS <= kinds["ts"]  # those ordered before it came each bring it


@pytest.mark.parametrize(
    ("key", "complaint"),
    [(b"x" * 16, "does not decrypt to video"), (b"k" * 16 + b"\n", "key of 16 bytes")],
)
def test_a_bad_key_ends_the_video_with_its_cause(lab, tmp_path, key, complaint):
    lab.device("helper", 8)
    linkless = lab.device("linkless", None)
    lab.start()
    folder = packaged("ts-aes", tmp_path / "clip")
    next(folder.rglob("*.key")).write_bytes(key)
    linkless.play(lab.origin.add_folder("film", folder, MANIFEST))
    assert complaint in linkless.wait_for_state("failed")["playback"]["error"]
