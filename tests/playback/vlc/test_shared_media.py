"""Presentations that were made to play wrongly, where this machine has them, in real libvlc.

A corner of the picture flashes, and a tone beeps, at the same four times. The files are sought
in the folder `shared` beside the checkout, or in the one that CMVSD_TEST_SHARED names.
"""

import itertools
import os
import statistics
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.playback.screen import PATIENT_ARGS

SHARED = Path(os.environ.get("CMVSD_TEST_SHARED", Path(__file__).parents[4] / "shared"))
MEDIA = SHARED / "media"
NAMES = sorted(path.parent.name for path in MEDIA.glob("*/manifest.mpd"))
BEEPS_S, BEEP_HZ = (1.0, 2.5, 5.0, 7.0), 800
TWICE_S = (1.0, 2.5, 5.0, 6.5)  # where the second Period repeats the first
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not NAMES, reason="the odd presentations are not on this machine"),
]
EDGE_S = 0.2  # on a busy machine, VLC may lose this much where a stream begins or ends


class Right(NamedTuple):
    pictures: int = 200
    flashes_s: tuple[float, ...] = BEEPS_S
    last_s: float = 7.96  # when the last picture is shown
    beeps_s: tuple[float, ...] = BEEPS_S
    sound_s: float = 8.0
    upright: bool = False
    streams: int = 1
    warnings: frozenset[str] = frozenset()


RIGHT = {
    "ten-fps-ffmpeg": Right(80, (), last_s=7.9, beeps_s=()),  # a steady, quiet tone
    "ten-fps": Right(80, last_s=7.9),
    "one-fps": Right(12, (1.0, 5.0, 7.0), last_s=11, sound_s=12),
    "still-opening": Right(101, (5.0, 7.0)),
    "periods-44-to-48": Right(flashes_s=TWICE_S, beeps_s=TWICE_S, streams=2),
    "periods-48-to-24": Right(flashes_s=TWICE_S, beeps_s=TWICE_S, streams=2),
    "audio-outlasts-video": Right(100, (1.0, 2.5), last_s=3.96),
    "video-gap": Right(100, (1.0, 7.0)),
    "empty-video-segment": Right(150, (1.0, 5.0, 7.0), warnings=frozenset({"segment-empty"})),
    "rotated": Right(upright=True),
}


@pytest.mark.parametrize("threads", [1, 5])
@pytest.mark.parametrize("name", NAMES or ["none"])
async def test_the_picture_and_the_sound_are_right(viewer, name, threads):
    right, screen = RIGHT.get(name, Right()), viewer.screen
    viewer.player.configure("vlc", (*PATIENT_ARGS, f"--avcodec-threads={threads}"))
    report = await viewer.play(MEDIA / name, manifest="manifest.mpd")

    times, checksums = zip(*screen.checksums(), strict=True)
    print(f"{name}, {threads}: {len(times)} of {right.pictures}, {screen.sound_s():.2f} s of sound")
    spare = int(EDGE_S * right.pictures / right.last_s) * right.streams
    assert right.pictures - spare <= len(checksums) <= right.pictures
    assert max(map(checksums.count, checksums)) <= right.streams  # each Period has the same ones
    assert times[-1] - times[0] == pytest.approx(right.last_s, abs=2 * EDGE_S)

    # The picture is mostly bars that stand still, so a wrongly decoded one differs from the first.
    grids = [*screen.grids()]
    for _, grid in grids:
        pairs = zip(b"".join(grid), b"".join(grids[0][1]), strict=True)
        assert statistics.median(abs(now - first) for now, first in pairs) < 8

    assert (len(grids[0][1]) > len(grids[0][1][0])) == right.upright
    corner = -1 if right.upright else 0
    lit = [(at, grid[0][corner] > 200) for at, grid in grids]
    flashes = [at for (_, before), (at, now) in itertools.pairwise(lit) if now and not before]
    beeps = screen.beeps() if right.beeps_s else []
    assert [at - times[0] for at in beeps] == pytest.approx(right.beeps_s, abs=2 * EDGE_S)
    on_flashes = [beeps[right.beeps_s.index(time_s)] for time_s in right.flashes_s]
    assert flashes == pytest.approx(on_flashes, abs=EDGE_S)
    pitches_hz = screen.pitches_hz()[1:]  # the first block may still be fading in
    assert len(pitches_hz) >= len(BEEPS_S)
    assert pitches_hz == pytest.approx([BEEP_HZ] * len(pitches_hz), rel=0.04)
    assert screen.sound_s() == pytest.approx(right.sound_s, abs=2 * EDGE_S)
    assert (report.stalls, report.dropped_frames, viewer.warnings()) == (0, 0, right.warnings)


@pytest.mark.parametrize("threads", [1, 5])
async def test_pasp_alone_stretches_the_picture_over_a_wide_window(
    viewer, x_server, monkeypatch, threads
):
    """At 4:3, it would leave 40 columns black on each side."""
    monkeypatch.delenv("PYTHONPATH")
    place = ("--width=320", "--height=180", "--video-x=0", "--video-y=0")
    viewer.player.configure("vlc", ("--aout=dummy", f"--avcodec-threads={threads}", *place))
    viewer.open(MEDIA / "pasp-only", "manifest.mpd")
    viewer.add([0])
    await viewer.reach("stalled")
    row = bottom_of_the_window()
    assert min(row[4], row[-5]) > 40


def bottom_of_the_window():
    grab = f"-f x11grab -draw_mouse 0 -s 320x1 -i {os.environ['DISPLAY']}+0,175 -frames:v 1"
    command = f"ffmpeg -nostdin -v error {grab} -pix_fmt gray -f rawvideo -"
    return subprocess.check_output(command.split())
