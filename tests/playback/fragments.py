"""Writes MP4 fragments in each of the ways that the standard allows, and some that it does not."""

import struct
from dataclasses import dataclass
from typing import Literal, NamedTuple

from tests.media.making import box

_BASE_IS_STATED, _BASE_IS_MOOF = 0x1, 0x20000
_NOT_A_KEY_FRAME = 0x10000
_PADDING = bytes(5)  # before the data of each `mdat`, where offsets can step over it


class Frame(NamedTuple):
    """Times are in the track's ticks."""

    dts: int
    pts: int
    duration: int
    key: bool
    data: bytes


@dataclass(frozen=True)
class Layout:
    base: Literal["moof", "implicit", "stated", "stated-in-a-larger-file"] = "moof"
    times: Literal["right", "absent", "zero", "32-bit"] = "right"
    flags: Literal["right", "none", "all"] = "right"
    fragments: int = 1
    trafs: int = 1  # of each track, in each fragment
    truns: int = 1
    mdat_per_traf: bool = False
    prefix: bytes = b""


def segment(tracks, layout):
    """`tracks` has the frames of each track, by its number."""
    data = layout.prefix
    for place in range(layout.fragments):
        trafs = [
            (number, frames)
            for number, everything in tracks.items()
            for frames in _cut(_cut(everything, layout.fragments)[place], layout.trafs)
            if frames
        ]
        data += _fragment(trafs, layout, len(data)) if trafs else b""
    return data


def _fragment(trafs, layout, position):
    bodies = [b"".join(frame.data for frame in frames) for _, frames in trafs]
    padding = b"" if layout.base == "stated-in-a-larger-file" else _PADDING
    between = 8 + len(padding) if layout.mdat_per_traf else 0

    def moof(size):
        at, end, boxes = size + 8 + len(padding), 0, []  # from the start of the moof
        for (number, frames), body in zip(trafs, bodies, strict=True):
            if layout.base.startswith("stated"):
                base = position + at + (0 if layout.base == "stated" else 10**6)
                header, offset = struct.pack(">IIQ", _BASE_IS_STATED, number, base), 0
            elif layout.base == "implicit":
                header, offset = struct.pack(">II", 0, number), at - end
            else:
                header, offset = struct.pack(">II", _BASE_IS_MOOF, number), at
            runs = [run for run in _cut(frames, layout.truns) if run]
            truns = (_trun(run, 0 if n else offset, layout) for n, run in enumerate(runs))
            boxes.append(box("traf", box("tfhd", header), _tfdt(frames[0].dts, layout), *truns))
            end = at + len(body)
            at = end + between
        return box("moof", box("mfhd", bytes(8)), *boxes)

    mdats = bodies if layout.mdat_per_traf else [b"".join(bodies)]
    return moof(len(moof(0))) + b"".join(box("mdat", padding, body) for body in mdats)


def _tfdt(time, layout):
    if layout.times == "32-bit":
        return box("tfdt", struct.pack(">4xI", time % 2**32))
    stated = box("tfdt", struct.pack(">B3xq", 1, 0 if layout.times == "zero" else time))
    return b"" if layout.times == "absent" else stated


def _trun(frames, offset, layout):
    """An offset of 0 is left out, so the data begin at the base or follow the run before."""
    rows = []
    for frame in frames:
        key = frame.key if layout.flags == "right" else layout.flags == "all"
        flags = 0 if key else _NOT_A_KEY_FRAME
        rows.append(
            struct.pack(">IIIi", frame.duration, len(frame.data), flags, frame.pts - frame.dts)
        )
    head = struct.pack(">II", 0x01000F00 | bool(offset), len(frames))
    return box("trun", head, struct.pack(">i", offset) if offset else b"", *rows)


def _cut(items, count):
    return [items[len(items) * n // count : len(items) * (n + 1) // count] for n in range(count)]
