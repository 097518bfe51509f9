"""A format that is a list of numbered fragments, with no manifest.

YouTube offers a live stream so for some hours after its end. Only a few of the list are read, and
the others follow from their numbers.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

HEAD_FRAGMENTS = 3  # one may be the initialization, and two show how the others are numbered

_FIGURE = re.compile(r"([0-9]+)")
_MAX_DIGITS = 18


@dataclass(frozen=True, slots=True)
class Fragment:
    """The names are yt-dlp's."""

    url: str
    duration: float  # or 0


@dataclass(frozen=True, slots=True)
class Series:
    template: str  # of their URLs, as in DASH (ISO/IEC 23009-1, 5.3.9.4.4)
    numbers: range
    duration_s: float  # of each
    init_template: str  # empty where each fragment describes itself


def series_of(fragments: Sequence[Fragment], usual_s: float) -> Series | None:
    """Returns the rule behind a list's first few and its last, if they count up by one."""
    for skipped in (0, 1):
        media = fragments[skipped:]
        counting = _counting([each.url for each in media])
        if counting and (duration_s := media[0].duration or usual_s) > 0:
            init_template = _literal(fragments[0].url) if skipped else ""
            return Series(*counting, duration_s, init_template)
    return None


def _counting(urls: Sequence[str]) -> tuple[str, range] | None:
    """Returns the template and the numbers of URLs that differ in just one figure."""
    split = [_FIGURE.split(url) for url in urls]  # the figures are at the odd places
    if len(urls) < 2 or len({len(pieces) for pieces in split}) > 1:
        return None
    varying = [n for n, column in enumerate(zip(*split, strict=True)) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return None
    place = varying[0]
    figures = [pieces[place] for pieces in split]
    if max(map(len, figures)) > _MAX_DIGITS:
        return None
    numbers = [int(figure) for figure in figures]
    if numbers[1] != numbers[0] + 1 or numbers != sorted(numbers):
        return None
    before, after = "".join(split[0][:place]), "".join(split[0][place + 1 :])
    template = f"{_literal(before)}$Number%0{len(figures[0])}d${_literal(after)}"
    return template, range(numbers[0], numbers[-1] + 1)


def _literal(text: str) -> str:
    return text.replace("$", "$$")
