"""A recording drawn as the paper's Figs. 6 and 7. Needs the `plot` extra."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cmvsd.demo.looks import look_at
from cmvsd.demo.recording import Delivery, Recording, Track

_MARKERS = "os^DPv<>Xp*hd"
_LINK_COLOUR, _STALL_COLOUR = "0.55", "#f5b7bb"
_COPY_ALPHA = 0.4


def save_plot(recording: Recording, path: Path) -> None:
    # A name may hold a "$", or a character that the font lacks.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        _figure(recording).savefig(path, dpi=130)


def _figure(recording: Recording) -> Figure:
    names = list(recording.together)
    runs = {"together": recording.together} | (
        {"alone": recording.alone} if recording.alone else {}
    )
    figure = Figure((5 + 4.5 * len(runs), 1.3 + 1.7 * len(names)), layout="constrained")
    figure.suptitle(recording.heading, fontweight="bold")
    grid = figure.subplots(len(names), len(runs), sharex=True, sharey=True, squeeze=False)
    for name, row in zip(names, grid, strict=True):
        for axes, (run, tracks) in zip(row, runs.items(), strict=True):
            if name in tracks:
                _draw(axes, tracks[name], names, f"{name}, {run}")
            else:
                axes.set_axis_off()
        row[0].set_ylabel("Mbps")
    for axes in grid[-1]:
        axes.set_xlabel("seconds")
    grid[0][0].set_ylim(bottom=0)
    grid[0][0].set_xlim(0, max(1.0, recording.duration_s))
    keys = [
        Line2D([], [], color=_LINK_COLOUR, label="link rate"),
        Patch(color=_STALL_COLOUR, label="no picture"),
    ]
    for number, name in enumerate(names):
        colour, marker = _style(number)
        keys.append(Line2D([], [], color=colour, marker=marker, ls="", label=f"fetched by {name}"))
    if any(delivery.shared for delivery in recording.deliveries()):
        keys.append(Line2D([], [], color="k", alpha=_COPY_ALPHA, marker="o", ls="", label="a copy"))
    figure.legend(handles=keys, loc="outside lower center", ncols=min(6, len(keys)), frameon=False)
    return figure


def _draw(axes: Axes, track: Track, names: Sequence[str], title: str) -> None:
    if (viewed := track.viewed).played_s or viewed.stall_s:
        title += f": {viewed.bitrate_mbps:.2f} Mbps, {viewed.stall_s:.1f} s stalled"
    axes.set_title(title, loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    times, rates = [s.t_s for s in track.samples], [s.link_mbps for s in track.samples]
    axes.fill_between(times, rates, color=_LINK_COLOUR, alpha=0.15, linewidth=0)
    axes.plot(times, rates, color=_LINK_COLOUR)
    dark = [
        (before.t_s, sample.t_s - before.t_s)
        for before, sample in pairwise(track.samples)
        if sample.state in ("starting", "stalled", "failed")
    ]
    across = axes.get_xaxis_transform()
    axes.broken_barh(dark, (0, 1), transform=across, color=_STALL_COLOUR, zorder=0)
    for number, helper in enumerate(names):
        colour, marker = _style(number)
        theirs = [delivery for delivery in track.deliveries if delivery.helper == helper]
        for shared in (True, False):
            some = [delivery for delivery in theirs if delivery.shared == shared]
            times, rates = [d.t_s for d in some], [d.bitrate_mbps for d in some]
            alpha = _COPY_ALPHA if shared else 1
            axes.plot(times, rates, marker, color=colour, markersize=4.5, alpha=alpha)
        pieces = [piece for delivery in track.deliveries for piece in _stem(delivery, helper)]
        if pieces:
            at_s, bottoms_mbps, tops_mbps = zip(*pieces, strict=True)
            axes.vlines(at_s, bottoms_mbps, tops_mbps, color=colour, linewidth=1.2)


def _stem(delivery: Delivery, helper: str) -> Iterator[tuple[float, float, float]]:
    """Yields the time, bottom and top of a helper's piece of a stem, which is divided by bytes."""
    if delivery.shared:
        return
    top_mbps = delivery.bitrate_mbps
    for share in delivery.shares:
        if not share.size_bytes:
            continue
        bottom_mbps = top_mbps - delivery.bitrate_mbps * share.size_bytes / delivery.size_bytes
        if share.helper == helper:
            yield delivery.t_s, bottom_mbps, top_mbps
        top_mbps = bottom_mbps


def _style(number: int) -> tuple[str, str]:
    return look_at(number).colour, _MARKERS[number % len(_MARKERS)]
