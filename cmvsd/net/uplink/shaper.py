"""A cap on the download rate, fixed or following a trace, shared by all downloads."""

import asyncio
import time

from cmvsd.traces.throughput import Trace

_SLICE_S = 0.03  # of data, read at a time
_MIN_SLICE_BYTES = 1500
_MAX_WAIT_S = 0.05  # before the limit is looked at again
_IDLE_CREDIT_S = 0.02
_OVERSLEPT_CREDIT_S = 0.25


class Shaper:
    def __init__(self) -> None:
        self.override_mbps: float | None = None  # the presenter's, in place of the config's
        self._limit_mbps: float | None = None
        self._trace: Trace | None = None
        self._trace_began_at = self._at = time.monotonic()
        self._credit_bytes = 0.0
        self._turn = asyncio.Lock()

    def configure(self, limit_mbps: float | None, trace: Trace | None) -> None:
        """A cap or a trace that has changed ends the presenter's, or it would have no effect."""
        is_same_trace = (trace and trace.steps) == (self._trace and self._trace.steps)
        if not is_same_trace:
            self._trace_began_at = time.monotonic()
        if not is_same_trace or limit_mbps != self._limit_mbps:
            self.override_mbps = None
        self._limit_mbps, self._trace = limit_mbps, trace

    @property
    def limit_mbps(self) -> float | None:
        if self.override_mbps is not None:
            return self.override_mbps
        if self._trace is None:
            return self._limit_mbps
        traced = self._trace.rate_at(time.monotonic() - self._trace_began_at)
        return traced if self._limit_mbps is None else min(traced, self._limit_mbps)

    def slice_bytes(self, most: int) -> int:
        """How much to read at once, for the bytes to come evenly."""
        limit_mbps = self.limit_mbps
        if limit_mbps is None:
            return most
        return min(most, max(_MIN_SLICE_BYTES, int(limit_mbps * 125_000 * _SLICE_S)))

    async def spend(self, size_bytes: int) -> None:
        """Wait for as long as these bytes would take. On a cut link that is until it returns."""
        if self.limit_mbps is None:
            return
        async with self._turn:
            credit_s = _IDLE_CREDIT_S
            while (limit_mbps := self.limit_mbps) is not None:
                rate = limit_mbps * 125_000
                now = time.monotonic()
                self._credit_bytes += rate * min(now - self._at, credit_s)
                self._credit_bytes = min(
                    self._credit_bytes, size_bytes + rate * _OVERSLEPT_CREDIT_S
                )
                self._at = now
                owed = size_bytes - self._credit_bytes
                if owed <= 0:
                    self._credit_bytes -= size_bytes
                    return
                await asyncio.sleep(min(owed / rate, _MAX_WAIT_S) if rate else _MAX_WAIT_S)
                credit_s = _OVERSLEPT_CREDIT_S
