"""Keeps a connection's receive window to what its rate needs.

Left to itself, the kernel lets megabytes be on their way. When a download is cancelled or reaches
its grant, they all still cross the link, and nobody has them or pays for them.
"""

import contextlib
import socket

BATCH_S = 0.08  # what arrives in this time is read at once
MIN_WINDOW_BYTES = 32 * 1024
_GROWTH = 1.25  # at least, for a change to be worth its system calls
_SO_BUF_LOCK = 72  # Linux 5.14; without it, a window stays at net.core.rmem_max
_UNCLAMPED_BYTES = 2**30


class ReceiveWindow:
    """It only grows, since data that was invited would be dropped if its room were taken away."""

    def __init__(self, sock: socket.socket, round_trip_s: float) -> None:
        """The socket must be connected, or a small size would fix its scale (RFC 7323, 2.2)."""
        self.size_bytes = 0
        self._sock = sock
        # Twice the round trip lets the rate double each time, and a batch waits in the window too.
        self._span_s = 2 * round_trip_s + 1.5 * BATCH_S
        # With room for only a packet or two, as on loopback, a sender waits for its timers.
        packet_bytes = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG)
        self._resize(max(MIN_WINDOW_BYTES, 4 * packet_bytes))

    def fit(self, bytes_per_s: float) -> None:
        wanted_bytes = round(bytes_per_s * self._span_s)
        if wanted_bytes >= _GROWTH * self.size_bytes:
            self._resize(min(wanted_bytes, _UNCLAMPED_BYTES))

    def _resize(self, size_bytes: int) -> None:
        sock = self._sock
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size_bytes)
            # The kernel doubles what it grants, for its own records (socket(7)).
            capped = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < 2 * size_bytes
            self.size_bytes = _UNCLAMPED_BYTES if capped else size_bytes
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_WINDOW_CLAMP, self.size_bytes)
            if capped:  # only the kernel's own tuning goes further
                sock.setsockopt(socket.SOL_SOCKET, _SO_BUF_LOCK, 0)
