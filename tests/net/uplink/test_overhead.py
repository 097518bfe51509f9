import asyncio
import contextlib
import os
import socket

import pytest

from cmvsd.net.uplink.overhead import Overhead

NOBODY = 65534


@contextlib.contextmanager
def unprivileged():
    """As the service runs. Root may do more with a socket."""
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
async def test_what_arrives_after_a_download_is_broken_off_is_counted(host):
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, 0), family=family)
    except OSError:
        pytest.skip("this machine has no IPv6")
    told = asyncio.Queue()
    overhead = Overhead(told.put_nowait)
    with listener, socket.create_connection(listener.getsockname()[:2]) as client:
        origin, _ = listener.accept()
        with origin:
            with unprivileged():
                overhead.drain(client, 0.05, own=False)
            origin.sendall(bytes(1000))
            counted = await asyncio.wait_for(told.get(), 60)
            await overhead.close()
    assert (counted.own_bytes, counted.lent_bytes > 0) == (0, True)
