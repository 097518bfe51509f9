"""What the node asks of its driver."""

from dataclasses import dataclass, field

from cmvsd.media.presentation import Body, LoadedSegment, Part, Role
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.messages import BidRow, Message
from cmvsd.node.contract.ranges import ByteRange
from cmvsd.node.contract.records import Account, Usage


@dataclass(frozen=True, slots=True)
class Send:
    peer: str
    message: Message


@dataclass(frozen=True, slots=True)
class Disconnect:
    """Close the connection to a silent peer. The node has already forgotten it."""

    peer: str


@dataclass(frozen=True, slots=True)
class Carry:
    """Let this client's tunnels use the uplink for this job, and then answer with `CarryEnded`."""

    client: str
    job: int
    max_bytes: int  # in both directions together


@dataclass(frozen=True, slots=True)
class Fetch:
    """Request these through a link, and then answer with `Delivered` or `DeliveryFailed`."""

    link: str
    job: int
    parts: tuple[Part, ...]
    access: Access
    max_bytes: int
    max_skip_bytes: int = 0  # on the way to its ranges, where the origin ignores Range
    ranges: tuple[ByteRange | None, ...] = ()  # of each part; None, or none at all, for the whole
    renews: int | None = None  # the first job of a stream that is to go on with this one


@dataclass(frozen=True, slots=True)
class Give:
    """Send these to a peer as a job's parts, and then answer with `Given`."""

    client: str
    job: int
    bodies: tuple[Body, ...]


@dataclass(frozen=True, slots=True)
class Abort:
    """Ends a `Carry` or a `Give`."""

    client: str
    job: int


@dataclass(frozen=True, slots=True)
class Expect:
    """Accept one copy from this helper for this job."""

    helper: str
    job: int
    parts: tuple[Part, ...]
    max_bytes: int


@dataclass(frozen=True, slots=True)
class Forget:
    """Ends a `Fetch` or an `Expect`, and drops what has come of it."""

    job: int


NetworkAction = Send | Disconnect | Carry | Give | Abort | Fetch | Expect | Forget


@dataclass(frozen=True, slots=True)
class Share:
    """What one link has brought of a segment."""

    link: str
    size_bytes: int
    price: int  # microcredits
    auctions: tuple[int, ...] = ()  # that link's, in which its lots were won


@dataclass(frozen=True, slots=True)
class Enqueue:
    """Put a segment in the player's buffer. Segments come in any order, each once."""

    loaded: LoadedSegment
    shares: tuple[Share, ...]  # the largest first; there is at least one
    shared: bool = False  # it is a neighbour's copy, so no download was made for it

    @property
    def helper(self) -> str:
        """The link that brought the most of it."""
        return self.shares[0].link

    @property
    def size_bytes(self) -> int:
        return sum(share.size_bytes for share in self.shares)

    @property
    def price(self) -> int:
        return sum(share.price for share in self.shares)


@dataclass(frozen=True, slots=True)
class StreamBytes:
    """The next bytes of a stream.

    None at all mark the end of its answer, which is asked for again unless the appetite ends.
    """

    connection: int  # each new one begins the answer anew
    data: bytes
    file_bytes: int = 0  # if the answer states its length
    station: bool = False  # see `Streamed`


@dataclass(frozen=True, slots=True)
class DocumentFetched:
    request: int
    body: Body
    link: str
    cookies: tuple[Cookie, ...] = ()
    private: bool | None = None  # see `Delivered`


@dataclass(frozen=True, slots=True)
class DocumentFailed:
    request: int
    reason: str
    answered: bool = True  # by the origin; if not, the way to it failed
    instead: Role | None = None  # see `Failure`


@dataclass(frozen=True, slots=True)
class Reopen:
    """Open the video again through this link alone, and then answer with `Reopened`."""

    link: str


@dataclass(frozen=True, slots=True)
class Refresh:
    """Bring a live stream up to date, and then answer with `Refreshed`."""

    link: str | None = None  # for its own copy, through it alone; None for the common copy
    doubt: bool = False  # ask the origin, even where the clock alone tells what is new


@dataclass(frozen=True, slots=True)
class Rejoin:
    """A live stream has left the viewer behind. Seek to this segment, and answer with `Sought`."""

    index: int


@dataclass(frozen=True, slots=True)
class VideoFailed:
    reason: str


@dataclass(frozen=True, slots=True)
class Record:
    """Write these to the ledger, and then answer with `Recorded`."""

    serial: int
    accounts: tuple[Account, ...]  # those that changed
    usage: Usage
    urgent: bool  # something waits for it, so do not hold it back for a batch
    under_way: Usage = field(default_factory=Usage)  # that a kill would not stop from coming


@dataclass(frozen=True, slots=True)
class BidOutcome:
    """A bid's winning row, or a loser's first. Money is in microcredits."""

    bidder: str
    row: BidRow
    cost: int  # s(r); the score is the price less this
    won: bool
    damage: int  # the score that it displaced, in its own scale (eq. 16)
    scores: tuple[int, ...] = ()  # the marginal scores of all its rows that counted (eq. 14)
    weight: float = 1.0  # by which those counted, as debts and its lots' size decide

    @property
    def price(self) -> int:
        return self.row.price

    @property
    def size_bytes(self) -> int:
        return sum(lot.size_bytes for lot in self.row.lots)

    @property
    def payment(self) -> int:
        """What is due if the lots are as large as the bid says."""
        return self.cost + self.damage if self.won else 0


@dataclass(frozen=True, slots=True)
class AuctionHeld:
    """For the record: an auction of this device's link that had bids."""

    auction: int
    k: int
    rate_mbps: float
    bids: tuple[BidOutcome, ...]  # in the order that decides a tie
    refused: tuple[tuple[str, str], ...] = ()  # each bidder that had rows struck out, and why

    @property
    def sold(self) -> bool:
        return any(bid.won for bid in self.bids)


@dataclass(frozen=True, slots=True)
class BidAnswered:
    """For the record: this device's bid in a peer's auction, with all that it was told."""

    auctioneer: str
    auction: int
    k: int
    rate_mbps: float
    bid: BidOutcome  # with no scores or weight
    rivals: tuple[int, ...]  # the first score of each, which only a winner learns


@dataclass(frozen=True, slots=True)
class Passed:
    """For the record: why this device did not bid, or did not take what it had won."""

    auctioneer: str
    auction: int | None  # None if it did not even ask to be invited
    reason: str


AuctionRecord = AuctionHeld | BidAnswered | Passed


@dataclass(frozen=True, slots=True)
class ValuationFailed:
    """The user's own valuation gave no usable answer, and `lookahead` has stood in for it."""

    reason: str


Action = (
    NetworkAction
    | Enqueue
    | StreamBytes
    | DocumentFetched
    | DocumentFailed
    | Reopen
    | Refresh
    | Rejoin
    | VideoFailed
    | Record
    | AuctionRecord
    | ValuationFailed
)
