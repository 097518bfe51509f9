"""One TCP connection over the uplink, which moves bytes only under a grant.

It is the far end of a peer's tunnel, and the whole of one of this device's own.

Waking for each packet is most of a download's CPU time, so the kernel gathers a batch, by the
socket's low-water mark. A batch is never more than is known to be coming, so no tail is delayed.
"""

import asyncio
import contextlib
import fcntl
import socket
import sys
import termios
import time
from collections.abc import Awaitable, Callable

from cmvsd.net.channel.connection import IDLE_S
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES
from cmvsd.net.links import FetchError, broken_error
from cmvsd.net.uplink.grant import Grant, ended_error, exhausted_error
from cmvsd.net.uplink.overhead import DIAL_BYTES, Overhead, read_counts
from cmvsd.net.uplink.shaper import Shaper
from cmvsd.net.uplink.uplink import Dialled
from cmvsd.net.uplink.window import BATCH_S, ReceiveWindow

_MIN_BATCH_BYTES = 3 * 1024
_PATIENCE_S = 0.15  # after which a link that has slowed down is read as it comes


class Line:
    """A `Tunnel`. It closes when it has carried nothing for `IDLE_S`."""

    def __init__(
        self,
        host: str,
        dial: Callable[[], Awaitable[Dialled]],
        grant_for: Callable[[int], Awaitable[Grant]],
        shaper: Shaper,
        overhead: Overhead,
        *,
        own: bool,
    ) -> None:
        self.host = host
        self.dialled: Dialled | None = None
        self.closed = False
        self.unsent_bytes: Callable[[], int] = lambda: 0  # on the way to a peer
        self._dial = dial
        self._grant_for = grant_for
        self._shaper = shaper
        self._overhead = overhead
        self._own = own
        self._counted_bytes = 0  # of all its packets, by its grants or as overhead
        self._grant: Grant | None = None
        self._window: ReceiveWindow | None = None
        self._error: FetchError | None = None
        self._outbox: asyncio.Queue[tuple[int, bytes]] = asyncio.Queue()
        self._awaits_grant = self._sending = self._shaping = False
        self._answered_bytes = 0  # since the last bytes were sent
        self._expected_bytes: int | None = 0  # of that answer
        self._answered_at = self._active_at = time.monotonic()
        self._low_water_bytes = 1
        self._on_spent: Callable[[], None] | None = None  # if it is held
        self._spent = asyncio.Event()  # it is held, and between two grants
        self._wakeup = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self.writer = asyncio.create_task(self._write())  # it ends when the line closes

    @property
    def private(self) -> bool | None:
        return self.dialled.private if self.dialled else None

    @property
    def is_idle(self) -> bool:
        if self.closed:
            return True
        owed = self._expected_bytes is None or self._answered_bytes < self._expected_bytes
        if owed or self._sending or self._shaping:
            return False
        return not (self._queued(termios.TIOCOUTQ) or self._queued(termios.FIONREAD))

    def send(self, job: int, data: bytes) -> None:
        self._outbox.put_nowait((job, data))

    def expect(self, answer_bytes: int | None, job_bytes: int | None) -> None:
        self._expected_bytes = answer_bytes
        if self._grant and job_bytes is not None:
            self._grant.total_bytes = job_bytes
            self._grant.report()

    def hold(self, on_spent: Callable[[], None]) -> None:
        self._on_spent = on_spent

    def renew(self, job: int) -> None:
        self._outbox.put_nowait((job, b""))

    async def receive(self) -> bytes:
        while not self.closed:
            self._leave_spent_grant()
            await self._wait()
            if data := self._read():
                await self._shape(len(data))
                return data
        if self._error:
            raise self._error
        return b""

    def close(self, error: FetchError | None = None) -> None:
        """Without an error, it ends as if the origin had closed it."""
        if self.closed:
            return
        if self.dialled:
            self._hang_up(self.dialled)
        self.closed, self._error = True, error
        self.writer.cancel()
        self._wakeup.set()

    def _hang_up(self, dialled: Dialled) -> None:
        sock = dialled.sock
        if self._grant and not self._grant.ended:  # what waits in the kernel has crossed the link
            unread_bytes = self._queued(termios.FIONREAD)
            self._grant.count_received(unread_bytes)
            self._counted_bytes += unread_bytes
        self._count_overhead(sock, unread_bytes=0)
        self._loop.remove_reader(sock.fileno())
        self._loop.remove_writer(sock.fileno())
        if self.is_idle and self._answered_bytes:
            sock.close()
        else:
            self._overhead.drain(sock, dialled.round_trip_s, own=self._own)

    def _count_overhead(self, sock: socket.socket, unread_bytes: int) -> None:
        uncounted_bytes = read_counts(sock).ip_bytes - unread_bytes - self._counted_bytes
        if uncounted_bytes > 0:
            self._counted_bytes += uncounted_bytes
            self._overhead.add(uncounted_bytes, own=self._own)

    async def _write(self) -> None:
        try:
            while not self.closed:
                job, data = await self._outbox.get()
                if data:
                    self._active_at = time.monotonic()
                    await self._send(await self._draw_on(job), data)
                else:
                    await self._go_on_with(job)
        except FetchError as error:
            self.close(error)
        except OSError:
            self.close(broken_error(self.host))

    def _leave_spent_grant(self) -> None:
        if self._on_spent and self._grant and self._grant.room_bytes <= 0:
            self._grant.lines.discard(self)
            self._grant, self._awaits_grant = None, True
            self._spent.set()
            self._on_spent()

    async def _go_on_with(self, job: int) -> None:
        await self._spent.wait()
        grant = await self._draw_on(job)
        grant.total_bytes = 0  # the origin sets the pace, so the link has no size to plan on
        self._spent.clear()
        self._wakeup.set()

    async def _draw_on(self, job: int) -> Grant:
        if self._grant and self._grant.order.job == job and not self._grant.ended:
            return self._grant
        if self._grant:
            self._grant.lines.discard(self)
        self._grant, self._awaits_grant = None, True
        self._grant = await self._grant_for(job)
        self._awaits_grant = False
        self._grant.lines.add(self)
        return self._grant

    async def _send(self, grant: Grant, data: bytes) -> None:
        self._sending = True
        await self._shaper.spend(1)  # a cut link sends no request either
        if self.dialled is None:
            self._overhead.add(DIAL_BYTES, own=self._own)
            self.dialled = await self._dial()
            self._window = ReceiveWindow(self.dialled.sock, self.dialled.round_trip_s)
            self._wakeup.set()
        if len(data) > grant.room_bytes:
            grant.end(exhausted_error(grant.order.max_bytes))
            return
        grant.count_sent(len(data))
        self._counted_bytes += len(data)
        self._answered_bytes = self._expected_bytes = 0
        self._active_at = time.monotonic()
        await self._loop.sock_sendall(self.dialled.sock, data)
        self._sending = False

    async def _wait(self) -> None:
        """Until there may be something to read. It closes a line that has idled for too long."""
        timeout_s = self._active_at + IDLE_S - time.monotonic()
        if timeout_s <= 0:
            self.close(self._silence_error())
            return
        batch_bytes = self._batch_bytes()
        if batch_bytes > 1:
            timeout_s = _PATIENCE_S
        timer = self._loop.call_later(timeout_s, self._wakeup.set)
        self._wakeup.clear()
        sock = self.dialled.sock if self.dialled and not self._spent.is_set() else None
        if sock:
            if batch_bytes != self._low_water_bytes:
                self._low_water_bytes = batch_bytes
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, batch_bytes)
            self._loop.add_reader(sock.fileno(), self._wakeup.set)
        try:
            await self._wakeup.wait()
        finally:
            timer.cancel()
            if sock and not self.closed:
                self._loop.remove_reader(sock.fileno())

    def _silence_error(self) -> FetchError | None:
        """A silence while something is due must not pass for the end of an answer."""
        if self._awaits_grant:
            return ended_error()
        return None if self.is_idle else broken_error(self.host)

    def _batch_bytes(self) -> int:
        flowing = time.monotonic() - self._active_at < _PATIENCE_S
        if not (flowing and self._window and self._expected_bytes):
            return 1
        batch_bytes = min(
            int(self._bytes_per_s() * BATCH_S),
            self._expected_bytes - self._answered_bytes,
            self._shaper.slice_bytes(MAX_CHUNK_BYTES),
            2 * self._window.size_bytes // 3,
        )
        return batch_bytes if batch_bytes >= _MIN_BATCH_BYTES else 1

    def _bytes_per_s(self) -> float:
        """Of the answer so far."""
        return self._answered_bytes / max(time.monotonic() - self._answered_at, BATCH_S)

    def _read(self) -> bytes:
        """What has come, if anything. It closes the line at its end, or at that of its grant."""
        if self.closed or self.dialled is None or self._spent.is_set():
            return b""
        grant = self._grant if self._grant and not self._grant.ended else None
        most_bytes = (
            min(grant.room_bytes, self._shaper.slice_bytes(MAX_CHUNK_BYTES)) if grant else 0
        )
        try:
            data = self.dialled.sock.recv(
                max(most_bytes, 1), 0 if most_bytes > 0 else socket.MSG_PEEK
            )
        except BlockingIOError:
            return b""
        except OSError:
            self.close(broken_error(self.host))
            return b""
        if not data:
            self.close()
            return b""
        if grant is None:
            self.close(ended_error())
            return b""
        if most_bytes <= 0:
            error = exhausted_error(grant.order.max_bytes)
            self.close(error)
            grant.end(error)
            return b""
        grant.count_received(len(data))
        self._counted_bytes += len(data)
        self._count_overhead(self.dialled.sock, self._queued(termios.FIONREAD))
        return data

    async def _shape(self, size_bytes: int) -> None:
        """Wait for as long as these bytes take at the configured limit, and then report them."""
        self._shaping = True
        await self._shaper.spend(size_bytes)
        self._shaping = False
        self._active_at = time.monotonic()
        if not self._answered_bytes:
            self._answered_at = self._active_at
        owed_bytes = (self._expected_bytes or 0) - self._answered_bytes
        self._answered_bytes += size_bytes
        if self._window and not self.closed:
            self._window.fit(self._bytes_per_s())
        if self._grant and 0 < owed_bytes <= size_bytes:
            self._grant.report()  # the uplink may be free from here on, whatever the WiFi takes
        elif self._grant:
            self._grant.report_if_due()

    def _queued(self, queue: int) -> int:
        """In the kernel: unread for FIONREAD, unacknowledged for TIOCOUTQ."""
        if self.dialled:
            with contextlib.suppress(OSError):
                count = fcntl.ioctl(self.dialled.sock.fileno(), queue, bytes(4))
                return int.from_bytes(count, sys.byteorder)
        return 0
