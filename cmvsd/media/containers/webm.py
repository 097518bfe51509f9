"""The samples in WebM clusters."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.ebml import Id, TrackType, broken, iter_elements, unsigned
from cmvsd.media.containers.samples import (
    Format,
    Orientation,
    Sample,
    check_count,
    unknown_codec,
    unplayable,
)

_XIPH_LACING, _FIXED_LACING = 1, 2  # the third kind is EBML lacing
_LONE_FRAME_S = 0.04  # a block has no duration but the distance to the next


class _Block(NamedTuple):
    time: int
    key: bool
    frames: list[memoryview]


def read_samples(init: bytes, data: bytes, offset_s: float) -> list[Sample]:
    """The samples of the first video and the first audio track, on the presentation's clock."""
    tick_s, formats = _read_header(memoryview(init or data))
    blocks: dict[int, list[_Block]] = {number: [] for number in formats}
    count = 0
    for number, block in _read_blocks(memoryview(data)):
        count += len(block.frames)
        check_count(count)
        if number in blocks:
            blocks[number].append(block)
    samples = []
    for number, track in blocks.items():
        times_s = [block.time * tick_s - offset_s for block in track]
        span_s = _LONE_FRAME_S
        for i, block in enumerate(track):
            if i + 1 < len(track):
                span_s = max(0.0, times_s[i + 1] - times_s[i])
            elif formats[number].video:  # at a variable rate, the last distance says nothing
                span_s = min(span_s, _LONE_FRAME_S)
            duration_s = span_s / len(block.frames)
            for place, frame in enumerate(block.frames):
                time_s = times_s[i] + place * duration_s
                samples.append(
                    Sample(time_s, time_s, duration_s, block.key, frame, formats[number])
                )
    return samples


def _read_header(init: memoryview) -> tuple[float, dict[int, Format]]:
    tick_ns, formats = 1_000_000, {}
    wanted = set(map(int, TrackType))
    for kind, body in iter_elements(init, Id.SEGMENT, Id.INFO, Id.TRACKS, Id.CLUSTER):
        if kind == Id.TIMESTAMP_SCALE:
            tick_ns = unsigned(body)
        elif kind == Id.TRACK:
            track = dict(iter_elements(body, Id.VIDEO, Id.PROJECTION, Id.AUDIO))
            if (track_type := _number(track, Id.TRACK_TYPE)) in wanted:
                wanted.remove(track_type)
                formats[_number(track, Id.TRACK_NUMBER)] = _format(track)
    return tick_ns / 1e9, formats


def _format(track: dict[int, memoryview]) -> Format:
    if Id.CONTENT_ENCODINGS in track:
        raise unplayable("it is encrypted (DRM)")
    name = bytes(track.get(Id.CODEC, b"")).rstrip(b"\0")
    try:
        codec = Codec(name.decode("latin-1"))
    except ValueError:
        raise unknown_codec(name) from None
    if Format(codec).passes_through:
        raise unknown_codec(name)
    width, height = _number(track, Id.PIXEL_WIDTH), _number(track, Id.PIXEL_HEIGHT)
    return Format(
        codec,
        bytes(track.get(Id.CODEC_PRIVATE, b"")),
        (width, height),
        (
            _number(track, Id.DISPLAY_WIDTH, width),
            _number(track, Id.DISPLAY_HEIGHT, height),
        ),
        max(0, _rounded(track, Id.SAMPLING_FREQUENCY)) or 8000,
        _number(track, Id.CHANNELS, 1),
        Orientation(-_rounded(track, Id.POSE_ROLL) % 360, abs(_rounded(track, Id.POSE_YAW)) == 180),
    )


def _read_blocks(data: memoryview) -> Iterator[tuple[int, _Block]]:
    cluster_time = 0
    for kind, body in iter_elements(data, Id.SEGMENT, Id.CLUSTER):
        if kind == Id.TIMESTAMP:
            cluster_time = unsigned(body)
        elif kind == Id.SIMPLE_BLOCK:
            yield _read_block(body, cluster_time, key=None)
        elif kind == Id.BLOCK_GROUP and Id.BLOCK in (group := dict(iter_elements(body))):
            yield _read_block(group[Id.BLOCK], cluster_time, key=Id.REFERENCE_BLOCK not in group)


def _read_block(body: memoryview, cluster_time: int, key: bool | None) -> tuple[int, _Block]:
    number, at = _read_number(body, 0)
    try:
        time, flags = struct.unpack_from(">hB", body, at)
        lacing = flags >> 1 & 3
        frames = _unlace(body[at + 3 :], lacing) if lacing else [body[at + 3 :]]
    except (IndexError, struct.error):
        raise broken("a block is truncated") from None
    return number, _Block(cluster_time + time, bool(flags & 0x80) if key is None else key, frames)


def _unlace(body: memoryview, lacing: int) -> list[memoryview]:
    """Split a block that holds several frames (RFC 9559, 10.3). The last one's size is implied."""
    count, at = body[0] + 1, 1
    sizes: list[int] = []
    for _ in range(count - 1):
        start = at
        if lacing == _FIXED_LACING:
            size = (len(body) - 1) // count
        elif lacing == _XIPH_LACING:
            while body[at] == 255:
                at += 1
            size, at = 255 * (at - start) + body[at], at + 1
        else:
            size, at = _read_number(body, at)
            if sizes:  # a signed difference
                size += sizes[-1] - (1 << 7 * (at - start) - 1) + 1
        sizes.append(size)
    frames = []
    for size in sizes:
        if not 0 <= size <= len(body) - at:
            raise broken("a block is truncated")
        frames.append(body[at : at + size])
        at += size
    return [*frames, body[at:]]


def _number(elements: dict[int, memoryview], kind: Id, default: int = 0) -> int:
    return unsigned(elements[kind]) if kind in elements else default


def _rounded(elements: dict[int, memoryview], kind: Id) -> int:
    """A floating-point element, or 0 if it is missing or absurd."""
    body = elements.get(kind, b"")
    value = struct.unpack(">f" if len(body) == 4 else ">d", body)[0] if len(body) in (4, 8) else 0
    return round(value) if abs(value) < 1e6 else 0


def _read_number(data: memoryview, at: int) -> tuple[int, int]:
    """A variable-size integer, and where it ends."""
    size = 9 - data[at].bit_length() if at < len(data) else 9
    if size > 8 or at + size > len(data):
        raise broken("a block is truncated")
    return int.from_bytes(data[at : at + size], "big") ^ 1 << 7 * size, at + size
