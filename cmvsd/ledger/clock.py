"""The system's clocks, and whether the date can be believed."""

import ctypes
import time
from dataclasses import dataclass
from datetime import date

_TIME_ERROR = 5  # adjtimex(2): not synchronized, as after a boot or `date --set`
_libc = ctypes.CDLL(None)


@dataclass(frozen=True, slots=True)
class ClockReading:
    wall_s: float
    monotonic_s: float
    confirmed: bool  # a time server keeps the date right

    @property
    def date(self) -> date:
        """It is in the machine's time zone, as a carrier's billing day is."""
        return date.fromtimestamp(self.wall_s)


def read_clock() -> ClockReading:
    timex = ctypes.create_string_buffer(512)  # with `modes` at zero, the call only reads
    state = _libc.adjtimex(timex)
    return ClockReading(time.time(), time.monotonic(), confirmed=0 <= state < _TIME_ERROR)
