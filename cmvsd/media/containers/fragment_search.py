"""Finds a time in a fragmented MP4 that has no index, by probing (ISO/IEC 14496-12, 8.8).

VLC would read the header of every fragment first, and with that nearly all of the file.
"""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cmvsd.media.containers import boxes
from cmvsd.media.containers.mp4 import read_fragment_times
from cmvsd.media.containers.mp4_tracks import Movie, read_movie
from cmvsd.media.errors import MediaError

MAX_PROBES = 24
MAX_HEADER_BOXES = 32
MAX_BOX_BYTES = 2**20  # of a `moov` that lists no frames, or of a `moof`
MAX_SCANNED_BYTES = 32 * 2**20  # in one probe
CLOSE_S = 1.0

_STEP_BYTES = 64 * 2**10
_MARK = b"\0\0\0\x10mfhd"  # the first box in a `moof`
_MARK_AT = 8
_PIECE_BYTES = 4096
_HAS_BASE = 0x01  # among the flags of `tfhd`

Read = Callable[[int, int], bytes]  # by offset and size; it gives fewer only at the end


class Fragment(NamedTuple):
    """It begins with a key frame."""

    offset: int
    start_s: float
    end_s: float


class Entry(NamedTuple):
    header_bytes: int  # that describe the tracks, at the start of the file
    offset: int  # of the fragment to go on with
    position_s: float


def find_entry(read: Read, file_bytes: int, position_s: float) -> Entry:
    """Returns a fragment that begins at this position or shortly before. Raises MediaError."""
    header_bytes, movie = _read_header(read)
    first = _next_fragment(read, movie, header_bytes, file_bytes)
    if first is None:
        raise boxes.broken("it has no fragment that begins with a key frame")
    wanted_s = first.start_s + position_s
    before, stop = first, file_bytes  # the one that is sought begins in this range
    guess = first.offset + 1
    for _ in range(MAX_PROBES):
        if wanted_s < before.end_s + CLOSE_S or guess >= stop:
            break
        found = _next_fragment(read, movie, guess, stop)
        if found and found.start_s <= before.start_s:
            raise boxes.broken("the times of its fragments do not rise")
        if found and found.start_s <= wanted_s:
            before = found
        else:
            stop = guess
        bytes_per_s = (before.offset - first.offset) / max(before.start_s - first.start_s, 1e-3)
        guess = before.offset + 1 + max(0, int((wanted_s - before.end_s) * bytes_per_s))
        if guess >= stop:
            guess = (before.offset + stop) // 2 + 1
    return Entry(header_bytes, before.offset, before.start_s - first.start_s)


def bytes_from(read: Read, entry: Entry) -> Iterator[bytes]:
    """Yields the file as it would be without the fragments before the entry."""
    yield read(0, entry.header_bytes)
    offset = entry.offset
    try:
        while box := _box_at(read, offset):
            if box.kind == b"moof" and box.size <= MAX_BOX_BYTES:
                yield _moved(read(offset, box.size), entry.header_bytes - entry.offset)
            else:
                for first in range(0, box.size, _PIECE_BYTES):
                    if not (piece := read(offset + first, min(_PIECE_BYTES, box.size - first))):
                        return
                    yield piece
            offset += box.size
    except MediaError:  # a recording that was cut off ends in anything
        return


def _box_at(read: Read, offset: int) -> boxes.Box | None:
    """Its positions count from its own start."""
    header = read(offset, 16)
    return boxes.read_header(header.ljust(16), 0, 2**62) if len(header) >= 8 else None


def _moved(moof: bytes, by_bytes: int) -> bytes:
    """A track's header may say where its data are, counted from the start of the file (8.8.7)."""
    moved = bytearray(moof)
    for traf in boxes.find_all(moof, boxes.require(moof, "moof"), b"traf"):
        tfhd = boxes.require(moof, "tfhd", traf)
        if boxes.fields(moof, tfhd, "I")[0] & _HAS_BASE:
            (base,) = boxes.fields(moof, tfhd, "Q", 8)
            struct.pack_into(">Q", moved, tfhd.body + 8, max(0, base + by_bytes))
    return bytes(moved)


def _read_header(read: Read) -> tuple[int, Movie]:
    offset = 0
    for _ in range(MAX_HEADER_BOXES):
        box = _box_at(read, offset)
        if box is None or box.size > MAX_BOX_BYTES:
            break
        if box.kind == b"moov":
            return offset + box.size, read_movie(read(offset, box.size))
        offset += box.size
    raise boxes.broken("it does not begin with a 'moov' box")


def _next_fragment(read: Read, movie: Movie, start: int, stop: int) -> Fragment | None:
    """Returns the first that begins in this range, going by the picture if there is one."""
    if not movie.tracks:
        return None
    pictures = (n for n, track in movie.tracks.items() if any(form.video for form in track.formats))
    lead = next(pictures, min(movie.tracks))
    scale = movie.tracks[lead].timescale
    for offset in _marks(read, start, min(stop, start + MAX_SCANNED_BYTES)):
        size_bytes = min(int.from_bytes(read(offset, 4), "big"), MAX_BOX_BYTES)
        try:
            times = read_fragment_times(read(offset, size_bytes), movie, lead, 0)
        except MediaError:  # the mark was part of a frame
            continue
        if times and times.key:
            return Fragment(offset, times.start / scale, times.end / scale)
    return None


def _marks(read: Read, start: int, stop: int) -> Iterator[int]:
    """Yields the offsets at which a `moof` seems to begin."""
    for first in range(start, stop, _STEP_BYTES):
        data = read(first + _MARK_AT, min(_STEP_BYTES, stop - first) + len(_MARK) - 1)
        at = data.find(_MARK)
        while at >= 0:
            yield first + at
            at = data.find(_MARK, at + 1)
