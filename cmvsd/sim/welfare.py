"""`simulate methods` and `simulate overhead`: the paper's Figs. 4 and 5, in its own set-up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import get_args

from cmvsd.auction.paper import buffer_gain, degradation_loss, quality_gain
from cmvsd.auction.policies import Policy
from cmvsd.auction.worth import SECOND_WORTH
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group, member_name, outcome_of
from cmvsd.sim.link import Link
from cmvsd.sim.player import Player
from cmvsd.sim.report import Estimate, Figure, Report, gain_of, mean_of, own_valuation, row_for
from cmvsd.sim.study import Group, Study
from cmvsd.sim.video import Video

VIDEO = Video.constant((0.2, 0.4, 0.7, 1.3, 2.3), segment_s=10.0, count=10)
PERIOD_S = 100.0  # what has not arrived by then counts for nothing
# In the paper, only cost ties a bitrate to a link. At this price of link time, the best bitrate for
# eq. 3 is about the link's rate; at the daemon's, cost would play no part in the comparison.
ENERGY_PRICE_PER_HOUR = SECOND_WORTH * 3600
POLICIES: tuple[Policy, ...] = get_args(Policy)
METHODS = ("no-cooperation", "single-dimensional", "vickrey-score")
SEGMENTS = (1, 2, 3, 4, 5)
AUCTION_COSTS = (0.0, 0.1, 0.2, 0.5, 1.0)  # in credits
# By the share of one member's link that goes to the others, which leaves the mean rate as it was.
INEQUALITY = {
    percent: Figure(
        f"over_no_cooperation_moved_{percent}",
        f"Gain over no cooperation, with {percent}% of one link moved to the others",
        1,
        True,
    )
    for percent in (0, 25, 50, 75, 100)
}


@dataclass(frozen=True, slots=True)
class Welfare:
    credits: float  # eq. 10, summed over the group
    auctions: int


def utility(player: Player, settings: Settings) -> float:
    """Eq. 3 for each segment received, in the state in which it found the viewer."""
    video = player.video
    ladder = video.ladder_mbps
    total = 0.0
    for count, arrival in enumerate(player.arrivals.values()):
        mbps = ladder[arrival.level]
        buffer_s = max(0.0, count * video.segment_s - player.position_at(arrival.time_s))
        total += settings.quality_desire * video.segment_s * quality_gain(mbps, ladder[0])
        total += buffer_gain(buffer_s, video.segment_s)
        if before := player.arrivals.get(arrival.index - 1):
            total -= degradation_loss(
                ladder[before.level], mbps, top_mbps=ladder[-1], segment_s=video.segment_s
            )
    return total


def welfare_of(
    group: Group, method: str, policy: Policy, k: int, moved: float | None = None, own: bool = False
) -> Welfare:
    """The devices bid by the paper's valuation or the user's `own`. Eq. 3 judges either."""
    valuation = group.settings.valuation if own else "paper"
    true = replace(group.settings, valuation=valuation, bitrate_policy=policy, segments=k)
    true = replace(true, energy_price_per_hour=ENERGY_PRICE_PER_HOUR)
    announced = true
    if method == "single-dimensional":  # with s(r) = 0, a bid's score is its price alone
        announced = replace(true, price_per_gb=0, energy_price_per_hour=0, wifi_price_per_gb=0)
    in_range = 0.0 if method == "no-cooperation" else group.in_range
    links = _unequal(group.links, moved or 0.0)
    world = form_group(links, announced, in_range=in_range, seed=group.seed)
    scheme = row_for(method, valuation) if own else method
    run = group.record(scheme, world, policy=policy, k=k, moved=moved)
    players = [device.play(VIDEO) for device in world.devices.values()]
    world.run(world.clock.now + PERIOD_S)
    total = 0.0
    for member, (device, player) in enumerate(zip(world.devices.values(), players, strict=True)):
        gained, cost = utility(player, true), outcome_of(device, world, true).cost
        total += gained - cost
        figures = {"welfare": gained - cost, "utility": gained, "cost": cost}
        figures |= {"stall_s": player.stall_s, "auctions_held": device.auctions_held}
        run.add_viewer(member_name(member), world.clock.now, group.place_of(member) | figures)
    return Welfare(total, sum(device.auctions_held for device in world.devices.values()))


def methods(study: Study) -> Report:
    trials = study.run(_methods_trial)

    def samples(row: str, *policies: Policy) -> list[float]:
        return [fmean(trial[row][policy] for policy in policies) for trial in trials]

    rows = {row: {str(p): mean_of(samples(row, p)) for p in POLICIES} for row in trials[0]}
    ours = samples("vickrey-score", *POLICIES)
    classic = [policy for policy in POLICIES if policy != "optimal"]
    summary = {
        Figure("over_no_cooperation", "Gain over no cooperation", 1, True): gain_of(
            ours, samples("no-cooperation", *POLICIES)
        ),
        Figure("over_single_dimensional", "Gain over a single-dimensional auction", 1, True): (
            gain_of(ours, samples("single-dimensional", *POLICIES))
        ),
        Figure("over_other_policies", "Gain of optimal bitrates over the others", 1, True): gain_of(
            samples("vickrey-score", "optimal"), samples("vickrey-score", *classic)
        ),
    }
    summary |= _gains_by_inequality(study)
    columns = [Figure(policy, policy) for policy in POLICIES]
    valuations = dict.fromkeys(rows, study.settings.valuation) | dict.fromkeys(METHODS, "paper")
    return Report("Social welfare (credits), by bitrate policy", columns, rows, summary, valuations)


def curve_groups(study: Study) -> int:
    """A fifth of them, since each takes over three times as long there."""
    return math.ceil(study.groups / 5) if study.devices > 1 else 0


def overhead(study: Study) -> Report:
    trials = study.run(_overhead_trial)
    columns = [Figure(f"cost_{cost:g}", f"{cost:g}") for cost in AUCTION_COSTS]
    rows = {
        row: {
            column.key: mean_of([t[row].credits - cost * t[row].auctions for t in trials])
            for column, cost in zip(columns, AUCTION_COSTS, strict=True)
        }
        for row in trials[0]
    }
    summary = {
        Figure(f"auctions_k{k}", f"Auctions in a group, K={k}", 1): mean_of(
            [trial[f"K={k}"].auctions for trial in trials]
        )
        for k in (SEGMENTS[0], SEGMENTS[-1])
    }
    valuations = dict.fromkeys(rows, study.settings.valuation)
    valuations |= {f"K={k}": "paper" for k in SEGMENTS}
    title = "Social welfare (credits), by cost per auction"
    return Report(title, columns, rows, summary, valuations)


def _gains_by_inequality(study: Study) -> dict[Figure, Estimate]:
    if not (groups := curve_groups(study)):
        return {}
    trials = replace(study, groups=groups).run(_inequality_trial)
    return {
        figure: gain_of(
            [trial[percent, "vickrey-score"] for trial in trials],
            [trial[percent, "no-cooperation"] for trial in trials],
        )
        for percent, figure in INEQUALITY.items()
    }


def _unequal(links: Sequence[Link], moved: float) -> list[Link | None]:
    *others, _ = links
    factors = [*(1 + moved / len(others) for _ in others), 1 - moved]
    return [
        replace(link, payload=link.payload * factor) if factor else None
        for link, factor in zip(links, factors, strict=True)
    ]


def _inequality_trial(group: Group) -> dict[tuple[int, str], float]:
    return {
        (percent, method): fmean(
            welfare_of(group, method, policy, 1, percent / 100).credits for policy in POLICIES
        )
        for percent in INEQUALITY
        for method in ("no-cooperation", "vickrey-score")
    }


def _methods_trial(group: Group) -> dict[str, dict[Policy, float]]:
    def by_policy(method: str, own: bool = False) -> dict[Policy, float]:
        return {each: welfare_of(group, method, each, k=1, own=own).credits for each in POLICIES}

    trial = {method: by_policy(method) for method in METHODS}
    if valuation := own_valuation(group.settings):
        trial |= {row_for(method, valuation): by_policy(method, own=True) for method in METHODS}
    return trial


def _overhead_trial(group: Group) -> dict[str, Welfare]:
    welfare_at = partial(welfare_of, group, "vickrey-score", "optimal")
    trial = {f"K={k}": welfare_at(k) for k in SEGMENTS}
    if valuation := own_valuation(group.settings):
        trial |= {row_for(f"K={k}", valuation): welfare_at(k, own=True) for k in SEGMENTS}
    return trial
