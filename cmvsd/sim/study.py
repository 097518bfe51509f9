"""Draws an experiment's groups from a seed, and runs them on all cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group
from cmvsd.sim.link import ROUND_TRIP_S, Link
from cmvsd.sim.wifi import RATE_MBPS
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace

_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Group:
    links: tuple[Link, ...]
    settings: Settings
    in_range: float  # the share of the time for which a pair can reach each other
    seed: int
    wifi_mbps: float = RATE_MBPS

    def form(self) -> World:
        return form_group(
            self.links,
            self.settings,
            in_range=self.in_range,
            wifi_mbps=self.wifi_mbps,
            seed=self.seed,
        )


@dataclass(frozen=True, slots=True)
class Study:
    traces: Sequence[Trace]
    devices: int
    groups: int
    seed: int = 0
    in_range: float = 1.0
    settings: Settings = field(default_factory=Settings)
    round_trip_s: float = ROUND_TRIP_S
    wifi_mbps: float = RATE_MBPS
    fade_lag_s: float | None = None  # if set, a group's links follow one trace, this far apart
    on_group_done: Callable[[], object] = lambda: None

    def group(self, number: int) -> Group:
        """It depends on the seed and its number alone, so more groups only add to a study."""
        random = Random(f"group {self.seed} {number}")
        traces, count = self.traces, self.devices
        if count == 1:
            places = [(traces[number % len(traces)], 0.0)]
        else:
            enough = count <= len(traces)
            drawn = random.sample(traces, count) if enough else random.choices(traces, k=count)
            places = [(trace, random.uniform(0, trace.duration_s)) for trace in drawn]
        if self.fade_lag_s is not None:
            trace, offset_s = places[0]
            places = [(trace, offset_s + place * self.fade_lag_s) for place in range(count)]
        links = tuple(Link(trace, offset_s, self.round_trip_s) for trace, offset_s in places)
        return Group(links, self.settings, self.in_range, random.getrandbits(32), self.wifi_mbps)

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
