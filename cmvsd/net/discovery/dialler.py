"""Decides whom to dial and when, among the devices that mDNS saw and the static peers."""

import asyncio
import contextlib
import ssl
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from cmvsd.config.values import join_address
from cmvsd.net.channel.connection import Address, Connector
from cmvsd.net.channel.frames import Reason
from cmvsd.net.channel.wire import WireError
from cmvsd.net.discovery import dial_advice
from cmvsd.net.discovery.neighbours import choose_neighbours
from cmvsd.net.dispatcher.dispatcher import Dispatcher
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.tasks import Tasks

MAX_DIALS = 16  # at once
_RETRY_S = (0.1, 0.25, 0.5, 1.0, 1.0, 2.0)  # by failures in a row
_DECLINED_RETRY_S = 10.0  # after an answer that only a person can change
_YIELD_S = 0.3  # the lower id dials first, which spares most pairs a second handshake
_REVIEW_S = 5.0
_GIVEN_UP = 3  # failures in a row, after which another device takes its place in the ring
_UNREACHABLE_AFTER_S = 8.0


@dataclass(frozen=True, slots=True)
class Sighting:
    id: str
    address: Address
    same_group: bool


@dataclass(slots=True)
class _Candidate:
    id: str | None = None  # a static peer's is unknown until it answers
    due_at: float = 0.0
    failures: int = 0
    dialling: bool = False
    met: bool = False  # so if it is silent now, it has left rather than been kept apart


class Dialler:
    def __init__(
        self, own_id: str, dispatcher: Dispatcher, busy: Callable[[str], bool], board: NoticeBoard
    ) -> None:
        self._own_id = own_id
        self._dispatcher = dispatcher
        self._busy = busy
        self._board = board
        self._static: set[Address] = set()
        self._seen: dict[Address, str] = {}
        self._outsiders: set[Address] = set()
        self._candidates: dict[Address, _Candidate] = {}
        self._wake = asyncio.Event()

    def set_static(self, addresses: Iterable[Address]) -> None:
        self._static = set(addresses)
        self._merge()

    def set_sightings(self, sightings: list[Sighting]) -> None:
        self._seen = {s.address: s.id for s in sightings if s.same_group}
        outsiders = {s.address for s in sightings if not s.same_group} - self._seen.keys()
        for address in self._outsiders - outsiders:
            self._board.clear("other-group", about=join_address(*address))
        for address in outsiders:
            self._warn_of_group(address)
        self._outsiders = outsiders
        self._merge()

    def wake(self) -> None:
        self._wake.set()

    async def run(self, connector: Connector) -> None:
        dials = Tasks()
        for candidate in self._candidates.values():
            candidate.due_at, candidate.failures, candidate.dialling = 0.0, 0, False
        try:
            while True:
                self._wake.clear()
                wait_s = self._review(connector, dials)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(wait_s):
                        await self._wake.wait()
        finally:
            await dials.close()

    def _merge(self) -> None:
        for address in self._candidates.keys() - self._static - self._seen.keys():
            del self._candidates[address]
            self._clear_warnings(address)
        for address in self._static:
            self._candidates.setdefault(address, _Candidate())
        for address, peer in self._seen.items():
            known = self._candidates.get(address)
            if known is None or known.id != peer:
                due_at = time.monotonic() + (_YIELD_S if peer < self._own_id else 0.0)
                self._candidates[address] = _Candidate(peer, due_at)
        self.wake()

    def _review(self, connector: Connector, dials: Tasks) -> float:
        """Dial whoever is wanted and due, and hang up on who is not. Returns the time to wait."""
        now, wait_s = time.monotonic(), _REVIEW_S
        sessions = self._dispatcher.sessions
        wanted = self._wanted()
        for address, candidate in self._candidates.items():
            if candidate.id in sessions:
                candidate.met, candidate.failures = True, 0
                self._clear_warnings(address)
            elif candidate.dialling or (candidate.id and candidate.id not in wanted):
                continue
            elif candidate.due_at > now:
                wait_s = min(wait_s, candidate.due_at - now)
            elif sum(other.dialling for other in self._candidates.values()) < MAX_DIALS:
                candidate.dialling = True
                dials.spawn(self._dial(connector, address, candidate))
        # Only its dialler ends a spare session. A peer that wants it dials, and so owns it.
        for peer, session in list(sessions.items()):
            if session.dialled and peer not in wanted and not self._busy(peer):
                session.close()
        return wait_s

    def _wanted(self) -> set[str]:
        known = {c.id: c for c in self._candidates.values() if c.id}
        connected = self._dispatcher.sessions.keys()
        reachable = {peer for peer, c in known.items() if c.failures < _GIVEN_UP}
        return (
            choose_neighbours(self._own_id, connected | reachable)
            | choose_neighbours(self._own_id, connected | known.keys()) - reachable
            | {self._own_id}  # which is a clone, if it is not this device
        )

    async def _dial(self, connector: Connector, address: Address, candidate: _Candidate) -> None:
        retry_s = _RETRY_S[min(candidate.failures, len(_RETRY_S) - 1)]
        candidate.failures += 1
        try:
            connection = await connector.connect(address)
            candidate.id = connection.peer
            self._clear_warnings(address)
            reason = await self._dispatcher.greet(connection)
            if reason is Reason.SELF:
                retry_s = float("inf")
            elif reason in (Reason.VERSION, Reason.CLONE):
                retry_s = _DECLINED_RETRY_S
        except ssl.SSLCertVerificationError:
            retry_s = _DECLINED_RETRY_S
            self._clear_warnings(address)
            self._warn_of_group(address)
        except (OSError, WireError, UnicodeError) as error:
            if not candidate.met and self._candidates.get(address) is candidate:
                self._warn_of_silence(address, error)
        finally:
            candidate.dialling = False
            candidate.due_at = time.monotonic() + retry_s
            self.wake()

    def _warn_of_group(self, address: Address) -> None:
        self._board.post(
            "other-group",
            dial_advice.other_group(address),
            about=join_address(*address),
            for_s=3 * _DECLINED_RETRY_S,
        )

    def _warn_of_silence(self, address: Address, error: Exception) -> None:
        self._board.post(
            "peer-unreachable",
            dial_advice.unreachable(address, error, seen=address in self._seen),
            about=join_address(*address),
            after_s=_UNREACHABLE_AFTER_S,
            for_s=30.0,
        )

    def _clear_warnings(self, address: Address) -> None:
        self._board.clear("peer-unreachable", "other-group", about=join_address(*address))
