"""A live Matroska stream: carries every codec and turns the picture, but in one format throughout.

Matroska has no clock. VLC reads by the track that is furthest behind, leaving out any that is over
10 s behind the foremost. So two tracks of blank subtitles stand in: one runs at the clock's time,
and the other 10 s ahead of it, which takes a picture or a sound that has paused out of the count.
"""

import struct
from collections.abc import Sequence

from cmvsd.media.containers.ebml import Id, TrackType
from cmvsd.media.containers.samples import Format, Sample

_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_READ_BYTES = 32 * 1024  # the demuxer sees nothing until it has this much
_SUBTITLES = 17  # a type of track
_CLOCK_LEADS_MS = {3: 0, 4: 10_000}  # by track number


class MatroskaMuxer:
    # FFmpeg's demuxer, because VLC's own cannot read Matroska from a pipe.
    vlc_options = (":demux=avformat,none", ":avformat-format=matroska", ":no-spu")

    def __init__(self, firsts: Sequence[Sample], origin_s: float) -> None:
        """`firsts` holds each track's first sample."""
        self.origin_s = origin_s
        self._firsts = firsts

    def carries(self, form: Format) -> bool:
        return any(form == first.format for first in self._firsts)

    def begin(self) -> list[bytes]:
        kind = element(Id.DOC_TYPE, b"matroska")
        versions = element(Id.DOC_TYPE_VERSION, 4), element(Id.DOC_TYPE_READ_VERSION, 2)
        clocks = (_entry(number, _SUBTITLES, "S_TEXT/UTF8") for number in _CLOCK_LEADS_MS)
        return [
            element(Id.EBML, kind, *versions),
            _shortest(Id.SEGMENT) + _UNKNOWN_SIZE,
            element(Id.INFO, element(Id.TIMESTAMP_SCALE, 1_000_000)),
            element(Id.TRACKS, *map(_track, self._firsts), *clocks),
            *(_rotation(first.format) for first in self._firsts if first.format.video),
            *self.tick(self.origin_s, heeded=True),
        ]

    def write(self, sample: Sample) -> bytes:
        return _block(_type(sample.format), self._ms(sample.pts_s), sample.key, sample.data)

    def tick(self, time_s: float, *, heeded: bool) -> list[bytes]:
        """VLC reads on when it is time for this."""
        time_ms = self._ms(time_s)
        return [
            _block(track, time_ms + lead, True, b" ") for track, lead in _CLOCK_LEADS_MS.items()
        ]

    def flush(self) -> list[bytes]:
        return [element(Id.VOID, bytes(_READ_BYTES))]

    def _ms(self, time_s: float) -> int:
        return max(0, round((time_s - self.origin_s) * 1000))


def element(kind: Id, *contents: bytes | memoryview | int) -> bytes:
    body = b"".join(_shortest(item) if isinstance(item, int) else item for item in contents)
    return _shortest(kind) + (1 << 35 | len(body)).to_bytes(5, "big") + body


def _shortest(number: int) -> bytes:
    return number.to_bytes(max(1, (number.bit_length() + 7) // 8), "big")


def _type(form: Format) -> TrackType:
    """Also the track's number, as there is at most one of each type."""
    return TrackType.VIDEO if form.video else TrackType.AUDIO


def _track(first: Sample) -> bytes:
    form = first.format
    if form.video:
        sizes = (Id.PIXEL_WIDTH, Id.PIXEL_HEIGHT, Id.DISPLAY_WIDTH, Id.DISPLAY_HEIGHT)
        shape = element(Id.VIDEO, *map(element, sizes, form.size + form.display_size))
        # Without a frame rate of over 5, the demuxer would read seconds ahead to find one.
        shape += element(Id.DEFAULT_DURATION, round(min(max(first.duration_s, 0.005), 0.1) * 1e9))
    else:
        rate = element(Id.SAMPLING_FREQUENCY, struct.pack(">d", form.rate_hz))
        shape = element(Id.AUDIO, rate, element(Id.CHANNELS, form.channels))
    config = element(Id.CODEC_PRIVATE, form.config) if form.config else b""
    return _entry(_type(form), _type(form), form.codec, config, shape)


def _entry(number: int, kind: int, codec: str, *details: bytes) -> bytes:
    identity = map(element, (Id.TRACK_NUMBER, Id.TRACK_UID, Id.TRACK_TYPE), (number, number, kind))
    return element(Id.TRACK, *identity, element(Id.CODEC, codec.encode()), *details)


def _rotation(form: Format) -> bytes:
    """As a tag, since FFmpeg reads Matroska's own element for it only from version 6.1."""
    degrees = b"%d" % (90 * form.orientation.quarter_turns)
    tag = element(Id.SIMPLE_TAG, element(Id.TAG_NAME, b"ROTATE"), element(Id.TAG_STRING, degrees))
    target = element(Id.TARGETS, element(Id.TAG_TRACK_UID, _type(form)))
    return element(Id.TAGS, element(Id.TAG, target, tag))


def _block(track: int, time_ms: int, key: bool, data: bytes | memoryview) -> bytes:
    block = element(Id.SIMPLE_BLOCK, struct.pack(">BhB", 0x80 | track, 0, key << 7), data)
    return element(Id.CLUSTER, element(Id.TIMESTAMP, time_ms), block)
