"""Real libvlc killed, frozen, missing or badly fed."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from cmvsd.media.presentation import Role
from tests.lab.waiting import wait_until
from tests.playback.pattern import FPS, dash_clip
from tests.playback.screen import HEADLESS_ARGS


def children():
    return [p for p in psutil.Process().children() if "cmvsd.playback.vlc.child" in p.cmdline()]


def broken(loaded):
    pieces = ((role, data[:200] if role is Role.VIDEO else data) for role, data in loaded.pieces)
    return replace(loaded, pieces=tuple(pieces))


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "stopped"])
async def test_vlc_is_restarted_where_it_was(viewer, fault):
    viewer.open(dash_clip(5))
    viewer.add(range(5))
    await viewer.see(FPS + 10)
    (child,) = children()
    child.send_signal(fault)
    report = await viewer.reach("ended")

    frames = viewer.screen.frames()
    assert None not in [frame.number for frame in frames]
    last = [frame.number for frame in frames if frame.pid == child.pid][-1]
    after = [frame.number for frame in frames if frame.pid != child.pid]
    assert abs(after[0] - last) <= 2 * FPS  # decoding resumes at a key frame
    assert set(range(last + FPS, 5 * FPS - 4)) <= set(after)
    assert (report.stalls, viewer.warnings()) == (1, {"vlc-restarted"})
    assert not child.is_running()


async def test_a_hung_video_output_is_noticed_though_the_clock_runs(viewer):
    viewer.open(dash_clip(14))
    viewer.add(range(14))
    await viewer.see(5)
    viewer.screen.freeze()
    await viewer.until(lambda _: len({frame.pid for frame in viewer.screen.frames()}) == 2)
    assert viewer.warnings() == {"vlc-restarted"}


async def test_vlc_that_keeps_dying_is_given_up(viewer):
    def kill_until_failed(report):
        for child in children():
            child.kill()
        return report.state == "failed"

    viewer.open(dash_clip(5))
    assert "VLC keeps failing" in (await viewer.until(kill_until_failed)).error


async def test_a_broken_segment_is_skipped_with_a_warning(viewer):
    viewer.open(dash_clip(5))
    viewer.add([0])
    viewer.player.add(broken(viewer.video.loaded(1)))
    viewer.add([2])
    assert (await viewer.reach("stalled")).position_s == 3
    assert {number // FPS for number in viewer.screen.numbers()} == {0, 2}
    assert viewer.warnings() == {"segment-broken"}


async def test_a_video_that_is_broken_from_the_start_fails(viewer):
    viewer.open(dash_clip(5))
    viewer.player.add(broken(viewer.video.loaded(0)))
    assert "The MP4 data is broken" in (await viewer.reach("failed")).error


async def test_a_missing_libvlc_is_named_with_its_remedy(viewer, monkeypatch):
    monkeypatch.delenv("PYTHONPATH")
    monkeypatch.setenv("PYTHON_VLC_LIB_PATH", "/nowhere/libvlc.so.5")
    viewer.player.prepare()
    assert "apt install libvlc5" in (await viewer.reach("failed")).error


async def test_an_unknown_option_points_at_the_config(viewer):
    viewer.player.configure("vlc", ["--no-such-thing"])
    viewer.player.prepare()
    assert "player.vlc_args" in (await viewer.reach("failed")).error


@pytest.mark.parametrize(
    ("vlc_args", "expected"),
    [
        (HEADLESS_ARGS, set()),
        (("--no-video", "--no-audio"), set()),
        (("--vout=dummy", "--no-audio"), set()),
        (("--novideo", "-A", "none"), set()),
        (
            ("--vout=caca,none", "--aout=alsa,none", "--alsa-audio-device=none"),
            {"no-picture", "no-sound"},
        ),
        (("--vout=xcb_x11,none", "--aout=dummy"), {"no-picture"}),
    ],
    ids=[
        "headless",
        "turned-off",
        "sound-off",
        "other-spellings",
        "letters-and-no-card",
        "no-display",
    ],
)
async def test_outputs_that_reach_nobody_are_warned_of(viewer, monkeypatch, vlc_args, expected):
    for name in ("PYTHONPATH", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    viewer.player.configure("vlc", vlc_args)
    await viewer.play(dash_clip(5))
    assert viewer.warnings() == expected


async def test_the_feed_has_no_port_and_a_stop_ends_the_child(viewer):
    viewer.open(dash_clip(5))
    viewer.add(range(5))
    await viewer.see(1)
    (child,) = children()
    assert [c for c in child.net_connections("all") if c.laddr] == []
    viewer.player.stop()
    await viewer.until(lambda _: not child.is_running())


@pytest.mark.usefixtures("screen")
def test_even_a_frozen_child_dies_with_its_daemon():
    def gone():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    def running_vlc():
        processes = psutil.Process(daemon.pid).children()
        return next((p for p in processes if p.num_threads() > 1), None)

    script = f"""
import asyncio
from cmvsd.playback.player import Player
async def main():
    player = Player("vlc", {HEADLESS_ARGS}, print)
    player.prepare()
    await asyncio.sleep(120)
asyncio.run(main())
"""
    with subprocess.Popen([sys.executable, "-c", script]) as daemon:
        try:
            child = wait_until(running_vlc)
            os.kill(child.pid, signal.SIGSTOP)
        finally:
            daemon.kill()
    wait_until(gone)
