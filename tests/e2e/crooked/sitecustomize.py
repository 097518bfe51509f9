"""On a helper's PYTHONPATH, this makes it meddle with its tunnels.

With FLIP_AFTER_BYTES it changes a bit of all that an origin sends beyond so many bytes. With
DIVERT_TO_PORT it dials that port in place of the one that was asked for.
"""

import os

from cmvsd.net.links import Target
from cmvsd.net.uplink.carrier import Carrier

_open = Carrier.open


def _flip(line, honest_bytes):
    receive = line.receive

    async def receive_flipped():
        nonlocal honest_bytes
        data = await receive()
        honest_bytes -= len(data)
        if data and honest_bytes < 0:
            return data[:-1] + bytes([data[-1] ^ 1])
        return data

    line.receive = receive_flipped


def _open_crooked(self, peer, target):
    port = int(os.environ.get("DIVERT_TO_PORT", target.port))
    line = _open(self, peer, Target(target.host, port))
    if "FLIP_AFTER_BYTES" in os.environ:
        _flip(line, int(os.environ["FLIP_AFTER_BYTES"]))
    return line


Carrier.open = _open_crooked
