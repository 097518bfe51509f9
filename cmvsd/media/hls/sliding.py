"""Puts the playlists of a live stream on one clock, which holds from refresh to refresh.

A playlist states only lengths. So each is placed by the segments that it shares with its last copy,
and at first beside the leading level: by their dates, or else their numbers, or else their ends.
"""

from bisect import bisect_left
from dataclasses import dataclass

from cmvsd.media.hls.alignment import SLACK_TICKS, Run
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist

MAX_APART_SEGMENTS = 3  # between the ends of two playlists of one stream
_MOST_MISSED_TICKS = 86_400 * TICKS_PER_S  # numbers may leap, and positions must stay small
_ASTRAY_TICKS = TICKS_PER_S  # rounded lengths add up, and are then corrected


@dataclass(frozen=True, slots=True)
class Placed:
    """Times are ticks of the stream's clock."""

    playlist: MediaPlaylist
    offset: int

    def start(self, index: int) -> int:
        return self.offset + self.playlist.starts[index]

    @property
    def end(self) -> int:
        return self.start(len(self.playlist))

    @property
    def breaks(self) -> list[int]:
        """A discontinuity before the first segment counts too, as it parts it from earlier ones."""
        indexes = sorted(set(self.playlist.discontinuities))
        return [self.start(index) for index in indexes if index < len(self.playlist)]

    def cut_near(self, tick: int, slack: int = SLACK_TICKS) -> int | None:
        """The segment that starts then; `len(playlist)` for the end."""
        starts, own = self.playlist.starts, tick - self.offset
        after = bisect_left(starts, own)
        near = (index for index in (after - 1, after) if 0 <= index < len(starts))
        index = min(near, key=lambda index: abs(starts[index] - own))
        return index if abs(starts[index] - own) <= slack else None

    def run(self, begin: int, end: int | None, period: int) -> Run:
        """Its segments that start between these times, in a Period that starts at `period`."""
        first, stop = (
            len(self.playlist) if tick is None else self._from(tick) for tick in (begin, end)
        )
        return Run(self.playlist, first, max(first, stop), self.start(first) - period)

    def _from(self, tick: int) -> int:
        index = self.cut_near(tick, _ASTRAY_TICKS)
        if index is not None and index in self.playlist.discontinuities:
            return index
        own = tick - self.offset - SLACK_TICKS
        return min(bisect_left(self.playlist.starts, own), len(self.playlist))


def continued(playlist: MediaPlaylist, before: Placed | None) -> Placed | None:
    """None unless it overlaps its last copy, or follows it directly."""
    if before is None:
        return None
    moved = playlist.media_sequence - before.playlist.media_sequence
    if 0 <= moved <= len(before.playlist):
        return Placed(playlist, before.start(moved))
    if 0 < -moved <= len(playlist):
        return Placed(playlist, before.offset - playlist.starts[-moved])
    return None


def estimated(playlist: MediaPlaylist, before: Placed | None) -> Placed:
    """After an outage, or before a restart, its numbers still say about how far it has moved."""
    if before is None:
        return Placed(playlist, 0)
    moved = playlist.media_sequence - before.playlist.media_sequence
    mean = playlist.starts[-1] // len(playlist)
    if moved > 0:
        missed = (moved - len(before.playlist)) * mean
        return Placed(playlist, before.end + min(missed, _MOST_MISSED_TICKS))
    return Placed(playlist, before.offset + (moved + len(playlist)) * mean - playlist.starts[-1])


def beside(
    playlist: MediaPlaylist, leader: Placed, before: Placed | None, *, level: bool
) -> Placed:
    """A `level` is cut where the leader is, and the sound need not be."""
    placed, stated = continued(playlist, before), _stated(playlist, leader)
    if placed is None or (stated and abs(stated.offset - placed.offset) > _ASTRAY_TICKS):
        placed = stated or Placed(playlist, leader.end - playlist.starts[-1])
    for tick in reversed(leader.breaks):
        index = placed.cut_near(tick, _ASTRAY_TICKS)
        if index is not None and index in playlist.discontinuities:
            placed = Placed(playlist, tick - playlist.starts[index])
            break
    for own in (
        range(len(playlist), max(len(playlist) - MAX_APART_SEGMENTS, 0), -1) if level else ()
    ):
        if (index := leader.cut_near(placed.start(own))) is not None:
            return Placed(playlist, leader.start(index) - playlist.starts[own])
    return placed


def _stated(playlist: MediaPlaylist, leader: Placed) -> Placed | None:
    last, leading = len(playlist) - 1, leader.playlist
    room = MAX_APART_SEGMENTS * max(playlist.durations[-1], leading.durations[-1], TICKS_PER_S)
    own_s, leading_s = playlist.date_s(last), leading.date_s(len(leading) - 1)
    if own_s is not None and leading_s is not None:
        start = leader.start(len(leading) - 1) + round((own_s - leading_s) * TICKS_PER_S)
        placed = Placed(playlist, start - playlist.starts[last])
        if abs(placed.end - leader.end) <= room:
            return placed
    ahead = playlist.media_sequence + len(playlist) - leading.media_sequence - len(leading)
    own, its = last - max(ahead, 0), len(leading) - 1 + min(ahead, 0)
    if abs(ahead) > 1 or min(own, its) < 0:
        return None
    if abs(playlist.durations[own] - leading.durations[its]) > SLACK_TICKS:
        return None
    return Placed(playlist, leader.start(its) - playlist.starts[own])
