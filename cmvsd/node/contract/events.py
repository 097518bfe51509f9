"""What a driver tells the node.

A job is one lot, one document or one copy. Its id is chosen by its client, the device that wants
the bytes, so a helper knows it by (client, job). The client fetches it, and the helper carries it.
A device is often its own client.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from cmvsd.media.ceiling import Ceiling
from cmvsd.media.presentation import Body, Part, Presentation, Role
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.messages import Fault, Message
from cmvsd.node.contract.ranges import Extent
from cmvsd.node.contract.records import MonthMarks
from cmvsd.node.contract.settings import Settings

PROGRESS_S = 0.25  # between two reports on a job whose bytes are moving


@dataclass(frozen=True, slots=True)
class Tick:
    """The node's deadline has come."""


@dataclass(frozen=True, slots=True)
class Configured:
    settings: Settings


@dataclass(frozen=True, slots=True)
class PeerJoined:
    """A control connection is up. It may replace an earlier one with no `PeerLeft` between."""

    peer: str
    name: str
    boot: int  # random, and new each time that the peer's daemon starts


@dataclass(frozen=True, slots=True)
class PeerLeft:
    peer: str


@dataclass(frozen=True, slots=True)
class Heard:
    peer: str
    message: Message


@dataclass(frozen=True, slots=True)
class PeerOffended:
    """It sent something malformed, oversized or too fast."""

    peer: str
    offence: str  # completes "it ...", such as "sent a malformed message"


@dataclass(frozen=True, slots=True)
class UplinkChanged:
    up: bool


@dataclass(frozen=True, slots=True)
class CarryProgressed:
    """Reported at a job's first bytes, then about four times a second while any move."""

    client: str
    job: int
    size_bytes: int  # received so far
    total_bytes: int | None = None  # once the client has said how large the answers are
    waiting: bool = False  # the link works, and has nothing to carry for this job
    unsent_bytes: int = 0  # written to the client's tunnels, and not yet across the WiFi
    quiet_s: float = 0.0  # since the last of them was received


@dataclass(frozen=True, slots=True)
class CarryEnded:
    """Ends every `Carry` exactly once."""

    client: str
    job: int
    size_bytes: int  # received, unread ones included
    sent_bytes: int = 0
    fault: Fault | None = None  # unless an `Abort` ended it
    detail: str = ""
    quiet_s: float = 0.0


@dataclass(frozen=True, slots=True)
class OverheadCounted:
    """Bytes that the carrier counts and no job does, such as the packets' headers."""

    own_bytes: int
    lent_bytes: int


@dataclass(frozen=True, slots=True)
class Given:
    """Ends every `Give` exactly once."""

    client: str
    job: int
    size_bytes: int
    accepted: bool


@dataclass(frozen=True, slots=True)
class FetchProgressed:
    """Reported at each answer's header, and then every `PROGRESS_S` while bytes arrive."""

    job: int
    extents: tuple[Extent | None, ...]  # for each part; None until its answer begins


@dataclass(frozen=True, slots=True)
class Delivered:
    """All that a job asked for has arrived. What is encrypted, or only a range, is unchecked."""

    job: int
    size_bytes: int  # of the bodies
    bodies: tuple[Body, ...]  # one for each part
    carried_bytes: int  # that crossed the link for it, which are what is paid for
    cookies: tuple[Cookie, ...] = ()  # that the origin set
    private: bool | None = None  # it came from private addresses alone; None through a helper
    extents: tuple[Extent | None, ...] = ()  # of the bodies


@dataclass(frozen=True, slots=True)
class Failure:
    fault: Fault
    detail: str = ""  # a sentence with the cause and the remedy, free of URL tokens
    retry_s: float = 0.0  # the origin's Retry-After
    instead: Role | None = None  # if the URL is not a manifest's, the role to ask for it in


@dataclass(frozen=True, slots=True)
class DeliveryFailed:
    """A `Fetch` has failed or was forgotten, or an expected copy broke off or held junk."""

    job: int
    failure: Failure
    carried_bytes: int = 0
    bodies: tuple[Body, ...] = ()  # what had come of each part, if anything had
    extents: tuple[Extent | None, ...] = ()  # likewise


@dataclass(frozen=True, slots=True)
class Streamed:
    """Bytes of a `Fetch` in `Role.STREAM`. Each of its jobs is `Delivered` when it is used up."""

    job: int  # the first
    data: bytes
    file_bytes: int
    station: bool = False  # the answer names one, so it is a broadcast


@dataclass(frozen=True, slots=True)
class StreamClosed:
    """Follows the end of a stream's last job."""

    job: int  # the first
    whole: bool


class Appetite(Enum):
    MORE = auto()
    ENOUGH = auto()  # the connection stays, but nothing more is ordered
    NONE = auto()  # it is closed


@dataclass(frozen=True, slots=True)
class StreamWanted:
    """Begins a stream, and is due again whenever the viewer's needs change."""

    part: Part
    access: Access
    appetite: Appetite = Appetite.MORE
    bitrate_mbps: float = 0.0  # once it is known


@dataclass(frozen=True, slots=True)
class DocumentWanted:
    """Asks for a manifest or an index, through whichever link can get it."""

    request: int
    part: Part
    access: Access = field(default_factory=Access)
    link: str | None = None  # the only one to ask
    preferred: str | None = None  # the first to ask, while it works
    aside: bool = False  # the video can do without it, so its failure counts against no link


@dataclass(frozen=True, slots=True)
class DocumentUnwanted:
    request: int


@dataclass(frozen=True, slots=True)
class Opened:
    """Begins a video, in place of any other."""

    presentation: Presentation
    access: Access = field(default_factory=Access)
    link: str | None = None  # that fetched the manifest
    url: str = ""  # as the owner gave it, if others who watch it may share its downloads


@dataclass(frozen=True, slots=True)
class Reopened:
    link: str
    opened: Opened | None  # None if that failed
    answered: bool = True  # see `DocumentFailed`


@dataclass(frozen=True, slots=True)
class Refreshed:
    link: str | None  # as in the `Refresh`
    presentation: Presentation | None  # None if that failed
    through: str | None = None  # the link that fetched it
    cookies: tuple[Cookie, ...] = ()
    failure: str = ""
    refused: bool = False  # the failure is the origin's answer


@dataclass(frozen=True, slots=True)
class Retimed:
    """A raw source's bitrate has become known, so the same segments have other times."""

    presentation: Presentation


@dataclass(frozen=True, slots=True)
class Sought:
    index: int
    kept: frozenset[int]  # the segments that the player still holds


@dataclass(frozen=True, slots=True)
class CeilingChanged:
    """No level above it is bid for. What is held above it stays, unless a `Sought` drops it."""

    ceiling: Ceiling


@dataclass(frozen=True, slots=True)
class Stopped:
    """Ends the video. Requests for documents go on, since they may be for the next one."""


@dataclass(frozen=True, slots=True)
class PlayheadMoved:
    """Due whenever the picture starts or stops; in between, the node extrapolates."""

    position_s: float
    moving: bool
    paused: bool = False


@dataclass(frozen=True, slots=True)
class Recorded:
    """Every `Record` up to this one is on disk."""

    serial: int


@dataclass(frozen=True, slots=True)
class MonthChanged:
    marks: MonthMarks


@dataclass(frozen=True, slots=True)
class Settled:
    """The owner says that this peer has paid off its debt."""

    peer: str


@dataclass(frozen=True, slots=True)
class Closing:
    """The daemon is stopping: give back all work, and leave exact figures in the ledger."""


Event = (
    Tick
    | Closing
    | Configured
    | PeerJoined
    | PeerLeft
    | Heard
    | PeerOffended
    | UplinkChanged
    | CarryProgressed
    | CarryEnded
    | OverheadCounted
    | Given
    | FetchProgressed
    | Delivered
    | DeliveryFailed
    | Streamed
    | StreamClosed
    | StreamWanted
    | DocumentWanted
    | DocumentUnwanted
    | Opened
    | Reopened
    | Refreshed
    | Retimed
    | Sought
    | CeilingChanged
    | Stopped
    | PlayheadMoved
    | Recorded
    | MonthChanged
    | Settled
)
