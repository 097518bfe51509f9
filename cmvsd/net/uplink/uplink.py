"""The link to the internet: whether it is up, and sockets that can use no other."""

import contextlib
import socket
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from ipaddress import ip_address, ip_network
from pathlib import Path

import aiohappyeyeballs
import psutil
from aiohttp.abc import AbstractResolver

from cmvsd.config.schema import Config
from cmvsd.config.values import Network
from cmvsd.net.interfaces import Interface, bound_socket, list_names
from cmvsd.net.links import FetchError, Target, private_error
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.uplink.guard import Guard, permits_port
from cmvsd.net.uplink.resolver import SystemResolver, UplinkResolver
from cmvsd.net.uplink.shaper import Shaper
from cmvsd.node.contract.messages import Fault
from cmvsd.traces.throughput import Trace, read_trace

_BLIP_S = 3.0
_WARN_FOR_S = 60.0
_ATTEMPT_DELAY_S = 0.25  # before a host's next address is tried as well (RFC 8305, 5)
_MAX_ROUND_TRIP_S = 0.8  # a slower connection has lost a packet, or tried another address first


@dataclass(frozen=True, slots=True)
class Dialled:
    sock: socket.socket
    address: str
    private: bool
    round_trip_s: float


@dataclass(frozen=True, slots=True)
class UplinkReport:
    up: bool
    interface: str
    limit_mbps: float | None  # in force now
    override_mbps: float | None  # the cap of a `link` command, while that stands
    interface_received_bytes: int | None  # the kernel's counts, of all programs together
    interface_sent_bytes: int | None


class Uplink:
    def __init__(self, config: Config, board: NoticeBoard) -> None:
        self.name = config.uplink.interface
        self.up = self.name == "any"
        self.shaper = Shaper()
        self.guard = Guard()
        self._board = board
        self._interface: Interface | None = None
        self._resolvers: dict[bool, AbstractResolver] = {}  # the peers' cannot crowd the owner's
        self._trace: tuple[object, Trace] | None = None  # with the state of its file
        self.configure(config)

    @property
    def bound_to(self) -> str | None:
        """The interface that its sockets are tied to."""
        return None if self.name == "any" else self.name

    def configure(self, config: Config) -> None:
        """Raises UsageError, and changes nothing, if the trace is bad."""
        trace = self._read_trace(config.uplink.trace) if config.uplink.trace else None
        self.shaper.configure(config.uplink.limit_mbps, trace)
        sharing = config.sharing
        self.guard = replace(
            self.guard, allow_hosts=sharing.allow_hosts, allow_networks=sharing.allow_networks
        )

    def observe(self, interfaces: Mapping[str, Interface], wifi: Interface | None) -> bool:
        """Take in the interfaces' state. True if the connections made so far must go."""
        self.guard = replace(self.guard, local_networks=_local_networks(interfaces, wifi))
        if self.name in ("any", "none"):
            return False
        before, interface = self._interface, interfaces.get(self.name)
        self._interface = interface if interface and interface.usable else None
        self.up = self._interface is not None
        self._warn(interface, interfaces)
        if before is None:
            return False
        now = self._interface
        return (
            now is None
            or now.index != before.index
            or not now.addresses >= before.addresses
            or now.ipv4 != before.ipv4  # IPv4 came after IPv6, so names now lead elsewhere
        )

    def check_for_peer(self, target: Target) -> None:
        """Raises FetchError if no peer may go to this host or port."""
        if error := self.objection(target.host, None):
            raise error
        if not permits_port(target.port):
            raise FetchError(
                Fault.FORBIDDEN,
                f"The helper will not connect to port {target.port}. Serve the video on port 80, "
                "443, or one from 1024 up.",
            )

    def objection(self, host: str, address: str | None) -> FetchError | None:
        """Why no peer may go to this host, at this address if that is known."""
        if not self.guard.permits_host(host):
            return _forbidden(host, "is not among its allowed hosts", "allow_hosts")
        if address is not None and not self.guard.permits_address(address):
            return _forbidden(host, "is a private address", "allow_networks")
        return None

    async def dial(self, target: Target, *, for_peer: bool) -> Dialled:
        """Raises FetchError.

        The guard judges the very addresses that are dialled, so no spelling gets round it.
        """
        if not self.up:
            raise FetchError(Fault.LINK, "This device has no uplink at present.")
        found = await self._look_up(target.host, for_peer)
        addresses = self._permitted(target, found, for_peer)
        began_at = time.monotonic()
        try:
            sock = await aiohappyeyeballs.start_connection(
                [_address_info(address, target.port) for address in addresses],
                happy_eyeballs_delay=_ATTEMPT_DELAY_S,
                socket_factory=lambda info: bound_socket(self.bound_to, info[0], info[1]),
            )
        except OSError as error:
            raise _unreachable(target.host, error) from None
        round_trip_s = min(time.monotonic() - began_at, _MAX_ROUND_TRIP_S)
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            address = sock.getpeername()[0]
        except OSError as error:  # the origin has already reset it
            sock.close()
            raise _unreachable(target.host, error) from None
        if for_peer and (objection := self.objection(target.host, address)):
            sock.close()  # the guard has changed meanwhile
            raise objection
        return Dialled(sock, address, not self._is_public(address), round_trip_s)

    async def close(self) -> None:
        """Forget the names that were looked up. The next dial starts afresh."""
        resolvers, self._resolvers = self._resolvers, {}
        for resolver in resolvers.values():
            await resolver.close()

    def report(self) -> UplinkReport:
        counters = psutil.net_io_counters(pernic=True).get(self.name) if self._interface else None
        received, sent = (counters.bytes_recv, counters.bytes_sent) if counters else (None, None)
        limit_mbps, override_mbps = self.shaper.limit_mbps, self.shaper.override_mbps
        return UplinkReport(self.up, self.name, limit_mbps, override_mbps, received, sent)

    def _read_trace(self, path: Path) -> Trace:
        """Only if the file has changed: a long one holds up the loop, and sliders move often."""
        try:
            status = path.stat()
        except OSError:
            return read_trace(path)  # which says what is wrong
        state = (path, status.st_ino, status.st_size, status.st_ctime_ns)
        if self._trace is None or self._trace[0] != state:
            self._trace = (state, read_trace(path))
        return self._trace[1]

    async def _look_up(self, host: str, for_peer: bool) -> list[str]:
        with contextlib.suppress(ValueError):
            return [str(ip_address(host))]
        if for_peer not in self._resolvers:
            interface = self._interface if self.name != "lo" else None
            self._resolvers[for_peer] = UplinkResolver(interface) if interface else SystemResolver()
        try:
            found = await self._resolvers[for_peer].resolve(host, 0, socket.AF_UNSPEC)
        except (OSError, ValueError):
            detail = f"Cannot look up {host}. Check the name, and run `cmvsd doctor` to check DNS."
            self._board.post("dns-failed", detail, for_s=_WARN_FOR_S)
            raise FetchError(Fault.DNS, detail) from None
        self._board.clear("dns-failed")
        return [each["host"] for each in found]

    def _permitted(self, target: Target, addresses: list[str], for_peer: bool) -> list[str]:
        """At least one of the addresses. Raises FetchError."""
        if for_peer:
            self.check_for_peer(target)
            if permitted := list(filter(self.guard.permits_address, addresses)):
                return permitted
            raise _forbidden(target.host, "is a private address", "allow_networks")
        if target.may_be_private:
            return addresses
        if permitted := list(filter(self._is_public, addresses)):
            return permitted
        raise private_error(target.host)

    def _is_public(self, address: str) -> bool:
        return Guard(local_networks=self.guard.local_networks).permits_address(address)

    def _warn(self, interface: Interface | None, interfaces: Mapping[str, Interface]) -> None:
        if self.up:
            self._board.clear("uplink-down")
            return
        if interface is None:
            cause = (
                f"There is no interface {self.name}. Plug the modem in, or set uplink.interface "
                f"to the right one (this device has: {list_names(interfaces)})."
            )
        else:
            state = "has no address" if interface.running else "is down"
            cause = f"The uplink {self.name} {state}. Check the modem, its SIM and its signal."
        message = f"{cause} Until then, video comes only from peers."
        self._board.post("uplink-down", message, after_s=_BLIP_S)


def _address_info(address: str, port: int) -> aiohappyeyeballs.AddrInfoType:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    return family, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (address, port)


def _unreachable(host: str, error: OSError) -> FetchError:
    cause = "refused" if isinstance(error, ConnectionRefusedError) else "unreachable"
    return FetchError(
        Fault.LINK, f"Cannot connect to {host} ({cause}). Check the URL and the uplink."
    )


def _forbidden(host: str, why: str, key: str) -> FetchError:
    return FetchError(
        Fault.FORBIDDEN,
        f"The helper will not fetch from {host}, which {why}. "
        f"Its owner can add it to sharing.{key}.",
    )


def _local_networks(
    interfaces: Mapping[str, Interface], wifi: Interface | None
) -> frozenset[Network]:
    """The owner's addresses that may pass for public ones, as those of any LAN with IPv6 do.

    An IPv4 subnet counts only on the WiFi, since a modem's netmask can take in public hosts.
    """
    return frozenset(
        address.network if address.version == 6 or interface == wifi else ip_network(address.ip)
        for interface in interfaces.values()
        for address in interface.addresses
    )
