"""The connection that one request takes: where it may lead, and whether the origin has heard it.

The address is judged as the socket is made, so no spelling, redirect or DNS answer gets round the
guard, and again when a kept connection is taken, since another request may have opened that.
"""

import asyncio
import contextlib
import fcntl
import socket
import sys
import termios
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver
from aiohttp.connector import Connection

from cmvsd.net.interfaces import bound_socket


@dataclass(slots=True)
class Route:
    permits: Callable[[str], bool]
    barred: bool | None = None  # True if every address that the URL led to was
    address: str = ""
    transport: asyncio.Transport | None = None

    def check(self, address: str) -> None:
        permitted = self.permits(address)
        self.barred = not permitted and self.barred is not False
        if not permitted:
            raise OSError("the address is barred")

    def is_acknowledged(self) -> bool:
        """The far end's TCP has taken the request, so any wait is the origin's, not the link's."""
        return queued_bytes(self.transport, termios.TIOCOUTQ) == 0


ROUTE: ContextVar[Route] = ContextVar("route")  # aiohttp has no way to pass one with a request


class GuardedConnector(aiohttp.TCPConnector):
    def __init__(self, interface: str | None, resolver: AbstractResolver, **options: Any) -> None:
        super().__init__(socket_factory=self._make_socket, resolver=resolver, **options)
        self._given_resolver = resolver
        self._interface = interface

    async def connect(self, *arguments: Any, **options: Any) -> Connection:
        connection = await super().connect(*arguments, **options)
        route = ROUTE.get()
        route.transport = connection.transport
        try:
            peer = route.transport and route.transport.get_extra_info("peername")
            if not peer:
                raise ConnectionResetError
            route.address = peer[0]
            route.check(route.address)
        except OSError:
            connection.release()
            raise
        return connection

    async def close(self, *, abort_ssl: bool = False) -> None:
        await super().close(abort_ssl=abort_ssl)
        await self._given_resolver.close()  # aiohttp closes only one that it made

    def _make_socket(self, target: aiohttp.AddrInfoType) -> socket.socket:
        family, kind, _, _, address = target
        ROUTE.get().check(str(address[0]))
        return bound_socket(self._interface, family, kind)


def queued_bytes(transport: asyncio.Transport | None, queue: int) -> int | None:
    """In the kernel: unread for FIONREAD, unacknowledged for TIOCOUTQ. None once it is closed."""
    if transport and not transport.is_closing() and (sock := transport.get_extra_info("socket")):
        with contextlib.suppress(OSError, ValueError):
            return int.from_bytes(fcntl.ioctl(sock.fileno(), queue, bytes(4)), sys.byteorder)
    return None
