"""The volume, which outlasts the video and the daemon."""

from collections.abc import Callable
from pathlib import Path

from cmvsd.daemon.commands import read_percent
from cmvsd.daemon.state_file import StateFile

FILE_NAME = "volume.json"
FORMAT_VERSION = 1


class Volume:
    def __init__(self, state_dir: Path, apply: Callable[[int], None]) -> None:
        self._apply = apply
        self.file = StateFile(
            state_dir / FILE_NAME, FORMAT_VERSION, "the volume", lambda: {"percent": self.percent}
        )
        stored = self.file.read(read_percent)
        self.percent: int = 100 if stored is None else stored
        apply(self.percent)

    def set(self, percent: int) -> None:
        """Or the nearest from 0 to 100."""
        self.percent = min(max(percent, 0), 100)
        self._apply(self.percent)
        self.file.save()
