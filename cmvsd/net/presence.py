"""This device's presence on the WiFi, kept in step with an interface that comes and goes."""

import asyncio
import ipaddress
import math
import secrets
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError
from cmvsd.net.channel.connection import Connection, Connector
from cmvsd.net.channel.frames import PROTOCOL_VERSION, Hello, Open, Opening, Push
from cmvsd.net.channel.identity import Identity
from cmvsd.net.channel.listener import Listener
from cmvsd.net.channel.tls import Credentials, make_credentials
from cmvsd.net.discovery.dialler import Dialler
from cmvsd.net.dispatcher.dispatcher import Dispatcher, Hooks
from cmvsd.net.dispatcher.peer_session import Answer
from cmvsd.net.interfaces import Interface, list_names
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.tasks import Tasks
from cmvsd.node.contract.events import Event

_BLIP_S = 3.0
_RETRY_S = 3.0


@dataclass(frozen=True, slots=True)
class Transfers:
    """The parts that move tunnels and copies over the WiFi."""

    serve: Callable[[Connection, Open | Push], Awaitable[None]]
    involve: Callable[[str], bool]  # whether a job is open with this peer
    forget: Callable[[str], None]  # close what is kept for this peer


class Presence:
    def __init__(
        self,
        config: Config,
        identity: Identity,
        emit: Callable[[Event], None],
        answer: Answer,
        transfers: Transfers,
        board: NoticeBoard,
    ) -> None:
        self._config = config
        self._identity = identity
        self._transfers = transfers
        self._board = board
        self._boot = secrets.randbits(52)
        hello = Hello(PROTOCOL_VERSION, config.device.name, self._boot, config.group.port)
        self.dispatcher = Dispatcher(
            identity, hello, Hooks(emit, answer, self._disconnected), board
        )
        self.dialler = Dialler(identity.id, self.dispatcher, transfers.involve, board)
        self.dialler.set_static(config.group.peer_addresses)
        self.port: int | None = None  # while it listens
        self._credentials: Credentials | None = None
        self._connector: Connector | None = None
        self._place: tuple[int, ipaddress.IPv4Interface | None] | None = None
        self._down_since = math.inf
        self._tasks = Tasks()

    async def prepare(self) -> None:
        if not (key := self._config.group.key):
            return
        try:
            self._credentials = await asyncio.to_thread(make_credentials, self._identity, key)
        except OSError as error:
            raise CmvsdError(
                f"Cannot set up TLS for the group ({error.strerror or error}). Check that /proc is "
                "mounted and that no sandbox denies cmvsd memfd_create, or remove the group key."
            ) from error

    async def observe(self, interfaces: Mapping[str, Interface], wifi: Interface | None) -> None:
        """Start, move or end the presence, as the WiFi now requires."""
        if self._credentials is None:
            return
        now = time.monotonic()
        place = (wifi.index, wifi.ipv4) if wifi and wifi.addresses else None
        up = bool(wifi and place and wifi.running)
        self._warn(wifi, up, interfaces)
        down_s = now - self._down_since
        self._down_since = math.inf if up else min(self._down_since, now)
        if place == self._place and down_s < _BLIP_S:
            return  # TCP rides out a moment without a carrier, such as a change of access point
        await self.leave()
        self._place = place if up else None
        if wifi and up:
            self._tasks.keep("meet the group", partial(self._attend, wifi, self._credentials))
            await asyncio.sleep(0)  # by which time it listens

    async def reach(self, peer: str) -> Connection:
        """A new connection to a peer that has a session. Raises OSError."""
        session = self.dispatcher.sessions.get(peer)
        if session is None or self._connector is None:
            raise ConnectionError("the peer is not connected")
        connection = await self._connector.connect(session.address)
        if connection.peer != peer:
            connection.abort()
            raise ConnectionError("another device has the peer's address")
        return connection

    async def leave(self) -> None:
        self._connector = None
        await self._tasks.close()
        await self.dispatcher.close()

    async def _attend(self, wifi: Interface, credentials: Credentials) -> None:
        listener, discovery = Listener(credentials.server, self._serve, self._board), Tasks()
        try:
            self.port = port = await self._listen(listener, wifi.name)
            self.dispatcher.listening_on(port)
            self._connector = Connector(wifi.name, credentials.client)
            # On loopback, mDNS would only introduce the machine's unrelated demos to each other.
            if wifi.ipv4 and not wifi.ipv4.is_loopback:
                discover = partial(self._discover, wifi.name, wifi.ipv4, port, credentials)
                discovery.keep("look for peers by mDNS", discover)
            await self.dialler.run(self._connector)
        finally:
            self.port = None
            await asyncio.gather(discovery.close(), listener.close())

    async def _listen(self, listener: Listener, interface: str) -> int:
        port = self._config.group.port
        while True:
            try:
                port = listener.open(interface, port)
            except OSError as error:
                self._board.post(
                    "port-unavailable",
                    f"Cannot listen on port {port} of {interface} ({error.strerror}), so this "
                    "device streams alone. Stop the program that uses it, or change group.port.",
                    for_s=2 * _RETRY_S,
                )
                await asyncio.sleep(_RETRY_S)
            else:
                self._board.clear("port-unavailable")
                return port

    async def _discover(
        self, interface: str, address: ipaddress.IPv4Interface, port: int, credentials: Credentials
    ) -> None:
        from cmvsd.net.discovery.mdns import (
            Discovery,  # zeroconf: 5 MB that a lone device is spared
        )

        tag, sighted = credentials.group_tag, self.dialler.set_sightings
        while True:
            try:
                await Discovery(self._identity.id, self._boot, tag, sighted).run(
                    interface, address, port
                )
            except (OSError, RuntimeError) as error:  # the latter: the address has just gone
                self._board.post(
                    "mdns-unavailable",
                    f"Cannot use mDNS on {interface} ({getattr(error, 'strerror', error)}). Stop "
                    "the program that holds UDP port 5353, or list the devices in group.peers.",
                    for_s=2 * _RETRY_S,
                )
                await asyncio.sleep(_RETRY_S)

    async def _serve(self, connection: Connection, opening: Opening) -> None:
        if isinstance(opening, Hello):
            await self.dispatcher.serve(connection, opening)
        else:
            await self._transfers.serve(connection, opening)

    def _disconnected(self, peer: str) -> None:
        self._transfers.forget(peer)
        self.dialler.wake()

    def _warn(self, wifi: Interface | None, up: bool, interfaces: Mapping[str, Interface]) -> None:
        if up:
            self._board.clear("wifi-down")
            return
        if wifi:
            state = "has no address" if wifi.running else "is down"
            cause = f"The WiFi interface {wifi.name} {state}. Join the group's network."
        else:
            name = self._config.group.interface
            cause = (
                f"There is no {f'interface {name}' if name else 'wireless interface'}. Set "
                f"group.interface to the one that leads to the peers (this device has: "
                f"{list_names(interfaces)})."
            )
        self._board.post("wifi-down", f"{cause} Until then it streams alone.", after_s=_BLIP_S)
