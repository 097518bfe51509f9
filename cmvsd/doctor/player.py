"""Checks that a video could be seen."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from cmvsd.config.loading import SYSTEM_CONFIG
from cmvsd.config.schema import PlayerConfig
from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.doctor.outputs import check_outputs
from cmvsd.doctor.service import check_service, read_service
from cmvsd.errors import CmvsdError
from cmvsd.playback.vlc.child.options import Options

# libvlc can crash or hang, so it is tried in a process of its own, as the daemon runs it.
_TRY_VLC = """
import os, sys
from cmvsd.errors import CmvsdError
from cmvsd.playback.vlc.child.libvlc import Vlc
try:
    player = Vlc(sys.argv[1:], lambda event: None)
except CmvsdError as error:
    print(error, flush=True)
    os._exit(1)
os._exit(0)
"""
_START_LIMIT_S = 30


def check_player(
    player: PlayerConfig, *, of_service: bool = False, root: Path = Path("/")
) -> Iterator[Finding]:
    if player.output == "none":
        yield ok("player", 'player.output is "none", so neither VLC nor a display is needed.')
        return
    yield _libvlc(player.vlc_args)
    try:
        options = Options.from_arguments(player.vlc_args)
    except CmvsdError:
        return  # the trial above has said so
    if not options.picture_wanted or options.vout == "dummy":
        yield note("display", "player.vlc_args turns the picture off.")
    else:
        yield check_display(root, _installed_display() if of_service else None)
    if service := read_service(root) if of_service else None:
        yield from check_service(service, root)
    yield from check_outputs(options, service.environment if service else os.environ, root)


def _libvlc(arguments: tuple[str, ...]) -> Finding:
    command = [sys.executable, "-P", "-c", _TRY_VLC, *arguments]
    broken = "VLC crashes or hangs as it starts. Check player.vlc_args, or install VLC again."
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_START_LIMIT_S)
    except subprocess.TimeoutExpired:
        return problem("no-vlc", broken)
    if done.returncode != 0:
        return problem("no-vlc", done.stdout.strip() or broken)
    return ok("vlc", "libvlc starts.")


def check_display(root: Path, installed_for: str | None) -> Finding:
    """`installed_for` is the --display of `cmvsd setup`, or None if this is not the service."""
    sockets = [*root.glob("tmp/.X11-unix/X?"), *root.glob("run/user/*/wayland-?")]
    screens = [
        status.parent.name.partition("-")[2]
        for status in sorted(root.glob("sys/class/drm/card*-*/status"))
        if status.read_text().strip() == "connected"
    ]
    if installed_for == "desktop":
        if sockets:
            return ok("display", "A desktop session is there to show the picture.")
        return problem(
            "no-display",
            "The service is set up for a desktop, but no session is running. Log in, or run "
            "`sudo cmvsd setup --display console`.",
        )
    if installed_for is None and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return ok("display", "The picture will open in this desktop session.")
    if sockets and installed_for is not None:
        return problem(
            "no-display",
            "A desktop holds the screen, so the service cannot draw on it. Run "
            "`sudo cmvsd setup --display desktop`.",
        )
    if sockets and screens:
        return note("display", "To see the picture, run cmvsd from inside the desktop session.")
    if screens:
        return ok("display", f"A screen is connected to {', '.join(screens)}.")
    remedy = (
        "run `sudo cmvsd setup --display none`" if installed_for else 'set player.output = "none"'
    )
    return problem(
        "no-display",
        f"No screen is connected. Plug one in, or {remedy} on a device that only helps.",
    )


def _installed_display() -> str | None:
    try:
        return SYSTEM_CONFIG.with_name("display").read_text().split()[0]  # by `cmvsd setup`
    except (OSError, IndexError):
        return None
