"""Draws an experiment's groups from a seed, and runs them on all cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.link import Link
from cmvsd.traces.throughput import Trace

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Group:
    links: tuple[Link, ...]
    settings: Settings
    in_range: float  # the share of the time for which a pair can reach each other
    seed: int


@dataclass(frozen=True, slots=True)
class Study:
    traces: Sequence[Trace]
    devices: int
    groups: int
    seed: int = 0
    in_range: float = 1.0
    settings: Settings = field(default_factory=Settings)
    on_group_done: Callable[[], object] = lambda: None

    def group(self, number: int) -> Group:
        """It depends on the seed and its number alone, so more groups only add to a study."""
        random = Random(f"group {self.seed} {number}")
        traces, count = self.traces, self.devices
        if count == 1:
            links = [Link(traces[number % len(traces)])]
        else:
            enough = count <= len(traces)
            drawn = random.sample(traces, count) if enough else random.choices(traces, k=count)
            links = [Link(trace, random.uniform(0, trace.duration_s)) for trace in drawn]
        return Group(tuple(links), self.settings, self.in_range, random.getrandbits(32))

    def run(self, trial: Callable[[Group], _T]) -> list[_T]:
        """The results come in order, and do not depend on the number of cores."""
        results = []
        with multiprocessing.Pool(min(_cores(), self.groups), _leave_ctrl_c_to_parent) as pool:
            for result in pool.imap(trial, map(self.group, range(self.groups))):
                results.append(result)
                self.on_group_done()
        return results


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
