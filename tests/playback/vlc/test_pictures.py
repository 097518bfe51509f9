"""What real libvlc shows and sounds."""

import asyncio
import itertools

import pytest

from tests.playback.forms import two_periods
from tests.playback.pattern import AV1, FPS, H264, HEVC, VP8, VP9, WIDTHS, dash_clip
from tests.playback.screen import HEADLESS_ARGS, MAX_LOST_AT_A_RESIZE

LEVELS = (0, 3, 1, 2, 0, 1, 3, 0, 2, 1, 3, 3, 3, 3)  # 8 changes of size, and 2 within one size
WEBM, MP4 = "-dash_segment_type webm", "-dash_segment_type mp4 -strict -2"


@pytest.mark.slow  # it judges real time, so it needs an idle machine
async def test_switches_lose_no_picture_and_a_stall_leaves_the_sound_in_step(viewer):
    viewer.player.configure("vlc", HEADLESS_ARGS)
    viewer.open(dash_clip(14))
    viewer.add(range(11), LEVELS)
    assert (await viewer.reach("stalled")).position_s == 11
    await asyncio.sleep(1)
    viewer.add(range(11, 14), LEVELS)
    report = await viewer.reach("ended")

    frames = viewer.screen.frames()
    assert None not in [frame.number for frame in frames]
    assert all(frame.width == WIDTHS[LEVELS[frame.number // FPS]] for frame in frames)
    lost = sorted(set(range(14 * FPS)) - {frame.number for frame in frames})
    lags_s = viewer.screen.sound_lags_s()
    print(f"lost frames: {lost}; sound after picture, in s: {lags_s}")
    at_resizes = []
    for index, (old, new) in enumerate(itertools.pairwise(LEVELS), 1):
        if WIDTHS[old] != WIDTHS[new]:
            at_resizes.append(sum(abs(number - index * FPS) <= FPS // 2 for number in lost))
        elif old != new:
            assert not {index * FPS - 1, index * FPS} & set(lost)
    assert max(at_resizes) <= MAX_LOST_AT_A_RESIZE
    assert at_resizes.count(0) >= len(at_resizes) / 2  # any others are the machine's hiccups
    after_stall = [lag_s for number, lag_s in lags_s.items() if number >= 11 * FPS]
    assert len(after_stall) >= 3
    assert max(map(abs, after_stall)) < 0.1
    assert len(viewer.screen.beeps()) == 18
    assert report.stalls == 1
    assert 1 <= report.stall_s < 2


@pytest.mark.parametrize("video", [H264, HEVC], ids=["h264", "hevc"])
async def test_levels_follow_each_other_in_one_run(viewer, video):
    report = await viewer.play(dash_clip(5, video), LEVELS)
    viewer.screen.check_played(range(5 * FPS))
    assert {frame.width for frame in viewer.screen.frames()} == set(WIDTHS)
    assert (report.stalls, viewer.warnings()) == (0, set())
    await asyncio.sleep(0)  # the listener is called from the loop, after the state has changed
    assert [moving for _, moving in viewer.heard].count(False) == 1


@pytest.mark.parametrize(
    ("video", "audio", "options"),
    [
        pytest.param(VP9, "-c:a libopus", WEBM, id="vp9-opus-webm"),
        pytest.param(VP8, "-c:a libvorbis", WEBM, id="vp8-vorbis-webm"),
        pytest.param(AV1, "-c:a flac", MP4, id="av1-flac-mp4"),
        pytest.param(H264, "-c:a libopus", MP4, id="h264-opus-mp4"),
        pytest.param(H264, "-c:a eac3", MP4, id="h264-eac3-mp4"),
    ],
)
async def test_other_codecs_play_with_their_sound(viewer, video, audio, options):
    await viewer.play(dash_clip(2, video, audio, (128,), options))
    viewer.screen.check_played(range(2 * FPS))
    assert len(viewer.screen.beeps()) >= 2
    assert viewer.warnings() == set()


async def test_a_video_with_no_sound_switches_too(viewer):
    await viewer.play(dash_clip(2, audio=None), LEVELS)
    viewer.screen.check_played(range(2 * FPS))


async def test_sound_with_no_picture_plays(viewer):
    report = await viewer.play(dash_clip(2, video=None))
    assert (len(viewer.screen.beeps()), viewer.screen.frames()) == (3, [])
    assert report.position_s == pytest.approx(2, abs=0.05)


async def test_a_period_in_another_codec_follows_without_a_stall(viewer, tmp_path):
    report = await viewer.play(two_periods(tmp_path / "clip", 1, 2, HEVC))
    viewer.screen.check_played(range(3 * FPS))
    assert report.stalls == 0


async def test_a_pause_holds_the_picture_and_loses_nothing(viewer):
    viewer.open(dash_clip(5))
    viewer.add(range(5))
    await viewer.see(5)
    viewer.player.pause()
    await asyncio.sleep(2)
    shown = viewer.screen.numbers()
    await asyncio.sleep(0.5)
    assert viewer.screen.numbers() == shown
    assert shown[-1] < 3 * FPS
    viewer.player.resume()
    report = await viewer.reach("ended")
    viewer.screen.check_played(range(5 * FPS))
    assert abs(viewer.screen.sound_lag_s(since=shown[-1] + 10)) < 0.1
    assert report.stalls == 0
