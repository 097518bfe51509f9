"""What a dynamic manifest adds: its clock, its window and its next copy (ISO/IEC 23009-1, 5.4)."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from cmvsd.media.dash.values import seconds
from cmvsd.media.dash.xml import Element
from cmvsd.media.dates import read_date
from cmvsd.media.errors import broken
from cmvsd.media.presentation import MAX_URLS
from cmvsd.media.tracks.manifest import NeedsClockError, Period, Updates
from cmvsd.media.urls import alternatives, is_fetchable

MARGIN_S = Fraction(1, 2)  # after its end, before a segment is taken to be at the origin
MAX_DEPTH_S = 24 * 3600  # of a window that is counted by the clock
_TIMING = "urn:mpeg:dash:utc:"


class Reach(NamedTuple):
    """How far a Period of a live stream is available, in seconds from its start."""

    bounds_s: tuple[Fraction, Fraction] | None  # None until the time is known

    def known(self) -> tuple[Fraction, Fraction]:
        if self.bounds_s is None:
            raise NeedsClockError
        return self.bounds_s


def reach(root: Element, period_start_s: Fraction, time_s: Fraction | None) -> Reach:
    """Low latency's @availabilityTimeOffset is left out, since only whole segments are bought."""
    if root.get("type").lower() != "dynamic":
        return Reach((Fraction(), Fraction(2**62)))  # all of it
    if time_s is None:
        return Reach(None)
    began_s = read_date(root.get("availabilityStartTime"))
    if began_s is None:
        raise broken("it is live, but has no @availabilityStartTime that is a date")
    depth_s = seconds(root.get("timeShiftBufferDepth"), "@timeShiftBufferDepth") or MAX_DEPTH_S
    edge_s = time_s - Fraction(began_s) - period_start_s - MARGIN_S
    return Reach((edge_s - min(depth_s, MAX_DEPTH_S), edge_s))


def read_updates(
    root: Element, url: str, periods_at: Callable[[Fraction | None], tuple[Period, ...]]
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
        for scheme, value in timings
        if scheme in ("http-iso", "http-xsdate")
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
    )


def _urls(base: str, reference: str) -> list[str]:
    return [url for url in alternatives((base,), (reference.strip(),)) if is_fetchable(url)]
