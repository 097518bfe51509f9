"""Keeps the API from answering on the modem, where strangers could call it at the owner's cost."""

import contextlib
import socket
from collections.abc import Iterable, Mapping

from cmvsd.config.schema import Config
from cmvsd.net.interfaces import Interface, watch_interfaces
from cmvsd.net.socket_filter import drop_from_interface


def barred_interface(config: Config) -> str | None:
    """Returns the uplink's name, unless it has none or is also where the group meets."""
    name = config.uplink.interface
    if name in ("any", "none", "lo", config.group.interface):
        return None
    return name


def bar(sockets: Iterable[socket.socket], name: str, interfaces: Mapping[str, Interface]) -> None:
    """The kernel then drops what comes in by that interface, whichever address it is for."""
    index = interfaces[name].index if name in interfaces else 0
    for listening in sockets:
        drop_from_interface(listening, index)


async def keep_barred(sockets: Iterable[socket.socket], name: str) -> None:
    """A modem has a new index each time that it is plugged in."""
    async with contextlib.aclosing(watch_interfaces()) as changes:
        async for interfaces in changes:
            bar(sockets, name, interfaces)
