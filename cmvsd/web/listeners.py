"""The sockets on which the API listens, which a reload can move."""

import asyncio
import os
import socket
from collections.abc import Callable
from functools import partial

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError
from cmvsd.net.interfaces import read_interfaces
from cmvsd.net.tasks import Tasks
from cmvsd.web.off_the_uplink import bar, barred_interface, keep_barred


class Listeners:
    def __init__(self, accept: Callable[[], asyncio.Protocol], patience_s: int) -> None:
        self.port = 0
        self._accept = accept
        self._patience_s = patience_s
        self._address: str | None = None
        self._has_command_socket = False
        self._servers: list[asyncio.Server] = []
        self._tasks = Tasks()

    async def open(self, config: Config) -> None:
        """Listens where `config` says, and nowhere else. Connections that are open stay so.

        If that fails, it raises CmvsdError, and listens nowhere.
        """
        api = config.api
        has_command_socket = api.local_commands and api.token is not None
        if (api.listen, has_command_socket) == (self._address, self._has_command_socket):
            return
        await self.close()  # first, since 0.0.0.0 and 127.0.0.1 cannot share a port
        try:
            await self._listen_on_tcp(config)
            if has_command_socket:
                loop = asyncio.get_running_loop()
                self._servers.append(
                    await loop.create_unix_server(self._accept, api.command_socket)
                )
        except OSError as error:
            await self.close()
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise CmvsdError(
                f"The control API cannot listen on {api.listen}: {reason}. "
                "Stop the cmvsd that is already running, or change api.listen."
            ) from error
        self._address, self._has_command_socket = api.listen, has_command_socket

    async def close(self) -> None:
        await self._tasks.close()
        for server in self._servers:
            server.close()
        self._servers.clear()
        self._address = None

    async def _listen_on_tcp(self, config: Config) -> None:
        loop = asyncio.get_running_loop()
        server = await loop.create_server(self._accept, *config.api.address, start_serving=False)
        self._servers.append(server)
        if name := barred_interface(config):
            bar(server.sockets, name, read_interfaces())
            self._tasks.keep(
                "keep the API off the uplink", partial(keep_barred, server.sockets, name)
            )
        for listening in server.sockets:
            timeout_ms = self._patience_s * 1000
            listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, timeout_ms)
        await server.start_serving()
        self.port = server.sockets[0].getsockname()[1]
