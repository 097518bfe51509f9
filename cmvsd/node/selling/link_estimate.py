"""A running estimate of the uplink's rate and latency."""

from dataclasses import dataclass

PRIOR_MBPS = 1.0  # before any measurement
PRIOR_LATENCY_S = 0.1
MAX_LATENCY_S = 0.8  # a longer wait for the first byte is an outage, not a round trip
FLOOR_MBPS = 0.01
MIN_MEASURED_BYTES = 16_000  # less says more about round trips than about the rate
SILENCE_S = 1.0  # progress is reported four times a second, so this gap means no bytes
HALF_LIFE_S = 2.0  # short: the buffer smooths the bitrate, so the estimate is free to be current
USUAL_HALF_LIFE_S = 60.0
RECOVERY_HALF_LIFE_S = 20.0
MAX_LUMP_S = 0.5
LUMP_HALF_LIFE_S = 20.0


@dataclass(slots=True)
class _Average:
    """An exponential average over the time for which the link was busy."""

    half_life_s: float
    total: float = 0.0
    weight: float = 0.0

    def add(self, rate_mbps: float, duration_s: float) -> None:
        keep = 0.5 ** (duration_s / self.half_life_s)
        self.total = keep * self.total + (1 - keep) * rate_mbps
        self.weight = keep * self.weight + (1 - keep)

    def read(self, silent_s: float = 0.0) -> float:
        keep: float = 0.5 ** (silent_s / self.half_life_s)
        weight = keep * self.weight + (1 - keep)
        return keep * self.total / weight if weight else PRIOR_MBPS


class LinkEstimate:
    def __init__(self) -> None:
        self.latency_s = PRIOR_LATENCY_S
        self.lump_s = 0.0  # by which a download may end sooner than estimated
        self._recent = _Average(HALF_LIFE_S)
        self._usual = _Average(USUAL_HALF_LIFE_S)  # outages left out
        self._busy = False
        self._since = 0.0  # the last byte, or the last change between busy and idle
        self._pending_bytes = 0
        self._pending_s = 0.0

    def set_busy(self, busy: bool, now: float) -> None:
        if busy == self._busy:
            return
        if silent_s := self.silent_s(now):
            self._add(0, silent_s)
        self._busy = busy
        self._since = now

    def on_bytes(self, size_bytes: int, now: float, waited_s: float | None = None) -> None:
        """`waited_s` is given for a request's first bytes, if nothing else was flowing."""
        if not self._busy or size_bytes <= 0:
            return
        elapsed_s, self._since = now - self._since, now
        if waited_s is not None:
            if size_bytes < MIN_MEASURED_BYTES and elapsed_s < SILENCE_S:
                self.on_answer(waited_s)
                return
            elapsed_s -= min(self.latency_s, elapsed_s / 2)
        self._add(size_bytes, elapsed_s)

    def on_answer(self, waited_s: float) -> None:
        gain = 0.25 if self._recent.weight else 1.0  # the first is better than any guess
        self.latency_s += gain * (min(waited_s, MAX_LATENCY_S) - self.latency_s)

    def on_lump(self, size_bytes: int, elapsed_s: float) -> None:
        """One download's latest bytes. TCP holds back all behind a lost packet, then frees it."""
        ahead_s = size_bytes * 8e-6 / max(self._recent.read(), FLOOR_MBPS) - elapsed_s
        faded_s = self.lump_s * 0.5 ** (elapsed_s / LUMP_HALF_LIFE_S)
        self.lump_s = max(faded_s, min(ahead_s, MAX_LUMP_S))

    def silent_s(self, now: float) -> float:
        """For how long a busy link has brought nothing, if that is long enough to tell."""
        gap_s = now - self._since
        return gap_s if self._busy and gap_s >= SILENCE_S else 0.0

    def rate_mbps(self, now: float) -> float:
        rate = self._recent.read(self.silent_s(now))
        if not self._busy:
            # A link that looks dead wins no work, and so would never be seen to recover.
            hope = max(PRIOR_MBPS, self._usual.read()) / 2
            stale = 1 - 0.5 ** ((now - self._since) / RECOVERY_HALF_LIFE_S)
            rate += stale * max(0.0, hope - rate)
        return max(rate, FLOOR_MBPS)

    def _add(self, size_bytes: int, duration_s: float) -> None:
        self._pending_bytes += size_bytes
        self._pending_s += duration_s
        enough = self._pending_bytes >= MIN_MEASURED_BYTES or self._pending_s >= 0.2
        if enough and self._pending_s > 0:
            rate_mbps = self._pending_bytes * 8e-6 / self._pending_s
            self._recent.add(rate_mbps, self._pending_s)
            if rate_mbps > FLOOR_MBPS:
                self._usual.add(rate_mbps, self._pending_s)
            self._pending_bytes, self._pending_s = 0, 0.0
