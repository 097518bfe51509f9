"""A player that consumes its buffer in virtual time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.media.presentation import Presentation, start_of
from cmvsd.node.contract.actions import Enqueue, Share
from cmvsd.node.contract.events import PlayheadMoved
from cmvsd.sim.clock import Alarm, Clock
from cmvsd.sim.video import Video


@dataclass(frozen=True, slots=True)
class Arrival:
    time_s: float
    index: int
    level: int
    helper: str  # that brought the most of it
    size_bytes: int
    price: int  # microcredits
    shared: bool = False
    shares: tuple[Share, ...] = ()


class Player:
    """Plays whenever it holds the segment at the playhead, as in Pensieve's set-up."""

    def __init__(self, clock: Clock, video: Video, moved: Callable[[PlayheadMoved], None]) -> None:
        self.video = video
        self.arrivals: dict[int, Arrival] = {}  # in the order of their arrival
        self.played: list[Arrival] = []  # those that have begun to play
        self.waits_s: list[float] = []  # before each of those; the first is the start-up
        self.ended = False
        self.awaited = 0  # the segment to play next
        self._listing: Presentation = video
        self._clock = clock
        self._moved = moved
        self._opened_s = clock.now
        self._waiting_since: float | None = clock.now
        self._alarm = Alarm(clock, self._play_on)

    @property
    def stall_s(self) -> float:
        """So far, without the start-up."""
        since = self._waiting_since if self.played else None
        return sum(self.waits_s[1:]) + (0.0 if since is None else self._clock.now - since)

    @property
    def bitrates_mbps(self) -> list[float]:
        return [self.video.ladder_mbps[arrival.level] for arrival in self.played]

    def position_at(self, time_s: float) -> float:
        """Where the playhead was, or is."""
        position_s, begin_s = 0.0, self._opened_s
        for wait_s, length_s in zip(self.waits_s, self.video.lengths_s, strict=False):
            begin_s += wait_s
            position_s += min(max(time_s - begin_s, 0.0), length_s)
            begin_s += length_s
        return position_s

    def enqueue(self, action: Enqueue) -> None:
        index = action.loaded.segment.index
        if index in self.arrivals:
            raise AssertionError(f"segment {index} was enqueued twice")
        level, now = action.loaded.level, self._clock.now
        self.arrivals[index] = Arrival(
            now,
            index,
            level,
            action.helper,
            action.size_bytes,
            action.price,
            action.shared,
            action.shares,
        )
        if self._waiting_since is not None and index == self.awaited:
            self._alarm.set(now)

    def follow(self, listing: Presentation) -> None:
        """Take a live stream's first state, or its next."""
        if self._listing is self.video:
            self.awaited = start_of(listing)
        self._listing = listing
        if self._waiting_since is not None and self.awaited in self.arrivals:
            self._alarm.set(self._clock.now)

    def skip_to(self, index: int) -> frozenset[int]:
        """Returns the segments that are still held."""
        self.awaited = index
        if self._waiting_since is None:
            self._waiting_since = self._clock.now
        self._alarm.set(self._clock.now + 1e-9)  # after the node has heard of it
        return frozenset(held for held in self.arrivals if held >= index)

    def close(self) -> None:
        self._alarm.set(math.inf)

    def _play_on(self) -> None:
        now, since = self._clock.now, self._waiting_since
        while (arrival := self.arrivals.get(self.awaited)) and not arrival.size_bytes:
            self.awaited += 1  # the origin does not have it
        position_s, listing = self.video.starts_s[self.awaited], self._listing
        window = None if listing.final or since is None else listing.window
        if arrival and (not window or window.is_ready(listing.duration_s - position_s)):
            self.awaited += 1
            self.played.append(arrival)
            self.waits_s.append(0.0 if since is None else now - since)
            self._waiting_since = None
            self._alarm.set(now + self.video.lengths_s[arrival.index])
            if since is not None:
                self._moved(PlayheadMoved(position_s, moving=True))
        else:
            self.ended = self.awaited == len(self.video)
            self._waiting_since = None if self.ended else now if since is None else since
            self._moved(PlayheadMoved(position_s, moving=False))
