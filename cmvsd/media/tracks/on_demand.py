"""An on-demand video: Periods end to end, behind the Presentation protocol."""

from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate

from cmvsd.media.errors import broken
from cmvsd.media.presentation import Part, Segment, SubtitleTrack
from cmvsd.media.tracks.period import PlayedPeriod
from cmvsd.media.tracks.stretch import Stretch
from cmvsd.media.tracks.timeline import MAX_SEGMENTS

_CACHED = 256  # a schedule asks again and again about one buffer's worth of segments


class OnDemand:
    final = True
    window = None

    def __init__(
        self,
        periods: Sequence[PlayedPeriod],
        notes: Sequence[str],
        subtitles: Sequence[SubtitleTrack] = (),
    ) -> None:
        self.subtitles = tuple(subtitles)
        self.notes = tuple(dict.fromkeys(notes))
        self.duration_s = float(sum(period.duration_s for period in periods))
        self._stretches = [stretch for period in periods for stretch in period.stretches]
        self._positions_s = [each.bounds.offset_s + each.bounds.begin_s for each in self._stretches]
        *self._firsts, self._count = accumulate(map(len, self._stretches), initial=0)
        if self._count > MAX_SEGMENTS:
            raise broken(f"it has over {MAX_SEGMENTS:,} segments")
        self._segment = lru_cache(_CACHED)(self._make_segment)
        self._parts = lru_cache(_CACHED)(self._make_parts)

    def __len__(self) -> int:
        return self._count

    def segment(self, index: int) -> Segment:
        return self._segment(index)

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        return self._parts(index, level, entry)

    def index_at(self, position_s: float) -> int:
        position = Fraction(min(position_s, self.duration_s) if position_s > 0 else 0)
        number = bisect_right(self._positions_s, position) - 1
        index = self._firsts[number] + self._stretches[number].index_at(position)
        # A segment's own `start_s` may have been rounded to just before it.
        if index + 1 < self._count and self.segment(index + 1).start_s <= position_s:
            return index + 1
        return index

    def _locate(self, index: int) -> tuple[Stretch, int]:
        if not 0 <= index < self._count:
            raise IndexError(f"there is no segment {index}")
        number = bisect_right(self._firsts, index) - 1
        return self._stretches[number], index - self._firsts[number]

    def _make_segment(self, index: int) -> Segment:
        stretch, own = self._locate(index)
        return stretch.segment(own, index)

    def _make_parts(self, index: int, level: int, entry: bool) -> tuple[Part, ...]:
        stretch, own = self._locate(index)
        return stretch.parts(own, level, entry)
