"""A viewer's end of a tunnel through a helper, and its count of what each job has moved."""

from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from cmvsd.net.channel.connection import Connection
from cmvsd.net.channel.frames import (
    MAX_CHUNK_BYTES,
    Down,
    Expected,
    Hold,
    Open,
    Renew,
    Shut,
    Spent,
    Up,
)
from cmvsd.net.channel.wire import WireError
from cmvsd.net.links import FetchError, Target, Tunnel, wifi_error
from cmvsd.node.contract.messages import MAX_GRANT_BYTES

Counts = dict[int, int]  # the bytes carried for each job that is open


@dataclass(frozen=True, slots=True)
class HelperLink:
    """A `Link`."""

    reach: Callable[[], Awaitable[Connection]]  # a new connection to the helper; raises OSError
    counts: Counts
    is_own = False

    async def connect(self, target: Target) -> Tunnel:
        try:
            connection = await self.reach()
        except OSError:
            raise wifi_error() from None
        connection.send(Open(target.host, target.port))
        return Receiver(connection, self.counts)


class Receiver:
    """A `Tunnel`."""

    private = None

    def __init__(self, connection: Connection, counts: Counts) -> None:
        self._connection = connection
        self._counts = counts
        self._job = 0
        self._unanswered_bytes = 0  # only an answer shows that the helper has passed them on
        self._on_spent: Callable[[], None] | None = None  # if it is held
        self._renewals: deque[int] = deque()

    def send(self, job: int, data: bytes) -> None:
        if job != self._job:
            self._job, self._unanswered_bytes = job, 0
        self._unanswered_bytes += len(data)
        for start in range(0, len(data), MAX_CHUNK_BYTES):
            self._connection.send(Up(job, data[start : start + MAX_CHUNK_BYTES]))

    def expect(self, answer_bytes: int | None, job_bytes: int | None) -> None:
        self._connection.send(Expected(_on_wire(answer_bytes), _on_wire(job_bytes)))

    def hold(self, on_spent: Callable[[], None]) -> None:
        self._on_spent = on_spent
        self._connection.send(Hold())

    def renew(self, job: int) -> None:
        self._renewals.append(job)
        self._connection.send(Renew(job))

    async def receive(self) -> bytes:
        frame = await self._next_frame()
        if isinstance(frame, Spent) and self._on_spent:
            self._on_spent()
            frame = await self._next_frame()
            if isinstance(frame, Down):
                if not self._renewals:
                    raise wifi_error()
                self._job = self._renewals.popleft()
        match frame:
            case Down(data):
                if self._job in self._counts:
                    self._counts[self._job] += self._unanswered_bytes + len(data)
                self._unanswered_bytes = 0
                return data
            case Shut(None):
                return b""
            case Shut(fault, detail) if fault is not None:
                raise FetchError(fault, detail)
        raise wifi_error()

    def close(self) -> None:
        self._connection.abort()

    async def _next_frame(self) -> object:
        try:
            return await self._connection.receive()
        except (OSError, WireError):
            raise wifi_error() from None


def _on_wire(size_bytes: int | None) -> int | None:
    return None if size_bytes is None else min(size_bytes, MAX_GRANT_BYTES)
