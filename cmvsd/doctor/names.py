"""Checks that names can be looked up when the WiFi has no internet."""

import ipaddress
import socket

from aiohttp.abc import AbstractResolver, ResolveResult
from aiohttp.resolver import ThreadedResolver

from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.net.interfaces import Interface
from cmvsd.net.uplink.dns.machine import name_servers
from cmvsd.net.uplink.resolver import UplinkResolver
from cmvsd.text import printable

_REMEDY = (
    "Give the modem's profile a name server: `sudo nmcli connection modify PROFILE +ipv4.dns "
    "9.9.9.9`, then bring it up again."
)


class _NoFallback(AbstractResolver):
    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        return []

    async def close(self) -> None:
        pass


def check_name_servers(uplink: Interface, wifi: Interface | None) -> Finding:
    """Judges by the machine's list of name servers alone, and sends nothing."""
    listed = [host for host, _ in name_servers("")]  # with no interface, no guess at its router
    if not listed:
        return note("dns", f"No name server is listed, so {uplink.name}'s router must act as one.")
    usable = [host for host in listed if not (wifi and _lies_on(wifi, host))]
    if usable:
        return ok("dns", f"Names are looked up through {uplink.name}, at {', '.join(usable)}.")
    return problem(
        "dns-over-wifi",
        f"Every name server ({', '.join(listed)}) is on the WiFi, so if that has no internet, "
        f"videos cannot be found by name. {_REMEDY}",
    )


async def check_look_up(host: str, uplink: Interface | None) -> Finding:
    """Really looks `host` up, as the daemon would."""
    shown = printable(host, 80)
    if uplink and await _finds(UplinkResolver(uplink, system=_NoFallback()), host):
        return ok("dns", f"{shown} is found through {uplink.name}.")
    if not await _finds(ThreadedResolver(), host):
        return problem("dns-failed", f"{shown} cannot be looked up. Check its spelling. {_REMEDY}")
    if uplink is None:
        return ok("dns", f"{shown} is found.")
    return note(
        "dns-over-wifi",
        f"{shown} is found, but not through {uplink.name}, so that may depend on the WiFi having "
        f"internet. {_REMEDY}",
    )


async def _finds(resolver: AbstractResolver, host: str) -> bool:
    try:
        return bool(await resolver.resolve(host.encode("idna").decode(), 443, socket.AF_UNSPEC))
    except (OSError, UnicodeError):
        return False
    finally:
        await resolver.close()


def _lies_on(wifi: Interface, host: str) -> bool:
    address, _, scope = host.partition("%")
    return scope == wifi.name or any(
        ipaddress.ip_address(address) in own.network for own in wifi.addresses
    )
