"""One job's right to the uplink, and the count of what it has used."""

import asyncio
import math
import time
from collections.abc import Callable
from typing import Protocol

from cmvsd.net.links import FetchError
from cmvsd.node.contract.actions import Carry
from cmvsd.node.contract.events import PROGRESS_S, CarryEnded, CarryProgressed, Event
from cmvsd.node.contract.messages import Fault

WAITING_S = 0.6  # longer than a round trip, and sooner than a link is taken for silent
_WATCH_S = 0.35  # longer than the gap between reports, so that it does not fire while bytes flow


class Drawing(Protocol):
    """A connection that draws on a grant."""

    @property
    def is_idle(self) -> bool:
        """The origin has all that was sent, and is not known to owe anything."""

    def unsent_bytes(self) -> int: ...

    def close(self, error: FetchError | None = None) -> None: ...


class Grant:
    def __init__(self, order: Carry, emit: Callable[[Event], None]) -> None:
        self.order = order
        self.lines: set[Drawing] = set()
        self.total_bytes: int | None = None  # as the client has said
        self.ended = False
        self._emit = emit
        self._received_bytes = self._sent_bytes = 0
        self._received_at = self._active_at = time.monotonic()
        self._reported_at = -math.inf
        self._reported = CarryProgressed(order.client, order.job, 0)
        self._watch = asyncio.get_running_loop().call_later(_WATCH_S, self._look)

    @property
    def room_bytes(self) -> int:
        return self.order.max_bytes - self._received_bytes - self._sent_bytes

    def count_sent(self, size_bytes: int) -> None:
        self._sent_bytes += size_bytes
        self._active_at = time.monotonic()

    def count_received(self, size_bytes: int) -> None:
        self._received_bytes += size_bytes
        self._received_at = self._active_at = time.monotonic()

    def report_if_due(self) -> None:
        if self._reported.waiting or time.monotonic() - self._reported_at >= PROGRESS_S:
            self.report()

    def report(self) -> None:
        if not self.ended:
            self._reported, self._reported_at = self._progress(), time.monotonic()
            self._watch_again()
            self._emit(self._reported)

    def end(self, error: FetchError | None = None) -> None:
        """An answer that is still on its way is cut off. Idle lines stay, for the next job."""
        if self.ended:
            return
        self._watch.cancel()
        for line in list(self.lines):
            if not line.is_idle:
                line.close(error or ended_error())
        self.ended = True
        self.lines.clear()
        fault, detail = (error.fault, str(error)) if error else (None, "")
        quiet_s = time.monotonic() - self._received_at
        sizes_bytes = self._received_bytes, self._sent_bytes
        ended = CarryEnded(self.order.client, self.order.job, *sizes_bytes, fault, detail, quiet_s)
        asyncio.get_running_loop().call_soon(self._emit, ended)

    def _progress(self) -> CarryProgressed:
        now = time.monotonic()
        unsent_bytes = sum(line.unsent_bytes() for line in self.lines)
        quiet = now - self._active_at >= WAITING_S and not unsent_bytes
        return CarryProgressed(
            self.order.client,
            self.order.job,
            self._received_bytes,
            self.total_bytes,
            waiting=quiet and all(line.is_idle for line in self.lines),
            unsent_bytes=unsent_bytes,
            quiet_s=now - self._received_at,
        )

    def _look(self) -> None:
        """A wait for the origin or the WiFi brings no bytes, so nothing else would report it."""
        progress, before = self._progress(), self._reported
        changed = progress.size_bytes != before.size_bytes or progress.waiting != before.waiting
        if changed or progress.unsent_bytes:
            self.report()
        else:
            self._watch_again()

    def _watch_again(self) -> None:
        self._watch.cancel()
        self._watch = asyncio.get_running_loop().call_later(_WATCH_S, self._look)


def ended_error() -> FetchError:
    return FetchError(Fault.REFUSED, "The link holds no grant for this download.")


def exhausted_error(max_bytes: int) -> FetchError:
    return FetchError(
        Fault.REFUSED,
        f"The download needed more than the {max_bytes:,} bytes that were granted for it. "
        "A monthly cap, a plan or a credit limit may be near.",
    )
