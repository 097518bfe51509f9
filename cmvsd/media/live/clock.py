"""The origin's time, tied to the device's monotonic clock. The device's date is never used."""

from dataclasses import dataclass
from typing import Literal

from cmvsd.media.dates import read_date
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Part, Resource, Role
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.manifest import Updates

RESYNC_S = 3600.0  # a cheap crystal is out by 0.2 s in this time
_DRIFT = 1e-4

Witness = Literal["time server", "manifest"]


@dataclass(frozen=True, slots=True)
class OriginClock:
    offset_s: float  # the origin's time less the monotonic one
    set_at: float
    witness: Witness

    def time_s(self, now: float) -> float:
        return now + self.offset_s


def from_manifest(
    clock: OriginClock | None, updates: Updates, date_s: float | None, now: float
) -> OriginClock | None:
    """Whatever a manifest says of the time is already old, so the latest word is the best."""
    if clock and clock.witness == "time server":
        return clock
    stated_s = updates.time_s or max(date_s or 0, updates.published_s or 0)
    if not stated_s:
        return clock
    offset_s = stated_s - now
    if clock:
        offset_s = max(offset_s, clock.offset_s - _DRIFT * (now - clock.set_at))
    return OriginClock(offset_s, now, "manifest")


def ask_time(urls: tuple[str, ...]) -> Reading[float | None]:
    """Returns the date in a time server's body, or else that of its header, or else None."""
    (body,) = yield (Part(Role.TIME, Resource(urls)),)
    return read_date(body.data.decode("ascii", "replace")) or body.date_s


def no_clock() -> MediaError:
    return MediaError(
        "This live stream numbers its segments by the time of day, and neither its manifest nor "
        "its server gave the time. Add a UTCTiming element to it, or upgrade cmvsd on the helpers."
    )
