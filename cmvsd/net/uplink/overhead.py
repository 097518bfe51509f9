"""What a carrier counts beyond the bytes of the downloads themselves.

That is the IP and TCP headers of every packet in both directions, what is sent twice, and what
still arrives after a download is broken off. The kernel knows all three for each socket.
"""

import asyncio
import contextlib
import socket
import struct
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from cmvsd.net.tasks import Tasks
from cmvsd.node.contract.events import PROGRESS_S, Event, OverheadCounted

DIAL_BYTES = 400  # for a connection's look-up and its last packets, which its socket does not count
_MIN_QUIET_S = 0.1  # with no packet, after which nothing more is taken to be on its way
_MAX_DRAIN_S = 3.0
_SO_MEMINFO = 55
_IP_MINTTL, _IPV6_MINHOPCOUNT, _MAX_TTL = 21, 73, 255
_DROPS = struct.Struct("32xI")  # sock_diag(7): SK_MEMINFO_DROPS
# Of Linux's tcp_info: options, rcv_mss, bytes_received, segs_out, segs_in and bytes_sent.
_TCP_INFO = struct.Struct("=5xB14xI104xQII56xQ")
_HAS_TIMESTAMPS = 1


class Counts(NamedTuple):
    ip_bytes: int = 0  # of all the packets so far, in both directions
    packet_bytes: int = 0  # of a full one that arrives


def read_counts(sock: socket.socket) -> Counts:
    """Returns zeroes if the kernel does not tell, as before Linux 4.19."""
    try:
        info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        options, segment_bytes, received_bytes, sent, received, sent_bytes = _TCP_INFO.unpack(info)
    except (OSError, struct.error):
        return Counts()
    header_bytes = 60 if sock.family == socket.AF_INET6 else 40
    if options & _HAS_TIMESTAMPS:
        header_bytes += 12
    ip_bytes = received_bytes + sent_bytes + (sent + received) * header_bytes
    return Counts(ip_bytes, segment_bytes + header_bytes)


class Overhead:
    """Gathers the overhead of all lines, and tells the node of it a few times a second."""

    def __init__(self, emit: Callable[[Event], None]) -> None:
        self._emit = emit
        self._untold_bytes: Counter[bool] = Counter()  # by whether they are this device's own
        self._timer: asyncio.TimerHandle | None = None
        self._drains = Tasks()

    def add(self, size_bytes: int, *, own: bool) -> None:
        self._untold_bytes[own] += size_bytes
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(PROGRESS_S, self._tell)

    def drain(self, sock: socket.socket, round_trip_s: float, *, own: bool) -> None:
        """Close a socket once the packets that are on their way to it have been counted.

        They are dropped with no acknowledgement, which stops the origin as soon as a reset would.
        """
        try:
            dropped = _dropped_packets(sock)
            _drop_all(sock)
        except OSError:
            sock.close()
            return
        quiet_s = max(_MIN_QUIET_S, 1.5 * round_trip_s)
        task = self._drains.spawn(self._count_drops(sock, dropped, quiet_s, own))
        task.add_done_callback(lambda _: _reset(sock))

    async def close(self) -> None:
        await self._drains.close()
        if self._timer:
            self._timer.cancel()
            self._tell()

    async def _count_drops(
        self, sock: socket.socket, dropped: int, quiet_s: float, own: bool
    ) -> None:
        packet_bytes = read_counts(sock).packet_bytes
        for _ in range(round(_MAX_DRAIN_S / quiet_s)):
            await asyncio.sleep(quiet_s)
            before, dropped = dropped, _dropped_packets(sock)
            if dropped == before:
                return
            self.add((dropped - before) * packet_bytes, own=own)

    def _tell(self) -> None:
        untold_bytes, self._untold_bytes, self._timer = self._untold_bytes, Counter(), None
        self._emit(OverheadCounted(untold_bytes[True], untold_bytes[False]))


def _drop_all(sock: socket.socket) -> None:
    """Has the kernel drop every packet whose TTL is not the greatest (RFC 5082), so nearly all.

    A packet filter would do too, but recent kernels allow one on a TCP socket only to root.
    """
    if sock.family == socket.AF_INET6:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_MINHOPCOUNT, _MAX_TTL)
    else:
        sock.setsockopt(socket.IPPROTO_IP, _IP_MINTTL, _MAX_TTL)


def _dropped_packets(sock: socket.socket) -> int:
    return int(_DROPS.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))[0])


def _reset(sock: socket.socket) -> None:
    """A polite close would leave the origin to send its answer again and again."""
    with contextlib.suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()
