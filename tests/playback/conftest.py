import shutil
import subprocess

import pytest

from cmvsd.demo.children import die_with_parent
from tests.playback.screen import Screen, why_no_vlc
from tests.playback.viewer import Viewer


@pytest.fixture
def ffmpeg(unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")


@pytest.fixture
def screen(unavailable, tmp_path):
    if reason := why_no_vlc():
        unavailable(reason)
    return Screen(tmp_path / "screen")


@pytest.fixture
async def viewer(screen, monkeypatch, caplog):
    """A player with real VLC behind it."""
    caplog.set_level("INFO")
    for name, value in screen.environment.items():
        monkeypatch.setenv(name, value)
    viewer = Viewer(screen)
    yield viewer
    await viewer.player.close()
    assert "Traceback" not in "".join(record.message for record in caplog.get_records("call"))


@pytest.fixture
def x_server(unavailable, monkeypatch):
    if not shutil.which("Xvfb"):
        unavailable("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "640x480x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=die_with_parent()) as server:
        monkeypatch.setenv("DISPLAY", f":{int(server.stdout.readline())}")
        monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
        yield server
        server.terminate()
