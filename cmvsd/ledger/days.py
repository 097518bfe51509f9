"""The data used on each day, and which of it counts against this billing month's limits.

A Pi has no battery for its clock, so its date proves nothing until a time server has confirmed it.
Bytes therefore count until they are proven to be on an earlier bill, in one of two ways: by
confirmed dates, or by 31 days of running time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from cmvsd.ledger.clock import ClockReading
from cmvsd.ledger.month import first_day

LONGEST_MONTH_S = 31 * 86_400
MAX_DAYS = 400  # with any traffic, beyond which the oldest that no longer count are forgotten


class Traffic(NamedTuple):
    own_bytes: int = 0
    lent_bytes: int = 0
    borrowed_bytes: int = 0  # over the WiFi, so no limit counts them

    def less(self, other: "Traffic") -> "Traffic":
        return Traffic(*(ours - theirs for ours, theirs in zip(self, other, strict=True)))


def total(amounts: Iterable[Traffic]) -> Traffic:
    return Traffic(*map(sum, zip(*amounts, strict=True)))


class Day(NamedTuple):
    shown: date | None  # by the clock, right or wrong; None for what format 1 kept by the month
    latest: date | None  # on which it can truly have been, once a time server has said
    running_s: int  # `Days.running_s` at its last byte
    traffic: Traffic


@dataclass(frozen=True, slots=True)
class Days:
    entries: tuple[Day, ...] = ()
    confirmed: date | None = None  # by a time server, at the last look that had one
    running_s: float = 0.0  # for how long the daemon has ever run

    def observed(self, now: ClockReading, elapsed_s: float, traffic: Traffic) -> "Days":
        """Returns the days after a look at the clock, with the time and traffic since the last."""
        today, running_s = now.date, self.running_s + elapsed_s
        entries = list(self.entries)
        if any(traffic):
            entries.append(Day(today, None, int(running_s), traffic))
        confirmed = self.confirmed
        if now.confirmed:
            confirmed = today
            entries = [_no_later_than(today, day) for day in entries]
        return Days(_merged(entries), confirmed, running_s)._trimmed()

    def this_month(self, billing_day: int) -> Traffic:
        """Returns all that may be on the current bill."""
        began = first_day(self.confirmed, billing_day) if self.confirmed else date.min
        recent = (day for day in self.entries if not self._is_old(day))
        return total(day.traffic for day in recent if day.latest is None or day.latest >= began)

    def _is_old(self, day: Day) -> bool:
        return int(self.running_s) - day.running_s >= LONGEST_MONTH_S

    def _trimmed(self) -> "Days":
        if len(self.entries) <= MAX_DAYS:
            return self
        oldest = self.entries[0]
        long_ago = oldest.latest and self.confirmed and (self.confirmed - oldest.latest).days > 31
        if long_ago or self._is_old(oldest):
            return replace(self, entries=self.entries[1:])
        return self


def _no_later_than(today: date, day: Day) -> Day:
    """A date that was confirmed stays, even in the future: this one may be the wrong one."""
    if day.latest is None or (day.shown is None and day.latest > today):
        return day._replace(latest=today)
    return day


def _merged(entries: Iterable[Day]) -> tuple[Day, ...]:
    by_dates: dict[tuple[date | None, date | None], Day] = {}
    for day in entries:
        key = day.shown, day.latest
        if earlier := by_dates.get(key):
            running_s = max(earlier.running_s, day.running_s)
            by_dates[key] = Day(*key, running_s, total([earlier.traffic, day.traffic]))
        else:
            by_dates[key] = day
    return tuple(by_dates.values())
