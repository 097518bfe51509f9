"""Accepts connections on the WiFi interface, and hands on those that prove to be a member's."""

import asyncio
import contextlib
import socket
import ssl
from collections import Counter
from collections.abc import Awaitable, Callable

from cmvsd.net.channel.connection import HANDSHAKE_S, Connection
from cmvsd.net.channel.frames import MAX_OPENING_BYTES, Opening
from cmvsd.net.channel.wire import WireError
from cmvsd.net.interfaces import bound_socket
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.tasks import Tasks

# Anyone on the WiFi can start a handshake, and each holds a descriptor and TLS buffers.
MAX_HANDSHAKES = 48
MAX_HANDSHAKES_PER_HOST = 16
MAX_UNUSED = 96  # members' connections that have yet to say what they are for
_PAUSE_S = 0.5
_LASTING_S = 2.0  # of failures to accept, before the owner is told


class Listener:
    def __init__(
        self,
        context: ssl.SSLContext,
        serve: Callable[[Connection, Opening], Awaitable[None]],
        board: NoticeBoard,
    ) -> None:
        self._context = context
        self._serve = serve
        self._board = board
        self._handshakes: Counter[str] = Counter()
        self._unused = 0
        self._tasks = Tasks()
        self._socket: socket.socket | None = None

    def open(self, interface: str, port: int) -> int:
        """Listen on every address that the interface has or will have. Returns the port."""
        family = socket.AF_INET6 if socket.has_dualstack_ipv6() else socket.AF_INET
        sock = bound_socket(interface, family, socket.SOCK_STREAM)
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            sock.bind(("", port))
            sock.listen()
        except OSError:
            sock.close()
            raise
        self._socket = sock
        self._tasks.spawn(self._accept(sock))
        return int(sock.getsockname()[1])

    async def close(self) -> None:
        await self._tasks.close()
        if self._socket:
            self._socket.close()
            self._socket = None

    async def _accept(self, listening: socket.socket) -> None:
        while True:
            try:
                sock, (host, *_) = await asyncio.get_running_loop().sock_accept(listening)
            except OSError as error:  # out of descriptors, most likely
                self._board.post(
                    "accept-failing",
                    f"Cannot accept connections from peers ({error.strerror or error}), so their "
                    "segments may not arrive. Check the limit on open files and the free memory, "
                    "and restart cmvsd.",
                    after_s=_LASTING_S,
                    for_s=_LASTING_S,
                )
                await asyncio.sleep(_PAUSE_S)
                continue
            if (
                self._handshakes.total() < MAX_HANDSHAKES
                and self._handshakes[host] < MAX_HANDSHAKES_PER_HOST
            ):
                self._handshakes[host] += 1
                self._tasks.spawn(self._admit(sock, host))
            else:
                sock.close()
            await asyncio.sleep(0)  # sock_accept does not yield while connections are waiting

    async def _admit(self, sock: socket.socket, host: str) -> None:
        try:
            connection = await Connection.accept(sock, self._context)
        except OSError:  # a stranger, a port scan or a broken connection
            return
        finally:
            self._handshakes -= Counter([host])
        with contextlib.closing(connection), contextlib.suppress(OSError, WireError):
            if opening := await self._opening(connection):
                await self._serve(connection, opening)

    async def _opening(self, connection: Connection) -> Opening | None:
        if self._unused >= MAX_UNUSED:
            return None
        self._unused += 1
        try:
            async with asyncio.timeout(HANDSHAKE_S):
                opening = await connection.receive(MAX_OPENING_BYTES)
        finally:
            self._unused -= 1
        return opening if isinstance(opening, Opening) else None
