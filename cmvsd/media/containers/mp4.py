"""The samples in fragmented MP4 (ISO/IEC 14496-12, 8.8)."""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from cmvsd.media.containers.boxes import Box, broken, children, fields, find, iter_boxes, require
from cmvsd.media.containers.mp4_formats import read_format
from cmvsd.media.containers.samples import Format, Sample, check_count

_NOT_A_KEY_FRAME = 0x10000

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


@dataclass(slots=True)
class _Track:
    formats: list[Format]
    timescale: int
    shift_s: float  # from the track's clock to the presentation's
    defaults: dict[str, int]
    clock: int  # the next sample's decoding time


def read_samples(init: bytes, data: bytes, offset_s: float, start_s: float) -> list[Sample]:
    """The samples of the first video track and the first audio track, on the presentation's clock.

    `start_s` stands in where a fragment does not state its time.
    """
    tracks = _read_tracks(data if find(data, "moov") else init, offset_s, start_s)
    samples: list[Sample] = []
    moof = None
    for box in iter_boxes(data):
        if box.kind == b"moof":
            moof = box
        elif box.kind == b"mdat" and moof is not None:
            for sample in _read_fragment(data, moof, box, tracks):
                samples.append(sample)
                check_count(len(samples))
            moof = None
    if sum(len(sample.data) for sample in samples) > len(data):
        raise broken("its frames overlap")
    return samples


def _read_tracks(init: bytes, offset_s: float, start_s: float) -> dict[int, _Track]:
    moov = require(init, "moov")
    defaults = {}
    for trex in _all(init, require(init, "mvex", moov), b"trex"):
        number, *values = fields(init, trex, "4x5I")
        defaults[number] = dict(zip(("entry", "duration", "size", "flags"), values, strict=True))
    tracks = {}
    wanted = {b"vide", b"soun"}
    for trak in _all(init, moov, b"trak"):
        handler = require(init, "mdia/hdlr", trak).body + 8
        if (kind := init[handler : handler + 4]) not in wanted:
            continue
        wanted.remove(kind)
        number = _after_dates(init, require(init, "tkhd", trak))
        timescale = _timescale(init, require(init, "mdia/mdhd", trak))
        entries = children(init, require(init, "mdia/minf/stbl/stsd", trak), 8)
        shift_s = _edit_shift_s(init, moov, trak, timescale) - offset_s
        tracks[number] = _Track(
            [read_format(init, entry) for entry in entries],
            timescale,
            shift_s,
            defaults.get(number, {"entry": 1, "duration": 0, "size": 0, "flags": 0}),
            round((start_s + offset_s) * timescale),
        )
    return tracks


def _edit_shift_s(init: bytes, moov: Box, trak: Box, timescale: int) -> float:
    """An edit list hides the encoder's delay, or holds the track back with an empty edit."""
    elst = find(init, "edts/elst", trak)
    if elst is None:
        return 0.0
    version, count = fields(init, elst, "B3xI")
    layout, size = ("Qq", 20) if version else ("Ii", 12)
    shift_s = 0.0
    for edit in range(min(count, 2)):
        duration, media_time = fields(init, elst, layout, 8 + edit * size)
        if media_time >= 0:
            return shift_s - media_time / timescale
        shift_s += duration / _timescale(init, require(init, "mvhd", moov))
    return shift_s


def _read_fragment(
    data: bytes, moof: Box, mdat: Box, tracks: dict[int, _Track]
) -> Iterator[Sample]:
    view = memoryview(data)
    at = mdat.body
    for traf in _all(data, moof, b"traf"):
        tfhd = require(data, "tfhd", traf)
        flags, number = fields(data, tfhd, "II")
        if (track := tracks.get(number)) is None:
            continue
        names, layout = _present(_HEADER_FIELDS, flags)
        defaults = track.defaults | dict(zip(names, fields(data, tfhd, layout, 8), strict=True))
        if not 1 <= defaults["entry"] <= len(track.formats):
            raise broken("a fragment names a format that its track lacks")
        form = track.formats[defaults["entry"] - 1]
        if tfdt := find(data, "tfdt", traf):
            (track.clock,) = fields(data, tfdt, "4xq" if fields(data, tfdt, "B")[0] else "4xI")
        for trun in _all(data, traf, b"trun"):
            offset, rows = _read_run(data, trun, defaults)
            # A stated base counts from the start of a file of which this may be only a range.
            if offset is not None and ("base" not in defaults or offset >= mdat.body - moof.start):
                at = moof.start + offset
            for row in rows:
                end = at + row["size"]
                if not mdat.body <= at <= end <= mdat.end:
                    raise broken("a frame lies outside its 'mdat' box")
                dts_s = track.clock / track.timescale + track.shift_s
                pts_s = dts_s + row.get("delay", 0) / track.timescale
                key = not row["flags"] & _NOT_A_KEY_FRAME
                yield Sample(
                    dts_s, pts_s, row["duration"] / track.timescale, key, view[at:end], form
                )
                track.clock += row["duration"]
                at = end


def _read_run(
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


def _all(data: bytes, parent: Box, kind: bytes) -> Iterator[Box]:
    return (box for box in children(data, parent) if box.kind == kind)


def _after_dates(init: bytes, header: Box) -> int:
    """The field after the two dates that open `mvhd`, `tkhd` and `mdhd`."""
    return fields(init, header, "I", 20 if fields(init, header, "B")[0] else 12)[0]


def _timescale(init: bytes, header: Box) -> int:
    if timescale := _after_dates(init, header):
        return timescale
    raise broken(f"its '{header.name}' box has a timescale of zero")
