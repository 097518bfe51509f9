"""Whatever the packaging and the levels, the segments make one stream with every frame in it."""

import itertools

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.media.raw import RawSource
from cmvsd.playback.browser.packager import Packager
from cmvsd.playback.switch import check_browser_can_play
from tests.playback import forms, playlists
from tests.playback.authoring import Script, author, steady
from tests.playback.browser.decoding import frames_in, packed, sound_of, sound_times_s
from tests.playback.pattern import FPS, H264, HEVC, VP9, Video, dash_clip

pytestmark = [pytest.mark.usefixtures("ffmpeg"), pytest.mark.lengthy]

PACKET_BYTES = 188
HLS_FORMS = (
    "ts-resized",
    "ts-mp3",
    "ts-wrapping",
    "ts-discontinuity-sound-apart",
    "fmp4-sound-apart",
    "packed",
)


def check_whole(video):
    data = b"".join(packed(video))
    numbers, complaints = frames_in("-", data)
    assert numbers == list(range(round(video.presentation.duration_s * FPS)))
    assert not complaints
    times_s = sound_times_s(data)
    assert all(0 < later - earlier < 0.07 for earlier, later in itertools.pairwise(times_s))
    assert times_s[-1] - times_s[0] == pytest.approx(video.presentation.duration_s, abs=0.1)


@pytest.mark.parametrize("form", ["timeline", "sidx", "two-periods"])
def test_dash_keeps_every_frame_across_levels(form, tmp_path):
    check_whole(Video(forms.packaged(form, tmp_path / "clip")))


@pytest.mark.parametrize("form", HLS_FORMS)
def test_hls_keeps_every_frame_across_levels(form, tmp_path):
    check_whole(Video(playlists.packaged(form, tmp_path / "clip")))


def test_each_segment_begins_with_its_tables_and_continues_the_counters(tmp_path):
    counters = {}
    for index, data in enumerate(packed(Video(forms.packaged("timeline", tmp_path)))):
        packets = [data[at : at + PACKET_BYTES] for at in range(0, len(data), PACKET_BYTES)]
        assert [packet[1:3] + packet[5:6] for packet in packets[:2]] == [b"@\0\0", b"@ \2"]
        for packet in packets:
            pid, has_payload = int.from_bytes(packet[1:3]) & 0x1FFF, packet[3] & 0x10
            if has_payload:
                assert packet[3] & 15 == counters.get(pid, 0) % 16
                counters[pid] = counters.get(pid, 0) + 1
        assert frames_in("-", data)[0] == list(range(index * FPS, (index + 1) * FPS))


@pytest.mark.parametrize(
    ("picture", "sound", "reason"),
    [
        (HEVC, "-c:a aac", "its picture is in HEVC"),
        (VP9, "-c:a aac", "its picture is in VP9"),
        (H264, "-c:a ac3", "its sound is in AC-3"),
    ],
)
def test_a_codec_that_no_browser_plays_is_named_by_manifest_and_by_frames(picture, sound, reason):
    video = Video(dash_clip(2, picture, sound, (128,)))
    with pytest.raises(CmvsdError, match=f"A browser cannot play this video: {reason}"):
        check_browser_can_play(video.presentation)
    with pytest.raises(CmvsdError, match=f"A browser cannot play this video: {reason}"):
        Packager(None).pack(video.loaded(0))


def test_a_raw_source_is_refused():
    with pytest.raises(CmvsdError, match="cmvsd can pass its format on only to VLC"):
        check_browser_can_play(RawSource("http://origin.test/film.avi", 10**6, pooled=True))


@pytest.mark.parametrize("sound", ["aac -ac 1", "aac -ac 2", "aac -ac 6"])
def test_a_gap_in_the_sound_is_filled_with_silence_that_decodes(sound, tmp_path):
    script = Script(4, steady(10, 4), gop=10, sound=f"{sound} -ar 48000", unlisted_sounds=(1, 2))
    author(tmp_path, script)
    data = b"".join(packed(Video(tmp_path)))
    times_s = sound_times_s(data)
    assert all(0 < later - earlier < 0.04 for earlier, later in itertools.pairwise(times_s))
    decoded = sound_of(data)
    assert len(decoded) / 8000 == pytest.approx(4, abs=0.1)
    assert set(decoded[8000:13000]) <= {127, 128}


def test_a_gap_in_mp3_is_filled_with_silence_that_decodes(tmp_path):
    video, packager = Video(playlists.packaged("ts-mp3", tmp_path / "clip")), Packager(None)
    data = b"".join(packager.pack(video.loaded(index)).data for index in (0, 2))
    sound = sound_of(data)
    assert len(sound) / 8000 == pytest.approx(3, abs=0.2)
    assert set(sound[9000:14000]) <= {127, 128}


def test_after_a_seek_between_key_frames_a_picture_is_there_from_the_start(tmp_path):
    video = Video(playlists.packaged("ts-between-key-frames", tmp_path / "clip"))
    numbers, complaints = frames_in("-", Packager(None).pack(video.loaded(2, entry=True)).data)
    assert (numbers[:3], complaints) == ([70, 70, 71], "")
