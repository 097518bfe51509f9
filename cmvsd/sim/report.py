"""What an experiment found, in the one shape that the table, the JSON and the plot all read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist, fmean, stdev

from cmvsd.auction.loading import BUILT_IN
from cmvsd.node.contract.settings import Settings

_Z = NormalDist().inv_cdf(0.975)
_SMALL_T = {1: 12.706, 2: 4.303, 3: 3.182}  # Student's t, where the series below is too rough


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float
    ci95: float | None = None  # half the interval's width; None from a single sample


@dataclass(frozen=True, slots=True)
class Figure:
    """A quantity that an experiment measures."""

    key: str  # in the JSON
    label: str
    digits: int = 2
    percent: bool = False  # a share in the JSON, and a percentage in a table

    def show(self, estimate: Estimate) -> str:
        scale, unit = (100, "%") if self.percent else (1, "")
        text = f"{estimate.mean * scale:.{self.digits}f}"
        if estimate.ci95 is not None:
            text += f" \u00b1 {estimate.ci95 * scale:.{self.digits}f}"
        return text + unit


@dataclass(frozen=True, slots=True)
class Report:
    title: str
    columns: Sequence[Figure]
    rows: Mapping[str, Mapping[str, Estimate]]  # by the row's name, and then by a column's key
    summary: Mapping[Figure, Estimate] = field(default_factory=dict)
    valuations: Mapping[str, str] = field(default_factory=dict)  # by row; a baseline has none

    @property
    def valuation_note(self) -> str:
        """Returns the sentence that says which valuation each row ran."""
        rows: dict[str, list[str]] = {}
        for row, valuation in self.valuations.items():
            rows.setdefault(valuation, []).append(row)
        if len(rows) == 1 and len(self.valuations) == len(self.rows):
            return f"Valuation: {next(iter(rows))}."
        if all(row.endswith(f", {_short(each)}") for row, each in self.valuations.items()):
            return f"Valuations: {', '.join(rows)}."
        parts = (f"{valuation} in {', '.join(names)}" for valuation, names in rows.items())
        return f"Valuation: {'; '.join(parts)}."

    def document(self) -> dict[str, object]:
        return {
            "results": {name: _flat(row) for name, row in self.rows.items()},
            "summary": _flat({figure.key: value for figure, value in self.summary.items()}),
            "valuations": dict(self.valuations),
        }


def side_by_side(reports: Mapping[str, Report]) -> Report:
    """Returns one table for the runs of one scene under several valuations."""
    first, *others = reports.values()
    if not others:
        return first
    rows, valuations, summary = {}, {}, {}
    for name, report in reports.items():
        for row, figures in report.rows.items():
            label, own = f"{row}, {_short(name)}", report.valuations[row]
            if own != name:  # a scenario has given this device its own
                label = f"{row}, {_short(own)} beside {_short(name)}"
            rows[label], valuations[label] = figures, own
        for figure, estimate in report.summary.items():
            summary[replace(figure, label=f"{figure.label}, under {name}")] = estimate
    return Report(first.title, first.columns, rows, summary, valuations)


def own_valuation(settings: Settings) -> str | None:
    """Returns the valuation if it is the user's own, which runs beside the built-in ones."""
    return None if settings.valuation in BUILT_IN else settings.valuation


def built_in_settings(settings: Settings) -> Settings:
    """Returns the settings of an experiment's usual rows."""
    return replace(settings, valuation="lookahead") if own_valuation(settings) else settings


def row_for(row: str, valuation: str) -> str:
    """Returns the name of a row's counterpart under a user's valuation."""
    return f"{row}-{_short(valuation)}"


def _short(valuation: str) -> str:
    return valuation.rpartition(":")[2]


def mean_of(samples: Sequence[float]) -> Estimate:
    """The samples must be independent: one for each group, since its viewers share their luck."""
    if len(samples) < 2:
        return Estimate(samples[0])
    return Estimate(fmean(samples), _t(len(samples) - 1) * stdev(samples) / math.sqrt(len(samples)))


def gain_of(values: Sequence[float], bases: Sequence[float]) -> Estimate:
    """By what share one mean exceeds another, from paired samples (the delta method)."""
    base = fmean(bases)
    if not base:
        return Estimate(0.0)
    ratio = fmean(values) / base
    spread = mean_of([v - ratio * b for v, b in zip(values, bases, strict=True)]).ci95
    return Estimate((fmean(values) - base) / abs(base), spread and spread / abs(base))


def _t(freedom: int) -> float:
    first = (_Z**3 + _Z) / (4 * freedom)
    second = (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / (96 * freedom**2)
    return _SMALL_T.get(freedom, _Z + first + second)


def _flat(estimates: Mapping[str, Estimate]) -> dict[str, float | None]:
    flat: dict[str, float | None] = {}
    for key, estimate in estimates.items():
        flat[key] = round(estimate.mean, 6)
        flat[f"{key}_ci95"] = estimate.ci95 and round(estimate.ci95, 6)
    return flat
