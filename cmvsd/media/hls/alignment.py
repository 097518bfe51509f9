"""Where the levels of one Period can take over from each other.

Sequence numbers mean nothing from one variant to the next, and each may be cut at its own times
(RFC 8216, 6.3.2). So levels are matched by time, and the unit that is bought runs from one cut
that they all have to the next. Where a level lacks a unit, the nearest that has it stands in.
"""

import operator
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from statistics import median_high

from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Part, Role
from cmvsd.media.tracks.period import ALIGNMENT_S
from cmvsd.media.tracks.timeline import Timeline

MAX_UNIT_PARTS = 10  # of one level, keys included
MAX_UNIT_TICKS = 20 * TICKS_PER_S  # unless the segments themselves are longer
SLACK_TICKS = int(ALIGNMENT_S * TICKS_PER_S)
END_SLACK_TICKS = TICKS_PER_S  # one level may end in a sliver that another lacks
_SHORTEST_TICKS = TICKS_PER_S // 1000  # a sliver's length may have been rounded to 0


@dataclass(frozen=True, eq=False)
class Run:
    """One playlist's segments in one Period. They are indexed from 0."""

    playlist: MediaPlaylist
    first: int
    stop: int
    offset: int = 0  # the tick of the Period at which they start

    def __len__(self) -> int:
        return self.stop - self.first

    @cached_property
    def durations(self) -> list[int]:
        listed = self.playlist.durations[self.first : self.stop]
        return [ticks or _SHORTEST_TICKS for ticks in listed] if 0 in listed else listed

    @cached_property
    def cuts(self) -> list[int]:
        """When each starts, and then when the last ends."""
        return list(accumulate(self.durations, initial=self.offset))


@dataclass(frozen=True, slots=True)
class Grid:
    """The units of one Period."""

    cuts: Sequence[int]  # when each starts, and then when the last ends
    bounds: dict[Run, Sequence[int]]  # for each level that fits: its segment at each of those cuts

    def pieces(self, run: Run, unit: int) -> list[int]:
        """The playlist's indexes of those that are there."""
        indexes = range(run.first + self.bounds[run][unit], run.first + self.bounds[run][unit + 1])
        return [index for index in indexes if index not in run.playlist.gaps]

    def supplier(self, run: Run, unit: int) -> Run:
        """The level itself if it has the unit, or else the nearest that has the most of it."""

        def missing(level: Run) -> int:
            pieces = self.pieces(level, unit)
            ticks = self.cuts[unit + 1] - self.cuts[unit]
            ticks -= sum(level.playlist.durations[index] for index in pieces)
            return max(ticks - END_SLACK_TICKS, 0) if pieces else ticks

        if not missing(run):
            return run
        levels = list(self.bounds)
        place = levels.index(run)
        return min(enumerate(levels), key=lambda pair: (missing(pair[1]), abs(pair[0] - place)))[1]

    def timeline(self) -> Timeline:
        """It has holes where no level has anything. Its numbers are the units'."""
        timeline, count = Timeline(), len(self.cuts) - 1
        doubtful = range(count if any(run.playlist.gaps for run in self.bounds) else 0)
        holes = [u for u in doubtful if not any(self.pieces(run, u) for run in self.bounds)]
        for before, after in pairwise([-1, *holes, count]):
            cuts = self.cuts[before + 1 : after + 1]
            durations = list(map(operator.sub, cuts[1:], cuts))
            timeline.extend(self.cuts[before + 1], durations, first_number=before + 1)
        return timeline


@dataclass(frozen=True, slots=True)
class Level:
    """The `Cuts` of one level."""

    grid: Grid
    run: Run
    timeline: Timeline
    bandwidth: int
    query_from: str

    def size_bytes(self, index: int) -> int:
        playlist, pieces = self._pieces(index)
        size_bytes = 0
        for piece in pieces:
            expected = self.bandwidth * playlist.durations[piece] // (8 * TICKS_PER_S)
            size_bytes += playlist.range_sizes.get(piece, expected)
        return min(max(size_bytes, 1), MAX_SEGMENT_BYTES)

    def parts(self, index: int, role: Role, urls: tuple[str, ...]) -> list[Part]:
        playlist, pieces = self._pieces(index)
        return [part for piece in pieces for part in playlist.parts(piece, role, self.query_from)]

    def _pieces(self, index: int) -> tuple[MediaPlaylist, list[int]]:
        unit = self.timeline.number(index)
        run = self.grid.supplier(self.run, unit)
        return run.playlist, self.grid.pieces(run, unit)


def align(runs: Sequence[Run], sound: Run | None = None) -> Grid:
    """The grid that the most of these levels fit, in their order."""
    limit = MAX_UNIT_TICKS
    if sound:  # which travels in the same order
        usual = median_high(sound.durations)
        limit = min(limit, usual * (MAX_UNIT_PARTS // sound.playlist.parts_each))
    longest = max(runs, key=lambda run: run.cuts[-1] - run.cuts[0])
    grids = []
    for reference in dict.fromkeys((runs[0], longest, runs[len(runs) // 2], runs[-1])):
        grids.append(_grid(reference, runs, max(limit, *reference.durations)))
        if len(grids[-1].bounds) == len(runs):
            break
    return max(grids, key=lambda grid: len(grid.bounds))


def _grid(reference: Run, runs: Sequence[Run], longest_ticks: int) -> Grid:
    every = range(len(reference) + 1)
    kept: Sequence[int] = every  # of the reference's cuts
    matches: dict[Run, Sequence[int]] = {}
    for run in runs:
        match = _match_lengths(reference, run) or _match(reference, run)
        if match == every == kept:
            matches[run] = match
        elif match:
            shared = [cut for cut in kept if match[cut] >= 0]
            trial = {reference: every, **matches, run: match}
            if _widest(reference.cuts, shared) <= longest_ticks and all(
                _widest(own, shared) * level.playlist.parts_each <= MAX_UNIT_PARTS
                for level, own in trial.items()
            ):
                kept, matches[run] = shared, match
    if kept is every:
        return Grid(reference.cuts, matches)
    bounds: dict[Run, Sequence[int]] = {r: [m[cut] for cut in kept] for r, m in matches.items()}
    return Grid([reference.cuts[cut] for cut in kept], bounds)


def _widest(values: Sequence[int], cuts: Sequence[int]) -> int:
    picked = [values[cut] for cut in cuts]
    return max(later - earlier for earlier, later in pairwise(picked))


def _match_lengths(reference: Run, run: Run) -> Sequence[int]:
    """As `_match`, for levels that are cut alike. Each rounds in its own way, and that adds up."""
    count = min(len(reference), len(run))
    if abs(len(reference) - len(run)) > 1 or abs(reference.offset - run.offset) > SLACK_TICKS:
        return []
    ours, theirs = reference.durations, run.durations
    if ours != theirs and (
        max(map(abs, map(operator.sub, ours[: count - 1], theirs)), default=0) > SLACK_TICKS
        or abs(sum(ours[count - 1 :]) - sum(theirs[count - 1 :])) > END_SLACK_TICKS
    ):
        return []
    if len(reference) == len(run):
        return range(count + 1)
    return [*range(count), *[-1] * (len(reference) - count), len(run)]


def _match(reference: Run, run: Run) -> list[int]:
    """The run's cut at each of the reference's, or -1. Empty if it reaches beyond the reference."""
    own, cuts = run.cuts, reference.cuts
    if own[0] < cuts[0] - SLACK_TICKS or own[-1] > cuts[-1] + END_SLACK_TICKS:
        return []
    match = [0]
    for tick in cuts[1:-1]:
        place = bisect_left(own, tick - SLACK_TICKS)
        outside = place in (0, len(own))
        match.append(min(place, len(run)) if outside or own[place] <= tick + SLACK_TICKS else -1)
    return [*match, len(run)]
