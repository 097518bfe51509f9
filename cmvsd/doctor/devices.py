"""Checks that this process may open the screen, the sound card and the decoder."""

import ctypes
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from cmvsd.doctor.finding import Finding, problem

# Each group of devices in DeviceAllow=, the module that registers it, and its nodes in /dev.
DEVICES = (
    ("char-drm", "drm", "dri/card*"),
    ("char-alsa", "snd", "snd/pcmC*p"),
    ("char-video4linux", "videodev", "video[0-9]*"),
    ("char-media", "mc", "media[0-9]*"),
)
_libc = ctypes.CDLL(None, use_errno=True)


def check_device_access(root: Path) -> Iterator[Finding]:
    """For the daemon to run, since only a process of the service meets the service's limits."""
    nodes = (node for *_, pattern in DEVICES for node in sorted(root.glob(f"dev/{pattern}"))[:1])
    if barred := [f"/{node.relative_to(root)}" for node in nodes if _is_barred(node)]:
        yield problem(
            "devices-barred",
            f"systemd bars the player from {', '.join(barred)}, as it does when the service starts "
            "before their drivers. Run `sudo systemctl restart cmvsd`. If this stays, see "
            "DeviceAllow= in `systemctl cat cmvsd`.",
        )


def _is_barred(node: Path) -> bool:
    """A control group refuses with EPERM, and a file's mode with EACCES. Nothing is opened."""
    refused = _libc.access(os.fsencode(node), os.R_OK | os.W_OK) != 0
    return refused and ctypes.get_errno() == errno.EPERM
