"""Odd media in real libvlc, judged by its pixels and samples."""

import statistics

import pytest

from tests.playback.authoring import Script, author, steady
from tests.playback.kinds import MORE_PACING, PACING, PACKAGING
from tests.playback.pattern import BEEP_HZ, COLUMNS, ROWS, frame_number
from tests.playback.screen import PATIENT_ARGS

KINDS = PACING | MORE_PACING | PACKAGING
EDGE_S = 0.2  # on a busy machine, VLC may lose this much where a stream begins or ends


def cases():
    """Five threads, as on a Pi with four cores, are the harder case."""
    for name in KINDS:
        for threads in (1, 5):
            usual = name in PACING and (threads == 5 or name in ("10-fps", "variable-rate"))
            yield pytest.param(name, threads, marks=() if usual else pytest.mark.slow)


@pytest.mark.parametrize(("name", "threads"), [*cases()])
async def test_every_picture_shows_in_time_and_every_beep_sounds(viewer, tmp_path, name, threads):
    scripts = KINDS[name]
    right = author(tmp_path / "clip", *scripts)
    viewer.player.configure("vlc", (*PATIENT_ARGS, f"--avcodec-threads={threads}"))
    report = await viewer.play(tmp_path / "clip")

    screen = viewer.screen
    turns = 2 if scripts[0].matrix[0] < 0 else 0
    shown_at = {frame_number(as_coded(grid, turns, False)): at for at, grid in screen.grids()}
    print(f"lost: {sorted(right.pictures_s.keys() - shown_at.keys())}")
    assert list(shown_at) == [n for n in sorted(right.pictures_s) if n in shown_at]
    for number in right.pictures_s.keys() - shown_at.keys():
        time_s, next_s = right.pictures_s[number], right.pictures_s.get(number + 1)
        assert (next_s or right.joins_s[-1]) - time_s < EDGE_S, number
        assert min(abs(time_s - join_s) for join_s in right.joins_s) < EDGE_S, number

    # Each picture and each beep tells when the video began, so all should tell the same.
    origins = [at - right.pictures_s[number] for number, at in shown_at.items()]
    origin = statistics.median(origins)
    assert sum(abs(each - origin) > 2 * EDGE_S for each in origins) <= len(origins) // 5
    inner_s = [t for t in right.beeps_s if min(abs(t - join) for join in right.joins_s) > EDGE_S]
    if inner_s:
        lags_s = [min((at - origin - t for at in screen.beeps()), key=abs) for t in inner_s]
        assert len(inner_s) <= len(screen.beeps()) <= len(right.beeps_s) + 1
        assert abs(statistics.median(lags_s)) < EDGE_S
        assert screen.pitches_hz() == pytest.approx([BEEP_HZ] * len(screen.pitches_hz()), rel=0.04)
        assert len(screen.pitches_hz()) >= len(inner_s)
        length_s = sum(end_s - start_s for start_s, end_s in right.sounds_s)
        assert screen.sound_s() == pytest.approx(length_s, abs=2 * EDGE_S)
    empty = any(script.empty_pictures or script.empty_sounds for script in scripts)
    assert (report.stalls, viewer.warnings()) == (0, {"segment-empty"} if empty else set())


def as_coded(grid, quarter_turns, mirrored):
    """Undo a mirroring and the clockwise turns after it."""
    for _ in range(quarter_turns):
        grid = [*zip(*grid, strict=True)][::-1]
    assert (len(grid), len(grid[0])) == (ROWS, COLUMNS)
    return bytes(cell for row in grid for cell in (row[::-1] if mirrored else row))


@pytest.mark.parametrize(
    ("matrix", "quarter_turns", "mirrored"),
    [
        pytest.param((0, 1, -1, 0), 1, False, id="quarter"),
        pytest.param((-1, 0, 0, -1), 2, False, id="half"),
        pytest.param((0, -1, 1, 0), 3, False, id="three-quarters"),
        pytest.param((-1, 0, 0, 1), 0, True, id="mirrored"),
        pytest.param((0, -1, -1, 0), 1, True, id="antitransposed"),
        pytest.param((1, 0, 0, -1), 2, True, id="flipped"),
        pytest.param((0, 1, 1, 0), 3, True, id="transposed"),
    ],
)
async def test_a_picture_is_shown_as_its_matrix_says_and_the_next_period_as_its_own(
    viewer, tmp_path, matrix, quarter_turns, mirrored
):
    times_s = steady(10, 0.8)
    scripts = Script(0.8, times_s, width=256, matrix=matrix), Script(0.8, times_s, width=256)
    author(tmp_path / "clip", *scripts)
    await viewer.play(tmp_path / "clip")
    grids = [grid for _, grid in viewer.screen.grids()]
    assert frame_number(as_coded(grids[1], quarter_turns, mirrored)) in range(8)
    assert frame_number(as_coded(grids[-1], 0, False)) in range(8, 16)
    assert viewer.warnings() == set()
