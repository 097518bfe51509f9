"""A live stream at one moment, behind the Presentation protocol.

Each copy of the manifest is read afresh, and then laid over the state before it by time, so that a
segment keeps its index and its position whatever the manifest does to its numbers and Periods.
"""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import broken
from cmvsd.media.live.listing import ListedPeriod
from cmvsd.media.presentation import Part, Segment, SubtitleTrack, Window
from cmvsd.media.subtitles.tracks import period_tracks
from cmvsd.media.tracks.manifest import Memory, Updates
from cmvsd.media.tracks.stretch import Stretch
from cmvsd.media.tracks.timeline import MAX_SEGMENTS

DELAY_SEGMENTS = 3
LEAST_DELAY_S = 3.0  # by default: a refresh, an auction and a download must fit in it
SAFE_DELAY_S = 6.0  # a stream may suggest less, for players that do not wait for whole segments
LAGGING_S = 30.0  # for which an older copy that overlaps ours is taken for a cache's
_RECENT = 8  # segments, that tell the usual length
_SAME_ZERO_S = 1


@dataclass(frozen=True, slots=True)
class _Known:
    """A Period, which is known by its name and its media's clock, and never by its place."""

    name: str
    zero_s: Fraction
    number: int


class Live:
    def __init__(
        self,
        periods: Sequence[ListedPeriod],
        notes: Sequence[str],
        shift_s: Fraction,
        before: "Live | None" = None,
    ) -> None:
        """`shift_s` is a position less the stream's own time. `_number` sets the indexes."""
        self.notes = tuple(dict.fromkeys(notes))
        self.final = periods[-1].ending == "video"
        self.window = Window(0, 0, 0.0, 0.0)
        self.subtitles: tuple[SubtitleTrack, ...] = ()
        self.memory: Memory = {}
        self._texts = [period.source.text for period in periods]
        self._shift_s = shift_s
        self._next_number: int = before._next_number if before else 0
        self._known = [self._identify(period, before) for period in periods]
        numbered = zip(periods, self._known, strict=True)
        self._stretches = [period.stretch(known.number, shift_s) for period, known in numbered]
        self._positions_s = [each.bounds.offset_s + each.bounds.begin_s for each in self._stretches]
        if self._positions_s != sorted(self._positions_s):
            raise broken("its Periods go back in time")
        *self._firsts, self._count = accumulate(map(len, self._stretches), initial=0)
        if self._count > MAX_SEGMENTS:
            raise broken(f"it has over {MAX_SEGMENTS:,} segments")
        self._base = 0  # the index of the first that is listed
        last = self._stretches[-1].bounds
        self.duration_s = float(last.offset_s + last.end_s)
        self._behind: tuple[float, float] | None = None  # since when copies are, and their end

    def __len__(self) -> int:
        return self._base + self._count

    def segment(self, index: int) -> Segment:
        stretch, own = self._locate(index)
        return stretch.segment(own, index)

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        stretch, own = self._locate(index)
        return stretch.parts(own, level, entry)

    def index_at(self, position_s: float) -> int:
        # A segment's own `start_s` may have been rounded to just before it.
        position = Fraction(min(position_s, self.duration_s) + 1e-6 if position_s > 0 else 0)
        number = max(0, bisect_right(self._positions_s, position) - 1)
        index = self._base + self._firsts[number] + self._stretches[number].index_at(position)
        return max(index, self.window.first)

    @classmethod
    def joined(cls, periods: Sequence[ListedPeriod], notes: Sequence[str]) -> "Live":
        """Position 0 is the oldest segment's start."""
        return cls(periods, notes, -_begin_s(periods))

    def followed_by(
        self, periods: Sequence[ListedPeriod], notes: Sequence[str], now: float
    ) -> "Live":
        """The next state. A copy that is older than this one gives this one again."""
        live = Live(periods, notes, self._shift_for(periods), self)
        last = self.segment(len(self) - 1)
        middle_s = last.start_s + last.duration_s / 2
        begin_s = float(live._positions_s[0])
        if live.duration_s > middle_s:
            if begin_s < middle_s:
                return live._number(last.index - live.index_at(middle_s), self)
            # An index is left out for what was missed, so that nothing plays across the gap.
            missed = begin_s - self.duration_s > last.duration_s / 2
            return live._number(len(self) + missed, self)
        overlaps = live.duration_s > self.segment(self.window.first).start_s + last.duration_s / 2
        if live.final and overlaps:  # the clock had counted on past the end
            own_last = live.segment(live._count - 1)
            index = self.index_at(own_last.start_s + own_last.duration_s / 2)
            return live._number(index - own_last.index, self)
        since, end_s = self._behind or (now, live.duration_s)
        if live.duration_s > end_s and now - since >= (LAGGING_S if overlaps else 0):
            return self._restarted(periods, notes)
        same = copy.copy(self)
        same._behind, same.final = (since, min(end_s, live.duration_s)), self.final or live.final
        return same

    def ended(self) -> "Live":
        same = copy.copy(self)
        same.final = True
        return same

    def complete(
        self, url: str, preferences: Preferences, updates: Updates, memory: Memory
    ) -> None:
        """Work out where to join it, and its subtitles. `url` is its manifest's."""
        if self._behind:
            return
        self.memory = memory
        self.window = self._window(preferences.live_delay_s, updates.delay_s)
        self.subtitles = tuple(
            track
            for texts, stretch in zip(self._texts, self._stretches, strict=True)
            for track in period_tracks(texts, stretch.bounds, url, preferences)
        )
        if updates.subtitles:
            bounds = [stretch.bounds for stretch in self._stretches]
            self.subtitles += tuple(updates.subtitles(bounds, self._shift_s, memory))

    def _window(self, wanted_s: float | None, suggested_s: float | None) -> Window:
        first = self.window.first
        recent = range(max(first, len(self) - _RECENT), len(self))
        lengths_s = sorted(self.segment(index).duration_s for index in recent)
        segment_s = lengths_s[len(lengths_s) // 2]
        usual_s = max(DELAY_SEGMENTS * segment_s, LEAST_DELAY_S)
        if wanted_s is not None:
            delay_s = max(wanted_s, segment_s)
        elif suggested_s:
            delay_s = max(suggested_s, 2 * segment_s, min(usual_s, SAFE_DELAY_S))
        else:
            delay_s = usual_s
        start = self.index_at(self.duration_s - delay_s + segment_s / 4)
        if start == first and len(self) - first > 2 * DELAY_SEGMENTS:
            start += 1  # the oldest is about to go
        return Window(first, start, delay_s, segment_s)

    def _number(self, base: int, before: "Live") -> "Live":
        self._base = base
        self.window = replace(self.window, first=max(base, before.window.first))
        return self

    def _restarted(self, periods: Sequence[ListedPeriod], notes: Sequence[str]) -> "Live":
        """An older copy that grows is an encoder that has begun again."""
        forgetful = copy.copy(self)
        forgetful._known = []
        live = Live(periods, notes, Fraction(self.duration_s) - _begin_s(periods), forgetful)
        return live._number(len(self) + 1, self)

    def _shift_for(self, periods: Sequence[ListedPeriod]) -> Fraction:
        """A manifest that turns static may move its Periods, but not their media's own times."""
        last, known = periods[-1], self._known[-1]
        if last.ending == "video" and last.source.name == known.name:
            return self._shift_s + known.zero_s - last.zero_s
        return self._shift_s

    def _identify(self, period: ListedPeriod, before: "Live | None") -> _Known:
        name, zero_s = period.source.name, period.zero_s
        for known in before._known if before else ():
            assert before is not None
            moved_s = zero_s + self._shift_s - known.zero_s - before._shift_s
            if known.name == name and abs(moved_s) < _SAME_ZERO_S:
                return _Known(name, zero_s, known.number)
        self._next_number += 1
        return _Known(name, zero_s, self._next_number - 1)

    def _locate(self, index: int) -> tuple[Stretch, int]:
        if not self.window.first <= index < len(self):
            raise IndexError(f"segment {index} is not listed")
        number = bisect_right(self._firsts, index - self._base) - 1
        return self._stretches[number], index - self._base - self._firsts[number]


def _begin_s(periods: Sequence[ListedPeriod]) -> Fraction:
    return periods[0].source.start_s + periods[0].begin_s
