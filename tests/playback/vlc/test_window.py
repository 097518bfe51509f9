"""A real window, on a virtual screen."""

import os
import subprocess

import pytest

from cmvsd.playback.vlc.child.options import Options
from cmvsd.playback.vlc.child.window import wants_window
from tests.playback.authoring import Script, author
from tests.playback.pattern import COLUMNS, FPS, ROWS, dash_clip, frame_number


def frame_on_screen(size, corner):
    grab = f"-f x11grab -draw_mouse 0 -s {size} -i {os.environ['DISPLAY']}+{corner} -frames:v 1"
    cells = f"-vf scale={COLUMNS}:{ROWS}:flags=neighbor,format=yuv444p,extractplanes=y"
    command = f"ffmpeg -nostdin -v error {grab} {cells} -f rawvideo -".split()
    return frame_number(subprocess.check_output(command))


async def test_the_window_keeps_its_size_and_last_picture_until_it_is_closed(
    viewer, x_server, monkeypatch
):
    monkeypatch.delenv("PYTHONPATH")
    place = ("--width=320", "--height=180", "--video-x=100", "--video-y=50")
    viewer.player.configure("vlc", ("--aout=dummy", "--no-drop-late-frames", *place))
    viewer.open(dash_clip(5))
    viewer.add(range(3), levels=(3, 0, 0))
    await viewer.reach("stalled")
    assert frame_on_screen("320x180", "100,50") in range(3 * FPS - 4, 3 * FPS)
    x_server.terminate()
    assert "window was closed" in (await viewer.reach("failed")).error


@pytest.mark.parametrize("codec", ["h264", "vp9"])
async def test_pixels_that_are_not_square_are_stretched(
    viewer, x_server, monkeypatch, tmp_path, codec
):
    """Unstretched, the picture would leave a quarter of the window black on each side."""
    monkeypatch.delenv("PYTHONPATH")
    place = ("--width=640", "--height=180", "--video-x=0", "--video-y=0")
    viewer.player.configure("vlc", ("--aout=dummy", "--no-drop-late-frames", *place))
    author(tmp_path / "clip", Script(codec=codec, width=256, pixel_shape=(2, 1)))
    viewer.open(tmp_path / "clip")
    viewer.add([0])
    await viewer.reach("stalled")
    assert frame_on_screen("640x180", "0,0") in range(FPS)


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ([], True),
        (["--vout", "xcb_x11"], True),
        (["--file-caching=9", "--width=wide"], True),
        (["--vout=dummy"], False),
        (["-f"], False),
        (["-f", "--no-fullscreen"], True),
    ],
)
def test_a_window_is_opened_only_where_vlc_would_draw_in_it(arguments, wanted, monkeypatch):
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert wants_window(Options.from_arguments(arguments)) == wanted
