"""What devices say to each other.

A download is sold in four messages, and closed and paid for with two more:

    auctioneer                 bidder
        Announce  ------------->
                  <-------------  Bid, or Pass
        Result    ------------->
                  <-------------  Order
        ...the bidder's own requests, and the origin's answers, through tunnels...
                  <-------------  Done, or Cancel
                  <-------------  Receipt

No message names a URL, a header or a format. Any message may be lost, late or repeated. Times are
durations, since a Pi has no clock, and money is whole microcredits. Each field's annotation carries
its limit, which the decoder enforces. The order of fields and the numbers of the enums are part of
the protocol, so a change to them raises its version.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from cmvsd.auction.market import MAX_SEGMENTS, Offer
from cmvsd.media.presentation import MAX_PARTS, MAX_SEGMENT_BYTES
from cmvsd.node.contract.limits import Within

MICRO = 1_000_000  # microcredits in a credit
MAX_PRICE = 10**13
MAX_SCORE = MAX_PRICE * 2**10
MAX_TOTAL = 2**62
MAX_PEERS = 32  # connected at once
MAX_JOBS = 64  # open between two devices
MAX_HOLDINGS = 256  # in one heartbeat
MAX_MS = 3_600_000
MAX_KBPS = 10**8
MAX_GRANT_BYTES = 2 * MAX_SEGMENT_BYTES


Id = Annotated[int, Within(0, 2**53)]
Price = Annotated[int, Within(0, MAX_PRICE)]
Score = Annotated[int, Within(-MAX_SCORE, MAX_SCORE)]
Total = Annotated[int, Within(0, MAX_TOTAL)]
Millis = Annotated[int, Within(0, MAX_MS)]
Kbps = Annotated[int, Within(1, MAX_KBPS)]
Size = Annotated[int, Within(0, MAX_SEGMENT_BYTES)]
Carried = Annotated[int, Within(0, MAX_GRANT_BYTES)]  # by a job's tunnels, in both directions
Detail = Annotated[str, Within(0, 400)]
Name = Total  # a hash, of a video's URL or of a segment's requests; 0 for none


class Refusal(IntEnum):
    """Why a device will not fetch for a peer."""

    NO_UPLINK = 0
    DISABLED = 1
    MONTHLY_CAP = 2  # or its plan
    CREDIT_LIMIT = 3
    SET_ASIDE = 4
    NO_LEDGER = 5  # it has a cap or a plan, and cannot record what it lends


class Fault(IntEnum):
    """Why a job failed."""

    LINK = 0  # no connection to the origin, or it broke or fell silent
    DNS = 1
    TLS = 2
    NOT_FOUND = 3  # 404 or 410
    DENIED = 4  # any other answer that a retry will not change
    BUSY = 5  # 429 or 5xx
    NOT_MEDIA = 6  # the body is not what its role says
    TOO_LARGE = 7
    FORBIDDEN = 8  # the helper's guards do not allow this host or address
    WIFI = 9  # the stream between the two devices broke
    REFUSED = 10  # the helper gives the job back
    FORGED = 11  # a TLS record was changed on its way through a helper
    NO_RANGES = 12  # the origin gives no range of a part that could be joined with others


# These blame the way to the origin, and not the origin. A helper sees no answer of the origin's,
# so they are all that it may report.
PATH_FAULTS = (
    Fault.LINK,
    Fault.DNS,
    Fault.TLS,
    Fault.FORBIDDEN,
    Fault.WIFI,
    Fault.REFUSED,
    Fault.FORGED,
)


@dataclass(frozen=True, slots=True)
class Terms:
    """An `Offer` in whole numbers, so that both sides compute the same price."""

    k: Annotated[int, Within(1, MAX_SEGMENTS)]
    cost_per_mb: Price
    cost_per_s: Price
    rate_kbps: Kbps
    latency_ms: Millis
    queued_ms: Millis
    turn_ms: Millis = MAX_MS  # the longest lot that the auctioneer can spare
    by_megabit: bool = False  # bids are ranked and paid for by the megabit, and not by the lot

    def cost(self, size_bytes: int) -> int:
        """s(r), in microcredits."""
        data = self.cost_per_mb * size_bytes // 1_000_000
        return data + self.cost_per_s * size_bytes * 8 // (self.rate_kbps * 1000)

    def offer(self) -> Offer:
        return Offer(
            self.k,
            self.cost_per_mb / MICRO,
            self.cost_per_s / MICRO,
            self.rate_kbps / 1000,
            self.latency_ms / 1000,
            self.queued_ms / 1000,
            turn_s=self.turn_ms / 1000,
        )


@dataclass(frozen=True, slots=True)
class Holding:
    """A segment at one level, of which the sender would give a copy."""

    name: Name
    size_bytes: Size
    ready_ms: Millis  # until its download ends, or 0 if it is held
    price: Price


@dataclass(frozen=True, slots=True)
class Holdings:
    next: Name  # of the first segment that the sender lacks, at the highest level that it plays
    due_ms: Millis  # from its playhead to the end of that segment
    room_ms: Millis  # and to the end of its buffer's room
    segments: Annotated[tuple[Holding, ...], Within(0, MAX_HOLDINGS)]


@dataclass(frozen=True, slots=True)
class Heartbeat:
    """Sent regularly, and at once when `wants` turns true: an idle auctioneer does not poll."""

    terms: Terms | None  # on which the sender would fetch for the receiver
    refusal: Refusal | None  # or why it would not
    watching: bool  # the sender has segments left to fetch
    wants: bool  # the sender asks to be invited to the receiver's auctions
    segment_ms: Millis = 0  # the length of the sender's segments, if it has a video open
    video: Name = 0  # that the sender would share
    holdings: Holdings | None = None  # for a receiver that names the same video


@dataclass(frozen=True, slots=True)
class Announce:
    auction: Id
    terms: Terms
    window_ms: Annotated[int, Within(0, 10_000)]


@dataclass(frozen=True, slots=True)
class Lot:
    """One entry of the bitrate matrix."""

    bitrate_kbps: Kbps
    size_bytes: Annotated[int, Within(1, MAX_SEGMENT_BYTES)]


@dataclass(frozen=True, slots=True)
class BidRow:
    lots: Annotated[tuple[Lot, ...], Within(1, MAX_SEGMENTS)]
    price: Price


@dataclass(frozen=True, slots=True)
class Bid:
    auction: Id
    rows: Annotated[tuple[BidRow, ...], Within(1, MAX_SEGMENTS)]  # row i has i + 1 lots


@dataclass(frozen=True, slots=True)
class Pass:
    """No bid, or no further order for an award. Invitations stop until a heartbeat asks again."""

    auction: Id


Scores = Annotated[tuple[Score, ...], Within(1, MAX_SEGMENTS)]


@dataclass(frozen=True, slots=True)
class Result:
    auction: Id
    count: Annotated[int, Within(0, MAX_SEGMENTS)]  # 0 for a loser
    damage: Price  # the payment less s(r), eq. 16
    rivals: Annotated[tuple[Scores, ...], Within(0, MAX_PEERS)]  # nameless, to check the damage


@dataclass(frozen=True, slots=True)
class Order:
    """Claims one lot of the winning row, as a grant of bytes for the tunnels of this job."""

    auction: Id
    lot: Annotated[int, Within(0, MAX_SEGMENTS - 1)]
    job: Id
    max_bytes: Carried


@dataclass(frozen=True, slots=True)
class Errand:
    """Asks for a grant at cost and without an auction, as for a manifest or an index."""

    job: Id
    cost_per_mb: Price  # as the helper's heartbeat quoted it
    max_bytes: Carried
    optional: bool = False  # its host may be down, so its silence says nothing about the link


class Stage(IntEnum):
    """How far a helper has come with a job."""

    QUEUED = 0
    RUNNING = 1
    WAITING = 2  # the link works, and the origin has yet to answer


@dataclass(frozen=True, slots=True)
class Estimate:
    job: Id
    remaining_ms: Millis
    stage: Stage = Stage.RUNNING


@dataclass(frozen=True, slots=True)
class Progress:
    """A helper's frequent word on all the jobs that it holds for the receiver."""

    jobs: Annotated[tuple[Estimate, ...], Within(1, MAX_JOBS)]


@dataclass(frozen=True, slots=True)
class Done:
    """The client has all that it wanted of this job."""

    job: Id


@dataclass(frozen=True, slots=True)
class Cancel:
    """The client breaks this job off."""

    job: Id


@dataclass(frozen=True, slots=True)
class Failed:
    """The helper breaks this job off."""

    job: Id
    fault: Fault  # one of `PATH_FAULTS`
    detail: Detail


@dataclass(frozen=True, slots=True)
class Bill:
    """The helper's count of a job that broke off, with the bytes that never reached the client."""

    job: Id
    size_bytes: Carried


@dataclass(frozen=True, slots=True)
class Receipt:
    """Running totals, so a lost or repeated receipt does no harm."""

    paid: Total  # by the sender to the receiver, ever
    settled: Total  # the part of `paid` that wrote off the receiver's debt
    earned: Total  # the highest `paid` that the sender has had from the receiver
    seal: Total = 0  # of `paid`, which only the sender can make or check
    earned_seal: Total = 0  # that came with `earned`, and proves it to a receiver that forgot


@dataclass(frozen=True, slots=True)
class CopyOrder:
    """Asks for a `Holding` that is held. It is a job like any other from here on."""

    job: Id
    name: Name
    parts: Annotated[tuple[Annotated[int, Within(0, MAX_PARTS - 1)], ...], Within(1, MAX_PARTS)]
    price: Price


Message = (
    Heartbeat
    | Announce
    | Bid
    | Pass
    | Result
    | Order
    | Errand
    | Progress
    | Cancel
    | Failed
    | Receipt
    | CopyOrder
    | Done
    | Bill
)
