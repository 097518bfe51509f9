"""What a viewer or its twin has played and waited, by one rule for both. No total ever falls."""

from dataclasses import dataclass

from cmvsd.daemon.history import Json

# A start or a seek that shows its picture within this time is no stall. A longer one counts in
# full. VLC needs some of it to open a window, which a twin does not have.
USUAL_START_S = 4.0

_AT_REST = ("paused", "idle")


@dataclass(frozen=True, slots=True)
class Viewed:
    """Totals over one video or several."""

    played_s: float = 0.0
    played_mbit: float = 0.0
    stall_s: float = 0.0

    def __add__(self, other: "Viewed") -> "Viewed":
        return Viewed(
            self.played_s + other.played_s,
            self.played_mbit + other.played_mbit,
            self.stall_s + other.stall_s,
        )

    @property
    def bitrate_mbps(self) -> float:
        return self.played_mbit / self.played_s if self.played_s else 0.0


def picture_is_wanted(viewer_state: str, twin_state: str | None = None) -> bool:
    """Tells whether the presenter wants these two to play.

    A video that has failed or ended cannot be paused, so there the other one's state tells.
    """
    if viewer_state in ("failed", "ended"):
        return twin_state not in _AT_REST
    return viewer_state not in _AT_REST


class ViewingClock:
    """Adds up a daemon's playback from one status to the next."""

    def __init__(self) -> None:
        self.viewed = Viewed()
        self._reported_stall_s = 0.0  # the daemon's own count, which is of its current video
        self._starting_s = 0.0  # of the current wait, while that may still be a usual start
        self._is_stalled = False

    def add(self, playback: Json, elapsed_s: float, wanted: bool) -> None:
        state = playback["state"]
        stalled_s = self._stalled_since_last(playback["stall_s"])
        if state == "playing":
            self.viewed += Viewed(elapsed_s, elapsed_s * playback["bitrate_mbps"])
        if not wanted:
            if state == "idle":
                self._end_wait()
        elif state in ("playing", "ended"):
            self.viewed += Viewed(stall_s=stalled_s)
            self._end_wait()
        elif state == "stalled":
            self.viewed += Viewed(stall_s=stalled_s)
            self._is_stalled = True
        else:
            self._wait(elapsed_s)

    def add_absence(self) -> None:
        self._reported_stall_s = 0.0
        self._end_wait()

    def _stalled_since_last(self, stall_s: float) -> float:
        before_s, self._reported_stall_s = self._reported_stall_s, stall_s
        if stall_s < before_s:  # another video has begun
            return stall_s
        return stall_s - before_s

    def _wait(self, elapsed_s: float) -> None:
        """Counts time with no picture that the daemon does not: a start, a seek or a failure."""
        self._starting_s += elapsed_s
        if self._is_stalled or self._starting_s > USUAL_START_S:
            self.viewed += Viewed(stall_s=self._starting_s)
            self._starting_s, self._is_stalled = 0.0, True

    def _end_wait(self) -> None:
        self._starting_s, self._is_stalled = 0.0, False
