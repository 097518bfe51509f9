"""All that the ledger holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from cmvsd.ledger.clock import ClockReading
from cmvsd.ledger.days import Days, Traffic
from cmvsd.node.contract.records import Account, MonthMarks, Stored, Usage


@dataclass(frozen=True, slots=True)
class Contents:
    device: str = ""  # the identity that the accounts belong to
    accounts: Mapping[str, Account] = field(default_factory=dict)
    usage: Usage = field(default_factory=Usage)
    days: Days = field(default_factory=Days)
    rebuilt: bool = False

    @property
    def totals(self) -> Traffic:
        borrowed_bytes = sum(account.bytes_taken for account in self.accounts.values())
        return Traffic(self.usage.own_bytes, self.usage.lent_bytes, borrowed_bytes)

    def observed(self, now: ClockReading, elapsed_s: float, booked: Traffic) -> "Contents":
        """Returns them with all traffic beyond the `booked` totals put down to this moment."""
        return replace(self, days=self.days.observed(now, elapsed_s, self.totals.less(booked)))

    def recovered(self, tally: Usage | None, now: ClockReading) -> "Contents":
        """Returns them as a daemon that starts must take them.

        After a kill, the tally has what the last commit lacks. After a power cut there is none,
        and what was reserved may have been lent.
        """
        own_bytes, lent_bytes = self.usage.own_bytes, self.usage.lent_bytes
        if tally and tally.own_bytes >= own_bytes and tally.lent_bytes >= lent_bytes:
            usage = tally
        else:
            usage = Usage(own_bytes, lent_bytes + self.usage.reserved_bytes)
        return replace(self, usage=usage).observed(now, 0.0, self.totals)

    def marks(self, billing_day: int) -> MonthMarks:
        earlier = self.totals.less(self.days.this_month(billing_day))
        return MonthMarks(earlier.own_bytes, earlier.lent_bytes)

    def stored(self, billing_day: int = 1) -> Stored:
        accounts = tuple(self.accounts.values())
        return Stored(accounts, self.usage, self.marks(billing_day), self.rebuilt)
