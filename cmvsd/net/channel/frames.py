"""What connections carry besides the node's messages: greetings, calls, tunnels and copies.

As with those messages, the order of fields and the numbers are protocol.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from cmvsd.node.contract.limits import Within
from cmvsd.node.contract.messages import Carried, Detail, Fault, Id

PROTOCOL_VERSION = 2
MAX_CALL_BYTES = 128 * 1024  # a call shares its connection with bids, and must not hold them up
MAX_CHUNK_BYTES = 256 * 1024
MAX_OPENING_BYTES = 4096  # of a Hello, an Open or a Push

Version = Annotated[int, Within(0, 2**16)]
Port = Annotated[int, Within(1, 65535)]
CallBody = Annotated[bytes, Within(0, MAX_CALL_BYTES)]
Data = Annotated[bytes, Within(1, MAX_CHUNK_BYTES)]


@dataclass(frozen=True, slots=True)
class Hello:
    """Opens a control connection, and accepts one. Its fields stand in every version."""

    version: Version
    name: Annotated[str, Within(0, 255)]
    boot: Id
    port: Port  # where the sender listens


class Reason(IntEnum):
    """Why a control connection is declined."""

    BUSY = 0  # no room, or a connection in the other direction is being opened
    VERSION = 1
    CLONE = 2
    SELF = 3


@dataclass(frozen=True, slots=True)
class Decline:
    version: Version
    reason: Reason


@dataclass(frozen=True, slots=True)
class Call:
    call: Id
    name: Annotated[str, Within(1, 64)]
    body: CallBody


@dataclass(frozen=True, slots=True)
class Reply:
    call: Id
    ok: bool
    body: CallBody  # if not ok, a sentence in UTF-8


@dataclass(frozen=True, slots=True)
class Open:
    """Opens a tunnel. The helper dials when the first bytes have passed its check."""

    host: Annotated[str, Within(1, 254)]
    port: Port


@dataclass(frozen=True, slots=True)
class Up:
    """Bytes for the origin. They, and the answer to them, draw on this job's grant."""

    job: Id
    data: Data


@dataclass(frozen=True, slots=True)
class Expected:
    """The sizes that the origin has stated. See `Tunnel.expect`."""

    answer_bytes: Carried | None
    job_bytes: Carried | None


@dataclass(frozen=True, slots=True)
class Down:
    """Bytes from the origin."""

    data: Data


@dataclass(frozen=True, slots=True)
class Shut:
    """Ends a tunnel. With no fault, the origin has closed it or it was idle."""

    fault: Fault | None = None  # one of `PATH_FAULTS`
    detail: Detail = ""


@dataclass(frozen=True, slots=True)
class Push:
    """Begins a copy. Its parts follow in their order."""

    job: Id


@dataclass(frozen=True, slots=True)
class Chunk:
    data: Data


@dataclass(frozen=True, slots=True)
class End:
    """Ends one part of a copy."""


@dataclass(frozen=True, slots=True)
class Verdict:
    accepted: bool


@dataclass(frozen=True, slots=True)
class Hold:
    """Keeps a tunnel open when its grant is used up. See `Tunnel.hold`."""


@dataclass(frozen=True, slots=True)
class Renew:
    """Names the job on which a held tunnel draws next."""

    job: Id


@dataclass(frozen=True, slots=True)
class Spent:
    """Follows the last bytes of a held tunnel's grant."""


Opening = Hello | Open | Push  # a connection's first frame, which says what it is for
Frame = (
    Hello
    | Decline
    | Call
    | Reply
    | Open
    | Up
    | Expected
    | Down
    | Shut
    | Push
    | Chunk
    | End
    | Verdict
    | Hold
    | Renew
    | Spent
)
