"""`simulate fig6` and `simulate fig7`: the two experiments that the paper ran on real devices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from cmvsd.auction.loading import BUILT_IN
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import Outcome, form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.records import Run
from cmvsd.sim.report import Estimate, Figure, Report
from cmvsd.sim.video import Video
from cmvsd.sim.welfare import utility
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace

LADDER_MBPS = (0.5, 1.0, 2.2, 5.0)
SEGMENT_S = 10.0
DURATION_S = 300.0

COLUMNS = (
    Figure("bitrate_mbps", "Bitrate (Mbps)"),
    Figure("stall_s", "Stall (s)", 1),
    Figure("from_peers", "From peers", 0, True),
    Figure("profit", "Income less cost (credits)"),
)
HELPERS_SHARE = Figure("helpers_share", "Helpers' share of the welfare, by eq. 3", 1, True)


@dataclass(frozen=True, slots=True)
class Member:
    link: Link
    watching: bool = True


@dataclass(frozen=True, slots=True)
class Scenario:
    title: str
    members: Sequence[Member]

    def play(
        self, video: Video, settings: Settings, run: Run | None = None
    ) -> tuple[World, list[Outcome]]:
        world = form_group([member.link for member in self.members], settings, names="ABCD")
        if run:
            run.follow(world)
        return world, watch(world, [video if m.watching else None for m in self.members])


def _link(*steps: tuple[float, float]) -> Link:
    return Link(Trace(steps))


SCENARIOS = {
    "fig6": Scenario(
        "A and B help on 3.5 Mbps; C and D watch on 1.2 Mbps",
        [Member(_link((60, 3.5)), watching=False)] * 2 + [Member(_link((60, 1.2)))] * 2,
    ),
    "fig7": Scenario(
        "A and B watch on 3.6 Mbps; B's link is dead from 50 s to 220 s",
        [Member(_link((60, 3.6))), Member(_link((50, 3.6), (170, 0.0), (86_400, 3.6)))],
    ),
}


def video_of(segment_s: float, duration_s: float) -> Video:
    return Video.constant(LADDER_MBPS, segment_s, max(1, round(duration_s / segment_s)))


def run(
    name: str,
    settings: Settings,
    segment_s: float,
    duration_s: float,
    on_run: Callable[[Run], object] | None = None,
) -> dict[str, Report]:
    """Returns a report for each built-in valuation, and for the user's own if there is one."""
    video = video_of(segment_s, duration_s)
    return {
        valuation: run_one(name, replace(settings, valuation=valuation), video, on_run)
        for valuation in dict.fromkeys([*BUILT_IN, settings.valuation])
    }


def run_one(
    name: str, settings: Settings, video: Video, on_run: Callable[[Run], object] | None = None
) -> Report:
    scenario, valuation = SCENARIOS[name], settings.valuation
    records = Run({"run": "together", "group": 0, "scheme": valuation, "valuation": valuation})
    world, outcomes = scenario.play(video, settings, records if on_run else None)
    rows = {}
    for device, outcome in zip(world.devices, outcomes, strict=True):
        figures = {"profit": outcome.income - outcome.cost}
        if outcome.bitrates_mbps:
            figures["bitrate_mbps"] = fmean(outcome.bitrates_mbps)
            figures["stall_s"] = outcome.stall_s
            figures["from_peers"] = outcome.segments_from_peers / len(video)
            records.add_viewer(device, world.clock.now, {"trace": None, **figures})
        rows[device] = {key: Estimate(value) for key, value in figures.items()}
    if on_run:
        on_run(records)
    summary = {}
    if not all(member.watching for member in scenario.members):
        summary[HELPERS_SHARE] = Estimate(_helpers_share(world, outcomes, settings))
    return Report(scenario.title, COLUMNS, rows, summary, dict.fromkeys(rows, valuation))


def _helpers_share(world: World, outcomes: Sequence[Outcome], settings: Settings) -> float:
    players = [device.player for device in world.devices.values() if device.player]
    welfare = sum(utility(player, settings) for player in players) - sum(o.cost for o in outcomes)
    return sum(o.income - o.cost for o in outcomes if not o.bitrates_mbps) / (welfare or 1.0)
