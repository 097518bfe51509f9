"""What a dynamic manifest adds: its clock, its window and its next copy (ISO/IEC 23009-1, 5.4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, cast

from cmvsd.media.dash.values import seconds
from cmvsd.media.dash.xml import Element
from cmvsd.media.dates import read_date
from cmvsd.media.errors import broken
from cmvsd.media.presentation import MAX_URLS
from cmvsd.media.tracks.manifest import Memory, NeedsClockError, Period, Updates
from cmvsd.media.urls import alternatives, is_fetchable

MARGIN_S = Fraction(1, 2)  # after its end, before a segment is taken to be at the origin
MAX_DEPTH_S = 24 * 3600  # of a window that is counted by the clock
_APART = 2  # segments, by which the lists of one manifest may differ
_TIMING = "urn:mpeg:dash:utc:"


class _Anchor(NamedTuple):
    """Of a SegmentList, as it was first seen."""

    number: int  # of the segment at the Period's start
    duration_s: Fraction
    media_s: Fraction  # that segment's time in the media,
    start_s: Fraction  # and on the stream's clock

    def elapsed_s(self, number: int) -> Fraction:
        return (number - self.number) * self.duration_s


@dataclass(frozen=True, slots=True)
class Reach:
    """One Period of a stream that is followed."""

    name: str
    start_s: Fraction
    duration_s: Fraction | None
    opening: bool  # it is the first that is listed, so its own first segments may be gone
    bounds_s: tuple[Fraction, Fraction] | None  # what is available; None until the time is known
    before: Memory
    memory: Memory

    def known(self) -> tuple[Fraction, Fraction]:
        if self.bounds_s is None:
            raise NeedsClockError
        return self.bounds_s

    def place_list(
        self, track: str, first: int, count: int, duration_s: Fraction, origin_s: Fraction
    ) -> tuple[Fraction, Fraction, Fraction]:
        """The media times of the Period's start and of the first segment, and a segment's length.

        Only its first number tells how far a list has moved on. ffmpeg states the length of its
        latest segment, so the first length seen holds, for all tracks that are near it. It also
        moves the Period's start along with the first track's list, and not the media's times.
        """
        key = (self.name, track)
        anchor = cast(_Anchor | None, self.before.get(key))
        leading = cast(tuple[_Anchor, int] | None, self.memory.get(self.name))
        if anchor is None or first < anchor.number - _APART:
            anchor = _Anchor(
                self._opening_number(first, count, duration_s), duration_s, origin_s, self.start_s
            )
            if (
                leading
                and abs(first - leading[1]) <= _APART
                and abs(duration_s / leading[0].duration_s - 1) < 0.1
            ):
                anchor = leading[0]._replace(media_s=origin_s)
        self.memory[key] = anchor
        lead, lead_first = self.memory[self.name] = leading or (anchor, first)
        moved_s = lead.elapsed_s(lead_first) if self.start_s != lead.start_s else 0
        return anchor.media_s + moved_s, anchor.media_s + anchor.elapsed_s(first), anchor.duration_s

    def _opening_number(self, first: int, count: int, duration_s: Fraction) -> int:
        """That of the Period's first segment, which a list that has moved on no longer has."""
        if not self.opening or (self.start_s and self.duration_s is None):
            return first
        whole = None if self.duration_s is None else math.ceil(self.duration_s / duration_s)
        return min(first, 1 if whole is None else max(1, first + count - whole))


def available_s(
    root: Element, period_start_s: Fraction, time_s: Fraction | None
) -> tuple[Fraction, Fraction] | None:
    """Low latency's @availabilityTimeOffset is left out, since only whole segments are bought."""
    if root.get("type").lower() != "dynamic":
        return Fraction(), Fraction(2**62)  # all of it
    if time_s is None:
        return None
    began_s = read_date(root.get("availabilityStartTime"))
    if began_s is None:
        raise broken("it is live, but has no @availabilityStartTime that is a date")
    depth_s = seconds(root.get("timeShiftBufferDepth"), "@timeShiftBufferDepth") or MAX_DEPTH_S
    edge_s = time_s - Fraction(began_s) - period_start_s - MARGIN_S
    return edge_s - min(depth_s, MAX_DEPTH_S), edge_s


def read_updates(
    root: Element, url: str, periods_at: Callable[[Fraction | None, Memory], tuple[Period, ...]]
) -> Updates:
    locations = [u for each in root.all("Location")[:MAX_URLS] for u in _urls(url, each.text)]
    if root.get("type").lower() != "dynamic":
        return Updates(next(iter(locations), url), periods_at)
    valid_s = seconds(root.get("minimumUpdatePeriod"), "@minimumUpdatePeriod")
    delay_s = seconds(root.get("suggestedPresentationDelay"), "@suggestedPresentationDelay")
    timings = [
        (each.get("schemeIdUri").removeprefix(_TIMING).partition(":")[0], each.get("value"))
        for each in root.all("UTCTiming")[: 2 * MAX_URLS]
    ]
    servers = [
        address
        for scheme, value in sorted(timings, key=lambda timing: timing[0] == "http-head")
        if scheme in ("http-iso", "http-xsdate", "http-head")  # which tells only whole seconds
        for reference in value.split()[:MAX_URLS]
        for address in _urls(url, reference)
    ]
    return Updates(
        url=next(iter(locations), url),
        periods_at=periods_at,
        valid_s=math.inf if valid_s is None else float(valid_s),
        delay_s=None if delay_s is None else float(delay_s),
        time_urls=tuple(dict.fromkeys(servers))[:MAX_URLS],
        time_s=next((read_date(value) for scheme, value in timings if scheme == "direct"), None),
        published_s=read_date(root.get("publishTime")),
        began_s=read_date(root.get("availabilityStartTime")),
    )


def _urls(base: str, reference: str) -> list[str]:
    return [url for url in alternatives((base,), (reference.strip(),)) if is_fetchable(url)]
