"""Where VLC has got to in a raw source, from the times that it tells and the time that passes.

It mostly tells four a second. But FFmpeg's demuxers move on only with their slowest track, such as
subtitles, and are then silent for up to 10 s.
"""

MAX_SILENCE_S = 11.0
_JUMP_S = 2.0  # a step that is out by more is a break in a broadcast's timestamps


class Clock:
    def __init__(self, position_s: float, *, piped: bool) -> None:
        self.silent_s = 0.0  # of playing, since VLC last told the time
        self._piped = piped
        self._told_position_s = position_s
        self._time_s = self._told_played_s = 0.0

    @property
    def position_s(self) -> float:
        return self._told_position_s + min(self.silent_s, MAX_SILENCE_S)

    @property
    def played_s(self) -> float:
        return self._told_played_s + min(self.silent_s, MAX_SILENCE_S)

    def run(self, duration_s: float) -> None:
        self.silent_s += duration_s

    def hear(self, time_s: float) -> None:
        """Through a pipe, VLC's times may start anywhere, so only their steps count."""
        step_s = time_s - self._time_s
        if not step_s:  # it has read to the end, and repeats itself while it plays the rest
            return
        if not (self._time_s > 0 and -_JUMP_S <= step_s <= self.silent_s + _JUMP_S):
            step_s = min(self.silent_s, MAX_SILENCE_S)
        self._time_s, self.silent_s = time_s, 0.0
        self._told_played_s += step_s
        if self._piped or time_s <= 0:
            self._told_position_s = max(0.0, self._told_position_s + step_s)
        else:
            self._told_position_s = time_s
