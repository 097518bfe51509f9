"""What a failed dial means and how to mend it, in the same words for the daemon and the doctor."""

import socket

from cmvsd.config.values import join_address
from cmvsd.net.channel.connection import Address


def other_group(address: Address) -> str:
    return (
        f"The device at {join_address(*address)} has another group key. If the two should "
        "cooperate, give both the same group.key."
    )


def unreachable(address: Address, error: Exception, *, seen: bool) -> str:
    """`seen` by mDNS, rather than only listed in the config."""
    if isinstance(error, socket.gaierror | UnicodeError):
        cause = "has a name that cannot be looked up. Put its IP address in group.peers."
    elif seen:
        cause = (
            "is seen but cannot be reached. Turn off client isolation on the access point, and "
            "open that port in any firewall."
        )
    else:
        cause = "does not answer. Check that cmvsd runs there, and its address in group.peers."
    return f"The device at {join_address(*address)} {cause}"
