"""Finding the segments of an MP4 file from its Segment Index (ISO/IEC 14496-12, 8.16.3)."""

import struct
import sys
from array import array
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple, TypeAlias

from cmvsd.media.containers import boxes
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Resource
from cmvsd.media.reading import PROBE_BYTES, Reading, RemoteFile, together
from cmvsd.media.tracks.segments import OPEN_RANGE_BYTES, IndexedFile, Segments, length
from cmvsd.media.tracks.timeline import Timeline

MAX_BOXES_BEFORE_INDEX = 32  # ftyp, moov and some free space
MAX_INDEX_BOXES = 1_000  # of one track, where they form a tree or a chain
MAX_INDEX_DEPTH = 8  # not counting a chain
MAX_INDEXED_SEGMENTS = 200_000  # of one track: 55 hours in 1 s segments

_HEADER_BYTES = 16
_FLAG = 1 << 31  # of a size: it is another index
_TOP_BIT = bytes(byte >> 7 for byte in range(256))
_MARK_EVERY = 256  # segments; finding a byte range adds up at most so many sizes
_NESTED_PROBE_BYTES = 1024

Words: TypeAlias = "array[int]"
# The levels of a ladder are mostly cut at the very same times, and then share one Timeline.
Timelines = dict[tuple[tuple[int, str, bytes], ...], Timeline]


class Run(NamedTuple):
    """Segments that follow each other in the file and in time."""

    offset: int
    time: int
    sizes_bytes: Words
    durations: Words


class Branch(NamedTuple):
    """Another index, followed by the media that it lists."""

    offset: int
    size_bytes: int


class SegmentIndex(NamedTuple):
    timescale: int
    entries: list[Run | Branch]


def parse_sidx(data: bytes, anchor: int | None, offset: int = 0) -> SegmentIndex:
    """The sidx box that `data` begins with, and that lies `offset` bytes into its file.

    Its references count from its own end, or from `anchor` where the media is in another file.
    """
    box = next(boxes.iter_boxes(data), None)
    if box is None or box.kind != b"sidx":
        raise boxes.broken("its index points to something that is no 'sidx' box")
    (version,) = boxes.fields(data, box, "B")
    layout = "8xIQQ2xH" if version else "8xIII2xH"
    timescale, time, first_offset, count = boxes.fields(data, box, layout)
    if not timescale:
        raise boxes.broken("its 'sidx' box has a timescale of 0")
    if time >= 2**63:  # a start just before 0, as an edit list makes it
        time -= 2**64
    table = box.body + struct.calcsize(">" + layout)
    if table + 12 * count > box.end:
        raise boxes.broken("its 'sidx' box is too short for its entries")
    rows = data[table : table + 12 * count]
    words = array("I", rows)
    if sys.byteorder == "little":
        words.byteswap()
    sizes, durations = words[::3], words[1::3]
    access = rows[8::12].translate(_TOP_BIT)  # 1 where a decoder can start
    position = (offset + box.end if anchor is None else anchor) + first_offset
    nested = 1 in rows[::12].translate(_TOP_BIT)
    if not all(sizes) or (nested and _FLAG in sizes) or position >= 2**61:
        raise boxes.broken("its 'sidx' box lists a segment that cannot exist")

    entries: list[Run | Branch] = []
    branches = [n for n, size in enumerate(sizes) if size & _FLAG] if nested else []
    for before, stop in pairwise([-1, *branches, count]):
        leaves = slice(before + 1, stop)
        if before + 1 < stop:
            run = Run(position, time, *_decodable(sizes[leaves], durations[leaves], access[leaves]))
            entries += [run] if run.durations else []
        if stop < count:
            position += sum(sizes[leaves])
            time += sum(durations[leaves])
            entries.append(Branch(position, sizes[stop] - _FLAG))
            position += sizes[stop] - _FLAG
            time += durations[stop]
    return SegmentIndex(timescale, entries)


def _decodable(sizes: Words, durations: Words, access: bytes) -> tuple[Words, Words]:
    """Join each stretch that a decoder cannot start at, or that takes no time, to a neighbour."""
    marked = 1 in access[1:]  # some packagers mark none
    if all(durations) and (not marked or 0 not in access):
        return sizes, durations
    joined_sizes, joined_durations = array("q", [0]), array("q", [0])
    for size, duration, starts in zip(sizes, durations, access, strict=True):
        if duration and joined_durations[-1] and (starts or not marked):
            joined_sizes.append(0)
            joined_durations.append(0)
        joined_sizes[-1] += size
        joined_durations[-1] += duration
    return (joined_sizes, joined_durations) if joined_durations[0] else (sizes[:0], durations[:0])


def read_mp4_index(
    source: IndexedFile, timelines: Timelines, file: RemoteFile | None = None
) -> Reading[Segments]:
    separate = source.separate_index
    file = file or RemoteFile(separate.urls if separate else source.urls)
    span = separate.byte_range if separate else source.index_range
    known = span is not None and length(span) != OPEN_RANGE_BYTES
    offset, data, after_moov = yield from _find(
        file, span[0] if span else 0, length(span) if span and known else PROBE_BYTES
    )
    index = parse_sidx(data, 0 if separate else None, offset)
    if separate and any(isinstance(entry, Branch) for entry in index.entries):
        raise MediaError("cmvsd does not read a nested index in a file of its own. Try another.")
    runs = yield from _Tree(file, index.timescale).leaves(index.entries, 0)
    if not runs:
        raise boxes.broken("its 'sidx' box lists no segments")

    init = source.init
    if init is None:
        before_index = not separate and (after_moov or (span and span[0]))
        init_end = offset if before_index else runs[0].offset
        init = Resource(source.urls, (0, init_end - 1)) if init_end else None
    times = tuple((run.time, run.durations.typecode, run.durations.tobytes()) for run in runs)
    if times not in timelines:
        timelines[times] = _timeline(runs)
    sizes_bytes = runs[0].sizes_bytes
    if len(runs) > 1:
        sizes_bytes = array("q", chain.from_iterable(run.sizes_bytes for run in runs))
    marks, offsets = zip(*_marks(runs), strict=True)
    return Segments(
        bases=source.urls,
        init=init,
        timeline=timelines[times],
        timescale=index.timescale,
        origin=source.origin_s * index.timescale,
        sizes_bytes=sizes_bytes,
        marks=marks,
        offsets=offsets,
    )


def _marks(runs: list[Run]) -> Iterator[tuple[int, int]]:
    """The index and the offset of each run's first segment, and of one every so often after it."""
    index = 0
    for run in runs:
        offset = run.offset
        for first in range(0, len(run.sizes_bytes), _MARK_EVERY):
            yield index + first, offset
            offset += sum(run.sizes_bytes[first : first + _MARK_EVERY])
        index += len(run.sizes_bytes)


def _timeline(runs: list[Run]) -> Timeline:
    timeline = Timeline()
    for run in runs:
        regular, last = run.durations[:-1], run.durations[-1]
        if len(set(regular)) == 1:  # as a picture's usually are, and then two runs hold them all
            timeline.extend(run.time, [regular[0], last], [len(regular), 1])
        else:
            timeline.extend(run.time, run.durations)
    return timeline


def _find(file: RemoteFile, offset: int, wanted: int) -> Reading[tuple[int, bytes, bool]]:
    """The offset of the first sidx from `offset` on, that box, and whether a moov came first."""
    after_moov = False
    for _ in range(MAX_BOXES_BEFORE_INDEX):
        head = yield from file.read(offset, _HEADER_BYTES, wanted)
        box = boxes.read_header(head, 0, len(head))
        if box is None or box.kind in (b"moof", b"mdat"):
            break
        if box.kind == b"sidx":
            return offset, (yield from file.read(offset, box.size)), after_moov
        after_moov |= box.kind == b"moov"
        offset += box.size
        wanted = PROBE_BYTES
    raise MediaError(
        "The manifest points to a plain video file with no segment index ('sidx'), which cannot "
        "be fetched in segments. Package the video for DASH, or try another."
    )


class _Tree:
    """Follows references to further indexes, those of one index all at once."""

    def __init__(self, file: RemoteFile, timescale: int) -> None:
        self._file = file
        self._timescale = timescale
        self._boxes = 0
        self._segments = 0

    def leaves(self, entries: list[Run | Branch], depth: int) -> Reading[list[Run]]:
        runs: list[Run] = []
        while entries:  # a chain goes on in its last entry, and needs no recursion
            branches = [entry for entry in entries if isinstance(entry, Branch)]
            self._boxes += len(branches)
            self._segments += sum(len(run.durations) for run in entries if isinstance(run, Run))
            if (
                self._boxes > MAX_INDEX_BOXES
                or self._segments > MAX_INDEXED_SEGMENTS
                or depth > MAX_INDEX_DEPTH
            ):
                raise boxes.broken(
                    f"its index has over {MAX_INDEX_BOXES:,} boxes, {MAX_INDEXED_SEGMENTS:,} "
                    f"segments or {MAX_INDEX_DEPTH} levels"
                )
            children = yield from together([self._entries(branch) for branch in branches])
            following = children.pop() if isinstance(entries[-1], Branch) else []
            below = iter((yield from together([self.leaves(c, depth + 1) for c in children])))
            for entry in entries:
                runs += [entry] if isinstance(entry, Run) else next(below, [])
            entries = following
        return runs

    def _entries(self, branch: Branch) -> Reading[list[Run | Branch]]:
        wanted = min(branch.size_bytes, _NESTED_PROBE_BYTES)
        head = yield from self._file.read(branch.offset, _HEADER_BYTES, wanted)
        box = boxes.read_header(head, 0, len(head))
        if box and box.kind == b"sidx" and box.size > len(head):
            head = yield from self._file.read(branch.offset, box.size)
        index = parse_sidx(head, None, branch.offset)
        if index.timescale != self._timescale:
            raise boxes.broken("its 'sidx' boxes differ in their timescale")
        return index.entries
