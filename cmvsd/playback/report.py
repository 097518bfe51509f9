"""What the viewer got: the figures of one video."""

from dataclasses import dataclass
from typing import Literal

from cmvsd.media.presentation import Track

State = Literal["idle", "starting", "playing", "stalled", "paused", "ended", "failed"]


@dataclass(frozen=True, slots=True)
class PlayerReport:
    state: State  # "starting" is also the wait after a seek
    position_s: float
    duration_s: float
    buffer_s: float  # playable without a gap
    startup_s: float | None  # None until the first picture
    stall_s: float
    stalls: int
    bitrate_mbps: float
    mean_bitrate_mbps: float  # of what has been played so far
    dropped_frames: int  # pictures that were due and not shown
    error: str | None
    live: bool = False
    latency_s: float | None = None  # behind the newest segment's end, or where that is due by now
    resumable: bool = True  # it could be played again from this position
    height: int | None = None  # of the picture on the screen, if there is one and that is known


@dataclass(slots=True)
class Tally:
    """Running totals. Times are the event loop's."""

    began_at: float = 0.0
    startup_s: float | None = None
    stalls: int = 0
    dropped_frames: int = 0
    overdue_frames: int = 0  # in the decoder, at the last count
    bitrate_mbps: float = 0.0
    height: int = 0
    _paused_at: float = 0.0
    _stalled_at: float | None = None
    _stalled_s: float = 0.0
    _played_s: float = 0.0
    _played_mbit: float = 0.0

    def play(self, duration_s: float, track: Track) -> None:
        self.bitrate_mbps, self.height = track.bitrate_mbps, track.height
        self._played_s += duration_s
        self._played_mbit += duration_s * track.bitrate_mbps

    def set_paused(self, paused: bool, now: float) -> None:
        """A pause before the first picture is no part of the start-up."""
        if paused:
            self._paused_at = now
        else:
            self.began_at += now - self._paused_at

    def set_stalled(self, stalled: bool, now: float) -> None:
        self._stalled_s = self.stall_s(now)
        self._stalled_at = now if stalled else None

    def stall_s(self, now: float) -> float:
        return self._stalled_s + self.present_stall_s(now)

    def present_stall_s(self, now: float) -> float:
        return 0.0 if self._stalled_at is None else now - self._stalled_at

    @property
    def mean_bitrate_mbps(self) -> float:
        return self._played_mbit / self._played_s if self._played_s else 0.0
