"""Reads a body in batches, since waking for each packet is most of a download's CPU time.

The kernel does the gathering, by the socket's low-water mark. Pausing the transport would not do:
under TLS, asyncio goes on reading the socket.
"""

import asyncio
import contextlib
import socket
import time

import aiohttp

_BATCH_S = 0.08  # what arrives in this time makes a batch
_MIN_BATCH_BYTES, _MAX_BATCH_BYTES = 3 * 1024, 256 * 1024
_PATIENCE_S = 0.15  # after which a link that has slowed down is read as it comes
_TLS_RECORD_BYTES = 16 * 1024  # that may have left the kernel, and not yet be readable


async def read_batch(response: aiohttp.ClientResponse, limit_bytes: int, began_at: float) -> bytes:
    """A batch is never more than is still to come, so the last byte is not delayed."""
    content, transport = response.content, response.connection and response.connection.transport
    left_bytes = (response.content_length or 0) - content.total_bytes - _TLS_RECORD_BYTES
    rate = content.total_bytes / max(time.monotonic() - began_at, _PATIENCE_S)
    batch_bytes = int(min(rate * _BATCH_S, left_bytes, limit_bytes, _MAX_BATCH_BYTES))
    sock = transport.get_extra_info("socket") if transport else None
    if batch_bytes < _MIN_BATCH_BYTES or sock is None:
        return await content.read(limit_bytes)
    if tls := getattr(transport, "_ssl_protocol", None):
        # What it reads at once, which the channel has lowered.
        tls.max_size = _MAX_BATCH_BYTES + 2 * _TLS_RECORD_BYTES
    _wake_at(sock, batch_bytes)
    timer = asyncio.get_running_loop().call_later(_PATIENCE_S, _wake_at, sock, 1)
    try:
        return await content.read(limit_bytes)
    finally:
        timer.cancel()
        _wake_at(sock, 1)


def _wake_at(sock: socket.socket, size_bytes: int) -> None:
    with contextlib.suppress(OSError):  # it may have closed
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, size_bytes)
