"""`output = "none"`: segments are consumed in real time, and nothing is decoded."""

import asyncio
import math
from collections import deque

from cmvsd.errors import Notice
from cmvsd.media.presentation import LoadedSegment, Segment
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.playback.output import Listener


class SilentOutput:
    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._loop = asyncio.get_running_loop()
        self._queue: deque[Segment] = deque()
        self._position_s = 0.0  # while the clock stands
        self._origin: float | None = None  # the loop's time at position 0, while it runs
        self._paused = False
        self._timer: asyncio.Handle | None = None

    def prepare(self) -> None:
        self.stop()

    def cue(self, position_s: float, earlier: LoadedSegment | None) -> None:
        self._halt()
        self._queue.clear()
        self._position_s = position_s

    def feed(self, loaded: LoadedSegment) -> None:
        self._queue.append(loaded.segment)
        self._start_soon()

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        if paused:
            self._halt()
        else:
            self._start_soon()

    def set_volume(self, percent: int) -> None:
        return

    def show_subtitles(self, subtitling: Subtitling) -> None:
        return

    def stop(self) -> None:
        self.cue(0.0, None)
        self._paused = False

    def notices(self) -> tuple[Notice, ...]:
        return ()

    async def wait_stopped(self) -> None:
        return

    def _halt(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._origin is not None:
            self._position_s = min(self._loop.time() - self._origin, self._queue[0].end_s)
        self._timer = self._origin = None

    def _start_soon(self) -> None:
        if self._timer is None and self._queue and not self._paused:
            self._timer = self._loop.call_soon(self._start)

    def _start(self) -> None:
        position_s = max(self._position_s, self._queue[0].start_s)
        self._origin = self._loop.time() - position_s
        self._timer = self._loop.call_at(self._origin + self._queue[0].end_s, self._next)
        self._listener.moved(position_s, math.inf)

    def _next(self) -> None:
        assert self._origin is not None
        played = self._queue.popleft()
        self._position_s = played.end_s
        if self._queue and self._queue[0].index == played.index + 1:
            self._timer = self._loop.call_at(self._origin + self._queue[0].end_s, self._next)
            return
        self._timer = self._origin = None
        self._start_soon()
        self._listener.ran_dry(played.index)
