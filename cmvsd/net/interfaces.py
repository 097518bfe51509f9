"""The machine's network interfaces: their state, when it changes, and sockets tied to one."""

import asyncio
import contextlib
import errno
import fcntl
import ipaddress
import os
import socket
import struct
from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass
from pathlib import Path

import psutil

from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError

Attachment = ipaddress.IPv4Interface | ipaddress.IPv6Interface

_POLL_S = 10.0  # a safety net under netlink
_POLL_WITHOUT_NETLINK_S = 1.0
_SETTLE_S = 0.1  # one change comes as a burst of events
_RTMGRP_LINK_AND_ADDRESSES = 0x1 | 0x10 | 0x100
_SIOCGIFFLAGS, _IFF_RUNNING = 0x8913, 0x40
_IFREQ = struct.Struct("16sH22x")  # netdevice(7): a name, and its flags
_IP_FAMILIES = (socket.AF_INET, socket.AF_INET6)


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    index: int  # changes when a device is plugged in again
    running: bool
    addresses: frozenset[Attachment]  # without IPv6 link-local ones, which every link has

    @property
    def ip_versions(self) -> list[int]:
        """Those in which it has an address that leads somewhere, as a 169.254 one does not."""
        return sorted({address.version for address in self.addresses if not address.is_link_local})

    @property
    def usable(self) -> bool:
        return self.running and bool(self.ip_versions)

    @property
    def wireless(self) -> bool:
        return self.name.startswith("wl") or Path("/sys/class/net", self.name, "wireless").exists()

    @property
    def ipv4(self) -> ipaddress.IPv4Interface | None:
        found = (a for a in self.addresses if isinstance(a, ipaddress.IPv4Interface))
        return min(found, key=lambda address: (address.is_link_local, address), default=None)


def read_interfaces() -> dict[str, Interface]:
    """Raises CmvsdError."""
    interfaces = {}
    try:
        addresses = psutil.net_if_addrs()
        for index, name in socket.if_nameindex():
            attached = {
                _attachment(a.address, a.netmask)
                for a in addresses.get(name, ())
                if a.family in _IP_FAMILIES and "%" not in a.address
            }
            interfaces[name] = Interface(name, index, _is_running(name), frozenset(attached))
    except OSError as error:
        raise CmvsdError(
            f"Cannot read the network interfaces ({error.strerror or error}). Check that `ip "
            "address` works for this user, and that no sandbox denies cmvsd netlink sockets."
        ) from error
    return interfaces


async def watch_interfaces() -> AsyncGenerator[dict[str, Interface], None]:
    """The interfaces as they are now, and again whenever they may have changed.

    Raises CmvsdError.
    """
    loop = asyncio.get_running_loop()
    changed = asyncio.Event()
    with contextlib.ExitStack() as stack:
        poll_s = _POLL_WITHOUT_NETLINK_S
        with contextlib.suppress(OSError):
            netlink = stack.enter_context(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW))
            netlink.bind((0, _RTMGRP_LINK_AND_ADDRESSES))
            loop.add_reader(netlink, _note_change, netlink, changed)
            stack.callback(loop.remove_reader, netlink)
            poll_s = _POLL_S
        while True:
            changed.clear()
            yield read_interfaces()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(poll_s):
                    await changed.wait()
                await asyncio.sleep(_SETTLE_S)


def group_interface(config: Config, interfaces: Mapping[str, Interface]) -> Interface | None:
    """The one that the config names, or else a wireless one that is not the uplink."""
    if config.group.interface:
        return interfaces.get(config.group.interface)
    wireless = (i for i in interfaces.values() if i.name != config.uplink.interface and i.wireless)
    return min(wireless, key=lambda found: (not found.usable, found.name), default=None)


def list_names(interfaces: Mapping[str, Interface]) -> str:
    return ", ".join(name for name in interfaces if name != "lo") or "none"


def default_gateways(name: str) -> list[str]:
    """The routers on an interface's default routes."""
    gateways: list[ipaddress.IPv4Address | ipaddress.IPv6Address] = []
    for row in _table("/proc/net/route"):
        if row[0] == name and row[1] == row[7] == "00000000":
            gateways.append(ipaddress.IPv4Address(socket.ntohl(int(row[2], 16))))
    for row in _table("/proc/net/ipv6_route"):
        if row[9] == name and row[1] == "00":
            gateways.append(ipaddress.IPv6Address(bytes.fromhex(row[4])))
    return [str(g) for g in gateways if not g.is_unspecified]


def bound_socket(interface: str | None, family: int, kind: int) -> socket.socket:
    """A non-blocking socket that can use only this interface. Raises OSError if it is gone."""
    sock = socket.socket(family, kind)
    sock.setblocking(False)
    try:
        if interface is not None:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    except OSError:
        sock.close()
        raise
    return sock


def bind_udp_port(interface: str, port: int) -> None:
    """Tie this process's UDP sockets on `port` to the interface, for a library that cannot.

    Raises OSError, also if there are none: one that is opened later would not be tied.
    """
    found = False
    for descriptor in map(int, os.listdir("/proc/self/fd")):
        with contextlib.ExitStack() as borrowed:
            try:
                sock = socket.socket(fileno=descriptor)
                borrowed.callback(sock.detach)
                udp = sock.family in _IP_FAMILIES and sock.type == socket.SOCK_DGRAM
                if not udp or sock.getsockname()[1] != port:
                    continue
            except OSError:  # not a socket, or closed since the listing
                continue
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            found = True
    if not found:
        raise OSError(errno.ENOTSOCK, f"no socket on UDP port {port} could be tied to it")


def _is_running(name: str) -> bool:
    """psutil's `net_if_stats` also asks ethtool, and fails if that does, as under qemu."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        try:
            answer = fcntl.ioctl(sock, _SIOCGIFFLAGS, _IFREQ.pack(os.fsencode(name), 0))
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
            return False  # it has just vanished
    return bool(_IFREQ.unpack(answer)[1] & _IFF_RUNNING)


def _attachment(address: str, netmask: str | None) -> Attachment:
    if netmask is None:
        return ipaddress.ip_interface(address)
    return ipaddress.ip_interface((address, int(ipaddress.ip_address(netmask)).bit_count()))


def _note_change(netlink: socket.socket, changed: asyncio.Event) -> None:
    with contextlib.suppress(OSError):  # an overrun, which is news of a change as well
        netlink.recv(1, socket.MSG_DONTWAIT)
    changed.set()


def _table(path: str) -> list[list[str]]:
    try:
        return [line.split() for line in Path(path).read_text(errors="replace").splitlines()]
    except OSError:
        return []
