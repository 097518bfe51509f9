"""One job that this device has ordered: a lot, a document or a copy."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from cmvsd.auction.turns import MIN_LOT_BYTES
from cmvsd.media.presentation import Part
from cmvsd.node.buying.lots.draft import Claim, Draft
from cmvsd.node.common.pricing import Tariff
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import PROGRESS_S


class State(Enum):
    """A purchase begins in one of the first two states, and only moves down this list."""

    HELD_BACK = auto()  # its requests wait until the helper's queue has come to it
    OPEN = auto()
    HEDGED = auto()  # it goes on, but other links may be asked for its bytes too
    CANCELLED = auto()  # it is kept until the network has said what came of it


@dataclass(slots=True, eq=False)
class Purchase:
    job: int
    helper: str
    parts: tuple[Part, ...]  # with the URLs that its link uses
    tariff: Tariff
    ordered_at: float
    starts_at: float  # when its first byte should come, by the helper's terms
    promised_at: float  # and its last
    claims: tuple[Claim, ...] = ()  # one for each part, unless it is a whole document
    draft: Draft | None = None  # None for a document
    auction: int | None = None  # in which a lot was won
    aside: bool = False  # see `DocumentWanted`
    state: State = State.OPEN
    fetch: Fetch | None = None  # None for a copy
    size_bytes: int = 0  # expected, until the origin states it
    received_bytes: int = 0
    heard_at: float = 0.0
    arrives_at: float = 0.0  # by the helper's latest word
    quiet: bool = False  # the helper has said nothing of it for too long
    waiting: bool = False  # for the origin
    answered: bool = False  # the origin has begun to send each of its parts

    @property
    def shared(self) -> bool:
        """Whether it is a copy of what the helper holds."""
        return self.fetch is None

    def overlaps(self, other: "Purchase") -> bool:
        """Whether the two have asked for any of the same bytes."""
        return any(ours.overlaps(theirs) for ours in self.claims for theirs in other.claims)

    def remaining_s(self, now: float) -> float:
        """Until it arrives. A helper far behind its promise is no longer taken at its word."""
        if self.quiet:
            return math.inf
        overrun_s = now - self.promised_at - (self.promised_at - self.ordered_at) - 1.0
        return max(self.arrives_at - now, overrun_s, 0.0)

    def pace_mbps(self, now: float) -> float:
        """Returns its rate so far. Progress shows late, and TLS hides that of a first record."""
        elapsed_s = max(now - self.starts_at - PROGRESS_S, PROGRESS_S)
        return max(self.received_bytes, MIN_LOT_BYTES) * 8e-6 / elapsed_s
