"""Looks names up through the uplink.

The system's resolver follows the routing table, which may lead to a WiFi with no internet, or to
one whose login page claims every name. So these are believed, in this order:

1. What a name server says to a socket that is bound to the uplink, "no such name" included. A and
   AAAA are asked and kept apart, and a question outlives its askers, so a late answer serves the
   next.
2. What such a server said before, though it has expired.
3. The system's resolver, since the uplink may reach no name server. Its word is never kept.

c-ares (pycares 5.2, aiodns 4.0) was tried in this place. When it cannot bind to the device, it asks
by the routing table and reports success, which is the very fault to be avoided. It also tries
servers in turn, waiting out each that is silent; passes half an answer off as a whole one; runs
threads; has no wheel for armhf; and, once installed, becomes the default of every aiohttp session.
"""

import asyncio
import math
import socket
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar

from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.resolver import ThreadedResolver

from cmvsd.net.channel.connection import Address
from cmvsd.net.interfaces import Interface
from cmvsd.net.tasks import Tasks
from cmvsd.net.uplink.dns.cache import Cache
from cmvsd.net.uplink.dns.exchange import ask_all
from cmvsd.net.uplink.dns.machine import is_local, name_servers
from cmvsd.net.uplink.dns.message import Question, parse_name
from cmvsd.node.common.recent import Recent

MAX_UNDER_WAY = 32  # questions, each with a socket for each server; and as many to the system
PATIENCE_S = 5.0  # with the uplink's servers, before the system is asked as well
HEAD_START_S = 0.3  # what is left of it, once they have had that long and never answered
STALE_AFTER_S = 1.0  # to wait for a new answer, with an expired one in hand
# To wait for the other IP version, by the one in hand. IPv6 is the likelier to lead nowhere, so an
# A question has the time to be sent again.
OTHER_VERSION_S = {4: 0.05, 6: 1.5}
MAX_KEPT, KEPT_S = 64, 120.0  # of the system's answers, where it is the only resolver
_NUMERIC = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV

_Key = TypeVar("_Key")
_Addresses = tuple[str, ...]
_LookUp = asyncio.Future[_Addresses | None]  # None if nobody said anything


class SystemResolver(ThreadedResolver):
    """For an uplink that is no one interface. It keeps answers, as the system may not."""

    def __init__(self) -> None:
        super().__init__()
        self._known: Recent[str, tuple[float, list[ResolveResult]]] = Recent(MAX_KEPT)

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        expires_at, found = self._known.get(host, (-math.inf, []))
        if time.monotonic() >= expires_at:
            found = await super().resolve(host, port, family)
            self._known[host] = (time.monotonic() + KEPT_S, found)
        return found


class UplinkResolver(AbstractResolver):
    def __init__(
        self,
        interface: Interface,
        servers: Callable[[str], Sequence[Address]] = name_servers,
        system: AbstractResolver | None = None,
    ) -> None:
        self._interface = interface
        self._servers = servers
        self._system = system or ThreadedResolver()
        self._cache = Cache()
        self._tasks = Tasks()
        self._asking_uplink: dict[Question, _LookUp] = {}
        self._asking_system: dict[str, _LookUp] = {}
        self._first_asked_at = math.inf
        self._has_answered = False

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_UNSPEC
    ) -> list[ResolveResult]:
        if is_local(host):
            system = self._system_look_up(host)
            await asyncio.wait([system])
            addresses = _addresses([system])
        else:
            addresses = await self._find(host)
        found = [
            ResolveResult(
                hostname=host, host=ip, port=port, family=_family(ip), proto=0, flags=_NUMERIC
            )
            for ip in dict.fromkeys(addresses)
            if family in (socket.AF_UNSPEC, _family(ip))
        ]
        if not found:
            raise socket.gaierror(socket.EAI_NONAME, "no name server knows this name")
        return found

    async def close(self) -> None:
        await self._tasks.close()
        await self._system.close()

    async def _find(self, host: str) -> _Addresses:
        try:
            name = parse_name(host)
        except ValueError:
            return ()
        questions = [Question(name, version) for version in self._interface.ip_versions]
        look_ups = [self._uplink_look_up(question) for question in questions]
        now = time.monotonic()
        stale = any(self._cache.last_known(question, now) for question in questions)
        await _wait_for_addresses(look_ups, STALE_AFTER_S if stale else self._patience_s(now))
        if first := _addresses(look_ups):
            await asyncio.wait(look_ups, timeout=OTHER_VERSION_S[6 if ":" in first[0] else 4])
        known = [
            ip
            for question, look_up in zip(questions, look_ups, strict=True)
            for ip in _outcome(look_up) or self._cache.last_known(question, now)
        ]
        if known or all(_outcome(look_up) == () for look_up in look_ups):
            return tuple(known)
        system = self._system_look_up(host)
        await _wait_for_addresses([*look_ups, system], None)
        return _addresses(look_ups) or _addresses([system])

    def _patience_s(self, now: float) -> float:
        self._first_asked_at = min(self._first_asked_at, now)
        if self._has_answered:
            return PATIENCE_S
        return max(self._first_asked_at + PATIENCE_S - now, HEAD_START_S)

    def _uplink_look_up(self, question: Question) -> _LookUp:
        if (addresses := self._cache.fresh(question, time.monotonic())) is None:
            return self._share(self._asking_uplink, question, self._ask_uplink)
        known: _LookUp = asyncio.Future()
        known.set_result(addresses)
        return known

    def _system_look_up(self, host: str) -> _LookUp:
        return self._share(self._asking_system, host, self._ask_system)

    def _share(
        self,
        under_way: dict[_Key, _LookUp],
        key: _Key,
        ask: Callable[[_Key], Coroutine[Any, Any, _Addresses | None]],
    ) -> _LookUp:
        if key not in under_way:
            if len(under_way) >= MAX_UNDER_WAY:
                raise socket.gaierror(socket.EAI_AGAIN, "too many names are being looked up")
            under_way[key] = self._tasks.spawn(ask(key))
            under_way[key].add_done_callback(lambda _: under_way.pop(key))
        return under_way[key]

    async def _ask_uplink(self, question: Question) -> _Addresses | None:
        interface = self._interface.name
        answer = await ask_all(interface, self._servers(interface), question)
        if answer is None:
            return None
        self._has_answered = True
        self._cache.keep(question, answer, time.monotonic())
        return answer.addresses

    async def _ask_system(self, host: str) -> _Addresses | None:
        try:
            found = await self._system.resolve(host, 0, socket.AF_UNSPEC)
        except (OSError, UnicodeError):
            return None
        return tuple(each["host"] for each in found)


async def _wait_for_addresses(look_ups: list[_LookUp], timeout_s: float | None) -> None:
    """Until one of them has some, or all have ended. It cancels none, as they are shared."""
    deadline = None if timeout_s is None else time.monotonic() + timeout_s
    while not _addresses(look_ups) and (pending := [f for f in look_ups if not f.done()]):
        left_s = None if deadline is None else deadline - time.monotonic()
        done, _ = await asyncio.wait(pending, timeout=left_s, return_when=asyncio.FIRST_COMPLETED)
        if not done:
            return


def _addresses(look_ups: list[_LookUp]) -> _Addresses:
    return tuple(ip for look_up in look_ups for ip in _outcome(look_up) or ())


def _outcome(look_up: _LookUp) -> _Addresses | None:
    return look_up.result() if look_up.done() and not look_up.cancelled() else None


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET
