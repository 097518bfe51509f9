"""How far a debt discounts a bidder's word, so that whoever has given is served first."""

import math
from dataclasses import dataclass

from cmvsd.auction.worth import SECOND_WORTH, STALL_WORTH

DEBT = 2.5  # credits, at which a debtor's bids count for 1/e
ALLOWANCE = 0.4  # of its creditor's link, for a debtor that has none to repay with
STEEPNESS = 3  # of the fall in its weight once it takes more than that
LEAST_WEIGHT = 1 / 1024  # the wire has no room for scores that are scaled further


@dataclass(frozen=True, slots=True)
class Debt:
    credits: float
    debtor_mbps: float  # of their links
    creditor_mbps: float

    def weight(self, taken_mbps: float | None = None) -> float:
        """What the debtor's scores count for there, where all others' count 1.

        One with a weaker link has an allowance whatever it owes. Its weight falls steeply as what
        it takes passes that, so a higher bid buys it little more. A stall still outbids bitrate.
        """
        trust = math.exp(-((self.credits / DEBT) ** 2))
        weakness = max(0.0, 1 - self.debtor_mbps / self.creditor_mbps) if self.creditor_mbps else 0
        allowed_mbps = ALLOWANCE * self.creditor_mbps * weakness**2
        # The weight at which it would take just its allowance.
        need = (self.debtor_mbps + allowed_mbps) / max(self.creditor_mbps - allowed_mbps, 1e-3)
        if taken_mbps is not None:
            need *= (allowed_mbps / max(taken_mbps, 1e-3)) ** STEEPNESS
        return min(max(trust, need, weakness * SECOND_WORTH / STALL_WORTH, LEAST_WEIGHT), 1.0)
