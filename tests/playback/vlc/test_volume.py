"""The samples that leave real VLC, through the real ALSA library and a real PulseAudio server."""

import array
import os
import shutil
import signal
import subprocess

import pytest

from cmvsd.demo.children import die_with_parent
from tests.lab.waiting import wait_until
from tests.playback.pattern import FPS, dash_clip
from tests.playback.screen import PATIENT_ARGS

FULL = 0.7 * 32768  # the pattern's beeps, the first of which begins with the first sample
HALF = FULL / 8  # at 50%, by the cube


def near(level):
    return pytest.approx(level, rel=0.2)


@pytest.fixture
def alsa(tmp_path, monkeypatch):
    """Its default device appends to a file."""
    (tmp_path / "alsa.conf").write_text(
        f"pcm.default {{ type plug slave {{ format S16_LE pcm {{ type file truncate false "
        f'file "|cat >>{tmp_path}/heard.raw" slave.pcm {{ type null }} }} }} }}'
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))


@pytest.fixture
def pulse(tmp_path, monkeypatch, unavailable):
    """A server that remembers no stream's volume, and a recording of its only sink."""
    if not shutil.which("pulseaudio"):
        unavailable("PulseAudio is not installed")
    socket = tmp_path / "pulse"
    for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PULSE_SERVER", f"unix:{socket}.sock")
    monkeypatch.setenv("DBUS_SESSION_BUS_ADDRESS", "disabled:")
    serve = [
        *("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--realtime=no"),
        "--load=module-null-sink sink_name=room rate=48000 channels=1",
        f"--load=module-native-protocol-unix auth-anonymous=1 socket={socket}.sock",
    ]
    record = ["parec", "--device=room.monitor", "--channels=1", "--latency-msec=20"]
    heard = tmp_path / "heard.raw"
    with subprocess.Popen(serve, preexec_fn=die_with_parent()) as server, heard.open("wb") as file:
        try:
            wait_until(socket.with_suffix(".sock").exists, 30)
            with subprocess.Popen(record, stdout=file, preexec_fn=die_with_parent()) as recorder:
                try:
                    wait_until(lambda: heard.stat().st_size, 30)
                    yield
                finally:
                    recorder.kill()
        finally:
            server.kill()


@pytest.mark.parametrize("output", ["alsa", "pulse"])
async def test_no_sample_of_any_stream_is_louder_than_the_volume(
    viewer, output, request, tmp_path, monkeypatch
):
    def loudest(since=0):
        data = (tmp_path / "heard.raw").read_bytes()
        return max(map(abs, array.array("h", data[since // 2 * 2 : len(data) // 2 * 2])), default=0)

    request.getfixturevalue(output)
    monkeypatch.delenv("PYTHONPATH")
    viewer.player.configure("vlc", ("--vout=dummy", f"--aout={output}"))
    viewer.player.outputs.set_volume(50)
    viewer.open(dash_clip(4))
    viewer.add(range(2))
    await viewer.reach("stalled")
    assert loudest() == near(HALF)
    first_bytes = (tmp_path / "heard.raw").stat().st_size
    viewer.add(range(2, 4))  # a second stream in the same VLC
    await viewer.reach("ended")
    assert loudest(first_bytes) == near(HALF)


async def test_a_change_is_heard_at_once_and_outlasts_a_crash_of_vlc(viewer):
    screen = viewer.screen
    viewer.open(dash_clip(10))
    viewer.add(range(10))
    await viewer.until(lambda _: max(screen.peaks(), default=0) == near(FULL))
    viewer.player.outputs.set_volume(50)
    await viewer.until(lambda _: max(screen.peaks()[-40:]) == near(HALF))
    assert len({frame.pid for frame in screen.frames()}) == 1
    reached = screen.numbers()[-1]
    os.kill(screen.frames()[-1].pid, signal.SIGKILL)
    await viewer.until(lambda _: "vlc-restarted" in viewer.warnings())
    screen.clear()
    await viewer.see(reached + FPS)
    assert max(screen.peaks()) == near(HALF)


async def test_it_multiplies_the_gain_in_vlc_args_and_0_is_silent(viewer):
    viewer.player.configure("vlc", (*PATIENT_ARGS, "--gain=2"))
    for percent, level in (50, 2 * HALF), (0, 0):
        viewer.screen.clear()
        viewer.player.outputs.set_volume(percent)
        await viewer.play(dash_clip(2))
        assert max(viewer.screen.peaks()) == near(level)
