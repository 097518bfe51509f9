"""Cutting the frames that a `moov` lists into segments, and describing each as a fragment."""

import struct
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, pairwise

from cmvsd.media.ceiling import frame_rate
from cmvsd.media.containers.boxes import broken, pack
from cmvsd.media.containers.mp4 import BASE_IS_MOOF, NOT_A_KEY_FRAME
from cmvsd.media.files.cuts import MAX_CUTS, MICROSECONDS, SEGMENT_US, check_size
from cmvsd.media.files.sample_table import Chunk, SampleTable
from cmvsd.media.tracks.segments import ByteRange, length

JOINED_GAP_BYTES = 16 * 2**10  # cheaper to fetch than to ask around
MAX_REORDERED = 32  # frames that are decoded after one that is shown later
_SAME_US = 1000  # an edit's times are rounded, often to milliseconds

_HAS_ENTRY = 0x02  # among the flags of `tfhd`
_HAS_ALL_FIELDS = 0x01000F01  # of `trun`: a data offset, and all four fields for each frame


@dataclass(frozen=True, slots=True)
class ListedTrack:
    number: int
    timescale: int
    shift_s: float  # what its edit list adds to its times
    table: SampleTable
    moved_ticks: int = 0  # what its fragments add to its times, for an edit other than the first

    def shifted(self, shift_s: float) -> "ListedTrack":
        moved_ticks = round((shift_s - self.shift_s) * self.timescale)
        if abs(moved_ticks) >= 2**61:
            raise broken("its edit list points far beyond its frames")
        return replace(self, shift_s=shift_s, moved_ticks=moved_ticks)

    def frames_until(self, end_us: int) -> range:
        """Those that show the times from 0 to this one, from the key frame that they need."""
        table = self.table
        if self.end_us <= _SAME_US or not len(table):
            return range(0)
        first = table.previous_key(max(self.count_before(_SAME_US) - 1, 0))
        if first and self.microseconds(table.shown_at(first)) > _SAME_US:
            first = table.previous_key(first - 1)
        stop = self.count_before(end_us)
        for frame in range(max(first, stop - MAX_REORDERED), stop):
            if self.microseconds(table.shown_at(frame)) >= end_us - _SAME_US:
                return range(first, frame)
        return range(first, stop)

    def microseconds(self, ticks: int) -> int:
        return round((ticks / self.timescale + self.shift_s) * MICROSECONDS)

    def count_before(self, time_us: int) -> int:
        return self.table.count_before((time_us / MICROSECONDS - self.shift_s) * self.timescale)

    @property
    def end_us(self) -> int:
        delay = self.table.shown_at(0)
        return self.microseconds(self.table.time(len(self.table)) + delay)


class Mp4Frames:
    """The first track is cut at its key frames, and the other at the same times.

    A segment has just the frames of its time, wherever they lie. So where the tracks are badly
    interleaved, it has a range for each.
    """

    def __init__(self, tracks: Sequence[ListedTrack], end_us: int | None = None) -> None:
        """With `end_us` it has only the frames from time 0 until then, as an edit keeps them."""
        lead, table = tracks[0], tracks[0].table
        kept = range(len(table)) if end_us is None else lead.frames_until(end_us)
        self._tracks = tracks
        ticks = table.time(len(table))
        self.frame_rate = frame_rate(f"{len(table) * lead.timescale / ticks:.3f}") if ticks else 0.0
        self.starts_us: list[int] = []
        firsts: list[int] = []
        frame = kept.start
        while frame < kept.stop and len(firsts) <= MAX_CUTS:
            start_us = lead.microseconds(table.shown_at(frame))
            firsts.append(frame)
            self.starts_us.append(start_us)
            decoded_us = lead.microseconds(table.time(frame))
            frame = table.next_key(max(frame + 1, lead.count_before(decoded_us + SEGMENT_US)))
        self._edges = [[*firsts, kept.stop]]
        for track in tracks[1:]:
            first, stop = 0, len(track.table)
            if end_us is not None:
                first, stop = track.count_before(0), track.count_before(end_us)
            inner = (min(max(track.count_before(us), first), stop) for us in self.starts_us[1:])
            self._edges.append([first, *inner, stop][: len(firsts) + 1])
        sizes_bytes = (
            [sum(track.table.sizes_bytes[first:stop]) for first, stop in pairwise(edges)]
            for track, edges in zip(tracks, self._edges, strict=True)
        )
        check_size(max(map(sum, zip(*sizes_bytes, strict=True)), default=0))

    def ranges(self, index: int, most: int) -> list[ByteRange]:
        """At most so many, which leave out the widest gaps between the frames."""
        spans = sorted(
            (chunk.offset, chunk.offset + chunk.size_bytes)
            for track, frames in self._frames(index)
            for chunk in track.table.chunks(frames)
            if chunk.size_bytes
        ) or [(0, 1)]
        reached = list(accumulate((stop for _, stop in spans), max))
        gaps = [(stop, first) for stop, (first, _) in zip(reached, spans[1:], strict=False)]
        wide = [(stop, first) for stop, first in gaps if first - stop > JOINED_GAP_BYTES]
        widest = sorted(sorted(wide, key=lambda gap: gap[0] - gap[1])[: most - 1])
        edges = [spans[0][0], *(edge for gap in widest for edge in gap), reached[-1]]
        return [(first, stop - 1) for first, stop in zip(edges[::2], edges[1::2], strict=True)]

    def describe(self, index: int, ranges: Sequence[ByteRange]) -> bytes:
        """A `moof`, and the header of an `mdat` whose body is the ranges, end to end."""
        firsts = [first for first, _ in ranges]
        *positions, size_bytes = accumulate(map(length, ranges), initial=0)
        runs = [
            (track, [(chunk, _rows(track.table, chunk.frames)) for chunk in chunks])
            for track, frames in self._frames(index)
            for _, chunks in groupby(track.table.chunks(frames), lambda chunk: chunk.entry)
        ]

        def moof(body_at: int) -> bytes:
            def position(chunk: Chunk) -> int:
                place = bisect_right(firsts, chunk.offset) - 1
                inside = positions[place] + chunk.offset - firsts[place]
                return body_at + (inside if chunk.size_bytes else 0)

            return pack(
                b"moof",
                *(
                    _traf(track, run[0][0], ((c, position(c), rows) for c, rows in run))
                    for track, run in runs
                ),
            )

        return moof(len(moof(0)) + 8) + struct.pack(">I4s", 8 + size_bytes, b"mdat")

    def _frames(self, index: int) -> list[tuple[ListedTrack, range]]:
        pairs = zip(self._tracks, self._edges, strict=True)
        return [(track, range(edges[index], edges[index + 1])) for track, edges in pairs]


def _traf(track: ListedTrack, first: Chunk, runs: Iterable[tuple[Chunk, int, bytes]]) -> bytes:
    time = track.table.time(first.frames.start) + track.moved_ticks
    return pack(
        b"traf",
        pack(b"tfhd", struct.pack(">III", BASE_IS_MOOF | _HAS_ENTRY, track.number, first.entry)),
        pack(b"tfdt", struct.pack(">B3xq", 1, time)),
        *(
            pack(b"trun", struct.pack(">IIi", _HAS_ALL_FIELDS, len(chunk.frames), at), rows)
            for chunk, at, rows in runs
        ),
    )


def _rows(table: SampleTable, frames: range) -> bytes:
    flags = (0 if table.next_key(frame) == frame else NOT_A_KEY_FRAME for frame in frames)
    sizes_bytes = table.sizes_bytes[frames.start : frames.stop]
    rows = zip(table.durations.of(frames), sizes_bytes, flags, table.delays.of(frames), strict=True)
    return b"".join(struct.pack(">IIIi", *row) for row in rows)
