"""`simulate qoe`: Pensieve's set-up and metric, a yardstick that owes nothing to our utility."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from statistics import fmean, median

from cmvsd.sim.baselines import CHUNK_S, MAX_BUFFER_S, Rule, bba, bonded, robust_mpc, stream
from cmvsd.sim.groups import MAX_STALL_S, SETTLE_S, Outcome, form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.optimum import best_schedule
from cmvsd.sim.report import Estimate, Figure, Report, gain_of, mean_of
from cmvsd.sim.scores import Score, bitrate_of, is_worse_off, payoff_lin, payoff_log, qoe_of
from cmvsd.sim.study import Group, Study
from cmvsd.sim.video import Video

SEGMENT_S = CHUNK_S
PENSIEVE_VIDEO = Video.constant((0.3, 0.75, 1.2, 1.85, 2.85, 4.3), SEGMENT_S, 48)

COLUMNS = (
    Figure("qoe_lin", "QoE_lin", 3),
    Figure("bitrate_mbps", "Bitrate\n(Mbps)", 3),
    Figure("stall_s", "Stall (s)"),
    Figure("median_stall_s", "Median\nstall (s)"),
    Figure("startup_s", "Start-up (s)"),
)
WORSE_OFF = Figure("worse_off", "Viewers worse off than alone, payments included", 1, True)
WORSE_OFF_LIN = Figure("worse_off_lin", "The same, valuing bitrate linearly", 1, True)
FROM_PEERS = Figure("from_peers", "Segments from peers", 1, True)
WASTED = Figure("wasted", "Bytes fetched but never played", 2, True)

Trial = dict[str, list[Outcome]]  # by scheme


def run(study: Study, videos: Sequence[Video] = (PENSIEVE_VIDEO,)) -> Report:
    """A group's viewers take the videos in turn."""
    videos = in_turn(videos, study.devices)
    trials = study.run(partial(run_trial, videos))

    def per_viewer(scheme: str, score: Score) -> Estimate:
        return mean_of([fmean(map(score, trial[scheme], videos)) for trial in trials])

    def worse_off(payoff: Score) -> Estimate:
        judge = partial(is_worse_off, payoff=payoff)
        return mean_of([fmean(map(judge, t["group"], t["alone"], videos)) for t in trials])

    rows = {
        scheme: {
            "qoe_lin": per_viewer(scheme, qoe_of),
            "bitrate_mbps": per_viewer(scheme, bitrate_of),
            "stall_s": per_viewer(scheme, lambda o, _: o.stall_s),
            "median_stall_s": Estimate(median(o.stall_s for t in trials for o in t[scheme])),
            "startup_s": per_viewer(scheme, lambda o, _: o.startup_s),
        }
        for scheme in trials[0]
    }
    groups = [trial["group"] for trial in trials]
    summary = {
        WORSE_OFF: worse_off(payoff_log),
        WORSE_OFF_LIN: worse_off(payoff_lin),
        FROM_PEERS: per_viewer("group", lambda o, video: o.segments_from_peers / len(video)),
        WASTED: gain_of(
            [sum(o.fetched_bytes for o in group) for group in groups],
            [sum(o.played_bytes for o in group) for group in groups],
        ),
    }
    return Report("Quality of experience, per viewer", COLUMNS, rows, summary)


def in_turn(videos: Sequence[Video], viewers: int) -> list[Video]:
    return list(islice(cycle(videos), viewers))


def run_trial(videos: Sequence[Video], group: Group) -> Trial:
    pooled = len(group.links) > 1
    share = _share(group.links, videos) if pooled else group.links[0]
    paper = replace(group, settings=replace(group.settings, valuation="paper"))
    alone = watch_alone(videos, group)
    on_share = {video: _references(video, share, group) for video in set(videos)}
    return {
        "alone-bba": list(map(partial(_baseline, rule=bba), videos, group.links)),
        "alone-robustmpc": list(map(partial(_baseline, rule=robust_mpc), videos, group.links)),
        "alone": alone,
        "group-paper": watch(paper.form(), videos),
        "group": watch(group.form(), videos) if pooled else alone,
        **{name: [on_share[video][name] for video in videos] for name in on_share[videos[0]]},
    }


def watch_alone(videos: Sequence[Video], group: Group) -> list[Outcome]:
    """Each member with cmvsd, on its own link."""
    return [
        watch(form_group([link], group.settings, seed=group.seed), [video])[0]
        for link, video in zip(group.links, videos, strict=True)
    ]


def _references(video: Video, share: Link, group: Group) -> dict[str, Outcome]:
    """What one viewer gets from an equal share of the bonded links."""
    mpc = _baseline(video, share, robust_mpc)
    (ours,) = watch_alone([video], replace(group, links=(share,)))
    # The optimum may start as late, and buffer as much, as either of those that it bounds.
    startup_s = max(mpc.startup_s, SETTLE_S + ours.startup_s)
    best = best_schedule(video, share, startup_s, max(MAX_BUFFER_S, group.settings.max_buffer_s))
    bitrates_mbps = tuple(video.ladder_mbps[level] for level in best.levels)
    return {
        "ideal-bonding": mpc,
        "ideal-bonding-cmvsd": ours,
        "offline-optimum": Outcome(bitrates_mbps, min(best.stall_s, MAX_STALL_S), startup_s),
    }


def _share(links: Sequence[Link], videos: Sequence[Video]) -> Link:
    return bonded(links, max(video.duration_s for video in videos) + MAX_STALL_S)


def _baseline(video: Video, link: Link, rule: Rule) -> Outcome:
    session = stream(video, link, rule)
    bitrates_mbps = tuple(video.ladder_mbps[level] for level in session.levels)
    stall_s = min(sum(session.waits_s[1:]), MAX_STALL_S)
    return Outcome(bitrates_mbps, stall_s, min(session.waits_s[0], MAX_STALL_S))
