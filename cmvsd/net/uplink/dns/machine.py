"""What the machine's files say of names: its name servers, and the names that are its own."""

import contextlib
import ipaddress
from collections.abc import Iterator
from pathlib import Path

from cmvsd.net.channel.connection import Address
from cmvsd.net.interfaces import default_gateways

# Where a local stub (systemd-resolved, dnsmasq) hides the real servers, they are in the others.
_SERVER_LISTS = (
    "/etc/resolv.conf",
    "/run/NetworkManager/no-stub-resolv.conf",
    "/run/systemd/resolve/resolv.conf",
    "/etc/ppp/resolv.conf",
)
MAX_SERVERS = 8
_LOCAL_DOMAINS = (".local", ".localhost", ".home.arpa", ".lan")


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


def is_local(host: str) -> bool:
    """Whether it is a name that no carrier would know."""
    host = host.lower().removesuffix(".")
    if "." not in host or host.endswith(_LOCAL_DOMAINS):
        return True
    return any(host in words[1:] for words in _lines("/etc/hosts"))


def _lines(path: str) -> Iterator[list[str]]:
    with contextlib.suppress(OSError):
        for line in Path(path).read_text(errors="replace").lower().splitlines():
            yield line.partition("#")[0].split()
