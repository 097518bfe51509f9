"""Reads a video's real chunk sizes."""

from pathlib import Path

from cmvsd.errors import UsageError
from cmvsd.media.presentation import MAX_LEVELS, MAX_SEGMENT_BYTES
from cmvsd.sim.video import Video
from cmvsd.text import printable
from cmvsd.traces.sheets import LineError, read_sheet, split_table

MAX_SIZES_BYTES = 2**20
MAX_CHUNKS = 2000
MAX_BITRATE_MBPS = 1000.0
MIN_CHUNK_BYTES = 1000  # less is a size in other units, or one with a thousands separator

_FORMAT = "The first row is the ladder in Mbps, and each further row a chunk's sizes in bytes."


def read_sizes(path: Path, segment_s: float) -> Video:
    name = printable(str(path))
    try:
        table = split_table(read_sheet(path, "size table", MAX_SIZES_BYTES))
        rows = list(table.numbers(range(table.width)))
        if not 2 < len(rows) <= MAX_CHUNKS + 1:
            raise UsageError(f"The size table {name} needs 2 to {MAX_CHUNKS} chunks. {_FORMAT}")
        (line, ladder), *chunks = rows
        levels = sorted(range(table.width), key=ladder.__getitem__)
        if not all(0 < mbps <= MAX_BITRATE_MBPS for mbps in ladder):
            raise LineError(line, f"these are not bitrates. {_FORMAT}")
        if len(set(ladder)) < len(ladder) or len(ladder) > MAX_LEVELS:
            raise LineError(line, f"a ladder has up to {MAX_LEVELS} bitrates, all different.")
        for line, sizes in chunks:
            if not all(MIN_CHUNK_BYTES <= size <= MAX_SEGMENT_BYTES for size in sizes):
                limits = f"{MIN_CHUNK_BYTES} to {MAX_SEGMENT_BYTES}"
                raise LineError(line, f"a size must be from {limits} bytes, with no separators.")
    except LineError as error:
        raise UsageError(f"The size table {name}, {error}") from None
    return Video(
        tuple(ladder[level] for level in levels),
        segment_s,
        tuple(tuple(round(sizes[level]) for level in levels) for _, sizes in chunks),
    )
