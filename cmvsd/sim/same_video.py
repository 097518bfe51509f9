"""`simulate same-video`: a group on one video, beside the same group on different videos."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean

from cmvsd.sim.groups import Outcome
from cmvsd.sim.qoe import watch_together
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
from cmvsd.sim.scores import bitrate_of, qoe_of
from cmvsd.sim.study import Group, Study
from cmvsd.sim.video import Video

APART_S = 2.0
SAME, DIFFERENT = "same-video", "different-videos"

COLUMNS = (
    Figure("downloaded", "Downloaded,\nof bytes played", 1, True),
    Figure("qoe_lin", "QoE_lin", 3),
    Figure("bitrate_mbps", "Bitrate\n(Mbps)", 3),
    Figure("stall_s", "Stall (s)"),
    Figure("startup_s", "Start-up (s)"),
)
OF_MOST = Figure("of_most", "Data saved, of the most that can be", 1, True)
MORE_STALL = Figure("more_stall_s", "Stall, less that on different videos (s)")


def run(study: Study, video: Video, apart_s: float = APART_S) -> Report:
    """Of n viewers, one has to download each segment, so at most (n - 1) / n can be saved."""
    trials = study.run(partial(_run_trial, video, apart_s))
    runs = {name: [trial[name] for trial in trials] for name in trials[0]}
    rows = {name: _row(groups, video) for name, groups in runs.items()}
    downloaded, most = rows[SAME]["downloaded"], 1 - 1 / study.devices
    more_s = [_stall_s(trial[SAME]) - _stall_s(trial[DIFFERENT]) for trial in trials]
    summary = {
        OF_MOST: Estimate((1 - downloaded.mean) / most, downloaded.ci95 and downloaded.ci95 / most),
        MORE_STALL: mean_of(more_s),
    }
    valuations = dict.fromkeys(rows, study.settings.valuation)
    valuations |= dict.fromkeys((DIFFERENT, SAME), built_in_settings(study.settings).valuation)
    return Report("One video for all, per viewer", COLUMNS, rows, summary, valuations)


def _run_trial(video: Video, apart_s: float, group: Group) -> dict[str, list[Outcome]]:
    videos = {DIFFERENT: video, SAME: replace(video, url="match")}
    viewers = len(group.links)
    usual = replace(group, settings=built_in_settings(group.settings))
    schemes = [(name, each, usual) for name, each in videos.items()]
    if own := own_valuation(group.settings):
        schemes += [(row_for(name, own), each, group) for name, each in videos.items()]
    return {
        name: watch_together([each] * viewers, its_group, name, apart_s)
        for name, each, its_group in schemes
    }


def _row(groups: Sequence[Sequence[Outcome]], video: Video) -> dict[str, Estimate]:
    excess = gain_of(
        [sum(o.fetched_bytes for o in group) for group in groups],
        [sum(o.played_bytes for o in group) for group in groups],
    )
    return {
        "downloaded": replace(excess, mean=1 + excess.mean),
        "qoe_lin": mean_of([fmean(qoe_of(o, video) for o in group) for group in groups]),
        "bitrate_mbps": mean_of([fmean(bitrate_of(o, video) for o in group) for group in groups]),
        "stall_s": mean_of(list(map(_stall_s, groups))),
        "startup_s": mean_of([fmean(o.startup_s for o in group) for group in groups]),
    }


def _stall_s(group: Sequence[Outcome]) -> float:
    return fmean(outcome.stall_s for outcome in group)
