"""Follows a player that only asks for segments, such as VLC, mpv, ffmpeg or a television.

It does not say where its picture is. So the playhead moves in real time through what the player
has been given, and is pulled along by one that reads faster.
"""

import contextlib
from collections.abc import Iterator

from cmvsd.playback.browser.playhead import Playhead
from cmvsd.playback.browser.store import Entry, Store

# How far the playhead may trail the last segment that was served. The node takes that for its
# buffer, so with less it would buy low levels for a player that has plenty in hand.
MAX_LAG_S = 20.0
_IN_PARALLEL = 2  # ffmpeg asks for the next segment before it has read the last


class Reader:
    def __init__(self, store: Store, playhead: Playhead, now: float) -> None:
        self.seeks = 0  # each makes the requests before it needless
        self._waiting = 0  # of its requests
        self._store = store
        self._playhead = playhead
        self._moved_at = now
        self.restart()

    def restart(self) -> None:
        """The player is expected to go on from the playhead."""
        entry = self._store.at(self._playhead.position_s)
        self.last_asked = (entry.number if entry else self._store.next) - 1
        self._served_s: float | None = None  # the end of what it has been given

    @property
    def is_idle(self) -> bool:
        """Tells whether it waits for nothing, and has had the time to play all that it got."""
        if self._waiting:
            return False
        return self._served_s is None or self._playhead.position_s >= self._served_s

    def expects(self, number: int) -> bool:
        """Tells whether a request for this segment reads on, and is no seek."""
        is_near = self._store.first <= number <= self.last_asked + _IN_PARALLEL
        return is_near and not self._playhead.ended

    def on_request(self, number: int) -> None:
        if not self.expects(number):
            self.seeks += 1
            self.go_to(number)
        self.last_asked = max(self.last_asked, number)
        self._playhead.set_paused(False)

    def go_to(self, number: int) -> None:
        presentation = self._playhead.presentation
        if presentation is not None and not self._store.live:
            self._playhead.seek(presentation.segment(number).start_s)
        self.last_asked, self._served_s = number, None

    @contextlib.contextmanager
    def waits(self) -> Iterator[None]:
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    def on_served(self, entry: Entry, now: float) -> None:
        segment, playhead = entry.segment, self._playhead
        if self._served_s is None:
            self._served_s, self._moved_at = segment.end_s, now
            playhead.position_s = max(playhead.position_s, segment.start_s)
        self._served_s = max(self._served_s, segment.end_s)
        playhead.position_s = max(playhead.position_s, segment.start_s - MAX_LAG_S)
        self.advance(now)

    def advance(self, now: float) -> None:
        playhead = self._playhead
        elapsed_s, self._moved_at = now - self._moved_at, now
        if self._served_s is None or playhead.paused or playhead.ended:
            return
        position_s = playhead.position_s + elapsed_s
        if entry := self._store.at(position_s):
            position_s = max(position_s, entry.segment.start_s)  # it leaps over a gap
        playhead.move(min(position_s, self._served_s), self._served_s)
        if self._store.at(playhead.position_s) is None:
            playhead.run_dry()
