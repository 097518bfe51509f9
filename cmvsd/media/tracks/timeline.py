"""When each segment of one track starts, kept as runs of equal segments and never expanded."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate

from cmvsd.media.errors import broken

Exact = int | Fraction

MAX_SEGMENTS = 10**9  # repeat counts in the tens of millions exist; len() must fit 32 bits


class Timeline:
    """Times are in the track's own ticks, and segments are indexed from 0."""

    __slots__ = ("_count", "_durations", "_end", "_firsts", "_numbers", "_times", "ordered")

    def __init__(self) -> None:
        self._firsts: list[int] = []  # per run: the index of its first segment,
        self._times: list[Exact] = []  # when that starts,
        self._numbers: list[int] = []  # its number less its index,
        self._durations: list[Exact] = []  # and how long each segment lasts
        self._count = 0
        self._end: Exact = 0
        self.ordered = True  # each segment starts later than the one before

    def extend(
        self,
        time: Exact,
        durations: Sequence[Exact],
        counts: Sequence[int] | None = None,
        first_number: int = 0,
    ) -> Exact:
        """Add runs that follow each other from `time`, none empty. Returns when they end."""
        if not durations:
            return time
        if self._count and time <= self._end - self._durations[-1]:
            self.ordered = False
        self._numbers += [first_number - self._count] * len(durations)
        self._durations += durations
        if counts is None:
            self._times += accumulate(durations, initial=time)
            self._firsts += range(self._count, self._count + len(durations) + 1)
        else:
            self._times += accumulate(map(operator.mul, durations, counts), initial=time)
            self._firsts += accumulate(counts, initial=self._count)
        self._end, self._count = self._times.pop(), self._firsts.pop()
        if self._count > MAX_SEGMENTS:
            raise broken(f"a track has over {MAX_SEGMENTS:,} segments")
        return self._end

    def __len__(self) -> int:
        return self._count

    @property
    def longest(self) -> Exact:
        return max(self._durations)

    def crowded(self, count: int, ticks: int) -> bool:
        """Whether `count` segments start within so many ticks of the start of any run."""
        runs = zip(self._firsts, self._times, self._durations, strict=True)
        return any(
            first + count <= self._count and self.start(first + count - 1) - time < ticks
            for first, time, duration in runs
            if duration * count < ticks
        )

    def unbroken(self, count: int) -> Iterator[tuple[Exact, Exact]]:
        """When each series without a gap starts and ends, among the first `count` segments."""
        start = self._times[0]
        for run in range(1, bisect_left(self._firsts, count)):
            length = (self._firsts[run] - self._firsts[run - 1]) * self._durations[run - 1]
            if (end := self._times[run - 1] + length) < self._times[run]:
                yield start, end
                start = self._times[run]
        yield start, self.end(count - 1)

    def start(self, index: int) -> Exact:
        run = bisect_right(self._firsts, index) - 1
        return self._times[run] + (index - self._firsts[run]) * self._durations[run]

    def duration(self, index: int) -> Exact:
        return self._durations[bisect_right(self._firsts, index) - 1]

    def end(self, index: int) -> Exact:
        return self.start(index) + self.duration(index)

    def number(self, index: int) -> int:
        return self._numbers[bisect_right(self._firsts, index) - 1] + index

    def stop_at(self, last_number: int) -> None:
        """Drop the segments that are numbered higher."""
        self._count = bisect_right(range(self._count), last_number, key=self.number)
        runs = bisect_left(self._firsts, self._count)
        for column in (self._firsts, self._times, self._numbers, self._durations):
            del column[runs:]

    def count_before(self, time: Exact) -> int:
        """How many segments start before `time`."""
        run = bisect_left(self._times, time) - 1
        if run < 0:
            return 0
        following = self._firsts[run + 1] if run + 1 < len(self._firsts) else self._count
        inside = ceil_div(time - self._times[run], self._durations[run])
        return min(self._firsts[run] + inside, following)

    def first_ending_after(self, time: Exact) -> int:
        """The segment that holds `time`, or else the next one, which may be `len(self)`."""
        index = self.count_before(time)
        return index - 1 if index and self.end(index - 1) > time else index


def ceil_div(dividend: Exact, divisor: Exact) -> int:
    return -(-dividend // divisor)
