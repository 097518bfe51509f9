"""The uplink's running totals between two commits, with what is on its way, for after a kill.

The file is never synced, so it costs the SD card next to nothing. It is right for as long as the
kernel's cache lasts, and so it names the boot in which it was written.
"""

import contextlib
import os
import struct
from pathlib import Path

from cmvsd.node.contract.records import Usage

FILE_NAME = "ledger.tally"
_FORMAT_VERSION = 1
_RECORD = struct.Struct("<B36sQQ")  # the version, the boot, and the bytes: own, then lent
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def write_tally(state_dir: Path, usage: Usage) -> None:
    """Blocks. It overwrites in place, so it also works on a full disk."""
    with contextlib.suppress(OSError):  # the ledger's own commit reports a bad disk
        record = _RECORD.pack(_FORMAT_VERSION, _boot_id(), usage.own_bytes, usage.lent_bytes)
        descriptor = os.open(state_dir / FILE_NAME, os.O_WRONLY | os.O_CREAT, 0o600)
        with open(descriptor, "wb") as file:
            file.write(record)


def read_tally(state_dir: Path) -> Usage | None:
    """Returns None unless a daemon has written one since the machine booted."""
    try:
        with (state_dir / FILE_NAME).open("rb") as file:
            version, boot_id, own_bytes, lent_bytes = _RECORD.unpack(file.read(_RECORD.size))
        current = (version, boot_id) == (_FORMAT_VERSION, _boot_id())
    except (OSError, struct.error):
        return None
    return Usage(own_bytes, lent_bytes) if current else None


def remove_tally(state_dir: Path) -> None:
    with contextlib.suppress(OSError):
        (state_dir / FILE_NAME).unlink()


def _boot_id() -> bytes:
    return _BOOT_ID.read_bytes().strip()
