"""Groups against the same viewers alone, as each condition moves away from the usual set-up."""

from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean

from benchmarks.figures import Figure, Goal
from cmvsd.sim.groups import watch
from cmvsd.sim.link import ROUND_TRIP_S
from cmvsd.sim.qoe import SEGMENT_S, in_turn, watch_alone
from cmvsd.sim.report import Estimate, mean_of
from cmvsd.sim.scores import is_worse_off, qoe_of
from cmvsd.sim.wifi import RATE_MBPS

NUDGE_S = 0.1  # by which the control starts later on its trace


@dataclass(frozen=True, slots=True)
class Cell:
    round_trip_s: float = ROUND_TRIP_S
    wifi_mbps: float = RATE_MBPS
    segments_s: tuple[float, ...] = (SEGMENT_S,)  # which the viewers take in turn
    uneven: bool = False
    sizes_hidden: bool = False
    buffer_s: float = 60.0
    devices: int = 3
    in_range: float = 1.0
    fade_lag_s: float | None = None


CELLS = {
    "usual": Cell(),
    **{f"rtt-{ms}": Cell(round_trip_s=ms / 1000) for ms in (20, 300, 600)},
    **{f"wifi-{mbps}": Cell(wifi_mbps=mbps) for mbps in (2, 5, 50)},
    **{f"segment-{s}": Cell(segments_s=(s,)) for s in (1, 2, 10)},
    "segment-mixed": Cell(segments_s=(1, 4, 10)),
    "segment-uneven": Cell(uneven=True),
    "sizes-hidden": Cell(sizes_hidden=True),
    **{f"buffer-{s}": Cell(buffer_s=s) for s in (8, 16, 30)},
    **{f"group-{count}": Cell(devices=count) for count in (2, 5, 8)},
    **{f"range-{percent}": Cell(in_range=percent / 100) for percent in (25, 50, 75)},
    **{f"fade-{s}": Cell(fade_lag_s=s) for s in (0, 5)},
    "corner-far": Cell(round_trip_s=0.6, segments_s=(1,), buffer_s=8),
    "corner-crowded": Cell(devices=8, wifi_mbps=2, segments_s=(2, 10)),
    "corner-bus": Cell(devices=5, fade_lag_s=5, round_trip_s=0.3, sizes_hidden=True),
    "corner-passing": Cell(devices=2, in_range=0.5, segments_s=(10,), buffer_s=20),
}

HEADING = (
    f"{'':16}{'Stall alone':>12}{'in a group, more by':>22}"
    f"{'QoE_lin alone':>15}{'in a group, more by':>22}{'Worse off, %':>17}{'by chance':>11}"
)


@dataclass(frozen=True, slots=True)
class Comparison:
    """Means per viewer. The differences are paired, with one sample from each group."""

    stall_alone_s: Estimate
    more_stall_s: Estimate
    qoe_alone: Estimate
    more_qoe: Estimate
    worse_off: Estimate
    by_chance: Estimate  # the share worse off if still alone, but starting a moment later

    @property
    def is_worse(self):
        stall, qoe = self.more_stall_s, self.more_qoe
        return stall.mean > stall.ci95 or -qoe.mean > qoe.ci95

    def line(self, name):
        stall, qoe, worse = self.more_stall_s, self.more_qoe, self.worse_off
        return (
            f"{name:16}{self.stall_alone_s.mean:12.2f}{stall.mean:+14.2f} ±{stall.ci95:6.2f}"
            f"{self.qoe_alone.mean:15.3f}{qoe.mean:+14.3f} ±{qoe.ci95:6.3f}"
            f"{100 * worse.mean:10.1f} ±{100 * worse.ci95:5.1f}"
            f"{100 * self.by_chance.mean:11.1f}{'  WORSE' * self.is_worse}"
        )


def compare(cell, study, video):
    """Every cell of a size draws the same links, so cells can be compared with each other too."""
    study = replace(
        study,
        devices=cell.devices,
        in_range=cell.in_range,
        settings=replace(study.settings, max_buffer_s=cell.buffer_s),
        round_trip_s=cell.round_trip_s,
        wifi_mbps=cell.wifi_mbps,
        fade_lag_s=cell.fade_lag_s,
    )
    videos = [video.recut(segment_s, uneven=cell.uneven) for segment_s in cell.segments_s]
    if cell.sizes_hidden:
        videos = [each.with_sizes_hidden() for each in videos]
    samples = study.run(partial(_trial, in_turn(videos, cell.devices)))
    return Comparison(*map(mean_of, zip(*samples, strict=True)))


def sweep(study, video, names=tuple(CELLS), show=print):
    """Shows each cell as it ends, and returns the figures of the whole."""
    show(HEADING)
    comparisons = []
    for name in names:
        comparisons.append(compare(CELLS[name], study, video))
        show(comparisons[-1].line(name))
    worse = sum(comparison.is_worse for comparison in comparisons)
    percents = [100 * comparison.worse_off.mean for comparison in comparisons]
    return [
        Figure(f"Cells in which a group is worse, of {len(names)}", worse, goal=Goal(0)),
        Figure(
            "Viewers worse off, %",
            fmean(percents),
            fmean(100 * comparison.by_chance.mean for comparison in comparisons),
            f"alone, {NUDGE_S} s later",
            spread=(min(percents), max(percents)),
        ),
    ]


def _trial(videos, group):
    alone, together = watch_alone(videos, group), watch(group.form(), videos)
    later = tuple(replace(link, offset_s=link.offset_s + NUDGE_S) for link in group.links)
    control = watch_alone(videos, replace(group, links=later))
    stall_s, qoe = fmean(o.stall_s for o in alone), fmean(map(qoe_of, alone, videos))
    return (
        stall_s,
        fmean(o.stall_s for o in together) - stall_s,
        qoe,
        fmean(map(qoe_of, together, videos)) - qoe,
        fmean(map(is_worse_off, together, alone, videos)),
        fmean(map(is_worse_off, control, alone, videos)),
    )
