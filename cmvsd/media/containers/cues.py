"""Finding the segments of a WebM file from its Cues (RFC 9559, 5.1.5)."""

import math
import struct
from array import array
from dataclasses import dataclass
from itertools import pairwise

from cmvsd.media.containers import ebml
from cmvsd.media.containers.ebml import Id
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Resource
from cmvsd.media.reading import PROBE_BYTES, Reading, RemoteFile
from cmvsd.media.tracks.segments import OPEN_RANGE_BYTES, IndexedFile, Segments, length
from cmvsd.media.tracks.timeline import Timeline

MAX_HEAD_ELEMENTS = 32  # before the first Cluster
MAX_CUE_POINTS = 200_000

_NANOSECONDS = 10**9


@dataclass(slots=True)
class Head:
    """What the elements before the first Cluster say. Offsets are from the start of the file."""

    body: int = 0  # of the Segment; the file's own positions count from here
    end: int | None = None
    cues: int | None = None
    tracks: int | None = None
    first_cluster: int = 0
    tick_ns: int = 1_000_000
    duration_ticks: float = 0.0


def read_webm_index(source: IndexedFile) -> Reading[Segments]:
    file = RemoteFile(source.urls)
    return (yield from read_cues(file, (yield from read_head(file)), source))


def read_cues(
    file: RemoteFile, head: Head, source: IndexedFile, track: int | None = None
) -> Reading[Segments]:
    """Those of one track, or of any."""
    span = source.index_range
    cues = span[0] if span else head.cues
    if cues is None:
        raise MediaError(
            "The manifest points to a plain video file with no index (Cues), which cannot be "
            "fetched in segments. Package the video for DASH, or try another."
        )
    wanted = length(span) if span and length(span) != OPEN_RANGE_BYTES else PROBE_BYTES
    points = parse_cues((yield from read_body(file, cues, Id.CUES, wanted)), track)

    times_ns = [time * head.tick_ns for time, _ in points]
    offsets = [head.body + position for _, position in points]
    offsets[0] = min(offsets[0], head.first_cluster)  # with any Clusters before the first cue
    end = cues if cues > offsets[-1] else head.end or offsets[-1] + OPEN_RANGE_BYTES
    if not offsets[-1] < end < 2**62:
        raise ebml.broken("its Cues point past the end of the file")
    end_ns = round(head.duration_ticks * head.tick_ns)
    if end_ns <= times_ns[-1]:  # no Duration: the last is taken to be like the one before
        end_ns = times_ns[-1] + (times_ns[-1] - times_ns[-2] if len(points) > 1 else _NANOSECONDS)

    timeline = Timeline()
    timeline.extend(times_ns[0], [later - start for start, later in pairwise([*times_ns, end_ns])])
    return Segments(
        bases=source.urls,
        init=source.init or Resource(source.urls, (0, head.first_cluster - 1)),
        timeline=timeline,
        timescale=_NANOSECONDS,
        origin=source.origin_s * _NANOSECONDS,
        sizes_bytes=array("q", (later - start for start, later in pairwise([*offsets, end]))),
        marks=range(len(offsets)),
        offsets=array("q", offsets),
    )


def parse_cues(body: bytes, track: int | None = None) -> list[tuple[int, int]]:
    """The time and the position of each Cluster that has a cue, both rising."""
    points: list[tuple[int, int]] = []
    for count, (identity, point) in enumerate(ebml.iter_elements(body)):
        if count >= MAX_CUE_POINTS:
            raise ebml.broken(f"it has over {MAX_CUE_POINTS:,} cues")
        if identity != Id.CUE_POINT:
            continue
        inside = list(ebml.iter_elements(point))
        places = [dict(ebml.iter_elements(b)) for k, b in inside if k == Id.CUE_TRACK_POSITIONS]
        own = [p for p in places if track in (None, ebml.unsigned(p.get(Id.CUE_TRACK, b"")))]
        if places and not own:
            continue
        fields, place = dict(inside), own[0] if own else {}
        if Id.CUE_TIME not in fields or Id.CUE_CLUSTER_POSITION not in place:
            raise ebml.broken("a cue lacks its time or its position")
        time = ebml.unsigned(fields[Id.CUE_TIME])
        position = ebml.unsigned(place[Id.CUE_CLUSTER_POSITION])
        if not points or (time > points[-1][0] and position > points[-1][1]):
            points.append((time, position))
    if not points:
        raise ebml.broken("its Cues are empty")
    return points


def read_head(file: RemoteFile) -> Reading[Head]:
    head = Head()
    offset = 0
    for _ in range(MAX_HEAD_ELEMENTS):
        data = yield from file.read(offset, ebml.MAX_HEADER_BYTES, PROBE_BYTES)
        element = ebml.read_header(data, 0, len(data))
        if element is None or (offset == 0 and element.id != Id.EBML):
            break
        if element.id == Id.CLUSTER and head.body:
            head.first_cluster = offset
            return head
        if element.id == Id.SEGMENT:
            head.end = None if element.end is None else offset + element.end
            head.body = offset = offset + element.body
            continue
        if element.end is None:
            break
        if element.id == Id.CUES:
            head.cues = offset
        elif element.id == Id.TRACKS:
            head.tracks = offset
        elif element.id == Id.INFO:
            _note_info(head, (yield from read_body(file, offset, Id.INFO, 0)))
        elif element.id == Id.SEEK_HEAD:
            _note_seeks(head, (yield from read_body(file, offset, Id.SEEK_HEAD, 0)))
        offset += element.end
    raise ebml.broken("its head does not lead to a Cluster")


def read_body(file: RemoteFile, offset: int, expected: Id, wanted: int) -> Reading[bytes]:
    data = yield from file.read(offset, ebml.MAX_HEADER_BYTES, wanted)
    element = ebml.read_header(data, 0, len(data))
    if element is None or element.end is None or element.id != expected:
        raise ebml.broken(f"it has no {expected.name.title()} element where one should be")
    if element.end > len(data):
        data = yield from file.read(offset, element.end)
    if element.end > len(data):
        raise ebml.broken(f"its {expected.name.title()} element is truncated")
    return data[element.body : element.end]


def _note_info(head: Head, body: bytes) -> None:
    fields = dict(ebml.iter_elements(body))
    head.tick_ns = ebml.unsigned(fields.get(Id.TIMESTAMP_SCALE, b"")) or head.tick_ns
    duration = fields.get(Id.DURATION, b"")
    if len(duration) in (4, 8):
        (ticks,) = struct.unpack(">f" if len(duration) == 4 else ">d", duration)
        head.duration_ticks = ticks if math.isfinite(ticks) and 0 < ticks < 2**64 else 0.0


def _note_seeks(head: Head, body: bytes) -> None:
    for identity, seek in ebml.iter_elements(body):
        fields = dict(ebml.iter_elements(seek)) if identity == Id.SEEK else {}
        if ebml.unsigned(fields.get(Id.SEEK_ID, b"")) == Id.CUES:
            head.cues = head.body + ebml.unsigned(fields.get(Id.SEEK_POSITION, b""))
