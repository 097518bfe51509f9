"""Carries out the node's `Give` actions: sends a peer the copy of a segment that is held here.

Each copy has a connection to itself, so it delays no bid, and giving it up costs only that
connection. One that ends well is kept for the next.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from cmvsd.net.channel.connection import IDLE_S, Connection
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES, Chunk, End, Push, Verdict
from cmvsd.net.channel.wire import WireError
from cmvsd.node.contract.actions import Give
from cmvsd.node.contract.events import Event, Given

log = logging.getLogger(__name__)

TIMEOUT_S = 120.0  # for a client that stops reading; an honest one has cancelled long before
KEEP_S = IDLE_S / 2  # so that the taker never closes one just as it is used again


class Giver:
    def __init__(
        self, reach: Callable[[str], Awaitable[Connection]], emit: Callable[[Event], None]
    ) -> None:
        """`reach` opens a connection to a peer, or raises OSError."""
        self._reach = reach
        self._emit = emit
        self._tasks: dict[tuple[str, int], asyncio.Task[None]] = {}
        self._kept: dict[str, tuple[Connection, asyncio.TimerHandle]] = {}  # by peer

    def start(self, give: Give) -> None:
        task = self._tasks[give.client, give.job] = asyncio.create_task(self._send(give))
        task.add_done_callback(lambda _: self._end(give))

    def abort(self, client: str, job: int) -> None:
        if task := self._tasks.get((client, job)):
            task.cancel()

    def serves(self, client: str) -> bool:
        return any(to == client for to, _ in self._tasks)

    def drop(self, peer: str) -> None:
        """Close the connection that is kept for this peer."""
        if connection := self._take_kept(peer):
            connection.close()

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        for peer in list(self._kept):
            self.drop(peer)

    async def _send(self, give: Give) -> None:
        async with asyncio.timeout(TIMEOUT_S):
            connection = self._take_kept(give.client) or await self._reach(give.client)
            try:
                await _push(connection, give)
            except BaseException:
                connection.abort()
                raise
        self.drop(give.client)
        timer = asyncio.get_running_loop().call_later(KEEP_S, self.drop, give.client)
        self._kept[give.client] = (connection, timer)

    def _take_kept(self, peer: str) -> Connection | None:
        if peer not in self._kept:
            return None
        connection, timer = self._kept.pop(peer)
        timer.cancel()
        if connection.closed:
            connection.abort()
            return None
        return connection

    def _end(self, give: Give) -> None:
        task = self._tasks.pop((give.client, give.job))
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, OSError | WireError):
            log.error("A copy failed unexpectedly", exc_info=error)
        size_bytes = sum(len(body.data) for body in give.bodies)
        self._emit(Given(give.client, give.job, size_bytes, not (error or task.cancelled())))


async def _push(connection: Connection, give: Give) -> None:
    """Returns once the client has verified and accepted the copy."""
    connection.send(Push(give.job))
    for body in give.bodies:
        for start in range(0, len(body.data), MAX_CHUNK_BYTES):
            connection.send(Chunk(body.data[start : start + MAX_CHUNK_BYTES]))
            await connection.drain()
        connection.send(End())
    if await connection.receive() != Verdict(accepted=True):
        raise ConnectionAbortedError("the client did not accept the copy")
