"""What a benchmark measured, what it had to reach, and the table of both."""

from dataclasses import dataclass, replace
from statistics import median


@dataclass(frozen=True, slots=True)
class Goal:
    must: float
    aim: float | None = None
    at_least: bool = False  # otherwise these are upper limits
    of_baseline: bool = False  # they bound the ratio to the baseline

    def admits(self, value, limit):
        return value >= limit if self.at_least else value <= limit

    def show(self, limit):
        if limit is None:
            return ""
        return f"{'>=' if self.at_least else '<='} {limit:g}{'x' if self.of_baseline else ''}"


@dataclass(frozen=True, slots=True)
class Figure:
    label: str  # with its unit
    value: float
    baseline: float | None = None
    against: str = ""  # what the baseline is
    goal: Goal | None = None
    spread: tuple[float, float] | None = None  # the range of several runs, or a 95% interval

    @property
    def ratio(self):
        """None beside a baseline that shows as zero."""
        return self.value / self.baseline if round(self.baseline or 0, 2) > 0 else None

    @property
    def verdict(self):
        if (goal := self.goal) is None:
            return ""
        judged = self.ratio if goal.of_baseline else self.value
        if judged is None or not goal.admits(judged, goal.must):
            return "MISSED"
        return "aim" if goal.aim is not None and goal.admits(judged, goal.aim) else "met"


def median_of(figures):
    """One figure from its runs."""
    values = [figure.value for figure in figures]
    baselines = [figure.baseline for figure in figures if figure.baseline is not None]
    return replace(
        figures[0],
        value=median(values),
        baseline=median(baselines) if baselines else None,
        spread=(min(values), max(values)) if len(values) > 1 else figures[0].spread,
    )


def table(sections):
    """Markdown, aligned for a terminal. `sections` maps a heading to its figures."""
    rows = [("", "Measured", "Range", "Baseline", "Ratio", "Must", "Aim", "")]
    for heading, figures in sections.items():
        rows += [(f"**{heading}**", *[""] * 7), *map(_row, figures)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _row(figure):
    goal = figure.goal
    return (
        figure.label,
        _number(figure.value),
        " to ".join(map(_number, figure.spread or ())),
        f"{_number(figure.baseline)} {figure.against}".strip(),
        "" if figure.ratio is None else f"{figure.ratio:.3f}",
        goal.show(goal.must) if goal else "",
        goal.show(goal.aim) if goal else "",
        figure.verdict,
    )


def _number(value):
    if value is None:
        return ""
    return f"{value:z.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"
