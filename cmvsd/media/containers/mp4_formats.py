"""What an MP4 sample entry (ISO/IEC 14496-12, 8.5.2) says about its codec."""

import struct

from cmvsd.media.codecs import Codec, codec_of
from cmvsd.media.containers.boxes import Box, broken, children, fields, find
from cmvsd.media.containers.samples import Format, Orientation, unknown_codec

_CONFIGURATION_BOXES = {
    Codec.H264: b"avcC",
    Codec.HEVC: b"hvcC",
    Codec.AV1: b"av1C",
    Codec.MPEG4: b"esds",
    Codec.AAC: b"esds",
    Codec.OPUS: b"dOps",
    Codec.FLAC: b"dfLa",
}
# `mp4a` is AAC unless its object type is one of these.
_OBJECT_TYPES = {
    0x69: Codec.MP3,
    0x6B: Codec.MP3,
    0xA5: Codec.AC3,
    0xA6: Codec.EAC3,
    0xA9: Codec.DTS,
    0xDD: Codec.VORBIS,
}
_VISUAL_FIELDS_BYTES = 78
_AUDIO_FIELDS_BYTES = 28
_QUICKTIME_SOUND = (1, -2)  # the version and compression of an entry that has more fields
_QUICKTIME_FIELDS_BYTES = 16


def read_format(
    init: bytes, entry: Box, track_size: tuple[int, int], orientation: Orientation
) -> Format:
    """`track_size` and `orientation` are what the track's header says about showing it."""
    if (codec := codec_of(entry.name)) is None:
        raise unknown_codec(entry.kind)
    video = Format(codec).video
    skip = _VISUAL_FIELDS_BYTES if video else _AUDIO_FIELDS_BYTES
    if not video and fields(init, entry, "H10xh", 8) == _QUICKTIME_SOUND:
        skip += _QUICKTIME_FIELDS_BYTES
    inside = {box.kind: box for box in children(init, entry, skip)}
    if b"wave" in inside and (esds := find(init, "esds", inside[b"wave"])):  # QuickTime's place
        inside[b"esds"] = esds
    config = b""
    if config_kind := _CONFIGURATION_BOXES.get(codec):
        if (box := inside.get(config_kind)) is None:
            raise broken(f"its '{entry.name}' box has no '{config_kind.decode()}' box")
        try:
            codec, config = _configuration(codec, config_kind, init[box.body : box.end])
        except (IndexError, struct.error):
            raise broken(f"its '{box.name}' box is too short for its fields") from None
    if not video:
        channels, rate_hz = fields(init, entry, "H6xH", 16)
        return Format(codec, config, rate_hz=rate_hz, channels=channels)
    width, height = fields(init, entry, "HH", 24)
    if b"pasp" in inside:
        across, down = fields(init, inside[b"pasp"], "II")
    elif track_size == (height, width):  # some writers give the size after the turn
        across, down = 1, 1
    else:
        across, down = track_size[0] * height, track_size[1] * width
    shown_width = round(width * across / down) if across and down else width
    return Format(codec, config, (width, height), (shown_width, height), orientation=orientation)


def _configuration(codec: Codec, kind: bytes, body: bytes) -> tuple[Codec, bytes]:
    if kind == b"esds":
        object_type, config = _decoder_config(body)
        return _OBJECT_TYPES.get(object_type, codec) if codec is Codec.AAC else codec, config
    if kind == b"dOps":  # OpusHead's fields, in the other byte order
        opus = struct.unpack_from(">xBHIh", body)
        return codec, b"OpusHead\x01" + struct.pack("<BHIh", *opus) + body[10:]
    if kind == b"dfLa":
        return codec, b"fLaC" + body[4:]
    return codec, body


def _decoder_config(esds: bytes) -> tuple[int, bytes]:
    """The object type and the DecoderSpecificInfo in an ES_Descriptor (ISO/IEC 14496-1, 7.2.6)."""
    stream = _descriptor(esds[4:])
    flags, at = stream[2], 3
    if flags & 0x80:  # the stream that it depends on
        at += 2
    if flags & 0x40:  # a URL
        at += 1 + stream[at]
    if flags & 0x20:  # the stream that has its clock
        at += 2
    decoder = _descriptor(stream[at:])
    return decoder[0], _descriptor(decoder[13:]) if decoder[13:14] == b"\x05" else b""


def _descriptor(data: bytes) -> bytes:
    size = 0
    for at in range(1, 5):
        size = size << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            break
    return data[at + 1 : at + 1 + size]
