"""Frames that describe themselves, as a transport stream wants them.

MP4 keeps a decoder's settings in the initialization segment. Here they travel with the frames, so
a decoder follows a change of bitrate or resolution without being told.
"""

import functools

from cmvsd.media.codecs import Codec
from cmvsd.media.containers.samples import Format, Sample, unplayable

_START_CODE = b"\0\0\0\1"
_DELIMITER = {Codec.H264: _START_CODE + b"\x09\xf0", Codec.HEVC: _START_CODE + b"\x46\x01\x50"}
_IDR_TYPES = {Codec.H264: (5,), Codec.HEVC: (19, 20)}
_MAX_UNITS = 4096  # in one frame; HEVC's highest level allows 600 slices
_MAX_ADTS_BYTES = 8191


def check(sample: Sample) -> None:
    """Raise now what `frame` would raise, when half of a segment might be written already."""
    if sample.format.codec in _DELIMITER:
        _units(sample)
    elif sample.format.codec is Codec.AAC and len(sample.data) + 7 > _MAX_ADTS_BYTES:
        raise unplayable("its AAC sound is broken")


def frame(sample: Sample) -> bytes:
    codec, size = sample.format.codec, len(sample.data)
    if codec in _DELIMITER:
        return _annex_b(sample)
    if codec is Codec.AAC:
        header = adts_header(sample.format.config)
        if header is None:
            raise unplayable("its AAC sound changes its kind within a segment")
        return (header | size + 7 << 13).to_bytes(7, "big") + sample.data
    if codec is Codec.OPUS:
        return b"\x7f\xe0" + b"\xff" * (size // 255) + bytes([size % 255]) + sample.data
    return bytes(sample.data)


def is_key(sample: Sample, first: bool) -> bool:
    """Whether decoding can begin here, by the frame's own type, since flags are often wrong.

    Where the type leaves it open, the flag decides, or that the frame is the `first` of a segment.
    """
    codec, claimed = sample.format.codec, sample.key or first
    if codec is Codec.HEVC:
        return any(16 <= _unit_type(codec, unit) <= 21 for unit in _units(sample))
    if codec is Codec.H264:
        piece = next((unit for unit in _units(sample) if _unit_type(codec, unit) in (1, 5)), b"\0")
        return _unit_type(codec, piece) == 5 or (claimed and _opens_intra_picture(piece))
    if codec is Codec.VP8 and sample.data:
        return not sample.data[0] & 1
    if codec is Codec.VP9 and sample.data:
        return not sample.data[0] & _vp9_flags(sample, 0b110)  # a new frame, of the key type
    return claimed or not sample.format.video


def hidden(key: Sample) -> Sample | None:
    """A key frame that is decoded and yields no picture, if its codec has a flag for that."""
    if key.format.codec is not Codec.VP9:
        return None
    first = key.data[0] & ~_vp9_flags(key, 0b001)
    return key._replace(data=memoryview(bytes([first]) + key.data[1:]))


def _vp9_flags(sample: Sample, flags: int) -> int:
    """Places show_existing_frame, frame_type and show_frame, which profile 3 has one bit later."""
    return flags if sample.data[0] & 0x30 == 0x30 else flags << 1


def _opens_intra_picture(unit: bytes | memoryview) -> bool:
    """An H.264 slice header begins with first_mb_in_slice (0) and slice_type (2 or 7 for I)."""
    return len(unit) > 1 and (unit[1] >> 4 == 0b1_011 or unit[1] == 0b1_0001000)


def is_idr(sample: Sample) -> bool:
    """Whether a picture cuts every tie to those before it. An open GOP's key frame does not."""
    codec = sample.format.codec
    if not sample.key or codec not in _IDR_TYPES:
        return sample.key
    return any(_unit_type(codec, unit) in _IDR_TYPES[codec] for unit in _units(sample))


@functools.lru_cache(maxsize=8)
def adts_header(config: bytes) -> int | None:
    """The ADTS header, less its length, for an AudioSpecificConfig that ADTS can express."""
    bits = int.from_bytes(config[:4].ljust(4, b"\0"), "big")
    profile, rate, channels, short_frames = bits >> 27, bits >> 23 & 15, bits >> 19 & 15, bits >> 18
    if profile in (5, 29):  # HE-AAC: name the core, and the decoder finds the rest in the frames
        profile, short_frames = bits >> 10 & 31, bits >> 9
    if not (1 <= profile <= 4 and rate < 13 and 1 <= channels <= 7) or short_frames & 1:
        return None
    return 0xFFF1 << 40 | profile - 1 << 38 | rate << 34 | channels << 30 | 0x1FFC


def _annex_b(sample: Sample) -> bytes:
    """Start codes in place of lengths, and the parameter sets before each key frame."""
    codec = sample.format.codec
    parts: list[bytes | memoryview] = [_DELIMITER[codec]]
    if sample.key:
        parts.append(_read_config(sample.format)[1])
    delimiter_type = _unit_type(codec, _DELIMITER[codec][4:])
    for unit in _units(sample):
        if _unit_type(codec, unit) != delimiter_type:
            parts += (_START_CODE, unit)
    return b"".join(parts)


def _units(sample: Sample) -> list[memoryview]:
    if not sample.data:  # nor need it have settings
        return []
    length_bytes, data = _read_config(sample.format)[0], sample.data
    units: list[memoryview] = []
    at = 0
    for _ in range(_MAX_UNITS):
        if at == len(data):
            return units
        start = at + length_bytes
        at = start + int.from_bytes(data[at:start], "big")
        if at > len(data):
            break
        if at > start:
            units.append(data[start:at])
    raise unplayable("one of its pictures is broken")


def _unit_type(codec: Codec, unit: bytes | memoryview) -> int:
    return unit[0] & 31 if codec is Codec.H264 else unit[0] >> 1 & 63


@functools.lru_cache(maxsize=8)
def _read_config(form: Format) -> tuple[int, bytes]:
    """The size of a length field, and the parameter sets, from avcC or hvcC (ISO/IEC 14496-15)."""
    config, sets = form.config, []

    def read_sets(at: int, count: int) -> int:
        for _ in range(count):
            end = at + 2 + (config[at] << 8 | config[at + 1])
            sets.append(_START_CODE + config[at + 2 : end])
            at = end
        return at

    try:
        if form.codec is Codec.H264:
            at = read_sets(6, config[5] & 31)
            read_sets(at + 1, config[at])
            return (config[4] & 3) + 1, b"".join(sets)
        at = 23
        for _ in range(config[22]):
            at = read_sets(at + 3, config[at + 1] << 8 | config[at + 2])
        return (config[21] & 3) + 1, b"".join(sets)
    except IndexError:
        raise unplayable("its decoder settings are broken") from None
