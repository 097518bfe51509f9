"""What the trials of one run share: a scratch folder, the clips in it, and the options."""

import contextlib
import fcntl
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.trials import UnavailableError
from tests.lab.clips import synthetic_clip
from tests.lab.lab import Lab
from tests.lab.namespace import why_no_namespaces
from tests.lab.network import Network


@dataclass(frozen=True, slots=True)
class Workspace:
    folder: Path
    traces: Path | None = None  # a folder of real throughput traces

    @contextlib.contextmanager
    def lab(self):
        if reason := why_no_namespaces():
            raise UnavailableError(reason)
        with (
            tempfile.TemporaryDirectory(dir=self.folder) as folder,
            Lab(Path(folder), Network()) as lab,
        ):
            yield lab
            crashed = [device for device in lab.devices if "Traceback" in device.log()]
            assert not crashed, crashed[0].describe()

    @contextlib.contextmanager
    def setting_up(self):
        """One trial at a time, so that starting processes does not starve those being measured."""
        with (self.folder / "setting-up.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def serve(self, lab, duration_s, segment_s, ladder_mbps, audio=True):
        """The URL of a synthetic clip, which is written once a run. Call it while setting up."""
        name = "-".join(map(str, ("clip", duration_s, segment_s, *ladder_mbps, audio)))
        if not (self.folder / name).exists():
            synthetic_clip(self.folder / name, duration_s, segment_s, ladder_mbps, audio)
        return lab.origin.add_folder(name, self.folder / name)
