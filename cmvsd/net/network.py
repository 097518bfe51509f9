"""The node's hands on the network: actions go in, and events come out."""

import asyncio
import contextlib
from collections.abc import Callable, Mapping

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError, Notice
from cmvsd.net.channel.identity import Identity
from cmvsd.net.dispatcher.peer_session import Answer
from cmvsd.net.interfaces import Interface, group_interface, read_interfaces, watch_interfaces
from cmvsd.net.jobs import Jobs
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.presence import Presence
from cmvsd.net.requester.faults import FetchError
from cmvsd.net.requester.uplink import Uplink, UplinkReport
from cmvsd.net.tasks import Tasks
from cmvsd.net.transfer.giver import Giver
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
        self._presence = Presence(config, identity, emit, answer, self._serves, self._board)
        self._jobs = Jobs(identity.id, self._uplink, self._presence.transmitter, emit, self._board)
        self._giver = Giver(self._presence.transmitter, emit)
        self._reported_up: bool | None = None
        self._watching = Tasks()
        self._closing: set[asyncio.Task[None]] = set()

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
            case actions.Fetch():
                self._jobs.start(action)
            case actions.Give():
                self._giver.start(action)
            case actions.Abort():
                self._giver.abort(action.client, action.job)
                self._jobs.abort(action.client, action.job)
            case actions.Expect():
                self._presence.receiver.expect(action)
            case actions.Forget():
                self._presence.receiver.forget(action.job)

    async def call(self, peer: str, name: str, body: bytes) -> bytes:
        """Ask a connected peer, whose `answer` replies. Raises CmvsdError, its own included."""
        session = self._presence.dispatcher.sessions.get(peer)
        if session is None:
            raise CmvsdError("That device is not connected. Check that it is on, and in range.")
        return await session.call(name, body)

    def configure(self, config: Config) -> None:
        """Raises UsageError, and changes nothing, if the trace is bad."""
        allowed = set(self._uplink.guard.allow_networks)
        self._uplink.configure(config)
        self._presence.dialler.set_static(config.group.peer_addresses)
        if not allowed <= set(config.sharing.allow_networks):  # open connections may lead there
            error = FetchError(Fault.REFUSED, "The helper's settings have changed.")
            self._drop_connections(error, own=False)

    def override_limit(self, limit_mbps: float | None) -> None:
        """0 cuts the uplink without a word to the node; None restores the config's limit."""
        self._uplink.shaper.override_mbps = limit_mbps

    def uplink(self) -> UplinkReport:
        return self._uplink.report()

    def notices(self) -> tuple[Notice, ...]:
        return self._board.read()

    async def close(self) -> None:
        await self._watching.close()
        await self._jobs.close()
        await self._giver.close()
        self._drop_connections(FetchError(Fault.REFUSED, "The device is stopping."), own=True)
        await asyncio.gather(self._presence.leave(), *self._closing)

    async def _watch(self) -> None:
        async with contextlib.aclosing(watch_interfaces()) as changes:
            async for interfaces in changes:
                await self._observe(interfaces)

    async def _observe(self, interfaces: Mapping[str, Interface]) -> None:
        wifi = group_interface(self._config, interfaces)
        if self._uplink.observe(interfaces, wifi):
            error = FetchError(Fault.LINK, "The uplink went down or changed its address.")
            self._drop_connections(error, own=True)
        if self._uplink.up != self._reported_up:
            self._reported_up = self._uplink.up
            self._emit(UplinkChanged(self._uplink.up))
        await self._presence.observe(interfaces, wifi)

    def _drop_connections(self, error: FetchError, *, own: bool) -> None:
        self._jobs.fail(error, own=own)
        for guarded in (True, False) if own else (True,):
            if session := self._uplink.retire(guarded=guarded):
                closing = asyncio.create_task(session.close())
                self._closing.add(closing)
                closing.add_done_callback(self._closing.discard)

    def _serves(self, peer: str) -> bool:
        return self._jobs.serves(peer) or self._giver.serves(peer)
