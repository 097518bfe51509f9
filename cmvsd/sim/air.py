"""The WiFi hop to one viewer, which all that is forwarded to it shares."""

from cmvsd.sim.clock import Clock
from cmvsd.sim.wifi import Wifi

# These follow from the limits that the daemon sets in `Connection.hold_little`.
SOCKET_BYTES = 300_000  # that a helper can write ahead: asyncio's buffer for TLS, and the kernel's
RESUME_BYTES = 200_000  # a full buffer takes nothing until this little is left
LULL_S = 0.25  # helpers write at least this often, so air that went unused earlier is gone
MIN_WAIT_S = 0.001


class Air:
    """Each transfer has a socket buffer, and those that hold bytes drain at equal rates."""

    def __init__(self, clock: Clock, wifi: Wifi) -> None:
        self._clock = clock
        self._wifi = wifi
        self._unsent_bytes: dict[object, float] = {}  # by transfer, and never zero
        self._full: set[object] = set()
        self._spare_bytes = 0.0  # that it could have carried lately
        self._updated_s = clock.now

    def write(self, transfer: object, size_bytes: float, over_s: float) -> float:
        """Offer what a link could bring in the last `over_s`. Returns how much of it fits."""
        unsent = self.unsent_bytes(transfer)
        if transfer in self._full and unsent > RESUME_BYTES:
            return 0.0
        self._full.discard(transfer)
        passed = min(size_bytes, self._spare_bytes, over_s * self._bytes_per_s)
        if size_bytes - passed < 0.5:
            self._spare_bytes -= passed
            return size_bytes
        held = min(size_bytes - passed, SOCKET_BYTES - unsent)
        if held < size_bytes - passed:
            self._full.add(transfer)
        self._unsent_bytes[transfer], self._spare_bytes = unsent + held, 0.0
        return passed + held

    def drop(self, transfer: object) -> None:
        self._full.discard(transfer)
        if self.unsent_bytes(transfer):
            del self._unsent_bytes[transfer]

    def unsent_bytes(self, transfer: object) -> float:
        if self._updated_s < self._clock.now:
            self._drain()
        return self._unsent_bytes.get(transfer, 0.0)

    def room_s(self, transfer: object, size_bytes: float) -> float:
        """The least time until this much more has fitted into its buffer."""
        unsent = self.unsent_bytes(transfer)
        if transfer in self._full:
            return self._wait_s(unsent - RESUME_BYTES)
        return self._wait_s(unsent + size_bytes - SOCKET_BYTES)

    def flush_s(self, transfer: object) -> float:
        """The least time until its buffer is empty."""
        return self._wait_s(self.unsent_bytes(transfer))

    @property
    def _bytes_per_s(self) -> float:
        return self._wifi.rate_mbps * 125_000

    def _wait_s(self, size_bytes: float) -> float:
        return max(size_bytes / self._bytes_per_s, MIN_WAIT_S) if size_bytes > 0 else 0.0

    def _drain(self) -> None:
        now, unsent, bytes_per_s = self._clock.now, self._unsent_bytes, self._bytes_per_s
        capacity, self._updated_s = (now - self._updated_s) * bytes_per_s, now
        for transfer in sorted(unsent, key=unsent.__getitem__):
            if unsent[transfer] > (share := capacity / len(unsent)):
                self._unsent_bytes = {other: left - share for other, left in unsent.items()}
                return
            capacity -= unsent.pop(transfer)
        self._spare_bytes = min(self._spare_bytes + capacity, LULL_S * bytes_per_s)
