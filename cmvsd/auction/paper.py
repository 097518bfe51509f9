"""The paper's utility (eq. 3): quality gain, plus buffer filling gain, less degradation loss.

The paper states the shape of each term and leaves its form open. The forms here are the simplest
with those shapes. None of them knows when a segment will arrive.
"""

import math
from dataclasses import dataclass

from cmvsd.auction.market import Offer, Outlook, Row
from cmvsd.auction.matrix import Stage, best_rows, worthwhile
from cmvsd.auction.policies import Policy, allowed_levels, highest_within
from cmvsd.auction.worth import SECOND_WORTH

BUFFER_WORTH = 0.1  # of a second of buffer when there is none
BUFFER_SCALE_S = 10.0  # at this level, it is worth half of that
DEGRADATION_WORTH = 0.2  # for each Mbps of a step down


@dataclass(frozen=True, slots=True)
class Paper:
    policy: Policy = "optimal"
    theta: float = 1.0

    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        stages = self.stages(offer, outlook)
        return worthwhile(offer, stages, best_rows(offer, stages, degradation_loss))

    def spare_s(self, own: Offer, outlook: Outlook) -> float:
        """The paper's auctioneer holds nothing back."""
        return math.inf

    def stages(self, offer: Offer, outlook: Outlook) -> list[Stage]:
        """The next segments in playing order, each whole."""
        stages: list[Stage] = []
        buffer_s = outlook.bought_s
        for want in outlook.wants[: offer.k]:
            levels = allowed_levels(self.policy, offer.rate_mbps, outlook, want)
            if self.policy == "optimal":
                # Only cost holds eq. 18 back, so a cheap, slow link would be asked for the top.
                levels = range(highest_within(want, offer.rate_mbps) + 1)
            filling = buffer_gain(buffer_s, want.duration_s)
            if want.before and not stages and want.due_s < want.duration_s:
                # A stall would only put off the step down that every allowed level makes.
                filling += degradation_loss(want.before, want.ladder[levels[-1]])
            gains = {
                level: filling + self.theta * want.duration_s * quality_gain(want.ladder, level)
                for level in levels
            }
            stages.append(Stage(want, gains))
            buffer_s += want.duration_s
        return stages


def quality_gain(ladder: tuple[float, ...], level: int) -> float:
    """Eq. 4, for one second and a theta of 1: zero at no bitrate, rising and concave."""
    return SECOND_WORTH * math.log1p(ladder[level] / ladder[0])


def buffer_gain(buffer_s: float, added_s: float) -> float:
    """Eqs. 5 and 6: concave in what is added, and smaller the more there is already."""
    return BUFFER_WORTH * BUFFER_SCALE_S * math.log1p(added_s / (BUFFER_SCALE_S + buffer_s))


def degradation_loss(before: float, mbps: float) -> float:
    """Eqs. 7 and 8: linear in a step down, and nothing for a step up."""
    return DEGRADATION_WORTH * max(0.0, before - mbps)
