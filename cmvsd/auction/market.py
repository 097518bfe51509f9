"""What a bidder knows when it values an offer, and what it answers. Money is in credits."""

import math
from dataclasses import dataclass, replace

MAX_SEGMENTS = 16  # the largest K


@dataclass(frozen=True, slots=True)
class Offer:
    """A link as its auctioneer announces it."""

    k: int
    cost_per_mb: float
    cost_per_s: float  # of link time
    rate_mbps: float  # as measured lately, above zero
    latency_s: float = 0.0  # from a request to its first byte
    queued_s: float = 0.0  # work that comes first
    kept: float = 0.0  # by an owner that watches too, as a multiple of this viewer's rate
    turn_s: float = math.inf  # the longest that its owner can spare

    @property
    def price_per_mbit(self) -> float:
        return self.cost_per_mb / 8 + self.cost_per_s / self.rate_mbps

    def transfer_s(self, size_bytes: float) -> float:
        return size_bytes * 8e-6 / self.rate_mbps

    def cost(self, size_bytes: float) -> float:
        """The s(r) of the efficient score function (eq. 19) for one segment."""
        return self.cost_per_mb * size_bytes * 1e-6 + self.cost_per_s * self.transfer_s(size_bytes)

    def slowed_to(self, rate_mbps: float) -> "Offer":
        """Returns the same link at a lower rate, and at the same price for a megabit."""
        return replace(
            self, rate_mbps=rate_mbps, cost_per_s=self.cost_per_s * rate_mbps / self.rate_mbps
        )


@dataclass(frozen=True, slots=True)
class Want:
    """A segment that the viewer has room for, with the bytes of it that nobody is fetching."""

    index: int
    duration_s: float
    due_s: float  # until the playhead gets there
    ladder: tuple[float, ...]  # in Mbps; once some of it is ordered, only that level
    sizes_bytes: tuple[int, ...]
    before: float | None = None  # of the nearest earlier segment that is bought or played
    ahead_bytes: int = 0  # on order and yet to come, of this segment and those before it
    divisible: bool = True  # several links may each fetch some of it
    neglected_s: float = 0.0  # for which the picture has waited for it, with none of it on order
    origin_wait_s: float = 0.0  # for the answer to its latest lot, if that was long


@dataclass(frozen=True, slots=True)
class Rival:
    """Another viewer that competes for these links."""

    rate_mbps: float  # of its own link, if it shares that
    weight: float  # of its bids, by what it owes
    segment_s: float


@dataclass(frozen=True, slots=True)
class Outlook:
    """A viewer's private state."""

    wants: tuple[Want, ...]  # in playing order, at least one
    ladder: tuple[float, ...]  # that it may play there
    buffer_s: float  # playable without a gap
    bought_s: float  # held or under way, gaps or not
    max_buffer_s: float  # as far as memory allows
    remaining_s: float  # of video after the playhead
    own_offer: bool  # whether the offer at hand is for the viewer's own link
    own: Offer | None  # its own link, unless that is the one on offer or is down
    others: tuple[Offer, ...]  # every further link that would serve it
    rivals: tuple[Rival, ...]
    sole_link: bool = False  # no other could be bought, not even one that is not counted on

    @property
    def elsewhere(self) -> tuple[Offer, ...]:
        """Every link but the one on offer."""
        return (*self.others, self.own) if self.own else self.others

    @property
    def rivals_segment_s(self) -> float:
        """The longest."""
        return max((rival.segment_s for rival in self.rivals), default=0.0)


@dataclass(frozen=True, slots=True)
class Pick:
    """One lot."""

    index: int
    level: int
    size_bytes: int | None = None  # None for all that is left of the segment


@dataclass(frozen=True, slots=True)
class Row:
    """Row kappa of the bitrate matrix, with its price: the bidder's true utility (eq. 17)."""

    picks: tuple[Pick, ...]  # kappa lots, in the order of their download
    value: float
