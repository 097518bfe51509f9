"""A bound on QoE_lin: the best schedule for a viewer that knows its link's trace in advance.

Once the total stall is fixed, each chunk has a deadline, and what the link can carry by then is
a budget. A dynamic programme over the level and the bytes spent finds the best levels within
those budgets, and branch and bound finds the best stall. Every approximation favours the viewer:
sizes and the stall are rounded down, requests take no time, and a full buffer holds a download
back only as long as it would hold back any schedule.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from cmvsd.sim.baselines import CHUNK_S, STALL_PENALTY, qoe_lin
from cmvsd.sim.link import Link
from cmvsd.sim.video import Video

CELLS = 64  # bytes are counted in this many cells for each 4 s that the link carries
STALL_STEP_S = 0.1
SPLIT = 1 / 8  # the best stall is nearly always the least, so a range is split near its start

# A range of stalls: its bound on QoE_lin, negated; its two ends; the best levels at the far end.
_Range = tuple[float, float, float, tuple[int, ...]]


@dataclass(frozen=True, slots=True)
class Schedule:
    levels: tuple[int, ...]
    stall_s: float


@dataclass(frozen=True, slots=True)
class _Stage:
    """After one chunk: by its level, the best score that spends at most each number of cells."""

    first_cell: int
    scores: list[list[float]]

    @property
    def last_cell(self) -> int:
        return self.first_cell + len(self.scores[0]) - 1

    def score(self, level: int, cell: int) -> float:
        return self.scores[level][cell - self.first_cell]


def best_schedule(
    video: Video, link: Link, startup_s: float, max_buffer_s: float, cells: int = CELLS
) -> Schedule:
    """No schedule that begins to play by `startup_s` scores more.

    QoE_lin does not count the start-up, so without that limit, waiting would always pay.
    """
    search = _Search(video, link, startup_s, max_buffer_s, cells)

    def bounded(least_s: float, most_s: float, levels: tuple[int, ...]) -> _Range:
        bitrates_mbps = [video.ladder_mbps[level] for level in levels]
        return -qoe_lin(bitrates_mbps, least_s, video.lengths_s), least_s, most_s, levels

    least_s, most_s = search.stall_range_s()
    ranges = [bounded(least_s, most_s, search.best_levels(most_s))]
    while True:
        _, least_s, most_s, levels = heapq.heappop(ranges)
        if most_s - least_s <= STALL_STEP_S:
            return Schedule(levels, least_s)
        split_s = least_s + max(STALL_STEP_S / 2, SPLIT * (most_s - least_s))
        heapq.heappush(ranges, bounded(least_s, split_s, search.best_levels(split_s)))
        heapq.heappush(ranges, bounded(split_s, most_s, levels))


class _Search:
    def __init__(
        self, video: Video, link: Link, startup_s: float, max_buffer_s: float, cells: int
    ) -> None:
        self._video, self._link, self._startup_s = video, link, startup_s
        least, most = (fmean(map(pick, video.sizes_bytes)) for pick in (min, max))
        usual = min(most, max(least, self._carried_bytes(video.duration_s) / len(video)))
        self._cell_bytes = usual * CHUNK_S / video.segment_s / cells
        self._sizes = [[int(s / self._cell_bytes) for s in sizes] for sizes in video.sizes_bytes]
        # No schedule is ahead of the one with the smallest chunks, so none has room sooner.
        self._releases: list[int] = []  # the cells that have passed when each chunk may be begun
        self._least_delay_s = now = 0.0  # of the picture: its start-up and its stalls
        for start_s, sizes in zip(video.starts_s, video.sizes_bytes, strict=False):
            release_s = max(0.0, start_s + self._least_delay_s - max_buffer_s)
            self._releases.append(self._cells_by(release_s))
            now = link.finish_s(max(now, release_s), min(sizes))
            self._least_delay_s = max(self._least_delay_s, now - start_s)

    def stall_range_s(self) -> tuple[float, float]:
        """From what cannot be avoided, to what the top level throughout could not make up for."""
        video = self._video
        frugal = [video.ladder_mbps[sizes.index(min(sizes))] for sizes in video.sizes_bytes]
        gap = video.ladder_mbps[-1] - qoe_lin(frugal, 0.0, video.lengths_s)
        least_s = max(0.0, self._least_delay_s - self._startup_s)
        return least_s, least_s + gap * video.duration_s / CHUNK_S / STALL_PENALTY + STALL_STEP_S

    def best_levels(self, stall_s: float) -> tuple[int, ...]:
        """Of the schedules that stall no longer than this."""
        video, ladder = self._video, self._video.ladder_mbps
        stages = [_Stage(0, [[0.0] for _ in ladder])]
        for index, start_s in enumerate(video.starts_s[:-1]):
            budget = self._cells_by(self._startup_s + stall_s + start_s)
            stages.append(self._next_stage(stages[-1], index, budget))
        last = stages[-1]
        cell = last.last_cell
        levels = [max(range(len(ladder)), key=lambda level: last.score(level, cell))]
        for index in range(len(video) - 1, 0, -1):
            stage, after = stages[index], levels[-1]
            cell = min(cell - self._sizes[index][after], stage.last_cell)
            scores = [stage.score(i, cell) - abs(r - ladder[after]) for i, r in enumerate(ladder)]
            levels.append(scores.index(max(scores)))
        return tuple(reversed(levels))

    def _next_stage(self, stage: _Stage, index: int, budget: int) -> _Stage:
        ladder, sizes = self._video.ladder_mbps, self._sizes[index]
        weight = self._video.lengths_s[index] / CHUNK_S if index else 0.0
        begin = max(stage.first_cell, self._releases[index])
        passed = min(begin, stage.last_cell) - stage.first_cell
        before = _after_switching([scores[passed:] for scores in stage.scores], ladder)
        first_cell = begin + min(sizes)
        width = min(budget - first_cell + 1, len(before[0]) + max(sizes) - min(sizes))
        rows = []
        for scores, size, bitrate in zip(before, sizes, ladder, strict=True):
            gain = weight * bitrate
            row = [-math.inf] * (size - min(sizes)) + [score + gain for score in scores]
            rows.append(row[:width] + row[-1:] * (width - len(row)))
        return _Stage(first_cell, rows)

    def _carried_bytes(self, time_s: float) -> float:
        return self._link.carried_bytes(time_s) - self._link.carried_bytes(0.0)

    def _cells_by(self, time_s: float) -> int:
        return int(self._carried_bytes(time_s) / self._cell_bytes + 1e-6)


def _after_switching(rows: list[list[float]], ladder: Sequence[float]) -> list[list[float]]:
    """The best score with which each level can be entered. A switch costs the sum of its steps."""
    ups = [(level, level + 1) for level in range(len(ladder) - 1)]
    for source, target in [*ups, *((high, low) for low, high in reversed(ups))]:
        cost = abs(ladder[target] - ladder[source])
        pairs = zip(rows[target], rows[source], strict=True)
        rows[target] = [stay if stay + cost >= move else move - cost for stay, move in pairs]
    return rows
