"""The link to the internet: whether it is up, and HTTP sessions that can use no other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from ipaddress import ip_network
from pathlib import Path

import aiohttp
import psutil
from aiohttp.abc import AbstractResolver
from aiohttp.resolver import ThreadedResolver
from yarl import URL

from cmvsd import __version__
from cmvsd.config.schema import Config
from cmvsd.config.values import Network
from cmvsd.net.interfaces import Interface, list_names
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.requester.faults import forbidden
from cmvsd.net.requester.guard import Guard
from cmvsd.net.requester.resolver import UplinkResolver
from cmvsd.net.requester.route import GuardedConnector, Route
from cmvsd.net.requester.shaper import Shaper
from cmvsd.traces.throughput import Trace, read_trace

_KEEP_ALIVE_S = 45.0
_DNS_CACHE_S = 120
_BLIP_S = 3.0


@dataclass(frozen=True, slots=True)
class UplinkReport:
    up: bool
    interface: str
    limit_mbps: float | None  # in force now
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
        self._sessions: dict[bool, aiohttp.ClientSession] = {}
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

    def session(self, *, guarded: bool) -> aiohttp.ClientSession:
        """Peers have a pool of their own, as an origin may know a login by its connection."""
        if guarded not in self._sessions:
            resolver = self.resolver()
            connector = GuardedConnector(
                self.bound_to,
                limit=0,
                resolver=resolver,
                use_dns_cache=isinstance(resolver, ThreadedResolver),  # the other has its own
                ttl_dns_cache=_DNS_CACHE_S,
                keepalive_timeout=_KEEP_ALIVE_S,
            )
            self._sessions[guarded] = aiohttp.ClientSession(
                connector=connector,
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
                timeout=aiohttp.ClientTimeout(total=None),
                headers={"User-Agent": f"cmvsd/{__version__}"},
            )
        return self._sessions[guarded]

    def route(self, url: URL, *, guarded: bool, trusted: bool) -> Route:
        """Where a request may lead. One of the owner's that is `trusted` may go anywhere."""
        if guarded:
            if not self.guard.permits_host(str(url.raw_host)):
                raise forbidden(str(url.host), "is not among its allowed hosts", "allow_hosts")
            return Route(self.guard.permits_address)
        return Route((lambda _: True) if trusted else self.is_public)

    def is_public(self, address: str) -> bool:
        return Guard(local_networks=self.guard.local_networks).permits_address(address)

    def retire(self, *, guarded: bool) -> aiohttp.ClientSession | None:
        """Let the next download start a new session. The old one is the caller's to close."""
        return self._sessions.pop(guarded, None)

    def report(self) -> UplinkReport:
        counters = psutil.net_io_counters(pernic=True).get(self.name) if self._interface else None
        received, sent = (counters.bytes_recv, counters.bytes_sent) if counters else (None, None)
        return UplinkReport(self.up, self.name, self.shaper.limit_mbps, received, sent)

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

    def resolver(self) -> AbstractResolver:
        """A new one, which the caller closes."""
        if self._interface is None or self.name == "lo":
            return ThreadedResolver()
        return UplinkResolver(self._interface)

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
