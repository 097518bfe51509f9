"""When each segment of one track starts, kept as runs of equal segments and never expanded."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate
from xml.parsers import expat

from cmvsd.media.document import broken
from cmvsd.media.presentation import MediaError
from cmvsd.media.series import PLAIN_ENTRIES
from cmvsd.media.values import Exact, integer, number

MAX_SEGMENTS = 10**9  # repeat counts in the tens of millions exist; len() must fit 32 bits
MAX_DURATIONS = 50_000  # distinct ones in a timeline; a variable frame rate gives a few thousand


class Timeline:
    """Times are in the track's own ticks, and segments are indexed from 0."""

    __slots__ = ("_count", "_durations", "_end", "_firsts", "_numbers", "_times", "ordered")

    def __init__(self) -> None:
        self._firsts: list[int] = []  # per run: the index of its first segment,
        self._times: list[Exact] = []  # when that starts,
        self._numbers: list[int] = []  # its $Number$ less its index,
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


def read_timeline(
    source: bytes, first_number: int, last_number: int | None, end: Exact | None
) -> Timeline:
    """The text of a SegmentTimeline (ISO/IEC 23009-1, 5.3.9.6), whose Period ends at `end`."""
    reader = _Reader(first_number)
    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = reader.element
    all_tags = b"<!" not in source and b"<?" not in source  # a comment may hold what looks like one
    done = 0
    try:
        for entries in PLAIN_ENTRIES.finditer(source) if all_tags else ():
            parser.Parse(source[done : entries.start()], False)
            reader.plain_entries(entries[0].decode())
            done = entries.end()
        parser.Parse(source[done:], False)  # not final: the text stops short of its end tag
    except expat.ExpatError as error:
        raise broken(f"a SegmentTimeline is malformed ({error})") from None
    if end is None and reader.repeating and last_number is None:
        raise broken("a SegmentTimeline repeats to the end of a Period that has no duration")
    reader.close(end, last_number)
    return reader.timeline


class _Reader:
    """Gathers entries that follow each other, and adds them to the timeline in bulk."""

    def __init__(self, first_number: int) -> None:
        self.timeline = Timeline()
        self.repeating: Exact = 0  # the duration of an entry with a negative @r, until it is closed
        self._time: Exact = 0  # of the first entry gathered,
        self._number = first_number  # and its $Number$
        self._durations: list[Exact] = []
        self._counts: list[int] = []
        self._known: dict[str, Exact] = {}  # thousands of entries share a few durations

    def element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag != "S" and not tag.endswith(":S"):
            return
        text = attributes.get("d", "")
        duration = self._known.get(text) or self._duration(text)
        count = 1 if len(attributes) == 1 and not self.repeating else self._place(attributes)
        if not duration:  # an empty segment only takes up a number
            self._flush()
            self._number += max(count, 1)
        elif count > 0:
            self._durations.append(duration)
            self._counts.append(count)
        else:
            self.repeating = duration

    def plain_entries(self, text: str) -> None:
        """As `element` for each, but an entry that recurs is read only once."""
        self._place({})
        entries = text.split("<")[1:]
        durations, counts = {}, {}
        for entry in set(entries):
            duration, *repeats = entry.split('"')[1::2]
            durations[entry] = self._duration(duration)
            counts[entry] = 1 + sum(map(int, repeats))
        self._durations += map(durations.__getitem__, entries)
        self._counts += map(counts.__getitem__, entries)

    def close(self, end: Exact | None, last_number: int | None) -> None:
        self._flush()
        if end is None and last_number is not None:
            end = self._time + (last_number + 1 - self._number) * self.repeating
        self._move_to(end or 0)
        if last_number is not None:
            self.timeline.stop_at(last_number)

    def _duration(self, text: str) -> Exact:
        if text not in self._known:
            if len(self._known) >= MAX_DURATIONS:
                raise broken(f"a SegmentTimeline has over {MAX_DURATIONS:,} different durations")
            self._known[text] = number(text, "S@d")
        return self._known[text]

    def _place(self, attributes: dict[str, str]) -> int:
        """Follow an entry's @t and @n. Returns its count of segments: under 1 if open-ended."""
        if "t" in attributes:
            self._move_to(number(attributes["t"], "S@t", least=None))
        elif self.repeating:
            raise broken("an S element has no @t, though the one before repeats up to it")
        if "n" in attributes:
            self._flush()
            self._number = integer(attributes["n"], "S@n", self._number if self.timeline else 0)
        if attributes.get("k", "1") != "1":
            raise MediaError("cmvsd does not play segment sequences (S@k). Try another video.")
        return integer(attributes["r"], "S@r", least=None) + 1 if "r" in attributes else 1

    def _move_to(self, time: Exact) -> None:
        self._flush()
        if self.repeating and time > self._time:
            self._durations.append(self.repeating)
            self._counts.append(ceil_div(time - self._time, self.repeating))
            self._flush()
        self._time, self.repeating = time, 0

    def _flush(self) -> None:
        self._time = self.timeline.extend(self._time, self._durations, self._counts, self._number)
        self._number += sum(self._counts)
        self._durations, self._counts = [], []
