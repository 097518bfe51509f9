"""Looks for the group's other devices, and tries a handshake with each. It stays on the WiFi."""

import asyncio
import contextlib
import ipaddress
import ssl
import tempfile
from pathlib import Path

from zeroconf import BadTypeInNameException, IPVersion
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo

from cmvsd.config.schema import GroupConfig
from cmvsd.config.values import join_address
from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.net.channel.connection import Address, Connector
from cmvsd.net.channel.identity import load_identity
from cmvsd.net.channel.tls import make_credentials
from cmvsd.net.discovery import dial_advice
from cmvsd.net.discovery.mdns import SERVICE_TYPE, open_mdns
from cmvsd.net.interfaces import Interface

LISTEN_S = 3.0  # long enough for a second query, should power saving swallow the first
MAX_SEEN = 64


async def check_peers(group: GroupConfig, wifi: Interface) -> list[Finding]:
    if group.key is None:
        return [note("peers", "Peers are not checked, as the group key is unreadable. Use sudo.")]
    assert wifi.ipv4 is not None
    findings = []
    making_context = asyncio.create_task(asyncio.to_thread(_passing_identity, group.key))
    try:
        seen = await _browse(wifi.name, wifi.ipv4, own_port=group.port)
    except OSError as error:
        seen = set()
        findings.append(
            problem(
                "mdns-unavailable",
                f"mDNS cannot be used ({error.strerror}). Stop the program that keeps UDP port "
                "5353 to itself, or list the other devices in group.peers.",
            )
        )
    connector = Connector(wifi.name, await making_context)
    addresses = sorted(seen | set(group.peer_addresses))
    findings += await asyncio.gather(*(_try(connector, each, each in seen) for each in addresses))
    return findings or [
        note(
            "no-peers",
            f"No other device answers on {wifi.name}. If one is running, this WiFi isolates its "
            "clients or drops multicast: use your own access point, or list it in group.peers.",
        )
    ]


def _passing_identity(group_key: str) -> ssl.SSLContext:
    """Under the daemon's own identity, a peer could take the doctor for a clone of it."""
    with tempfile.TemporaryDirectory() as folder:
        return make_credentials(load_identity(Path(folder)), group_key).client


async def _browse(interface: str, own: ipaddress.IPv4Interface, own_port: int) -> set[Address]:
    names: set[str] = set()
    seen: set[Address] = set()

    def heard(name: str, **_: object) -> None:
        if len(names) < MAX_SEEN:
            names.add(name)

    async with open_mdns(interface, own.ip) as mdns:
        async with AsyncServiceBrowser(mdns.zeroconf, SERVICE_TYPE, handlers=[heard]):
            await asyncio.sleep(LISTEN_S)
        for name in names:
            with contextlib.suppress(BadTypeInNameException):
                info = AsyncServiceInfo(SERVICE_TYPE, name)
                info.load_from_cache(mdns.zeroconf)
                hosts = info.ip_addresses_by_version(IPVersion.V4Only)
                # Anyone can advertise, and must not be able to send the doctor beyond the WiFi.
                if info.port and hosts and hosts[0] in own.network:
                    seen.add((str(hosts[0]), info.port))
    return {each for each in seen if each[0] != str(own.ip) or own_port not in (0, each[1])}


async def _try(connector: Connector, address: Address, seen: bool) -> Finding:
    try:
        connection = await connector.connect(address)
    except ssl.SSLCertVerificationError:
        return problem("other-group", dial_advice.other_group(address))
    except (OSError, UnicodeError) as error:
        return problem("peer-unreachable", dial_advice.unreachable(address, error, seen=seen))
    connection.close()
    label = join_address(*address)
    return ok("peer", f"The device at {label} is in this group, and can be reached.")
