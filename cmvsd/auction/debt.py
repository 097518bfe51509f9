"""How far a debt discounts a bidder's word, so that whoever has given is served first."""

import math
from dataclasses import dataclass

from cmvsd.auction.worth import SECOND_WORTH, STALL_WORTH

DEBT = 1.5  # credits, at which a debtor's bids count for 1/e
STEEPNESS = 4  # of the fall in its allowance, as its own link nears the creditor's
STALLS_ONLY = SECOND_WORTH / STALL_WORTH  # a weight at which only a stall outbids others' bitrate
LEAST_WEIGHT = 1 / 1024  # the wire has no room for scores that are scaled further


@dataclass(frozen=True, slots=True)
class Debt:
    credits: float  # none, if negative
    shares: bool  # whether the debtor offers its link, and so may repay in kind
    debtor_mbps: float
    creditor_mbps: float
    viewers: int  # that compete for the creditor's link

    def weight(self, taken_mbps: float) -> float:
        """What the debtor's scores count for there, while it takes so much of that link.

        It drops at the allowance, so a higher bid buys no more than that.
        """
        return 1.0 if taken_mbps < self._allowance_mbps else self._least

    def lasting_weight(self) -> float:
        """The steady weight that would leave it the same rate."""
        allowed_mbps = self._allowance_mbps
        ratio = (self.debtor_mbps + allowed_mbps) / max(self.creditor_mbps - allowed_mbps, 1e-3)
        return min(max(ratio, self._least), 1.0)

    def creditors_weight(self, repaid_mbps: float, desire: float) -> float:
        """What the creditor's scores count for on the debtor's link, while it takes so much of it.

        It cancels the debtor's `desire` beyond the usual, on the part by which that link is faster.
        On the rest, a keen viewer would borrow dearly and repay cheaply without end.
        """
        due = self.credits > 0 and repaid_mbps < self.debtor_mbps - self.creditor_mbps
        return max(1.0, desire) if due else 1.0

    @property
    def _least(self) -> float:
        """A stall outbids others' bitrate for a while without trust; on a weak link, always."""
        if self.credits <= 0:
            return 1.0
        trust = self.shares * math.exp(-((self.credits / DEBT) ** 2))
        patience = max(self._weakness, min(DEBT / self.credits, 1.0))
        return max(trust, patience * STALLS_ONLY, LEAST_WEIGHT)

    @property
    def _allowance_mbps(self) -> float:
        """Whatever it owes. At most it is an equal share."""
        return self.creditor_mbps / max(self.viewers, 1) * self._weakness**STEEPNESS

    @property
    def _weakness(self) -> float:
        """From 0 to 1: how much weaker its link is, and so how little it can repay in bytes."""
        if not (self.shares and self.creditor_mbps):
            return 0.0
        return max(0.0, 1 - self.debtor_mbps / self.creditor_mbps)
