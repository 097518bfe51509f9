"""What the trials of one run share: a scratch folder, the clips in it, and the options."""

import contextlib
import fcntl
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.trials import UnavailableError
from cmvsd.sim.qoe import PENSIEVE_VIDEO, SEGMENT_S
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.traces.throughput import read_traces
from tests.lab.clips import synthetic_clip
from tests.lab.lab import Lab
from tests.lab.namespace import why_no_namespaces
from tests.lab.network import Network


@dataclass(frozen=True, slots=True)
class Workspace:
    folder: Path
    traces: Path | None = None  # a folder of real throughput traces
    sizes: Path | None = None  # a table of real chunk sizes
    groups: int | None = None  # to draw from the traces, in place of each trial's own number

    @property
    def video(self):
        return read_sizes(self.sizes, SEGMENT_S) if self.sizes else PENSIEVE_VIDEO

    def study(self, groups, seed=0):
        """Groups of three on the real traces."""
        if self.traces is None:
            raise UnavailableError("give --traces DIR")
        return Study(read_traces(self.traces), devices=3, groups=self.groups or groups, seed=seed)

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

    def serve(self, lab, duration_s, segment_s, ladder_mbps, audio=True, habits=None):
        """The URL of a synthetic clip, which is written once a run. Call it while setting up."""
        name = "-".join(map(str, ("clip", duration_s, segment_s, *ladder_mbps, audio)))
        if not (self.folder / name).exists():
            synthetic_clip(self.folder / name, duration_s, segment_s, ladder_mbps, audio)
        return lab.origin.add_folder(name, self.folder / name, habits=habits)
