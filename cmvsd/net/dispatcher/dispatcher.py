"""Keeps one control connection for each peer, and passes messages between them and the node.

Either device may dial, and these rules leave both with the same connection:

- Nobody greets a peer to which it already has a session.
- When two greet each other at once, the lower id declines.
- Otherwise the newer connection replaces the older, since its dialler has evidently lost that one.
- But if the greeting comes from another boot while the older session still answers, then two
  devices have one identity, and the second is declined.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from cmvsd.net.channel.connection import HANDSHAKE_S, Connection
from cmvsd.net.channel.frames import Decline, Hello, Reason
from cmvsd.net.channel.identity import Identity
from cmvsd.net.channel.wire import WireError
from cmvsd.net.dispatcher.peer_session import Answer, PeerSession
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.tasks import Tasks
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.events import Event, Heard, PeerJoined, PeerLeft, PeerOffended
from cmvsd.node.contract.messages import MAX_PEERS, Message

log = logging.getLogger(__name__)

SHUN_S = 10.0  # after an offence, so that an offender cannot keep the device busy by redialling
MAX_SHUNNED = 256
_PROBE_S = 1.5
_REMINDER_S = 30.0  # outlasts the wait before a declined device dials again
_MEND_CLONE = (
    "as happens when an SD card is copied. On the copy, stop cmvsd, delete {file} and start it "
    "again: it will make an identity of its own."
)


@dataclass(frozen=True, slots=True)
class Hooks:
    emit: Callable[[Event], None]
    answer: Answer
    disconnected: Callable[[str], None]


class Dispatcher:
    def __init__(self, identity: Identity, hello: Hello, hooks: Hooks, board: NoticeBoard) -> None:
        self.sessions: dict[str, PeerSession] = {}
        self._identity = identity
        self._hello = hello
        self._hooks = hooks
        self._board = board
        self._greeting: set[str] = set()
        self._shunned: Recent[str, float] = Recent(MAX_SHUNNED)
        self._tasks = Tasks()

    def listening_on(self, port: int) -> None:
        self._hello = replace(self._hello, port=port)

    async def greet(self, connection: Connection) -> Reason | None:
        """Make a session of a connection that this device dialled, or say why not."""
        peer = connection.peer
        if peer in self.sessions or peer in self._greeting or not self._has_room_for(peer):
            connection.close()
            return None if peer in self.sessions else Reason.BUSY
        self._greeting.add(peer)
        try:
            connection.send(self._hello)
            async with asyncio.timeout(HANDSHAKE_S):
                reply = await connection.receive()
            if not isinstance(reply, Hello | Decline):
                raise WireError("did not answer a greeting")
        except BaseException:
            connection.abort()
            raise
        finally:
            self._greeting.discard(peer)
        if reply.version != self._hello.version:
            reason = Reason.VERSION
            self._warn_of_version(connection, reply.version)
        elif isinstance(reply, Decline):
            reason = reply.reason
            if reason is Reason.CLONE:
                self._warn_of_own_clone()
        elif peer == self._identity.id or not self._has_room_for(peer):
            reason = Reason.BUSY
        else:
            self._tasks.spawn(self._run(self._adopt(PeerSession(connection, reply, dialled=True))))
            return None
        connection.close()
        return reason

    async def serve(self, connection: Connection, hello: Hello) -> None:
        """Answer a greeting, and then run its session for as long as it lasts."""
        reason = await self._objection(connection, hello)
        if reason is None:
            connection.send(self._hello)
            await self._run(self._adopt(PeerSession(connection, hello, dialled=False)))
        else:
            connection.send(Decline(self._hello.version, reason))

    def send(self, peer: str, message: Message) -> None:
        if session := self.sessions.get(peer):
            session.send(message)

    def forget(self, peer: str) -> None:
        """Drop a session without telling the node, which asked for it."""
        if session := self.sessions.get(peer):
            self._remove(session)
            session.abort()

    async def close(self) -> None:
        for session in self.sessions.values():
            session.close()
        await self._tasks.close()

    async def _objection(self, connection: Connection, hello: Hello) -> Reason | None:
        peer = connection.peer
        if hello.version != self._hello.version:
            self._warn_of_version(connection, hello.version)
            return Reason.VERSION
        if peer == self._identity.id:
            if hello.boot == self._hello.boot:
                return Reason.SELF
            self._warn_of_own_clone()
            return Reason.CLONE
        older = self.sessions.get(peer)
        if older and older.boot != hello.boot and await older.answers_within(_PROBE_S):
            self._board.post(
                "cloned-identity",
                f"{older.name} at {older.address[0]} and the device at {connection.host} have the "
                "same identity, " + _MEND_CLONE.format(file="identity.json in its state_dir"),
                about=peer,
                for_s=_REMINDER_S,
            )
            return Reason.CLONE
        crossed = peer in self._greeting and self._identity.id < peer
        return Reason.BUSY if crossed or not self._has_room_for(peer) else None

    def _has_room_for(self, peer: str) -> bool:
        if self._shunned.get(peer, 0.0) > time.monotonic():
            return False
        return peer in self.sessions or len(self.sessions) < MAX_PEERS

    def _adopt(self, session: PeerSession) -> PeerSession:
        if older := self.sessions.get(session.peer):
            self._remove(older)
            older.abort()
        self.sessions[session.peer] = session
        self._warn_of_names()
        self._board.clear("other-version", about=session.peer)
        self._hooks.emit(PeerJoined(session.peer, session.name, session.boot))
        return session

    def _remove(self, session: PeerSession) -> None:
        del self.sessions[session.peer]
        self._board.clear("shared-name", about=session.peer)
        self._warn_of_names()
        self._hooks.disconnected(session.peer)

    async def _run(self, session: PeerSession) -> None:
        def heard(message: Message) -> None:
            if self.sessions.get(session.peer) is session:
                self._hooks.emit(Heard(session.peer, message))

        try:
            await session.run(heard, self._hooks.answer)
        except WireError as offence:
            session.abort()
            self._shunned[session.peer] = time.monotonic() + SHUN_S
            self._hooks.emit(PeerOffended(session.peer, str(offence)))
        except OSError as error:
            log.debug("The session to %s ended: %s", session.name, error)
        finally:
            if self.sessions.get(session.peer) is session:
                self._remove(session)
                self._hooks.emit(PeerLeft(session.peer))
            await session.wait_closed()

    def _warn_of_names(self) -> None:
        taken = {self._hello.name}
        for session in self.sessions.values():
            if session.name in taken:
                self._board.post(
                    "shared-name",
                    f"Two devices are called {session.name}. They work together all the same; to "
                    "tell them apart, change device.name on one of them.",
                    about=session.peer,
                )
            else:
                self._board.clear("shared-name", about=session.peer)
            taken.add(session.name)

    def _warn_of_version(self, connection: Connection, version: int) -> None:
        older = "this device" if version > self._hello.version else "that device"
        self._board.post(
            "other-version",
            f"The device at {connection.host} speaks protocol version {version} and this one "
            f"version {self._hello.version}, so they cannot cooperate. Upgrade cmvsd on {older}.",
            about=connection.peer,
            for_s=_REMINDER_S,
        )

    def _warn_of_own_clone(self) -> None:
        self._board.post(
            "cloned-identity",
            "Another device has this one's identity, "
            + _MEND_CLONE.format(file=self._identity.path),
            for_s=_REMINDER_S,
        )
