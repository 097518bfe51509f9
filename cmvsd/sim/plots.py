"""Draws a report. matplotlib is an extra, so nothing else imports this module unasked."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import PercentFormatter

from cmvsd.sim.report import Estimate, Figure, Report, row_for
from cmvsd.sim.welfare import INEQUALITY, SEGMENTS

# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
BASELINE_COLOUR = "#a0a0a0"


def draw(experiment: str, report: Report, path: Path) -> None:
    # A scenario's names may hold a "$", or a character that the font lacks.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings(action="ignore"):
        _canvas(experiment, report).savefig(path, dpi=110)


def _canvas(experiment: str, report: Report) -> Canvas:
    if experiment == "methods":
        count = 2 if INEQUALITY[0] in report.summary else 1  # one device has no curve
        canvas = Canvas((3 + 4 * count, 3.6), layout="constrained")
        _grouped_bars(canvas.add_subplot(1, count, 1), report)
        if count == 2:
            _curve(canvas.add_subplot(1, count, 2), report)
    elif experiment == "overhead":
        canvas = Canvas((7, 3.6), layout="constrained")
        _lines(canvas.subplots(), report)
    else:
        canvas = Canvas((12, max(3.4, 1.4 + 0.25 * len(report.rows))), layout="constrained")
        panels = canvas.subplots(1, len(report.columns), sharey=True)
        for axes, column in zip(panels, report.columns, strict=True):
            _panel(axes, report, column)
        panels[0].invert_yaxis()
    canvas.suptitle(report.title)
    canvas.supxlabel(report.valuation_note, fontsize="small", wrap=True)
    for axes in canvas.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas


def _split(estimates: Iterable[Estimate]) -> tuple[list[float], list[float]]:
    listed = list(estimates)
    return [e.mean for e in listed], [e.ci95 or 0.0 for e in listed]


def _panel(axes: Axes, report: Report, column: Figure) -> None:
    means, errors = _split(row.get(column.key, Estimate(0.0)) for row in report.rows.values())
    palette = dict(zip(dict.fromkeys(report.valuations.values()), COLOURS, strict=False))
    colours = [palette.get(report.valuations.get(row, ""), BASELINE_COLOUR) for row in report.rows]
    axes.barh(list(report.rows), means, xerr=errors, color=colours)
    axes.set_xlabel(column.label)
    if not any(means):
        axes.set_xlim(0, 1)
    if column.percent:
        axes.xaxis.set_major_formatter(PercentFormatter(1.0))


def _grouped_bars(axes: Axes, report: Report) -> None:
    width = 0.8 / len(report.rows)
    places = range(len(report.columns))
    for i, (name, row) in enumerate(report.rows.items()):
        means, errors = _split(row[column.key] for column in report.columns)
        centres = [place - 0.4 + (i + 0.5) * width for place in places]
        axes.bar(centres, means, width, yerr=errors, label=name, color=COLOURS[i])
    axes.set_xticks(places, [column.label for column in report.columns])
    axes.set_ylabel("Credits")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _curve(axes: Axes, report: Report) -> None:
    means, errors = _split(report.summary[figure] for figure in INEQUALITY.values())
    axes.errorbar(list(INEQUALITY), means, errors, color=COLOURS[2], fmt="o-")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set_xticks(list(INEQUALITY))
    axes.set_xlabel("Share of one link moved to the others (%)")
    axes.set_ylabel("Gain over no cooperation")


def _lines(axes: Axes, report: Report) -> None:
    valuations, places = dict.fromkeys(report.valuations.values()), [f"K={k}" for k in SEGMENTS]
    for column, colour in zip(report.columns, COLOURS, strict=False):
        for valuation, style in zip(valuations, ("o-", "s--"), strict=False):
            rows = [
                row for name, row in report.rows.items() if report.valuations[name] == valuation
            ]
            means, errors = _split(row[column.key] for row in rows)
            label = column.label if len(valuations) == 1 else row_for(column.label, valuation)
            axes.errorbar(places, means, errors, label=label, color=colour, fmt=style)
    axes.set_ylabel("Credits")
    axes.legend(title="Cost per auction", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
