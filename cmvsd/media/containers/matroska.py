"""A live Matroska stream: carries every codec, but in one format from start to end."""

import struct
from collections.abc import Sequence

from cmvsd.media.containers.ebml import Id, TrackType
from cmvsd.media.containers.samples import Format, Sample

_UNKNOWN_SIZE = b"\x01" + b"\xff" * 7
_READ_BYTES = 32 * 1024  # the demuxer sees nothing until it has this much


class MatroskaMuxer:
    # FFmpeg's demuxer, because VLC's own cannot read Matroska from a pipe.
    vlc_options = (":demux=avformat,none", ":avformat-format=matroska")

    def __init__(self, firsts: Sequence[Sample], origin_s: float) -> None:
        """`firsts` holds each track's first sample."""
        self.origin_s = origin_s
        self._formats = [sample.format for sample in firsts]
        self._tracks = element(Id.TRACKS, *map(_track, firsts))

    def carries(self, form: Format) -> bool:
        return form in self._formats

    def begin(self) -> list[bytes]:
        kind = element(Id.DOC_TYPE, b"matroska")
        versions = element(Id.DOC_TYPE_VERSION, 4), element(Id.DOC_TYPE_READ_VERSION, 2)
        return [
            element(Id.EBML, kind, *versions),
            _shortest(Id.SEGMENT) + _UNKNOWN_SIZE,
            element(Id.INFO, element(Id.TIMESTAMP_SCALE, 1_000_000)),
            self._tracks,
        ]

    def write(self, sample: Sample, due_s: float) -> list[bytes]:
        time_ms = max(0, round((sample.pts_s - self.origin_s) * 1000))
        header = struct.pack(">BhB", 0x80 | _type(sample.format), 0, sample.key << 7)
        block = element(Id.SIMPLE_BLOCK, header, sample.data)
        return [element(Id.CLUSTER, element(Id.TIMESTAMP, time_ms), block)]

    def flush(self) -> list[bytes]:
        return [element(Id.VOID, bytes(_READ_BYTES))]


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
        # Without a frame rate, the demuxer would read seconds ahead to find one.
        shape += element(Id.DEFAULT_DURATION, round(min(max(first.duration_s, 0.005), 0.2) * 1e9))
    else:
        rate = element(Id.SAMPLING_FREQUENCY, struct.pack(">d", form.rate_hz))
        shape = element(Id.AUDIO, rate, element(Id.CHANNELS, form.channels))
    return element(
        Id.TRACK,
        *(element(kind, _type(form)) for kind in (Id.TRACK_NUMBER, Id.TRACK_UID, Id.TRACK_TYPE)),
        element(Id.CODEC, form.codec.encode()),
        element(Id.CODEC_PRIVATE, form.config) if form.config else b"",
        shape,
    )
