"""mDNS on the WiFi interface. It only supplies candidates, and none of what it hears is trusted."""

import asyncio
import contextlib
import ipaddress
import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable

from zeroconf import IPVersion, ServiceStateChange, Zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from cmvsd.net.discovery.dialler import Sighting
from cmvsd.net.interfaces import bind_udp_port
from cmvsd.node.common.recent import Recent

SERVICE_TYPE = "_cmvsd._tcp.local."
MAX_SIGHTINGS = 512
_PORT = 5353
# A browser soon stops asking, and an unplugged device sends no goodbye. Repeating a short-lived
# record lets the halves of a split network find each other, and lets the departed fade.
_ANNOUNCE_S = 10.0
_TTL_S = 45
_SETTLE_S = 0.02
_INSTANCE = re.compile(r"([0-9a-f]{16})-[0-9a-f]{1,16}\." + re.escape(SERVICE_TYPE))

# It warns, with a traceback, of a goodbye that finds the WiFi gone, and of any bad packet.
logging.getLogger("zeroconf").setLevel(logging.ERROR)


@contextlib.asynccontextmanager
async def open_mdns(interface: str, address: ipaddress.IPv4Address) -> AsyncIterator[AsyncZeroconf]:
    """mDNS on this interface and no other. Raises OSError."""
    async with AsyncZeroconf([str(address)], ip_version=IPVersion.V4Only) as mdns:
        # zeroconf listens on the wildcard address, where it would answer the uplink's side too.
        # It has no public way to its sockets, so they are found by their port.
        bind_udp_port(interface, _PORT)
        await mdns.zeroconf.async_wait_for_start()
        yield mdns


class Discovery:
    def __init__(
        self, own_id: str, boot: int, group_tag: str, sighted: Callable[[list[Sighting]], None]
    ) -> None:
        self._instance = f"{own_id}-{boot:x}"  # unique even among clones, so it needs no probing
        self._group_tag = group_tag
        self._sighted = sighted
        self._names: Recent[str, None] = Recent(MAX_SIGHTINGS)
        self._news = asyncio.Event()

    async def run(self, interface: str, address: ipaddress.IPv4Interface, port: int) -> None:
        """Advertise and browse at this address until cancelled. Raises OSError."""
        own = AsyncServiceInfo(
            SERVICE_TYPE,
            f"{self._instance}.{SERVICE_TYPE}",
            port=port,
            properties={"group": self._group_tag},
            server=f"cmvsd-{self._instance}.local.",  # the host's own name is Avahi's to defend
            addresses=[address.packed],
            host_ttl=_TTL_S,
        )
        async with (
            open_mdns(interface, address.ip) as mdns,
            AsyncServiceBrowser(mdns.zeroconf, SERVICE_TYPE, handlers=[self._changed]),
        ):
            announcing = await mdns.async_register_service(own, cooperating_responders=True)
            try:
                await self._follow(mdns.zeroconf, own, address.network)
            finally:
                asyncio.ensure_future(announcing).cancel()

    async def _follow(
        self, zeroconf: Zeroconf, own: AsyncServiceInfo, subnet: ipaddress.IPv4Network
    ) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ANNOUNCE_S):
                    while await self._news.wait():
                        await asyncio.sleep(_SETTLE_S)
                        self._report(zeroconf, subnet)
            await _send_once(await zeroconf.async_update_service(own))
            self._report(zeroconf, subnet)

    def _changed(self, name: str, state_change: ServiceStateChange, **_: object) -> None:
        self._names.pop(name, None)
        if state_change is not ServiceStateChange.Removed and _INSTANCE.fullmatch(name):
            self._names[name] = None
        self._news.set()

    def _report(self, zeroconf: Zeroconf, subnet: ipaddress.IPv4Network) -> None:
        self._news.clear()
        sightings = []
        for name in self._names:
            info = AsyncServiceInfo(SERVICE_TYPE, name)
            if name.startswith(self._instance + ".") or not info.load_from_cache(zeroconf):
                continue
            # A stranger must not be able to point this device at an address beyond the WiFi.
            hosts = [ip for ip in info.ip_addresses_by_version(IPVersion.V4Only) if ip in subnet]
            if hosts and info.port:
                ours = info.properties.get(b"group") == self._group_tag.encode()
                sightings.append(Sighting(name.partition("-")[0], (str(hosts[0]), info.port), ours))
        self._sighted(sightings)


async def _send_once(announcements: Awaitable[object]) -> None:
    """zeroconf sends the first at once and two more later, which the next round makes needless."""
    sending = asyncio.ensure_future(announcements)
    try:
        await asyncio.sleep(_SETTLE_S)
    finally:
        sending.cancel()
