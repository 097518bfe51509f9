"""A token bucket, for what a peer may do only so fast."""

import math


class Allowance:
    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s = per_s
        self._burst = self._tokens = burst
        self._at = -math.inf

    def left(self, now: float) -> float:
        return min(self._burst, self._tokens + (now - self._at) * self._per_s)

    def add(self, count: float, now: float) -> None:
        """A negative count spends that much, or all that is left."""
        self._tokens = max(0.0, self.left(now) + count)
        self._at = now

    def take(self, count: float, now: float) -> bool:
        """Spends this much if so much is left, and says whether it was."""
        if self.left(now) < count:
            return False
        self.add(-count, now)
        return True
