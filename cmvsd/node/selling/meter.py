"""Counts the uplink's bytes, and holds the monthly cap even across a crash.

Under a cap, bytes are reserved on disk before they are fetched, a lease at a time to spare the SD
card. A crash then costs the rest of the lease, but never overruns the cap.
"""

import math

from cmvsd.node.common.context import Context
from cmvsd.node.contract.records import Stored, Usage

LEASE_BYTES = 8 * 2**20
LEASE_IDLE_S = 30.0  # an unused lease is handed back after this
LEASE_WAIT_S = 2.0  # for the disk; the owner's own downloads may be queued behind that wait


class Meter:
    def __init__(self, context: Context, stored: Stored) -> None:
        self._context = context
        self.own_bytes = stored.usage.own_bytes
        self.lent_bytes = stored.usage.lent_bytes
        self.month_mark_bytes = stored.month_mark_bytes
        self.usage = stored.usage
        self._ceiling = 0  # `lent_bytes` may grow to this once the lease is on disk
        self._durable_ceiling = 0
        self._lease_serial: int | None = None  # of the record that carries a new lease
        self._leased_at = 0.0
        self._waiting_since = math.inf  # for a lease, with no word from the disk
        self.urgent = False

    @property
    def month_bytes(self) -> int:
        return max(0, self.lent_bytes - self.month_mark_bytes)

    def room_bytes(self) -> float:
        """What is left of the monthly cap."""
        cap_mb = self._context.settings.monthly_cap_mb
        return math.inf if cap_mb is None else cap_mb * 1e6 - self.month_bytes

    def count(self, size_bytes: int, *, own: bool) -> None:
        if own:
            self.own_bytes += size_bytes
        else:
            self.lent_bytes += size_bytes

    def reserve(self, size_bytes: int) -> bool:
        """Whether this much more may be lent now. If not, a lease is on its way to the disk."""
        if self._context.settings.monthly_cap_mb is None:
            return True
        self._leased_at = self._context.now
        needed = self.lent_bytes + size_bytes
        if needed > self._ceiling:
            spare = min(LEASE_BYTES, (self.room_bytes() - size_bytes) / 4)
            self._ceiling = needed + max(0, int(spare))
            self.urgent = True
            self.take_reading()
        if needed > self._durable_ceiling:
            self._waiting_since = min(self._waiting_since, self._context.now)
            self._context.wake_at(self._waiting_since + LEASE_WAIT_S)
        return needed <= self._durable_ceiling

    def is_stuck(self) -> bool:
        """Whether the disk has left a lease unanswered for too long to lend any more."""
        capped = self._context.settings.monthly_cap_mb is not None
        return capped and self._context.is_due(self._waiting_since + LEASE_WAIT_S)

    def on_idle(self, *, closing: bool) -> None:
        """Nothing is being fetched for a peer, so any lease can be handed back."""
        if not self._ceiling:
            return
        self._context.wake_at(self._leased_at + LEASE_IDLE_S)
        if closing or self._context.is_due(self._leased_at + LEASE_IDLE_S):
            self._ceiling = self._durable_ceiling = 0
            self._lease_serial = None
            self.take_reading()

    def take_reading(self) -> None:
        """Bring `usage` up to date, which makes the node write it."""
        reserved = max(0, self._ceiling - self.lent_bytes)
        self.usage = Usage(self.own_bytes, self.lent_bytes, reserved)

    def on_writing(self, serial: int) -> None:
        if self.urgent:
            self._lease_serial, self.urgent = serial, False

    def on_recorded(self, serial: int) -> None:
        self._waiting_since = math.inf
        if self._lease_serial is not None and serial >= self._lease_serial:
            self._durable_ceiling, self._lease_serial = self._ceiling, None
