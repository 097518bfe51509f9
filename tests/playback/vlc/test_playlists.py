"""HLS in real libvlc, with a switch of level at every segment."""

import pytest

from tests.playback.pattern import FPS
from tests.playback.playlists import SECONDS, cases, packaged


@pytest.mark.parametrize("form", cases("ts-own-clocks", "ts-discontinuity"))
async def test_no_frame_is_lost_at_a_switch_or_a_discontinuity(viewer, tmp_path, form):
    viewer.open(packaged(form, tmp_path / "clip"))
    segments = list(map(viewer.video.presentation.segment, range(len(viewer.video))))
    viewer.add(range(len(segments)), [each.index % len(each.ladder) for each in segments])
    report = await viewer.reach("ended")
    print("lost:", sorted(set(range(SECONDS * FPS)) - set(viewer.screen.numbers())))
    viewer.screen.check_played(range(SECONDS * FPS))
    assert viewer.screen.sound_s() == pytest.approx(SECONDS, abs=0.4)
    assert abs(viewer.screen.sound_lag_s()) < 0.2
    assert (report.stalls, viewer.warnings()) == (0, set())
