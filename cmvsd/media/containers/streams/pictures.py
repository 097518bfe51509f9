"""H.264 and HEVC with start codes (Annex B), put in the form that MP4 holds them in."""

import functools
from collections.abc import Sequence

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format, unplayable
from cmvsd.media.containers.streams.bits import Bits

MAX_UNITS = 4_000  # in one picture
MAX_SETS = 31  # of one kind; what avcC has room for
MAX_SET_BYTES = 4_096

_SET_TYPES = {Codec.H264: (7, 8), Codec.HEVC: (32, 33, 34)}  # the last but one is the SPS
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)


def split_units(data: bytes) -> list[bytes]:
    """What precedes the first start code is the end of something else, and is dropped."""
    pieces = data.split(b"\0\0\1", MAX_UNITS + 1)[1:]
    if len(pieces) > MAX_UNITS:
        raise unplayable("one of its pictures is broken")
    return [unit for piece in pieces if (unit := piece.rstrip(b"\0"))]


def with_lengths(units: Sequence[bytes]) -> memoryview:
    pairs = ((len(unit).to_bytes(4, "big"), unit) for unit in units)
    return memoryview(b"".join(piece for pair in pairs for piece in pair))


def stated_format(codec: Codec, units: Sequence[bytes]) -> Format | None:
    """That of a picture which brings its parameter sets."""
    types = [unit[0] & 31 if codec is Codec.H264 else unit[0] >> 1 & 63 for unit in units]
    if _SET_TYPES[codec][-2] not in types:
        return None
    sets = tuple(
        tuple(dict.fromkeys(u for u, kind in zip(units, types, strict=True) if kind == wanted))
        for wanted in _SET_TYPES[codec]
    )
    if any(len(group) > MAX_SETS or len(b"".join(group)) > MAX_SET_BYTES for group in sets):
        raise unplayable("its decoder settings are broken")
    return _format(codec, sets)


@functools.lru_cache(maxsize=8)
def _format(codec: Codec, sets: tuple[tuple[bytes, ...], ...]) -> Format:
    """The pixels' shape is left to the decoder, which reads the same parameter sets."""
    sps = sets[-2][0].replace(b"\0\0\3", b"\0\0")
    lists = [b"".join(len(unit).to_bytes(2, "big") + unit for unit in group) for group in sets]
    if codec is Codec.H264:
        size = _h264_size(Bits(sps[1:]))
        config = b"\1" + sps[1:4] + bytes([0xFF, 0xE0 | len(sets[0])]) + lists[0]
        config += bytes([len(sets[1])]) + lists[1]
    else:
        size = _hevc_size(Bits(sps[2:]))
        config = b"\1" + sps[3:15] + b"\xf0\0\xfc\xfd\xf8\xf8\0\0\x0f\3"
        for kind, group, listed in zip(_SET_TYPES[codec], sets, lists, strict=True):
            config += bytes([kind, 0, len(group)]) + listed
    if not all(0 < side < 2**16 for side in size):
        raise unplayable("its decoder settings are broken")
    return Format(codec, config, size, size)


def _h264_size(bits: Bits) -> tuple[int, int]:
    """ITU-T H.264, 7.3.2.1.1."""
    profile, chroma = bits.take(24) >> 16, 1
    bits.golomb()
    if profile in _HIGH_PROFILES:
        if (chroma := bits.golomb()) == 3:
            bits.take(1)
        bits.skip_golombs(2)
        if bits.take(2) & 1:
            for number in range(12 if chroma == 3 else 8):
                if bits.take(1):
                    _skip_scaling_list(bits, 16 if number < 6 else 64)
    bits.golomb()
    if (order := bits.golomb()) == 0:
        bits.golomb()
    elif order == 1:
        bits.take(1)
        bits.skip_golombs(2)
        bits.skip_golombs(bits.golomb())
    bits.golomb()
    bits.take(1)
    width, height = 16 * (bits.golomb() + 1), 16 * (bits.golomb() + 1)
    fields = 2 - bits.take(1)
    bits.take(fields)
    return _cropped(bits, width, height * fields, chroma, fields)


def _skip_scaling_list(bits: Bits, count: int) -> None:
    scale = 8
    for _ in range(count):
        code = bits.golomb()
        if not (scale := (scale + ((code + 1) // 2 if code & 1 else -code // 2)) % 256):
            return


def _hevc_size(bits: Bits) -> tuple[int, int]:
    """ITU-T H.265, 7.3.2.2.1."""
    layers = bits.take(8) >> 1 & 7
    bits.take(96)
    present = [bits.take(2) for _ in range(8 if layers else 0)][:layers]
    bits.take(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))
    bits.golomb()
    if (chroma := bits.golomb()) == 3:
        bits.take(1)
    width, height = bits.golomb(), bits.golomb()
    return _cropped(bits, width, height, chroma, 1)


def _cropped(bits: Bits, width: int, height: int, chroma: int, fields: int) -> tuple[int, int]:
    if bits.take(1):
        width -= (bits.golomb() + bits.golomb()) * (2 if chroma in (1, 2) else 1)
        height -= (bits.golomb() + bits.golomb()) * (2 if chroma == 1 else 1) * fields
    return width, height
