"""`simulate qoe`: Pensieve's set-up and metric, a yardstick that owes nothing to our utility."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from statistics import fmean, median

from cmvsd.sim.baselines import CHUNK_S, MAX_BUFFER_S, Rule, bba, bonded, robust_mpc, stream
from cmvsd.sim.groups import MAX_STALL_S, SETTLE_S, Outcome, form_group, member_name, watch
from cmvsd.sim.link import Link
from cmvsd.sim.optimum import best_schedule
from cmvsd.sim.records import Run
from cmvsd.sim.report import (
    Estimate,
    Figure,
    Report,
    built_in_settings,
    gain_of,
    mean_of,
    own_valuation,
    row_for,
)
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
    usual = built_in_settings(study.settings).valuation
    valuations = dict.fromkeys(("alone", "group", "ideal-bonding-cmvsd"), usual)
    valuations["group-paper"] = "paper"
    if own := own_valuation(study.settings):
        valuations |= {row_for(scheme, own): own for scheme in ("alone", "group")}
    return Report("Quality of experience, per viewer", COLUMNS, rows, summary, valuations)


def in_turn(videos: Sequence[Video], viewers: int) -> list[Video]:
    return list(islice(cycle(videos), viewers))


def run_trial(videos: Sequence[Video], group: Group) -> Trial:
    own = own_valuation(group.settings)
    group = replace(group, settings=built_in_settings(group.settings))
    trial = {
        "alone-bba": list(map(partial(_baseline, rule=bba), videos, group.links)),
        "alone-robustmpc": list(map(partial(_baseline, rule=robust_mpc), videos, group.links)),
        "alone": watch_alone(videos, group),
        "group-paper": watch_together(videos, group.valuing("paper"), "group-paper"),
    }
    pooled = len(group.links) > 1
    if pooled or group.runs is not None:
        trial["group"] = watch_together(videos, group, "group")
    else:
        trial["group"] = trial["alone"]
    if own:
        for scheme, play in (("alone", watch_alone), ("group", watch_together)):
            trial[row_for(scheme, own)] = play(videos, group.valuing(own), row_for(scheme, own))
    share = _share(group.links, videos) if pooled else group.links[0]
    on_share = {video: _references(video, share, group) for video in set(videos)}
    references = {name: [on_share[v][name] for v in videos] for name in on_share[videos[0]]}
    trial |= references
    for scheme in ("alone-bba", "alone-robustmpc", *references):
        run = group.record(scheme, None)
        if scheme == "ideal-bonding-cmvsd":
            run.labels["valuation"] = group.settings.valuation
        for member, (outcome, video) in enumerate(zip(trial[scheme], videos, strict=True)):
            _record_viewer(run, group, member, outcome, video)
    return trial


def watch_together(
    videos: Sequence[Video], group: Group, scheme: str, apart_s: float = 0.0
) -> list[Outcome]:
    world = group.form()
    run = group.record(scheme, world)
    outcomes = watch(world, videos, apart_s)
    for member, (outcome, video) in enumerate(zip(outcomes, videos, strict=True)):
        _record_viewer(run, group, member, outcome, video, world.clock.now)
    return outcomes


def watch_alone(videos: Sequence[Video], group: Group, scheme: str = "alone") -> list[Outcome]:
    """Each member with cmvsd, on its own link."""
    outcomes = []
    for member, (link, video) in enumerate(zip(group.links, videos, strict=True)):
        world = form_group([link], group.settings, seed=group.seed, names=[member_name(member)])
        run = group.record(scheme, world)
        outcomes += watch(world, [video])
        _record_viewer(run, group, member, outcomes[-1], video, world.clock.now)
    return outcomes


def _record_viewer(
    run: Run, group: Group, member: int, outcome: Outcome, video: Video, t_s: float = 0.0
) -> None:
    figures = {
        "qoe_lin": qoe_of(outcome, video),
        "bitrate_mbps": bitrate_of(outcome, video),
        "stall_s": outcome.stall_s,
        "startup_s": outcome.startup_s,
        "from_peers": outcome.segments_from_peers / len(video),
        "profit": outcome.income - outcome.cost,
        "fetched_bytes": round(outcome.fetched_bytes),
        "played_bytes": outcome.played_bytes,
        "bitrates_mbps": outcome.bitrates_mbps,
    }
    run.add_viewer(member_name(member), t_s, group.place_of(member) | figures)


def _references(video: Video, share: Link, group: Group) -> dict[str, Outcome]:
    """What one viewer gets from an equal share of the bonded links."""
    mpc = _baseline(video, share, robust_mpc)
    (ours,) = watch_alone([video], replace(group, links=(share,), runs=None))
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
