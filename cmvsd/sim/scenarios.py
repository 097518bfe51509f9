"""`simulate fig6` and `simulate fig7`: the two experiments that the paper ran on real devices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import Outcome, form_group, watch
from cmvsd.sim.link import Link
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

    def play(self, video: Video, settings: Settings) -> tuple[World, list[Outcome]]:
        world = form_group([member.link for member in self.members], settings)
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


def run(name: str, settings: Settings, segment_s: float, duration_s: float) -> Report:
    scenario = SCENARIOS[name]
    video = Video.constant(LADDER_MBPS, segment_s, max(1, round(duration_s / segment_s)))
    _, outcomes = scenario.play(video, settings)
    rows = {}
    for letter, outcome in zip("ABCD", outcomes, strict=False):
        figures = {"profit": outcome.income - outcome.cost}
        if outcome.bitrates_mbps:
            figures["bitrate_mbps"] = fmean(outcome.bitrates_mbps)
            figures["stall_s"] = outcome.stall_s
            figures["from_peers"] = outcome.segments_from_peers / len(video)
        rows[letter] = {key: Estimate(value) for key, value in figures.items()}
    summary = {}
    if not all(member.watching for member in scenario.members):
        summary[HELPERS_SHARE] = Estimate(_helpers_share(scenario, video, settings))
    return Report(scenario.title, COLUMNS, rows, summary)


def _helpers_share(scenario: Scenario, video: Video, settings: Settings) -> float:
    """From a run with the paper's valuation, since the paper's figure rests on that."""
    world, outcomes = scenario.play(video, replace(settings, valuation="paper"))
    players = [device.player for device in world.devices.values() if device.player]
    welfare = sum(utility(player, settings) for player in players) - sum(o.cost for o in outcomes)
    return sum(o.income - o.cost for o in outcomes if not o.bitrates_mbps) / (welfare or 1.0)
