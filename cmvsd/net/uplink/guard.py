"""Where a helper will go for a peer. It is not a proxy into its owner's networks."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from cmvsd.config.values import Network

_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")
# Older releases of Python call some of these global: protocol assignments, the 6to4 relays,
# and the two kinds of tunnel address, whose far end could be anywhere.
_NEVER_PUBLIC = (
    IPv4Network("192.0.0.0/24"),
    IPv4Network("192.88.99.0/24"),
    IPv6Network("2001::/23"),
    IPv6Network("2002::/16"),
)


@dataclass(frozen=True, slots=True)
class Guard:
    allow_hosts: tuple[str, ...] = ()  # none: any
    allow_networks: tuple[Network, ...] = ()
    local_networks: frozenset[Network] = frozenset()  # the owner's, though they may be global

    def permits_host(self, host: str) -> bool:
        host = host.lower().removesuffix(".")
        return not self.allow_hosts or any(
            host.endswith(pattern[1:]) if pattern.startswith("*.") else host == pattern
            for pattern in self.allow_hosts
        )

    def permits_address(self, text: str) -> bool:
        """Judges the address that is about to be dialled, however the URL led to it."""
        try:
            address = _unwrap(ip_address(text))
        except ValueError:
            return False
        if any(address in network for network in self.allow_networks):
            return True
        if address.version == 6 and address not in _GLOBAL_UNICAST:
            return False
        barred = (*_NEVER_PUBLIC, *self.local_networks)
        return (
            address.is_global
            and not address.is_multicast
            and not any(address in network for network in barred)
        )


def permits_port(port: int) -> bool:
    """The web's own, and the user ports (RFC 6335, 6). Mail, SSH and DNS lie below those."""
    return port in (80, 443) or port >= 1024


def _unwrap(address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    if isinstance(address, IPv6Address) and (address.ipv4_mapped or address in _NAT64):
        return IPv4Address(address.packed[-4:])
    return address
