"""Each form of HLS through the remuxer, with a switch at every segment, read back by ffprobe."""

from itertools import pairwise

import pytest

from cmvsd.media.hls.parsing import parse_playlist
from cmvsd.playback.feed.remuxer import Remuxer
from tests.media.making import URL
from tests.playback.feed.test_every_frame import read_back
from tests.playback.pattern import FPS, MANIFEST, Video
from tests.playback.playlists import SECONDS, cases, edit, packaged

pytestmark = [pytest.mark.usefixtures("ffmpeg"), pytest.mark.lengthy]


def remuxed(folder, first=0):
    video, streams, notices = Video(folder), {}, []
    variants = parse_playlist((folder / MANIFEST).read_bytes(), URL).variants
    levels = sum(not variant.sound_only for variant in variants) or 1
    assert len(video.presentation.segment(0).ladder) == levels
    remuxer = Remuxer(video.presentation.segment(first).start_s, None, 5, notices.append)
    for index in range(first, len(video)):
        level = index % len(video.presentation.segment(index).ladder)
        streams[remuxer.add(video.loaded(index, level, entry=index == first))] = None
    remuxer.finish()
    return [read_back(stream) for stream in streams if stream], notices


@pytest.mark.parametrize(
    "form",
    cases(
        *("ts-ranges", "ts-other-cuts", "ts-hevc-ac3", "ts-wrapping", "ts-disguised", "ts-ragged"),
        *("ts-gap", "ts-unmarked-jump", "fmp4-discontinuity", "fmp4-aes", "packed"),
    ),
)
def test_every_frame_is_in_one_stream_evenly_and_the_sound_runs_with_it(tmp_path, form):
    ((pictures, sounds_s),), notices = remuxed(packaged(form, tmp_path / "clip"))
    assert [number for number, _ in pictures] == list(range(SECONDS * FPS))
    assert [at_s for _, at_s in pictures] == pytest.approx(
        [number / FPS for number, _ in pictures], abs=0.002
    )
    assert abs(sounds_s[0]) < 0.06
    assert abs(sounds_s[-1] - SECONDS) < 0.1
    # Muxed sound is cut by the picture's decoding time, which B-frames put 80 ms earlier.
    longest_s = 0.11 if form == "ts-own-clocks" else 0.07
    assert all(0 < later - earlier < longest_s for earlier, later in pairwise(sounds_s))
    assert not notices


@pytest.mark.parametrize(
    ("form", "first_frame"),
    [("ts-between-key-frames", 70), ("ts-ragged", 75), ("ts-wrapping", 50), ("packed", 50)],
)
def test_after_a_seek_the_picture_begins_at_a_key_frame(tmp_path, form, first_frame):
    streams, _ = remuxed(packaged(form, tmp_path / "clip"), first=2)
    pictures = [picture for pictures, _ in streams for picture in pictures]
    assert [number for number, _ in pictures] == list(range(first_frame, SECONDS * FPS))
    assert pictures[0][1] == pytest.approx(first_frame / FPS, abs=0.13)
    assert streams[0][1][0] == pytest.approx(2, abs=0.25)


def test_the_sound_goes_on_through_a_gap_that_every_level_has(tmp_path):
    folder = packaged("ts-sound-apart", tmp_path / "clip")
    for level in "01":
        edit(folder / f"v{level}.m3u8", rf"(?m)^v{level}1\.ts", "#EXT-X-GAP\nmissing.ts")
    ((pictures, sounds_s),), _ = remuxed(folder)
    assert [number for number, _ in pictures] == [*range(FPS), *range(2 * FPS, SECONDS * FPS)]
    assert pictures[FPS][1] == pytest.approx(2, abs=0.002)
    assert max(later - earlier for earlier, later in pairwise(sounds_s)) < 0.03


@pytest.mark.parametrize(("form", "playlist"), [("packed", "sound/v"), ("ts-sound-apart", "v2")])
def test_sound_alone_plays(tmp_path, form, playlist):
    folder = packaged(form, tmp_path / "clip")
    (folder / MANIFEST).write_text(
        f'#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,CODECS="mp4a.40.2"\n{playlist}.m3u8'
    )
    ((pictures, sounds_s),), _ = remuxed(folder)
    assert not pictures
    assert len(sounds_s) == pytest.approx(SECONDS * 48_000 / 1024, abs=2)


def test_sound_that_came_with_an_earlier_segment_is_placed_by_the_picture(tmp_path):
    video = Video(packaged("ts-wrapping", tmp_path / "clip"))
    remuxer = Remuxer(2.0, video.loaded(1), 5, print)
    stream = remuxer.add(video.loaded(2))
    remuxer.finish()
    pictures, sounds_s = read_back(stream)
    assert pictures[0] == (2 * FPS, pytest.approx(2, abs=0.002))
    assert sounds_s[0] == pytest.approx(2, abs=0.03)


def test_rounded_lengths_do_not_move_the_frames(tmp_path):
    folder = packaged("ts-discontinuity-sound-apart", tmp_path / "clip")
    edit(folder / "0/v.m3u8", r"EXTINF:1\.0+", "EXTINF:1.4")
    ((pictures, _),), _ = remuxed(folder)
    assert pictures == [(n, pytest.approx(n / FPS, abs=0.002)) for n in range(SECONDS * FPS)]


@pytest.mark.parametrize(("form", "init"), [("fmp4", "init_*"), ("fmp4-sound-apart", "init_2*")])
def test_an_unknown_sound_in_mp4_is_named_and_the_picture_plays(tmp_path, form, init):
    folder = packaged(form, tmp_path / "clip")
    for path in folder.glob(init):
        path.write_bytes(path.read_bytes().replace(b"mp4a", b"ipcm"))
    ((pictures, sounds_s),), notices = remuxed(folder)
    assert (len(pictures), sounds_s) == (SECONDS * FPS, [])
    assert {notice.code for notice in notices} == {"sound-unplayable"}
    assert "'ipcm'" in notices[0].message
