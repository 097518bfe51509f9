"""The interface of a valuation: what a viewer would pay for a link's next downloads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from cmvsd.auction.market import Offer, Outlook, Row
from cmvsd.auction.policies import Policy


class NoBid(tuple[Row, ...]):
    """A bid of no rows, with the reason that goes into the bidder's records."""

    reason: str

    def __new__(cls, reason: str) -> Self:
        bid = super().__new__(cls)
        bid.reason = reason
        return bid


TOO_SLOW = NoBid("The link would bring the next segment too late, and another is quicker.")
TOO_DEAR = NoBid("The link costs more than the download is worth.")


@dataclass(frozen=True)
class Valuation(ABC):
    """A subclass needs only `bid`.

    It is also asked about links that hold no auction just then, and again when it has won. So its
    answer should follow from its arguments alone.
    """

    policy: Policy = "optimal"  # auction.bitrate_policy
    theta: float = 1.0  # viewer.quality_desire

    # Whether a segment that would stall the picture is begun again at a lower level.
    steps_down: ClassVar[bool] = False

    @abstractmethod
    def bid(self, offer: Offer, outlook: Outlook) -> Sequence[Row]:
        """Returns the rows for 1, 2, ... and at most `offer.k` lots. No row at all is a pass."""

    def spare_s(self, own: Offer, outlook: Outlook) -> float:
        """Returns how much of its link's time the viewer may sell. By default it keeps none."""
        return math.inf
