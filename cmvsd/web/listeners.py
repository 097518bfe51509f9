"""The sockets on which the API listens, which a reload can move.

The API must not answer on the modem, where strangers could call it at the owner's cost. So beside
a named uplink it has a socket for each other interface. One socket with a packet filter would be
simpler, but recent kernels let only root filter TCP.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from functools import partial

from cmvsd.config.schema import Config
from cmvsd.config.values import is_loopback
from cmvsd.errors import CmvsdError
from cmvsd.net.interfaces import Interface, bound_socket, read_interfaces, watch_interfaces
from cmvsd.net.tasks import Tasks


def barred_interface(config: Config) -> str | None:
    """Returns the uplink's name, unless it has none or is also where the group meets."""
    name = config.uplink.interface
    if name in ("any", "none", "lo", config.group.interface):
        return None
    return name


class Listeners:
    def __init__(self, accept: Callable[[], asyncio.Protocol], patience_s: int) -> None:
        self.port = 0
        self._accept = accept
        self._patience_s = patience_s
        self._listen: str | None = None
        self._has_command_socket = False
        self._addresses: list[tuple[int, str]] = []  # each with its family
        self._servers: dict[int | None, list[asyncio.Server]] = {}  # by their interface's index
        self._tasks = Tasks()

    async def open(self, config: Config) -> None:
        """Listens where `config` says, and nowhere else. Connections that are open stay so.

        If that fails, it raises CmvsdError, and listens nowhere.
        """
        api = config.api
        has_command_socket = api.local_commands and api.token is not None
        if (api.listen, has_command_socket) == (self._listen, self._has_command_socket):
            return
        await self.close()  # first, since 0.0.0.0 and 127.0.0.1 cannot share a port
        try:
            await self._listen_on_tcp(config)
            if has_command_socket:
                loop = asyncio.get_running_loop()
                server = await loop.create_unix_server(self._accept, api.command_socket)
                self._servers.setdefault(None, []).append(server)
        except OSError as error:
            await self.close()
            raise CmvsdError(
                f"The control API cannot listen on {api.listen}: {error.strerror}. "
                "Stop the cmvsd that is already running, or change api.listen."
            ) from error
        self._listen, self._has_command_socket = api.listen, has_command_socket

    async def close(self) -> None:
        await self._tasks.close()
        for index in list(self._servers):
            self._leave(index)
        self._listen = None

    async def _listen_on_tcp(self, config: Config) -> None:
        host, self.port = config.api.address
        found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
        self._addresses = list(dict.fromkeys((each[0], str(each[4][0])) for each in found))
        barred = barred_interface(config)
        if barred is None or is_loopback(host):
            await self._join(None)
            return
        for interface in read_interfaces().values():
            if interface.name != barred:
                await self._join(interface)
        self._tasks.keep("follow the API's interfaces", partial(self._follow, barred))

    async def _follow(self, barred: str) -> None:
        async with contextlib.aclosing(watch_interfaces()) as changes:
            async for interfaces in changes:
                wanted = {each.index: each for each in interfaces.values() if each.name != barred}
                for index in self._servers.keys() - wanted.keys() - {None}:
                    self._leave(index)
                for index in wanted.keys() - self._servers.keys():
                    try:
                        await self._join(wanted[index])
                    except OSError:  # it or the address has just gone, so the next look decides
                        self._leave(index)

    async def _join(self, interface: Interface | None) -> None:
        """Listens on one interface, or with None on all."""
        servers = self._servers[interface.index if interface else None] = []
        name = interface.name if interface else None
        for family, address in self._addresses:
            listening = bound_socket(name, family, socket.SOCK_STREAM)
            try:
                self._bind(listening, address)
            except OSError:
                listening.close()
                raise
            loop = asyncio.get_running_loop()
            server = await loop.create_server(self._accept, sock=listening, start_serving=False)
            servers.append(server)
            await server.start_serving()

    def _bind(self, listening: socket.socket, address: str) -> None:
        listening.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, self._patience_s * 1000)
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit both
        if listening.family == socket.AF_INET6:
            listening.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        listening.bind((address, self.port))
        self.port = listening.getsockname()[1]

    def _leave(self, index: int | None) -> None:
        for server in self._servers.pop(index, []):
            server.close()
