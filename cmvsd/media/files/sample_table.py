"""Where and when each frame of a plain MP4's track is (ISO/IEC 14496-12, 8.6 and 8.7).

A film has half a million frames, so the tables stay as the file has them, in runs and in arrays.
Only the frames of one segment are ever listed.
"""

import operator
import sys
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise, repeat
from typing import NamedTuple

from cmvsd.media.containers.boxes import Box, broken, fields, find, require

MAX_FRAMES = 4_000_000  # of one track: 18 hours at 60 a second


class Chunk(NamedTuple):
    """Frames that lie side by side in the file."""

    frames: range
    offset: int
    size_bytes: int
    entry: int  # the number of their format


class _Runs:
    """A value for each frame, from a table of counts and values."""

    def __init__(self, counts: Sequence[int], values: Sequence[int]) -> None:
        if sum(counts) > MAX_FRAMES:
            raise _too_many()
        self.firsts = array("I", accumulate(counts, initial=0))
        self.values = values

    def of(self, frames: range) -> list[int]:
        """0 for those beyond the table."""
        values: list[int] = []
        run = bisect_right(self.firsts, frames.start) - 1
        while len(values) < len(frames) and run < len(self.values):
            count = min(self.firsts[run + 1], frames.stop) - frames.start - len(values)
            values += [self.values[run]] * count
            run += 1
        return values + [0] * (len(frames) - len(values))


class SampleTable:
    """Frames are indexed from 0 in decoding order, and times are in the track's ticks."""

    def __init__(self, data: bytes, stbl: Box) -> None:
        self.sizes_bytes = _sizes(data, require(data, "stsz", stbl))
        counts, durations = _columns(data, require(data, "stts", stbl), "I", 2)
        self.durations = _Runs(counts, durations)
        self._times = array("q", accumulate(map(operator.mul, counts, durations), initial=0))
        ctts, stss, co64 = (find(data, name, stbl) for name in ("ctts", "stss", "co64"))
        delays = _columns(data, ctts, "i", 2) if ctts else [(), ()]
        if min(delays[0], default=0) < 0:
            raise _too_many()
        self.delays = _Runs(*delays)
        # Counted from 1. With no table every frame is a key frame; some write an empty one.
        self._keys = sorted(_columns(data, stss, "I", 1)[0]) if stss else []
        (self._offsets,) = _columns(data, co64 or require(data, "stco", stbl), "Q" if co64 else "I")
        starts, lengths, entries = _columns(data, require(data, "stsc", stbl), "I", 3)
        edges = [min(start, len(self._offsets) + 1) for start in (*starts, 2**32)]
        repeats = [later - start for start, later in pairwise(edges)]
        if min(repeats, default=0) < 0 or edges[0] != 1 or max(self._offsets, default=0) >= 2**61:
            raise broken("its table of chunks is out of order")
        if sum(map(operator.mul, lengths, repeats)) > MAX_FRAMES:
            raise _too_many()
        each = chain.from_iterable(map(repeat, lengths, repeats))
        self._chunk_firsts = array("I", accumulate(each, initial=0))
        self._entries = _Runs(repeats, entries)  # by chunk
        self._count = min(len(self.sizes_bytes), self.durations.firsts[-1])
        if self._chunk_firsts[-1] < self._count:
            raise broken("it has frames that lie in no chunk")

    def __len__(self) -> int:
        return self._count

    def time(self, frame: int) -> int:
        """Of decoding. That of the frame after the last is when the track ends."""
        run = bisect_right(self.durations.firsts, frame) - 1
        inside = frame - self.durations.firsts[run]
        return self._times[run] + (inside and inside * self.durations.values[run])

    def shown_at(self, frame: int) -> int:
        return self.time(frame) + self.delays.of(range(frame, frame + 1))[0]

    def count_before(self, time: float) -> int:
        return bisect_left(range(self._count), time, key=self.time)

    def next_key(self, frame: int) -> int:
        """The first key frame from this one on, or else the number of frames."""
        if self._keys:
            place = bisect_right(self._keys, frame)
            frame = self._keys[place] - 1 if place < len(self._keys) else self._count
        return min(frame, self._count)

    def previous_key(self, frame: int) -> int:
        """The last key frame up to this one, or else the first frame."""
        if not self._keys:
            return frame
        place = bisect_right(self._keys, frame + 1)
        return max(self._keys[place - 1] - 1, 0) if place else 0

    def chunks(self, frames: range) -> Iterator[Chunk]:
        firsts, sizes_bytes = self._chunk_firsts, self.sizes_bytes
        numbers = range(bisect_right(firsts, frames.start) - 1, bisect_left(firsts, frames.stop))
        for number, entry in zip(numbers, self._entries.of(numbers), strict=True):
            first, stop = max(firsts[number], frames.start), min(firsts[number + 1], frames.stop)
            if first < stop:
                offset = self._offsets[number] + sum(sizes_bytes[firsts[number] : first])
                yield Chunk(range(first, stop), offset, sum(sizes_bytes[first:stop]), entry)


def _sizes(data: bytes, stsz: Box) -> Sequence[int]:
    size_bytes, count = fields(data, stsz, "4xII")
    if count > MAX_FRAMES:
        raise _too_many()
    return array("I", [size_bytes]) * count if size_bytes else _columns(data, stsz, "I", 1, 8)[0]


def _columns(data: bytes, box: Box, kind: str, width: int = 1, at: int = 4) -> list[Sequence[int]]:
    """Of a table whose number of rows is `at` so many bytes into the box, with the rows after."""
    (count,) = fields(data, box, "I", at)
    words, start = array(kind), box.body + at + 4
    end = start + count * width * words.itemsize
    if end > box.end:
        raise broken(f"its '{box.name}' box is too short for its entries")
    words.frombytes(memoryview(data)[start:end])
    if sys.byteorder == "little":
        words.byteswap()
    return [words[column::width] for column in range(width)]


def _too_many() -> Exception:
    return broken(f"a track has over {MAX_FRAMES:,} frames")
