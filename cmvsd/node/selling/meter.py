"""Counts the uplink's bytes, and holds the monthly cap and the plan even across a power cut.

Under a limit, bytes are reserved on disk before they are lent, a lease at a time to spare the SD
card. A power cut then costs the rest of the lease, but never overruns the cap.
"""

import math

from cmvsd.node.common.context import Context
from cmvsd.node.contract.records import Stored, Usage

LEASE_BYTES = 8 * 2**20
LEASE_IDLE_S = 30.0  # an unused lease is handed back after this
LEASE_WAIT_S = 2.0  # for the disk; the owner's own downloads may be queued behind that wait
WITH_HEADERS = 1.1  # a carrier counts up to this much for each byte of a download


class Meter:
    def __init__(self, context: Context, stored: Stored) -> None:
        self._context = context
        self.own_bytes = stored.usage.own_bytes
        self.lent_bytes = stored.usage.lent_bytes
        self.marks = stored.marks
        self.usage = stored.usage
        self.unmet_bytes = 0  # of this device's own last download that the plan had no room for
        self._ceiling = 0  # `lent_bytes` may grow to this once the lease is on disk
        self._durable_ceiling = 0
        self._lease_serial: int | None = None  # of the record that carries a new lease
        self._leased_at = 0.0
        self._waiting_since = math.inf  # for a lease, with no word from the disk
        self.urgent = False

    @property
    def month_own_bytes(self) -> int:
        return max(0, self.own_bytes - self.marks.own_bytes)

    @property
    def month_lent_bytes(self) -> int:
        return max(0, self.lent_bytes - self.marks.lent_bytes)

    def cap_room_bytes(self) -> float:
        """Returns how much more the monthly cap lets peers download."""
        cap_mb = self._context.settings.monthly_cap_mb
        if cap_mb is None:
            return math.inf
        return (cap_mb * 1e6 - self.month_lent_bytes) / WITH_HEADERS

    def plan_room_bytes(self) -> float:
        """Returns how much more the plan lets anybody download."""
        plan_mb = self._context.settings.plan_mb
        if plan_mb is None:
            return math.inf
        return (plan_mb * 1e6 - self.month_own_bytes - self.month_lent_bytes) / WITH_HEADERS

    def room_bytes(self, *, own: bool) -> float:
        if own:
            return self.plan_room_bytes()
        return min(self.cap_room_bytes(), self.plan_room_bytes())

    def is_spent(self) -> bool:
        """Returns whether the plan has too little left for the link to be of use."""
        return self.plan_room_bytes() < max(self.unmet_bytes, 1)

    def count(self, size_bytes: int, *, own: bool) -> None:
        if own:
            self.own_bytes += size_bytes
        else:
            self.lent_bytes += size_bytes

    def reserve(self, size_bytes: int) -> bool:
        """Whether this much more may be lent now. If not, a lease is on its way to the disk."""
        room_bytes = self.room_bytes(own=False)
        if room_bytes == math.inf:
            return True
        self._leased_at = self._context.now
        needed = self.lent_bytes + int(WITH_HEADERS * size_bytes)
        spare = max(0, int(min(LEASE_BYTES, (room_bytes - size_bytes) / 4)))
        if needed + spare // 2 > self._ceiling:  # renewed early, so that no job waits for the disk
            self._ceiling = needed + spare
            self.urgent = True
            self.take_reading()
        if needed > self._durable_ceiling:
            self._waiting_since = min(self._waiting_since, self._context.now)
            self._context.wake_at(self._waiting_since + LEASE_WAIT_S)
        return needed <= self._durable_ceiling

    def is_stuck(self) -> bool:
        """Whether the disk has left a lease unanswered for too long to lend any more."""
        overdue = self._context.is_due(self._waiting_since + LEASE_WAIT_S)
        return overdue and self.room_bytes(own=False) < math.inf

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
