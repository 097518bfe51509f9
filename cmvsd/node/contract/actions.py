"""What the node asks of its driver."""

from dataclasses import dataclass

from cmvsd.media.presentation import Body, LoadedSegment, Part, Role
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.messages import Message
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


@dataclass(frozen=True, slots=True)
class BidOutcome:
    """A bid's winning row, or a loser's first. Money is in microcredits."""

    bidder: str
    bitrates_mbps: tuple[float, ...]
    price: int
    cost: int  # s(r); the score is the price less this
    won: bool
    payment: int  # s(r) plus the damage, if the segments are as large as expected
    weight: float = 1.0  # by which its score counted, as debts and its lot's size decide
    size_bytes: int = 0  # of all its lots


@dataclass(frozen=True, slots=True)
class AuctionHeld:
    """For the record: an auction of this device's link that sold something."""

    k: int
    bids: tuple[BidOutcome, ...]


Action = (
    NetworkAction
    | Enqueue
    | DocumentFetched
    | DocumentFailed
    | Reopen
    | Refresh
    | Rejoin
    | VideoFailed
    | Record
    | AuctionHeld
)
