"""What an idle device says on its screen: a few lines above the console's login prompt.

agetty(8) prints them, so they take no window and no memory, and a video simply covers them.
systemd/tmpfiles.conf links the file into /etc/issue.d, and lets the service write it.
"""

import asyncio
import os
import time
from pathlib import Path

from cmvsd.config.schema import Config
from cmvsd.config.values import is_loopback
from cmvsd.daemon.daemon import Daemon
from cmvsd.daemon.history import Json
from cmvsd.text import printable

AGETTY_RELOAD = Path("/run/agetty.reload")  # a waiting agetty prints anew when this is touched
LOOK_S = 3.0
MAX_NAMES = 4


def describe(config: Config, status: Json) -> list[str]:
    """Returns the lines, which hold no secret and nothing of what is watched."""
    if config.api.token and not is_loopback(config.api.address[0]):
        phone = "to add one, run: sudo cmvsd remote"
    else:
        phone = "to pair one, run: sudo cmvsd remote --pair"
    return [
        f"  Device  {printable(config.device.name)}",
        f"  Group   {_group(config, status)}",
        f"  Uplink  {_uplink(status)}",
        f"  Phone   {phone}",
    ]


def issue_text(lines: list[str]) -> str:
    """Earlier banners stay on the screen above this one, so each bears its time."""
    if not lines:
        return ""
    text = "\n".join([f"cmvsd, as of {time.strftime('%H:%M')}", *lines])
    return text.replace("\\", "\\\\") + "\n\n"  # to agetty, a backslash begins an escape


async def keep_banner(daemon: Daemon, path: Path) -> None:
    shown: list[str] = []
    try:
        while True:
            lines = []
            if daemon.config.player.output == "vlc":
                lines = describe(daemon.config, daemon.status())
            if lines != shown:
                _show(path, lines)
                shown = lines
            await asyncio.sleep(LOOK_S)
    finally:
        if shown:
            _show(path, ["  It has stopped. See: systemctl status cmvsd"])


def _show(path: Path, lines: list[str]) -> None:
    """Both files are in memory, so this does not hold up the loop."""
    path.write_text(issue_text(lines), encoding="utf-8")
    os.utime(AGETTY_RELOAD)


def _group(config: Config, status: Json) -> str:
    if config.group.key is None:
        return "none, so this device streams alone"
    if _warns_of("wifi-down", status):
        return "down, as there is no WiFi"
    names = sorted(printable(peer["name"], 24) for peer in status["peers"])
    if not names:
        return "no other device is in reach"
    text = f"up, with {', '.join(names[:MAX_NAMES])}"
    if len(names) > MAX_NAMES:
        text += f" and {len(names) - MAX_NAMES} more"
    if not config.group.cooperate:
        text += "; cooperation is off"
    return text


def _uplink(status: Json) -> str:
    uplink = status["uplink"]
    if uplink["interface"] == "none":
        return "none, so videos come through the group"
    if uplink["resting"]:
        return "resting, as the data plan is used up"
    if not uplink["up"]:
        state = "down"
    elif _warns_of("no-route", status):
        state = "down, with no route to the internet"
    else:
        state = "up"
    if uplink["interface"] == "any":
        return state
    return f"{printable(uplink['interface'])} is {state}"


def _warns_of(code: str, status: Json) -> bool:
    return any(warning["code"] == code for warning in status["warnings"])
