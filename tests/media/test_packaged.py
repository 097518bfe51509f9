"""Clips from ffmpeg are opened, fetched part by part, and read back by ffprobe."""

import shutil
from itertools import pairwise

import pytest

from cmvsd.media.presentation import Role
from tests.media.making import Origin
from tests.media.packaging import FORMS, FPS, HEIGHTS, package, packet_times_s

DURATION_S = 4


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.lengthy
def test_every_frame_and_all_the_sound_arrive_once_and_on_time(form, tmp_path, unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")
    package(tmp_path, form, DURATION_S)
    origin = Origin({path.name: path.read_bytes() for path in tmp_path.iterdir()})
    presentation = origin.open()
    segments = [presentation.segment(index) for index in range(len(presentation))]
    ladder = segments[0].ladder

    def fetched(indexes, level, init, media):
        parts = [part for index in indexes for part in presentation.parts(index, level)]
        wanted = [next(p for p in parts if p.role is init), *(p for p in parts if p.role is media)]
        return b"".join(origin.fetch(part).data for part in wanted)

    heights = HEIGHTS[-1:] if form.startswith("webm") else HEIGHTS
    assert tuple(track.height for track in ladder) == heights
    assert presentation.duration_s == pytest.approx(DURATION_S, abs=0.05)
    assert len(segments) == DURATION_S

    everything = range(len(segments))
    frames_s = packet_times_s(fetched(everything, 0, Role.VIDEO_INIT, Role.VIDEO), "v")
    assert frames_s == pytest.approx([n / FPS for n in range(DURATION_S * FPS)], abs=0.03)
    third_s = packet_times_s(fetched([2], len(ladder) - 1, Role.VIDEO_INIT, Role.VIDEO), "v")
    assert len(third_s) == FPS
    assert third_s[0] - ladder[-1].time_offset_s == pytest.approx(segments[2].start_s, abs=0.03)

    roles = (Role.VIDEO_INIT, Role.VIDEO) if form == "muxed" else (Role.AUDIO_INIT, Role.AUDIO)
    sound_s = packet_times_s(fetched(everything, 0, *roles), "a")
    assert sound_s[0] < 0.05
    assert sound_s[-1] > DURATION_S - 0.1
    assert all(0.01 < later - earlier < 0.03 for earlier, later in pairwise(sound_s))

    if form in ("ranges", "sidx", "bare-file", "webm-cues", "muxed"):
        for segment in segments:
            media = [p for p in presentation.parts(segment.index, 0) if p.role >= Role.VIDEO]
            assert segment.sizes_bytes[0] == sum(len(origin.fetch(part).data) for part in media)
        assert len(origin.rounds) <= 3
