"""Finding the fragments of an MP4 file: by its `sidx`, by its `mfra`, or one after another."""

import struct
from fractions import Fraction

from cmvsd.media.containers import boxes
from cmvsd.media.containers.boxes import Box
from cmvsd.media.containers.mp4 import read_fragment_times
from cmvsd.media.containers.mp4_tracks import Movie
from cmvsd.media.containers.sidx import read_mp4_index
from cmvsd.media.files.cuts import MICROSECONDS, REMEDY, Mark, marks_of
from cmvsd.media.files.mp4_frames import ListedTrack
from cmvsd.media.files.offer import NoIndexError
from cmvsd.media.reading import PROBE_BYTES, Reading, RemoteFile
from cmvsd.media.tracks.segments import IndexedFile

MAX_WALKED_FRAGMENTS = 150  # each takes a round trip
MAX_WALKED_BOXES = 8 * MAX_WALKED_FRAGMENTS

_SAMPLED_FRAGMENTS = 4  # from whose sizes their number is guessed
_TAIL_BYTES = 16 * 2**10


def box_at(file: RemoteFile, offset: int) -> Reading[Box | None]:
    """With its positions in the file. None at the end, and for padding that is no box."""
    left = file.size_bytes - offset
    if left < 8:
        return None
    head = yield from file.read(offset, min(16, left), PROBE_BYTES)
    box = boxes.read_header(head, 0, left) if any(head[:8]) else None
    return box and Box(box.kind, offset, offset + box.body, offset + box.end)


def find_fragments(
    file: RemoteFile, offset: int, movie: Movie, lead: ListedTrack, hasty: bool
) -> Reading[list[Mark]]:
    """From `offset` on: each that begins with a key frame of `lead`, and the end of the last.

    No index says surely that it is complete, or how long the last fragment lasts. So what follows
    its last entry is always walked. A `hasty` walk is given up as soon as it looks too long.
    """
    marks: list[Mark] = []
    clock, end = lead.table.time(len(lead.table)), None
    sidx, fragments, walked_from = None, 0, offset
    for _ in range(MAX_WALKED_BOXES):
        box = yield from box_at(file, offset)
        if box is None or box.kind == b"mfra" or box.end > file.size_bytes:
            return [*marks, end] if end else marks
        offset = box.end
        if box.kind == b"sidx":
            sidx = sidx or box
        elif box.kind == b"mdat" and marks:
            end = Mark(lead.microseconds(clock), box.end)
        elif box.kind == b"moof":
            if (fragments := fragments + 1) > MAX_WALKED_FRAGMENTS:
                break
            if hasty and fragments > _SAMPLED_FRAGMENTS:
                mean_bytes = (box.start - walked_from) / (fragments - 1)
                if file.size_bytes - walked_from > MAX_WALKED_FRAGMENTS * mean_bytes:
                    break
            data = yield from file.read(box.start, box.size)
            if times := read_fragment_times(data[: box.size], movie, lead.number, clock):
                clock = times.end
                if times.key or not marks:
                    marks.append(Mark(lead.microseconds(times.start), box.start))
            if fragments == 1 and (listed := (yield from _listed(file, box, sidx, lead))):
                marks += listed
                time_us, offset = listed[-1]
                walked_from = offset
                clock = round((time_us / MICROSECONDS - lead.shift_s) * lead.timescale)
    raise NoIndexError(
        f"The file has over {MAX_WALKED_FRAGMENTS} fragments and no index of them ('sidx' or "
        f"'mfra'). {REMEDY}."
    )


def _listed(
    file: RemoteFile, first: Box, sidx: Box | None, lead: ListedTrack
) -> Reading[list[Mark]]:
    """The fragments after the first that an index has. A `sidx` may be of the first alone."""
    marks = []
    if sidx:
        source = IndexedFile(file.urls, None, (sidx.start, sidx.end - 1), None, Fraction())
        marks = marks_of((yield from read_mp4_index(source, {}, file)))[1:-1]
    marks = marks or (yield from _read_mfra(file, lead))
    return [mark for mark in marks if first.start < mark.offset < file.size_bytes]


def _read_mfra(file: RemoteFile, lead: ListedTrack) -> Reading[list[Mark]]:
    """The last box of such a file ends with its own size (8.8.9 to 8.8.11)."""
    tail_bytes = min(_TAIL_BYTES, file.size_bytes)
    tail = yield from file.read(file.size_bytes - tail_bytes, tail_bytes)
    size_bytes = int.from_bytes(tail[-4:], "big")
    if tail[-12:-8] != b"mfro" or not 24 <= size_bytes <= file.size_bytes:
        return []
    data = (yield from file.read(file.size_bytes - size_bytes, size_bytes))[:size_bytes]
    for tfra in boxes.find_all(data, boxes.require(data, "mfra"), b"tfra"):
        version, number, widths, count = boxes.fields(data, tfra, "B3xIII")
        if number == lead.number:
            numbers_bytes = sum((widths >> shift & 3) + 1 for shift in (0, 2, 4))
            row = struct.Struct(f">{'qQ' if version else 'II'}{numbers_bytes}x")
            rows = data[tfra.body + 16 : tfra.end][: count * row.size]
            if len(rows) < count * row.size:
                raise boxes.broken("its 'tfra' box is too short for its entries")
            return [Mark(lead.microseconds(time), at) for time, at in row.iter_unpack(rows)]
    return []
