"""What a bidder knows when it values an offer, and what it answers. Money is in credits."""

import math
from dataclasses import dataclass
from typing import Protocol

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

    @property
    def price_per_mbit(self) -> float:
        return self.cost_per_mb / 8 + self.cost_per_s / self.rate_mbps

    def transfer_s(self, size_bytes: float) -> float:
        return size_bytes * 8e-6 / self.rate_mbps

    def cost(self, size_bytes: float) -> float:
        """The s(r) of the efficient score function (eq. 19) for one segment."""
        return self.cost_per_mb * size_bytes * 1e-6 + self.cost_per_s * self.transfer_s(size_bytes)


@dataclass(frozen=True, slots=True)
class Want:
    """A segment that the viewer has room for, and has not bought or has bought too slowly."""

    index: int
    duration_s: float
    due_s: float  # until the playhead gets there
    ladder: tuple[float, ...]  # in Mbps
    sizes_bytes: tuple[int, ...]
    before: float | None = None  # of the nearest earlier segment that is bought or played
    after: float | None = None  # of the very next segment, if that is bought
    rival_s: float | None = None  # for a rescue: until the copy that is under way arrives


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
    buffer_s: float  # playable without a gap
    bought_s: float  # held or under way, gaps or not
    max_buffer_s: float  # as far as memory allows
    remaining_s: float  # of video after the playhead
    own_offer: bool  # whether the offer at hand is for the viewer's own link
    own: Offer | None  # its own link, unless that is the one on offer or is down
    others: tuple[Offer, ...]  # every further link that would serve it
    rivals: tuple[Rival, ...]
    turn_s: float  # of video, which every bidder counts alike, however long its segments
    staked: tuple[Want, ...] = ()  # left out of `wants` while a bid elsewhere names them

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
    index: int
    level: int


@dataclass(frozen=True, slots=True)
class Row:
    """Row kappa of the bitrate matrix, with its price: the bidder's true utility (eq. 17)."""

    picks: tuple[Pick, ...]  # kappa segments, in the order of their download
    value: float


@dataclass(frozen=True, slots=True)
class Reserve:
    """What a viewer holds back of its own link."""

    rent_per_mbit: float = 0.0  # on top of the link's cost, for what it goes without
    spare_s: float = math.inf  # of link time; its picture needs the rest, at any price


class Valuation(Protocol):
    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        """Rows for 1, 2, ... up to at most K segments. None at all is a pass."""

    def reserve(self, own: Offer, outlook: Outlook) -> Reserve: ...
