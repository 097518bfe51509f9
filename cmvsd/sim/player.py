"""A player that consumes its buffer in virtual time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, takewhile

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
        self._segment_ends_at = clock.now  # of the one on the screen, as if it were not paused
        self._paused_at: float | None = None

    @property
    def state(self) -> str:
        """Returns the word that a daemon's status would have."""
        if self.ended:
            return "ended"
        if self._paused_at is not None:
            return "paused"
        if self._waiting_since is None:
            return "playing"
        return "stalled" if self.played else "starting"

    @property
    def unplayed_s(self) -> float:
        """Returns what is left of the segment on the screen."""
        return max(0.0, self._segment_ends_at - self._now_s)

    @property
    def buffer_s(self) -> float:
        """Returns how much can play without a gap."""
        held = takewhile(self.arrivals.__contains__, count(self.awaited))
        return self.unplayed_s + sum(self.video.lengths_s[index] for index in held)

    @property
    def waited_s(self) -> float:
        """Returns how long it has now been waiting for a segment."""
        return 0.0 if self._waiting_since is None else self._now_s - self._waiting_since

    @property
    def stall_s(self) -> float:
        """So far, without the start-up."""
        return sum(self.waits_s[1:]) + (self.waited_s if self.played else 0.0)

    @property
    def played_s(self) -> float:
        return sum(self.video.lengths_s[each.index] for each in self.played) - self.unplayed_s

    @property
    def played_mbit(self) -> float:
        if not self.played:
            return 0.0
        lengths_s = [self.video.lengths_s[each.index] for each in self.played]
        lengths_s[-1] -= self.unplayed_s
        return sum(s * mbps for s, mbps in zip(lengths_s, self.bitrates_mbps, strict=True))

    @property
    def bitrates_mbps(self) -> list[float]:
        return [self.video.ladder_mbps[arrival.level] for arrival in self.played]

    def shares(self) -> list[Share]:
        """Returns what each link has brought of each segment."""
        return [share for arrival in self.arrivals.values() for share in arrival.shares]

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

    def pause(self) -> None:
        if self._paused_at is None and not self.ended:
            self._paused_at = self._clock.now
            self._report_playhead(moving=False)

    def resume(self) -> None:
        if self._paused_at is None:
            return
        paused_s, self._paused_at = self._clock.now - self._paused_at, None
        self._segment_ends_at += paused_s
        if self._waiting_since is None:
            self._alarm.set(self._segment_ends_at)
            self._report_playhead(moving=True)
        else:
            self._waiting_since = min(self._waiting_since + paused_s, self._clock.now)
            self._alarm.set(self._clock.now)
            self._report_playhead(moving=False)

    def close(self) -> None:
        """Stops for good, so that its figures stay as they are."""
        self._paused_at = self._now_s
        self._alarm.set(math.inf)

    @property
    def _now_s(self) -> float:
        """Returns the time, which stands still during a pause."""
        return self._clock.now if self._paused_at is None else self._paused_at

    def _report_playhead(self, *, moving: bool) -> None:
        position_s = self.video.starts_s[self.awaited] - self.unplayed_s
        self._moved(PlayheadMoved(position_s, moving, paused=self._paused_at is not None))

    def _play_on(self) -> None:
        if self._paused_at is not None:
            return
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
            self._segment_ends_at = now + self.video.lengths_s[arrival.index]
            self._alarm.set(self._segment_ends_at)
            if since is not None:
                self._moved(PlayheadMoved(position_s, moving=True))
        else:
            self.ended = self.awaited == len(self.video)
            self._waiting_since = None if self.ended else now if since is None else since
            self._moved(PlayheadMoved(position_s, moving=False))
