"""Keys pressed in a real daemon's window, under a window manager on a virtual screen."""

import contextlib
import shutil
import subprocess

import pytest

from cmvsd.demo.children import die_with_parent
from tests.lab.waiting import wait_until
from tests.playback.conftest import x_server  # noqa: F401  (a fixture)
from tests.playback.pattern import MANIFEST, dash_clip

SCREEN = "640x480"


def xdotool(*words):
    return subprocess.run(["xdotool", *words], capture_output=True, text=True).stdout


def window_size():
    return xdotool("getactivewindow", "getwindowgeometry").partition("Geometry: ")[2].strip()


def wait_for_fullscreen(wanted, timeout_s=30):
    def has_changed():
        size = window_size()
        return size and (size == SCREEN) == wanted

    wait_until(has_changed, timeout_s, window_size)


@pytest.fixture
def desktop(x_server, unavailable, tmp_path):  # noqa: F811
    if not (shutil.which("openbox") and shutil.which("xdotool")):
        unavailable("openbox or xdotool is not installed")
    command = ["env", f"HOME={tmp_path}", "openbox", "--sm-disable"]
    with subprocess.Popen(command, preexec_fn=die_with_parent()) as manager:
        try:
            wait_until(lambda: xdotool("get_num_desktops"), 30)
            yield
        finally:
            manager.kill()


@pytest.mark.usefixtures("screen", "desktop")
@pytest.mark.parametrize("fullscreen", [False, True], ids=["cmvsd's window", "VLC's own"])
def test_keys_pause_seek_set_the_volume_fill_the_screen_and_stop(lab, fullscreen):
    def press(key, **expected):
        xdotool("key", key)
        return device.wait_until(lambda s: expected.items() <= s["playback"].items())["playback"]

    def press_for_fullscreen(key, wanted):
        """VLC reads no keys while it opens an output for a new stream, so one may be missed."""
        for _ in range(2):
            press(key)
            with contextlib.suppress(AssertionError):
                return wait_for_fullscreen(wanted, 15)
        return wait_for_fullscreen(wanted)

    arguments = ["--aout=dummy", "--width=320", "--height=180"]
    arguments += ["--fullscreen", "--vout=xcb_x11"] * fullscreen
    config = {"player": {"output": "vlc", "vlc_args": arguments}, "viewer": {"max_buffer_s": 4}}
    device = lab.device("den", uplink_mbps=float("inf"), config=config).start()
    device.play(lab.origin.add_folder("film", dash_clip(60, widths=(128,)), MANIFEST))
    device.wait_for_state("playing")
    wait_for_fullscreen(fullscreen)

    press("space", state="paused")
    device.post("seek", position_s=20)
    press("Right", position_s=30, state="paused")
    device.wait_until(lambda status: status["playback"]["buffer_s"] > 0)  # it buys from there
    press("Left", position_s=20)
    for wanted in not fullscreen, fullscreen:  # between two streams, where the output has no input
        press("f")
        wait_for_fullscreen(wanted)
    press("Down", volume_percent=95)
    press("Up", volume_percent=100)
    press("space", state="playing")
    device.wait_until(lambda status: status["playback"]["position_s"] > 21)
    for key, wanted in ("f", not fullscreen), ("f", fullscreen), ("Escape", False):
        press_for_fullscreen(key, wanted)
    device.post("pause")  # so that no new stream begins
    press("q", state="idle")
    wait_until(lambda: not xdotool("search", "--name", "cmvsd"), 30)
