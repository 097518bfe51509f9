"""The node's hands on the network: actions go in, and events come out."""

import contextlib
from collections.abc import Callable, Mapping

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError, Notice
from cmvsd.net.channel.connection import Connection
from cmvsd.net.channel.frames import Open, Push
from cmvsd.net.channel.identity import Identity
from cmvsd.net.dispatcher.peer_session import Answer
from cmvsd.net.fetches import Fetches
from cmvsd.net.interfaces import Interface, group_interface, read_interfaces, watch_interfaces
from cmvsd.net.links import FetchError
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.presence import Presence, Transfers
from cmvsd.net.tasks import Tasks
from cmvsd.net.transfer.giver import Giver
from cmvsd.net.transfer.taker import Taker
from cmvsd.net.transfer.transmitter import Transmitter
from cmvsd.net.uplink.carrier import Carrier
from cmvsd.net.uplink.uplink import Uplink, UplinkReport
from cmvsd.node.contract import actions
from cmvsd.node.contract.events import Event, UplinkChanged
from cmvsd.node.contract.messages import Fault


class Network:
    def __init__(
        self, config: Config, identity: Identity, emit: Callable[[Event], None], answer: Answer
    ) -> None:
        """`answer(peer, name, body)` serves the peers' calls. A bad trace raises UsageError."""
        self._config = config  # as at the start, which is when the interfaces are chosen
        self._emit = emit
        self._board = NoticeBoard()
        self._uplink = Uplink(config, self._board)
        self._carrier = Carrier(identity.id, self._uplink, emit)
        transfers = Transfers(self._serve, self._involves, self._forget)
        self._presence = Presence(config, identity, emit, answer, transfers, self._board)
        self._transmitter = Transmitter(self._carrier)
        self._fetches = Fetches(identity.id, self._carrier, self._presence.reach, emit, self._board)
        self._giver = Giver(self._presence.reach, emit)
        self._taker = Taker(emit)
        self._reported_up: bool | None = None
        self._watching = Tasks()

    @property
    def port(self) -> int | None:
        """Where it listens for peers, if it does."""
        return self._presence.port

    @property
    def limit_mbps(self) -> float | None:
        """The cap in force. Unlike `uplink`, this asks the kernel nothing."""
        return self._uplink.shaper.limit_mbps

    async def start(self) -> None:
        """Emits the first `UplinkChanged`. What is missing now is taken up when it comes."""
        await self._presence.prepare()
        await self._observe(read_interfaces())
        self._watching.keep("follow the network", self._watch)

    def perform(self, action: actions.NetworkAction) -> None:
        """Never blocks, and emits nothing before it has returned."""
        match action:
            case actions.Send():
                self._presence.dispatcher.send(action.peer, action.message)
            case actions.Disconnect():
                self._presence.dispatcher.forget(action.peer)
            case actions.Carry():
                self._carrier.start(action)
            case actions.Give():
                self._giver.start(action)
            case actions.Abort():
                self._carrier.abort(action.client, action.job)
                self._giver.abort(action.client, action.job)
            case actions.Fetch():
                self._fetches.start(action)
            case actions.Expect():
                self._taker.expect(action)
            case actions.Forget():
                self._fetches.forget(action.job)
                self._taker.forget(action.job)

    async def call(self, peer: str, name: str, body: bytes) -> bytes:
        """Ask a connected peer, whose `answer` replies. Raises CmvsdError, its own included."""
        session = self._presence.dispatcher.sessions.get(peer)
        if session is None:
            raise CmvsdError("That device is not connected. Check that it is on, and in range.")
        return await session.call(name, body)

    def configure(self, config: Config) -> None:
        """Raises UsageError, and changes nothing, if the trace is bad."""
        self._uplink.configure(config)
        self._carrier.enforce_guard()
        self._presence.dialler.set_static(config.group.peer_addresses)

    def override_limit(self, limit_mbps: float | None) -> None:
        """0 cuts the uplink without a word to the node; None restores the config's limit."""
        if self._uplink.name == "none":
            raise CmvsdError(
                "This device has no link to cut, cap or restore. Choose one that has a link."
            )
        self._uplink.shaper.override_mbps = limit_mbps

    def forget_origins(self) -> None:
        """Clears the warnings about earlier links, which would be taken for the next one's."""
        self._board.clear_all("tls-failed", "dns-failed", "origin-ignores-range")

    def uplink(self) -> UplinkReport:
        return self._uplink.report()

    def notices(self) -> tuple[Notice, ...]:
        return self._board.read()

    async def close(self) -> None:
        await self._watching.close()
        await self._fetches.close()
        await self._giver.close()
        await self._carrier.close()
        await self._presence.leave()
        await self._uplink.close()

    async def _watch(self) -> None:
        async with contextlib.aclosing(watch_interfaces()) as changes:
            async for interfaces in changes:
                await self._observe(interfaces)

    async def _observe(self, interfaces: Mapping[str, Interface]) -> None:
        wifi = group_interface(self._config, interfaces)
        if self._uplink.observe(interfaces, wifi):
            error = FetchError(Fault.LINK, "The uplink went down or changed its address.")
            self._carrier.fail(error)
            await self._uplink.close()
        self._carrier.enforce_guard()  # the owner's networks may have changed
        if self._uplink.up != self._reported_up:
            self._reported_up = self._uplink.up
            self._emit(UplinkChanged(self._uplink.up))
        await self._presence.observe(interfaces, wifi)

    async def _serve(self, connection: Connection, opening: Open | Push) -> None:
        if isinstance(opening, Open):
            await self._transmitter.serve(connection, opening)
        else:
            await self._taker.serve(connection, opening)

    def _involves(self, peer: str) -> bool:
        serves = self._carrier.serves(peer) or self._giver.serves(peer)
        return serves or self._fetches.awaits(peer) or self._taker.awaits(peer)

    def _forget(self, peer: str) -> None:
        self._giver.drop(peer)
        self._fetches.drop(peer)
