"""The samples in fragmented MP4 (ISO/IEC 14496-12, 8.8)."""

import itertools
import struct
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from cmvsd.media.containers.boxes import Box, broken, fields, find, find_all, iter_boxes, require
from cmvsd.media.containers.mp4_tracks import MEDIA_HANDLERS, Movie, read_movie
from cmvsd.media.containers.samples import LeftOut, Sample, check_count

NOT_A_KEY_FRAME = 0x10000  # among a sample's flags
_DURATION_IS_EMPTY, BASE_IS_MOOF = 0x10000, 0x20000  # among those of `tfhd`

# The optional fields of `tfhd`, and of each sample in `trun`, in order: flag, name, layout.
_HEADER_FIELDS = (
    (0x01, "base", "Q"),
    (0x02, "entry", "I"),
    (0x08, "duration", "I"),
    (0x10, "size", "I"),
    (0x20, "flags", "I"),
)
_SAMPLE_FIELDS = (
    (0x100, "duration", "I"),
    (0x200, "size", "I"),
    (0x400, "flags", "I"),
    (0x800, "delay", "i"),  # unsigned in version 0, though packagers write it signed there too
)


class _Run(NamedTuple):
    """Samples of one track whose data lie side by side."""

    track: int
    time: int | None  # of decoding, if it is stated
    start: int
    end: int
    stated_base: int | None  # if there is one, positions are in a file that may begin earlier
    rows: list[dict[str, int]]
    pause: int = 0  # a time with no samples
    skipped: int = 0  # samples that have no rows, as their track is not played


class FragmentTimes(NamedTuple):
    """Of decoding, in one track's ticks."""

    start: int
    end: int
    key: bool  # it begins with a key frame


def read_fragment_times(moof: bytes, movie: Movie, track: int, clock: int) -> FragmentTimes | None:
    """None if it has no frame of this track. One that states no time begins at `clock`."""
    first, count = None, 0
    for run in _read_fragment(moof, require(moof, "moof"), movie):
        check_count(count := count + len(run.rows) + run.skipped)
        if run.track == track:
            clock = clock if run.time is None else run.time
            if run.rows and not first:
                first = (clock, not run.rows[0]["flags"] & NOT_A_KEY_FRAME)
            clock += run.pause + sum(row["duration"] for row in run.rows)
    return FragmentTimes(first[0], clock, first[1]) if first else None


def read_samples(
    init: bytes, data: bytes, offset_s: float, handlers: tuple[bytes, ...] = MEDIA_HANDLERS
) -> list[Sample]:
    """The samples of the first track of each kind in `handlers`, `offset_s` earlier than they
    say. A track whose fragments state no time begins at 0.
    """
    movie = read_movie(data if find(data, "moov") else init, handlers)
    view = memoryview(data)
    samples: list[Sample] = []
    clocks = dict.fromkeys(movie.tracks, 0)
    for run in _read_runs(data, movie):
        if (track := movie.tracks.get(run.track)) is None:
            continue
        at, clock = run.start, clocks[run.track] if run.time is None else run.time
        for row in run.rows:
            if not 1 <= row["entry"] <= len(track.formats):
                raise broken("a fragment names a format that its track lacks")
            dts_s = clock / track.timescale + track.shift_s - offset_s
            pts_s = dts_s + row.get("delay", 0) / track.timescale
            duration_s, key = row["duration"] / track.timescale, not row["flags"] & NOT_A_KEY_FRAME
            frame, form = view[at : at + row["size"]], track.formats[row["entry"] - 1]
            samples.append(Sample(dts_s, pts_s, duration_s, key, frame, form))
            clock += row["duration"]
            at += row["size"]
        clocks[run.track] = clock + run.pause
    if sum(len(sample.data) for sample in samples) > len(data):
        raise broken("its frames overlap")
    return samples


def read_left_out(init: bytes, data: bytes) -> tuple[LeftOut, ...]:
    """Returns the tracks that `read_samples` passes over, because their codec is not known."""
    return read_movie(data if find(data, "moov") else init).left_out


def _read_runs(data: bytes, movie: Movie) -> Iterator[_Run]:
    """With their positions in `data`."""
    boxes = list(iter_boxes(data))
    mdats = [box for box in boxes if box.kind == b"mdat"]
    count = 0
    for moof in (box for box in boxes if box.kind == b"moof"):
        runs = []
        for run in _read_fragment(data, moof, movie):
            count += len(run.rows) + run.skipped
            check_count(count)
            runs.append(run)
        yield from _locate(runs, moof, mdats)


def _read_fragment(data: bytes, moof: Box, movie: Movie) -> Iterator[_Run]:
    at, stated_base = moof.start, None
    for traf in find_all(data, moof, b"traf"):
        tfhd = require(data, "tfhd", traf)
        flags, number = fields(data, tfhd, "II")
        names, layout = _present(_HEADER_FIELDS, flags)
        stated = dict(zip(names, fields(data, tfhd, layout, 8), strict=True))
        defaults = movie.defaults(number) | stated
        if "base" in stated:
            at = stated_base = stated["base"]
        elif flags & BASE_IS_MOOF:
            at, stated_base = moof.start, None
        base, time = at, None  # with neither, the data follow those of the track before (8.8.7)
        if tfdt := find(data, "tfdt", traf):
            (time,) = fields(data, tfdt, "4xq" if fields(data, tfdt, "B")[0] else "4xI")
        if flags & _DURATION_IS_EMPTY:
            yield _Run(number, time, at, at, stated_base, [], defaults["duration"])
        for trun in find_all(data, traf, b"trun"):
            offset, rows = _read_rows(data, trun, defaults)
            start = at if offset is None else base + offset
            if number in movie.tracks:
                kept = list(rows)
                at = start + sum(row["size"] for row in kept)
                yield _Run(number, time, start, at, stated_base, kept)
            else:  # uncompressed sound may have a row for each of its 48,000 samples a second
                sizes = [row["size"] for row in rows]
                at = start + sum(sizes)
                yield _Run(number, time, start, at, stated_base, [], skipped=len(sizes))
            time = None


def _locate(runs: list[_Run], moof: Box, mdats: list[Box]) -> list[_Run]:
    """A stated base counts from the start of a file of which this may be only a range. So the range
    is taken to begin where the runs fit: at the file's start, or such that the base is the `moof`,
    or such that the data open the next `mdat`.
    """
    stated = [(run.stated_base, run.start) for run in runs if run.stated_base is not None]
    following = bisect_right(mdats, moof.start, key=lambda mdat: mdat.body)
    origins = [0]
    if stated and following < len(mdats):
        base, start = min(stated, key=lambda pair: pair[1])
        mdat = mdats[following]
        origins = [0] if start < mdat.end else []
        origins += [base - moof.start, start - mdat.body]
    for origin in origins:
        moved = [
            run
            if run.stated_base is None
            else run._replace(start=run.start - origin, end=run.end - origin)
            for run in runs
        ]
        if all(_is_inside(run, mdats) for run in moved):
            return moved
    raise broken("a frame lies outside its 'mdat' box")


def _is_inside(run: _Run, mdats: list[Box]) -> bool:
    place = bisect_right(mdats, run.start, key=lambda mdat: mdat.body)
    return run.start == run.end or (place > 0 and run.end <= mdats[place - 1].end)


def _read_rows(
    data: bytes, trun: Box, defaults: dict[str, int]
) -> tuple[int | None, Iterator[dict[str, int]]]:
    """A run's data offset, and the fields of each of its samples."""
    flags, count = fields(data, trun, "II")
    check_count(count)
    names, layout = _present(((0x1, "offset", "i"), (0x4, "flags", "I")), flags)
    first = dict(zip(names, fields(data, trun, layout, 8), strict=True))
    start = trun.body + 8 + 4 * len(names)
    names, layout = _present(_SAMPLE_FIELDS, flags)
    end = start + 4 * len(names) * count
    if end > trun.end:
        raise broken("its 'trun' box is too short for its frames")
    values = struct.iter_unpack(">" + layout, data[start:end]) if names else [()] * count
    overrides: Iterator[dict[str, int]] = itertools.chain([first], itertools.repeat({}))
    return first.get("offset"), (
        defaults | dict(zip(names, row, strict=True)) | override
        for row, override in zip(values, overrides, strict=False)
    )


def _present(table: tuple[tuple[int, str, str], ...], flags: int) -> tuple[list[str], str]:
    rows = [row for row in table if row[0] & flags]
    return [name for _, name, _ in rows], "".join(layout for _, _, layout in rows)
