"""Looks names up through the uplink.

The system's resolver follows the routing table, which may lead to a WiFi with no internet, or to
one whose login page claims every name. So the question goes first to each name server that the
machine knows, from a socket bound to the uplink, and only then to the system.
"""

import asyncio
import contextlib
import ipaddress
import secrets
import socket
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.resolver import ThreadedResolver
from zeroconf import (  # type: ignore[attr-defined]  # exported, but not in its __all__
    DNSAddress,
    DNSIncoming,
    DNSOutgoing,
    DNSQuestion,
    NamePartTooLongException,
)

from cmvsd.net.channel.connection import Address
from cmvsd.net.interfaces import Interface, bound_socket, default_gateways

# Where a local stub (systemd-resolved, dnsmasq) hides the real servers, they are in the others.
_SERVER_LISTS = (
    "/etc/resolv.conf",
    "/run/NetworkManager/no-stub-resolv.conf",
    "/run/systemd/resolve/resolv.conf",
    "/etc/ppp/resolv.conf",
)
MAX_SERVERS = 8
_TRIES = 3
_TRY_S = 1.0
# To wait for further answers, by the family of the first. IPv6 is the likelier to lead nowhere.
_MORE_S = {socket.AF_INET: 0.05, socket.AF_INET6: 0.3}
# How long the system's resolver is held back, by whether the uplink's servers answered last time.
_HEAD_START_S = {True: _TRIES * _TRY_S, None: _TRY_S, False: 0.0}
_RECURSION_DESIRED, _RESPONSE, _CLASS_IN = 0x0100, 0x8000, 1
_RECORD_TYPES = {4: 1, 6: 28}  # A and AAAA
_NUMERIC = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV


def name_servers(interface: str) -> list[Address]:
    listed = [
        words[1]
        for path in _SERVER_LISTS
        for words in _lines(path)
        if len(words) > 1 and words[0] == "nameserver"
    ]
    servers = []
    for text in dict.fromkeys((*listed, *default_gateways(interface))):
        with contextlib.suppress(ValueError):
            if not ipaddress.ip_address(text).is_loopback:
                servers.append((text, 53))
    return servers[:MAX_SERVERS]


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
        self._answered: bool | None = None

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        if _is_local(host):
            return await self._system.resolve(host, port, family)
        direct = asyncio.create_task(self._ask_all(host, port))
        asked = {direct}
        try:
            await asyncio.wait(asked, timeout=_HEAD_START_S[self._answered])
            if not (direct.done() and direct.result()):
                asked.add(asyncio.create_task(self._ask_system(host, port, family)))
            for answer in asyncio.as_completed(asked):
                if found := await answer:
                    self._answered = direct.done() and bool(direct.result())
                    return found
        finally:
            for task in asked:
                task.cancel()
        raise socket.gaierror(socket.EAI_NONAME, "no name server knows this name")

    async def close(self) -> None:
        await self._system.close()

    async def _ask_system(
        self, host: str, port: int, family: socket.AddressFamily
    ) -> list[ResolveResult]:
        try:
            return await self._system.resolve(host, port, family)
        except (OSError, UnicodeError):
            return []

    async def _ask_all(self, host: str, port: int) -> list[ResolveResult]:
        name = self._interface.name
        pending = {
            asyncio.create_task(_ask(name, server, host, _RECORD_TYPES[version]))
            for server in self._servers(name)
            for version in {address.version for address in self._interface.addresses}
        }
        found: list[str] = []
        try:
            while pending:
                done, pending = await asyncio.wait(
                    pending,
                    timeout=min((_MORE_S[_family(ip)] for ip in found), default=None),
                    return_when=asyncio.FIRST_COMPLETED,
                )
                if not done:
                    break
                found += (address for task in done for address in task.result())
        finally:
            for task in pending:
                task.cancel()
        return [
            ResolveResult(
                hostname=host, host=ip, port=port, family=_family(ip), proto=0, flags=_NUMERIC
            )
            for ip in dict.fromkeys(found)
        ]


async def _ask(interface: str, server: Address, host: str, record_type: int) -> list[str]:
    """The addresses that one server gives. zeroconf's codec speaks ordinary DNS as well."""
    loop = asyncio.get_running_loop()
    query = DNSOutgoing(_RECURSION_DESIRED, multicast=False, id_=secrets.randbits(16))
    query.add_question(DNSQuestion(host.removesuffix(".") + ".", record_type, _CLASS_IN))
    with (
        contextlib.suppress(OSError, NamePartTooLongException),
        bound_socket(interface, _family(server[0]), socket.SOCK_DGRAM) as sock,
    ):
        sock.connect(server)
        for _ in range(_TRIES):
            sock.send(query.packets()[0])
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TRY_S):
                    reply = DNSIncoming(await loop.sock_recv(sock, 4096))
                if reply.valid and reply.id == query.id and reply.flags & _RESPONSE:
                    return [
                        str(ipaddress.ip_address(record.address))
                        for record in reply.answers()[: reply.num_answers]
                        if isinstance(record, DNSAddress) and len(record.address) in (4, 16)
                    ]
    return []


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _is_local(host: str) -> bool:
    host = host.lower().removesuffix(".")
    if "." not in host or host.endswith((".local", ".localhost")):
        return True
    return any(host in words[1:] for words in _lines("/etc/hosts"))


def _lines(path: str) -> Iterator[list[str]]:
    with contextlib.suppress(OSError):
        for line in Path(path).read_text(errors="replace").lower().splitlines():
            yield line.partition("#")[0].split()
