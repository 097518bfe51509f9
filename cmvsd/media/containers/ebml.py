"""Walking the elements of a WebM file (EBML, RFC 8794) without trusting their sizes."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple, TypeVar

from cmvsd.media.containers.boxes import Buffer
from cmvsd.media.errors import MediaError

MAX_HEADER_BYTES = 12  # an id of 4 and a size of 8
MAX_ELEMENTS = 1_000_000  # in one walk

_Bytes = TypeVar("_Bytes", bytes, memoryview)


class Id(IntEnum):
    """The Matroska elements (RFC 9559) that cmvsd looks at."""

    EBML = 0x1A45DFA3
    DOC_TYPE = 0x4282
    DOC_TYPE_VERSION = 0x4287
    DOC_TYPE_READ_VERSION = 0x4285
    SEGMENT = 0x18538067
    SEEK_HEAD = 0x114D9B74
    SEEK = 0x4DBB
    SEEK_ID = 0x53AB
    SEEK_POSITION = 0x53AC
    INFO = 0x1549A966
    TIMESTAMP_SCALE = 0x2AD7B1
    DURATION = 0x4489
    TRACKS = 0x1654AE6B
    TRACK = 0xAE
    TRACK_NUMBER = 0xD7
    TRACK_UID = 0x73C5
    TRACK_TYPE = 0x83
    FLAG_DEFAULT = 0x88
    LANGUAGE = 0x22B59C
    DEFAULT_DURATION = 0x23E383
    CODEC = 0x86
    CODEC_PRIVATE = 0x63A2
    CONTENT_ENCODINGS = 0x6D80
    VIDEO = 0xE0
    PIXEL_WIDTH = 0xB0
    PIXEL_HEIGHT = 0xBA
    DISPLAY_WIDTH = 0x54B0
    DISPLAY_HEIGHT = 0x54BA
    PROJECTION = 0x7670
    POSE_YAW = 0x7673
    POSE_ROLL = 0x7675
    AUDIO = 0xE1
    SAMPLING_FREQUENCY = 0xB5
    CHANNELS = 0x9F
    CLUSTER = 0x1F43B675
    TIMESTAMP = 0xE7
    POSITION = 0xA7
    PREV_SIZE = 0xAB
    SIMPLE_BLOCK = 0xA3
    BLOCK_GROUP = 0xA0
    BLOCK = 0xA1
    REFERENCE_BLOCK = 0xFB
    CUES = 0x1C53BB6B
    CUE_POINT = 0xBB
    CUE_TIME = 0xB3
    CUE_TRACK_POSITIONS = 0xB7
    CUE_TRACK = 0xF7
    CUE_CLUSTER_POSITION = 0xF1
    TAGS = 0x1254C367
    TAG = 0x7373
    TARGETS = 0x63C0
    TAG_TRACK_UID = 0x63C5
    SIMPLE_TAG = 0x67C8
    TAG_NAME = 0x45A3
    TAG_STRING = 0x4487
    CHAPTERS = 0x1043A770
    ATTACHMENTS = 0x1941A469
    VOID = 0xEC
    CRC_32 = 0xBF


class TrackType(IntEnum):
    VIDEO = 1
    AUDIO = 2


class Element(NamedTuple):
    id: int
    start: int
    body: int
    end: int | None  # exclusive; None where the size is "unknown", as a live muxer writes it


def read_header(data: Buffer, start: int, end: int) -> Element | None:
    """The element that begins at `start`, or None if its header does not fit before `end`."""
    if start >= end:
        return None
    size_at = start + 9 - data[start].bit_length()
    if size_at - start > 4 or (size_at < end and not data[size_at]):
        raise broken("it has other data where an element should begin")
    if size_at >= end:
        return None
    width = 9 - data[size_at].bit_length()
    body = size_at + width
    if body > end:
        return None
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(data[size_at:body], "big") & unknown
    identity = int.from_bytes(data[start:size_at], "big")
    return Element(identity, start, body, None if size == unknown else body + size)


def iter_elements(data: _Bytes, *enter: Id) -> Iterator[tuple[int, _Bytes]]:
    """Each element's id and body. Those in `enter` give their children instead, whatever size
    they claim, since a stream leaves it open and an initialization segment holds only their start.
    """
    at = 0
    for _ in range(MAX_ELEMENTS):
        if at == len(data):
            return
        element = read_header(data, at, len(data))
        if element is not None and element.id in enter:
            at = element.body
        elif element is None or element.end is None or element.end > len(data):
            raise broken("an element is truncated")
        else:
            yield element.id, data[element.body : element.end]
            at = element.end
    raise broken("it has too many elements")


def unsigned(body: Buffer) -> int:
    if len(body) > 8:
        raise broken("a number is longer than 8 bytes")
    return int.from_bytes(body, "big")


def broken(reason: str) -> MediaError:
    return MediaError(f"The WebM data is broken: {reason}. Try again, or try another video.")
