"""Draws an experiment's groups from a seed, and runs them on all cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from random import Random
from typing import TypeVar

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group
from cmvsd.sim.link import ROUND_TRIP_S, Link
from cmvsd.sim.records import Run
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
    number: int = 0
    runs: list[Run] | None = None  # collects the records, if they are wanted

    def form(self) -> World:
        return form_group(
            self.links,
            self.settings,
            in_range=self.in_range,
            wifi_mbps=self.wifi_mbps,
            seed=self.seed,
        )

    def valuing(self, valuation: str) -> "Group":
        return replace(self, settings=replace(self.settings, valuation=valuation))

    def record(self, scheme: str, world: World | None, **labels: object) -> Run:
        """Returns a run for this scheme's records. It follows the world if records are wanted."""
        valuation = next(iter(world.devices.values())).settings.valuation if world else None
        together = world is not None and len(world.devices) > 1
        common = {"run": "together" if together else "alone", "group": self.number}
        run = Run(common | {"scheme": scheme, "valuation": valuation} | labels)
        if self.runs is not None:
            self.runs.append(run)
            if world:
                run.follow(world)
        return run

    def place_of(self, member: int) -> dict[str, object]:
        """Returns the trace that a member's link follows, for its record."""
        link = self.links[member]
        return {"trace": link.trace.name, "trace_offset_s": round(link.offset_s, 3)}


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
    on_run: Callable[[Run], object] | None = None  # if set, it is given each run's records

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
        seed = random.getrandbits(32)
        runs: list[Run] | None = [] if self.on_run else None
        return Group(links, self.settings, self.in_range, seed, self.wifi_mbps, number, runs)

    def run(self, trial: Callable[[Group], _T]) -> list[_T]:
        """The results come in order, and do not depend on the number of cores."""
        results = []
        with multiprocessing.Pool(min(_cores(), self.groups), _leave_ctrl_c_to_parent) as pool:
            groups = map(self.group, range(self.groups))
            for result, runs in pool.imap(partial(_with_runs, trial), groups):
                results.append(result)
                if self.on_run:
                    for run in runs:
                        self.on_run(run)
                self.on_group_done()
        return results


def _with_runs(trial: Callable[[Group], _T], group: Group) -> tuple[_T, list[Run]]:
    return trial(group), group.runs or []


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leave_ctrl_c_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
