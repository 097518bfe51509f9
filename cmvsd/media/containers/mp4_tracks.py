"""What an MP4 initialization segment says about its tracks (ISO/IEC 14496-12, 8.2 to 8.6)."""

import math
from dataclasses import dataclass

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.boxes import Box, broken, children, fields, find, find_all, require
from cmvsd.media.containers.mp4_formats import read_format
from cmvsd.media.containers.samples import Format, LeftOut, Orientation, UnknownCodecError

MEDIA_HANDLERS = (b"vide", b"soun")

_NO_DEFAULTS = {"entry": 1, "duration": 0, "size": 0, "flags": 0}


@dataclass(frozen=True, slots=True)
class Mp4Track:
    formats: list[Format]
    timescale: int
    shift_s: float  # what its edit list adds to its times


@dataclass(frozen=True, slots=True)
class Movie:
    """Both tables are by track number."""

    tracks: dict[int, Mp4Track]  # the first picture and the first sound that can be played
    stated_defaults: dict[int, dict[str, int]]  # of every track, as one may locate the next's data
    left_out: tuple[LeftOut, ...] = ()  # the picture or the sound, if no track of it can be played

    def defaults(self, number: int) -> dict[str, int]:
        return self.stated_defaults.get(number, _NO_DEFAULTS)


def read_movie(init: bytes, handlers: tuple[bytes, ...] = MEDIA_HANDLERS) -> Movie:
    moov = require(init, "moov")
    defaults = {}
    mvex = find(init, "mvex", moov)
    for trex in find_all(init, mvex, b"trex") if mvex else ():
        number, *values = fields(init, trex, "4x5I")
        defaults[number] = dict(zip(_NO_DEFAULTS, values, strict=True))
    tracks = {}
    wanted = set(handlers)
    unknown: dict[bytes, str] = {}
    for trak in find_all(init, moov, b"trak"):
        handler = require(init, "mdia/hdlr", trak).body + 8
        if (kind := init[handler : handler + 4]) in wanted:
            number = track_number(init, trak)
            try:
                tracks[number] = _read_track(init, moov, trak, text=kind not in MEDIA_HANDLERS)
                wanted.remove(kind)
            except UnknownCodecError as error:
                unknown.setdefault(kind, error.name)
    left_out = [LeftOut(kind == b"vide", name) for kind, name in unknown.items() if kind in wanted]
    if left_out and not tracks:
        raise UnknownCodecError(left_out[0].name)
    return Movie(tracks, defaults, tuple(left_out))


def track_number(init: bytes, trak: Box) -> int:
    return _after_dates(init, require(init, "tkhd", trak))


def _read_track(init: bytes, moov: Box, trak: Box, text: bool = False) -> Mp4Track:
    tkhd = require(init, "tkhd", trak)
    width, height = fields(init, tkhd, "H2xH", 88 if _is_long(init, tkhd) else 76)
    orientation = _orientation(init, tkhd, find(init, "mvhd", moov))
    timescale = timescale_of(init, require(init, "mdia/mdhd", trak))
    entries = children(init, require(init, "mdia/minf/stbl/stsd", trak), 8)
    return Mp4Track(
        [
            Format(Codec.TEXT) if text else read_format(init, entry, (width, height), orientation)
            for entry in entries
        ],
        timescale,
        _edit_shift_s(init, moov, trak, timescale),
    )


def _orientation(init: bytes, tkhd: Box, mvhd: Box | None) -> Orientation:
    """From the track's matrix and then the movie's. Each takes (x, y) to (ax + cy, bx + dy)."""
    a, b, c, d = _matrix(init, tkhd, 40)
    if mvhd is not None:
        e, f, g, h = _matrix(init, mvhd, 36)
        a, b, c, d = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
    # A mirror leaves the downward axis alone, so where that ends up tells the turn.
    return Orientation(round(math.degrees(math.atan2(-c, d))) % 360, a * d < b * c)


def _matrix(init: bytes, header: Box, offset: int) -> tuple[int, int, int, int]:
    a, b, c, d = fields(init, header, "ii4xii", offset + 12 * _is_long(init, header))
    return (a, b, c, d) if a * d != b * c else (1, 0, 0, 1)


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
        shift_s += duration / timescale_of(init, require(init, "mvhd", moov))
    return shift_s


def _is_long(init: bytes, header: Box) -> bool:
    """Version 1 of `mvhd`, `tkhd` and `mdhd` has dates and a duration of 64 bits."""
    return fields(init, header, "B")[0] > 0


def _after_dates(init: bytes, header: Box) -> int:
    """The field after the two dates that open `mvhd`, `tkhd` and `mdhd`."""
    return fields(init, header, "I", 20 if _is_long(init, header) else 12)[0]


def timescale_of(init: bytes, header: Box) -> int:
    if timescale := _after_dates(init, header):
        return timescale
    raise broken(f"its '{header.name}' box has a timescale of zero")
