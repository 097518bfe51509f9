"""What connections carry besides the node's messages: greetings, calls and segments.

As with those messages, the order of fields and the numbers are protocol: only ever append.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

from cmvsd.media.presentation import MAX_PARTS, MAX_URL_LENGTH, Body
from cmvsd.node.contract.credentials import Cookies
from cmvsd.node.contract.limits import Within
from cmvsd.node.contract.messages import Id, Size, Total

PROTOCOL_VERSION = 1
MAX_CALL_BYTES = 128 * 1024  # a call shares its connection with bids, and must not hold them up
MAX_DATE_S = 2**38
MAX_CHUNK_BYTES = 256 * 1024
MAX_OPENING_BYTES = 4096  # of a Hello or a Push

Version = Annotated[int, Within(0, 2**16)]
PartNumber = Annotated[int, Within(0, MAX_PARTS - 1)]
CallBody = Annotated[bytes, Within(0, MAX_CALL_BYTES)]


@dataclass(frozen=True, slots=True)
class Hello:
    """Opens a control connection, and accepts one. Its fields stand in every version."""

    version: Version
    name: Annotated[str, Within(0, 255)]
    boot: Id
    port: Annotated[int, Within(1, 65535)]  # where the sender listens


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
class Push:
    """Opens the stream of one job."""

    job: Id


@dataclass(frozen=True, slots=True)
class Begin:
    """Starts a part, or starts it again from another of its URLs."""

    part: PartNumber
    url: Annotated[str, Within(1, MAX_URL_LENGTH)]  # after redirects
    cookies: Cookies = ()  # that the origin set on the way
    skipped_bytes: Size = 0  # before its range, where the origin ignores Range; or on a page
    date_s: Annotated[int, Within(0, MAX_DATE_S)] = 0  # a manifest's Date header, if it has one
    file_bytes: Total = 0  # of the whole file, for a range, if the origin has said

    def body(self, data: bytes) -> Body:
        return Body(data, self.url, self.date_s or None, file_bytes=self.file_bytes)


@dataclass(frozen=True, slots=True)
class Chunk:
    part: PartNumber
    data: Annotated[bytes, Within(1, MAX_CHUNK_BYTES)]


@dataclass(frozen=True, slots=True)
class End:
    complete: bool  # if not, the control connection brings the reason


@dataclass(frozen=True, slots=True)
class Verdict:
    accepted: bool


Frame = Hello | Decline | Call | Reply | Push | Begin | Chunk | End | Verdict
