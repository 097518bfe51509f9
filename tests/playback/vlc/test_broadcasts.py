"""Transport streams as broadcasters make them, in real libvlc."""

import pytest

from tests.playback.broadcasts import (
    BOTH,
    BROADCASTS,
    MISLABELLED,
    MPEG2,
    SURROUND,
    in_one_run,
    packaged,
)
from tests.playback.pattern import BEEP_FRAMES, BEEP_HZ, FPS, Video
from tests.playback.playlists import SECONDS

CASES = BROADCASTS | {"mislabelled-sound": MISLABELLED}
USUAL = ("codec-changes", "mpeg2", "mislabelled-sound")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in USUAL)) for name in CASES]
)
async def test_every_track_that_can_be_played_is(viewer, tmp_path, name):
    right, screen = CASES[name], viewer.screen
    folder = packaged(right, tmp_path / "clip")
    viewer.open(folder)
    viewer.video = Video(folder, language=right.language)
    viewer.add(range(len(viewer.video)))
    report = await viewer.reach("ended")

    if right.pictures:
        screen.check_played(right.pictures)
    assert screen.sound_s() == pytest.approx(len(right.sound), abs=0.4)
    if right.sound:
        assert len(screen.beeps()) >= len(right.sound) * FPS // BEEP_FRAMES - 1
        assert screen.pitches_hz() == pytest.approx([BEEP_HZ] * len(screen.pitches_hz()), rel=0.1)
    if right.pictures and right.sound:
        assert abs(screen.sound_lag_s(since=FPS)) < 0.2
    assert (report.stalls, viewer.warnings()) == (0, right.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [f"{BOTH} {SURROUND}", f"{MPEG2} -map 1:a -c:a aac -hls_segment_options mpegts_flags=latm"],
    ids=["channels-listed-only-at-the-start", "passed-through"],
)
async def test_a_seek_finds_both_tracks(viewer, tmp_path, options):
    viewer.open(in_one_run(options, tmp_path / "clip"))
    viewer.player.seek(2)
    viewer.add(range(2, len(viewer.video)))
    await viewer.reach("ended")
    viewer.screen.check_played(range(2 * FPS, SECONDS * FPS))
    assert viewer.screen.beeps()
    assert not viewer.warnings()
