"""`simulate qoe`: Pensieve's set-up and metric, a yardstick that owes nothing to our utility."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from statistics import fmean

from cmvsd.auction.worth import SECOND_WORTH
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.baselines import Rule, bba, bonded, qoe_lin, robust_mpc, stream
from cmvsd.sim.groups import MAX_STALL_S, Outcome, form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.report import Estimate, Figure, Report, gain_of, mean_of
from cmvsd.sim.study import Group, Study
from cmvsd.sim.video import Video

SEGMENT_S = 4.0
PENSIEVE_VIDEO = Video.constant((0.3, 0.75, 1.2, 1.85, 2.85, 4.3), SEGMENT_S, 48)
NOTICEABLE = 0.01  # a viewer is worse off if it loses more than the worth of this share of bitrate

COLUMNS = (
    Figure("qoe_lin", "QoE_lin", 3),
    Figure("bitrate_mbps", "Bitrate (Mbps)", 3),
    Figure("stall_s", "Stall (s)"),
    Figure("startup_s", "Start-up (s)"),
)
WORSE_OFF = Figure("worse_off", "Viewers worse off than alone, payments included", 1, True)
WORSE_OFF_LIN = Figure("worse_off_lin", "The same, valuing bitrate linearly", 1, True)
FROM_PEERS = Figure("from_peers", "Segments from peers", 1, True)
WASTED = Figure("wasted", "Bytes fetched but never played", 2, True)

Trial = dict[str, list[Outcome]]  # by scheme


def run(study: Study, video: Video = PENSIEVE_VIDEO) -> Report:
    trials = study.run(partial(run_trial, video))

    def per_viewer(scheme: str, measure: Callable[[Outcome], float]) -> Estimate:
        return mean_of([fmean(map(measure, trial[scheme])) for trial in trials])

    def worse_off(payoff: Callable[[Outcome, Video], float]) -> Estimate:
        margin = NOTICEABLE * SECOND_WORTH * video.duration_s
        pairs = (zip(trial["group"], trial["alone"], strict=True) for trial in trials)
        return mean_of(
            [fmean(payoff(g, video) < payoff(a, video) - margin for g, a in p) for p in pairs]
        )

    rows = {
        scheme: {
            "qoe_lin": per_viewer(scheme, lambda o: qoe_lin(o.bitrates_mbps, o.stall_s)),
            "bitrate_mbps": per_viewer(scheme, lambda o: fmean(o.bitrates_mbps)),
            "stall_s": per_viewer(scheme, lambda o: o.stall_s),
            "startup_s": per_viewer(scheme, lambda o: o.startup_s),
        }
        for scheme in trials[0]
    }
    groups = [trial["group"] for trial in trials]
    summary = {
        WORSE_OFF: worse_off(payoff_log),
        WORSE_OFF_LIN: worse_off(payoff_lin),
        FROM_PEERS: per_viewer("group", lambda o: o.segments_from_peers / len(video)),
        WASTED: gain_of(
            [sum(o.fetched_bytes for o in group) for group in groups],
            [sum(o.played_bytes for o in group) for group in groups],
        ),
    }
    return Report("Quality of experience, per viewer", COLUMNS, rows, summary)


def run_trial(video: Video, group: Group) -> Trial:
    links, settings = group.links, group.settings

    def together(members: Sequence[Link], chosen: Settings = settings) -> list[Outcome]:
        world = form_group(members, chosen, in_range=group.in_range, seed=group.seed)
        return watch(world, [video] * len(members))

    mpc = [_baseline(video, link, robust_mpc) for link in links]
    alone = [together([link])[0] for link in links]
    pooled = len(links) > 1
    return {
        "alone-bba": [_baseline(video, link, bba) for link in links],
        "alone-robustmpc": mpc,
        "alone": alone,
        "group-paper": together(links, replace(settings, valuation="paper")),
        "group": together(links) if pooled else alone,
        "ideal-bonding": [_baseline(video, _share(links, video), robust_mpc)] if pooled else mpc,
    }


def payoff_log(outcome: Outcome, video: Video) -> float:
    """In credits: QoE_lin's sum with ln(R / R_min) in place of R, less all that was spent.

    Waiting for the start counts as a stall, or a link that is dead at first would cost nothing.
    """
    low = video.ladder_mbps[0]
    qualities = [math.log(max(mbps, low) / low) for mbps in outcome.bitrates_mbps]
    return _payoff(outcome, video, qualities, math.log(video.ladder_mbps[-1] / low))


def payoff_lin(outcome: Outcome, video: Video) -> float:
    """The same with R itself, where a megabit is worth as much to any viewer as it is at 1 Mbps."""
    return _payoff(outcome, video, outcome.bitrates_mbps, video.ladder_mbps[-1])


def _payoff(outcome: Outcome, video: Video, qualities: Sequence[float], top: float) -> float:
    switching = sum(abs(b - a) for a, b in pairwise(qualities))
    total = sum(qualities) - switching - top * (outcome.stall_s + outcome.startup_s)
    return SECOND_WORTH * video.segment_s * total + outcome.income - outcome.cost


def _share(links: Sequence[Link], video: Video) -> Link:
    return bonded(links, video.duration_s + MAX_STALL_S)


def _baseline(video: Video, link: Link, rule: Rule) -> Outcome:
    session = stream(video, link, rule)
    bitrates_mbps = tuple(video.ladder_mbps[level] for level in session.levels)
    stall_s = min(sum(session.waits_s[1:]), MAX_STALL_S)
    return Outcome(bitrates_mbps, stall_s, min(session.waits_s[0], MAX_STALL_S))
