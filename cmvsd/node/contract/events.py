"""What a driver tells the node.

A job is one segment or document. Its id is chosen by its client, the device that wants the bytes,
so a helper knows it by (client, job). A device is often its own client.
"""

from dataclasses import dataclass, field

from cmvsd.media.ceiling import Ceiling
from cmvsd.media.presentation import Body, Part, Presentation, Role
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.messages import Fault, Feature, Message
from cmvsd.node.contract.settings import Settings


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
class FetchProgressed:
    """Reported at a download's first bytes, then about four times a second while any move."""

    client: str
    job: int
    size_bytes: int  # so far, over the uplink
    total_bytes: int | None = None  # once the origin has stated the length of every part
    waiting: bool = False  # the origin has every open request, and has yet to answer
    unsent_bytes: int = 0  # written to the client's stream, and not yet across the WiFi


@dataclass(frozen=True, slots=True)
class FetchEnded:
    """Ends every `Fetch` exactly once, an aborted one too (whose fault is `Fault.REFUSED`).

    When a device fetches for itself, `Delivered` comes just before this.
    """

    client: str
    job: int
    size_bytes: int  # over the uplink, wasted ones included
    payload_bytes: int = 0  # in the bodies, as the client counts them
    fault: Fault | None = None
    detail: str = ""  # a sentence with the cause and the remedy, free of URL tokens
    retry_s: float = 0.0
    skipped_bytes: int = 0  # on the way to its ranges
    instead: Role | None = None  # see `Failed`


@dataclass(frozen=True, slots=True)
class Given:
    """Ends every `Give` exactly once."""

    client: str
    job: int
    size_bytes: int
    accepted: bool


@dataclass(frozen=True, slots=True)
class Delivered:
    """Every part of a job has arrived and is verified."""

    job: int
    size_bytes: int
    bodies: tuple[Body, ...]  # one for each part
    cookies: tuple[Cookie, ...] = ()  # that the origin set
    skipped_bytes: int = 0  # by a helper on the way to the ranges, which are paid for too
    private: bool | None = None  # it came from private addresses alone; None through a helper


@dataclass(frozen=True, slots=True)
class DeliveryFailed:
    """A helper's stream broke (`Fault.WIFI`), or held junk (`NOT_MEDIA`, `TOO_LARGE`)."""

    job: int
    fault: Fault


@dataclass(frozen=True, slots=True)
class DocumentWanted:
    """Asks for a manifest or an index, through whichever link can get it."""

    request: int
    part: Part
    access: Access = field(default_factory=Access)
    link: str | None = None  # the only one to ask
    preferred: str | None = field(default=None, kw_only=True)  # the first to ask, while it works
    needs: Feature | None = None  # of a helper, beyond what the part's role implies
    aside: bool = False  # the video can do without it, so its failure counts against no link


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
class Sought:
    index: int
    kept: frozenset[int]  # the segments that the player still holds


@dataclass(frozen=True, slots=True)
class CeilingChanged:
    """No level above it is bid for. What is held above it stays, unless a `Sought` drops it."""

    ceiling: Ceiling


@dataclass(frozen=True, slots=True)
class Stopped:
    """Ends the video, and every request for a document."""


@dataclass(frozen=True, slots=True)
class PlayheadMoved:
    """Due whenever the picture starts or stops; in between, the node extrapolates."""

    position_s: float
    moving: bool


@dataclass(frozen=True, slots=True)
class Recorded:
    """Every `Record` up to this one is on disk."""

    serial: int


@dataclass(frozen=True, slots=True)
class MonthChanged:
    mark_bytes: int  # see `Stored.month_mark_bytes`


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
    | FetchProgressed
    | FetchEnded
    | Given
    | Delivered
    | DeliveryFailed
    | DocumentWanted
    | Opened
    | Reopened
    | Refreshed
    | Sought
    | CeilingChanged
    | Stopped
    | PlayheadMoved
    | Recorded
    | MonthChanged
    | Settled
)
