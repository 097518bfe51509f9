"""Pushes a job to its client across the WiFi while it downloads.

Each job has a connection to itself, so it delays neither a bid nor another job, and giving it up
costs only that connection. One that ends well is kept for the next.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterator

from cmvsd.net.channel.connection import IDLE_S, Address, Connection, Connector
from cmvsd.net.channel.frames import Begin, Chunk, End, Frame, Push, Verdict
from cmvsd.net.channel.wire import WireError
from cmvsd.net.requester.faults import FetchError
from cmvsd.node.contract.messages import Fault

KEEP_S = IDLE_S / 2  # so that the receiver never closes one just as it is used again
MAX_KEPT = 2  # for each peer


class Transmitter:
    def __init__(self, route: Callable[[str], tuple[Connector, Address] | None]) -> None:
        self._route = route
        self._kept: dict[str, dict[Connection, asyncio.TimerHandle]] = {}

    @contextlib.contextmanager
    def stream(self, client: str, job: int) -> Iterator["Stream"]:
        """Connects at once, so that the handshake passes while the origin is being asked."""
        connecting = asyncio.create_task(self._connect(client))
        stream = Stream(job, connecting)
        try:
            yield stream
        finally:
            if not connecting.done():
                connecting.cancel()
            elif not connecting.cancelled() and (connection := connecting.result()):
                if stream.open:
                    connection.send(End(complete=False))
                    connection.close()
                else:
                    self._keep(connection)

    def drop(self, peer: str) -> None:
        for connection in list(self._kept.get(peer, ())):
            self._take(connection).close()

    async def _connect(self, client: str) -> Connection | None:
        while kept := self._kept.get(client):
            connection = self._take(next(reversed(kept)))
            if not connection.closed:
                return connection
            connection.abort()
        if route := self._route(client):
            with contextlib.suppress(OSError):
                connection = await route[0].connect(route[1])
                if connection.peer == client:
                    return connection
                connection.abort()
        return None

    def _keep(self, connection: Connection) -> None:
        peer = connection.peer
        if len(self._kept.get(peer, ())) < MAX_KEPT and self._route(peer):
            timer = asyncio.get_running_loop().call_later(
                KEEP_S, lambda: self._take(connection).close()
            )
            self._kept.setdefault(peer, {})[connection] = timer
        else:
            connection.close()

    def _take(self, connection: Connection) -> Connection:
        kept = self._kept[connection.peer]
        kept.pop(connection).cancel()
        if not kept:
            del self._kept[connection.peer]
        return connection


class Stream:
    """A `Sink`. Every failure is a FetchError with `Fault.WIFI`."""

    def __init__(self, job: int, connecting: asyncio.Task[Connection | None]) -> None:
        self.open = False  # begun, and not yet accepted
        self._job = job
        self._connecting = connecting
        self._connection: Connection | None = None
        self._overhead_bytes = 0  # that the connection had carried beside its frames, at the start

    def unsent_bytes(self) -> int:
        """Written, and still in a buffer or in the air."""
        if (connection := self._connection) is None:
            return 0
        crossed_bytes = connection.acknowledged_bytes() - self._overhead_bytes
        return 0 if connection.closed else max(0, connection.sent_bytes - crossed_bytes)

    async def begin(self, begin: Begin) -> None:
        await self._send(begin)

    async def write(self, number: int, data: bytes) -> None:
        await self._send(Chunk(number, data))

    async def finish(self) -> None:
        """Returns once the client has verified and accepted the job."""
        connection = await self._send(End(complete=True))
        try:
            verdict = await connection.receive()
        except (OSError, WireError):
            raise _broken() from None
        if verdict != Verdict(accepted=True):
            raise FetchError(Fault.WIFI, "The viewer's device did not accept the download.")
        self.open = False

    async def _send(self, frame: Frame) -> Connection:
        connection = self._connection or await asyncio.shield(self._connecting)
        if connection is None:
            raise _broken()
        if self._connection is None:
            self._connection, self.open = connection, True
            self._overhead_bytes = connection.acknowledged_bytes() - connection.sent_bytes
            connection.send(Push(self._job))
        connection.send(frame)
        try:
            await connection.drain()
        except OSError:
            raise _broken() from None
        return connection


def _broken() -> FetchError:
    return FetchError(
        Fault.WIFI, "The WiFi connection between helper and viewer broke. Bring them closer."
    )
