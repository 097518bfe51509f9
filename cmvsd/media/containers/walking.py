"""Stepping through the top-level boxes of MP4 and elements of WebM, as they stream past."""

from cmvsd.media.containers import boxes, ebml
from cmvsd.media.containers.ebml import Id
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_SEGMENT_BYTES

MAX_UNITS = 100_000  # boxes or elements; a WebM Cluster of unknown size is walked block by block

_HEADER_BYTES = 16  # the longest of either format
WEBM_TOP_LEVEL = frozenset(
    (Id.EBML, Id.SEGMENT, Id.SEEK_HEAD, Id.INFO, Id.TRACKS, Id.CLUSTER, Id.CUES, Id.TAGS)
) | {Id.CHAPTERS, Id.ATTACHMENTS}
_WEBM_IN_CLUSTER = frozenset(
    (Id.TIMESTAMP, Id.POSITION, Id.PREV_SIZE, Id.SIMPLE_BLOCK, Id.BLOCK_GROUP)
)
_WEBM_ANYWHERE = WEBM_TOP_LEVEL | _WEBM_IN_CLUSTER | {Id.VOID, Id.CRC_32}


class Walker:
    """Steps from header to header across chunks, and touches nothing in between."""

    def __init__(self, is_media: bool) -> None:
        self._is_media = is_media
        self._skip = 0  # what is left of the current unit
        self._partial = b""  # of a header that a chunk ended in
        self._units = 0

    def feed(self, chunk: bytes) -> None:
        position = self._skip
        while position < len(chunk):
            header = self._partial + chunk[position : position + _HEADER_BYTES]
            size = self._step(header)
            if size is None:
                self._partial, self._skip = header, 0
                return
            position += size - len(self._partial)
            self._partial = b""
            self._units += 1
            if self._units > MAX_UNITS:
                raise MediaError(f"A segment has over {MAX_UNITS:,} pieces. Try another video.")
        self._skip = position - len(chunk)

    def _step(self, header: bytes) -> int | None:
        """How far on the next header is, or None if this one is not complete yet."""
        raise NotImplementedError

    def finish(self) -> None:
        raise NotImplementedError


class Mp4Walker(Walker):
    def __init__(self, is_media: bool | None) -> None:
        """None takes an initialization segment and a media segment alike."""
        super().__init__(bool(is_media))
        self._either = is_media is None
        self._current = ""
        self._to_the_end = False  # a box of size 0
        self._has_moov = self._has_media = self._awaits_mdat = False

    def _step(self, header: bytes) -> int | None:
        box = boxes.read_header(header, 0, len(header))
        if box is None:
            return None
        self._current = box.name
        if box.kind == b"moov":
            self._has_moov = True
        elif box.kind == b"moof":
            self._awaits_mdat = True
        elif box.kind == b"mdat":
            if self._is_media and not (self._awaits_mdat or self._has_media):
                raise MediaError(
                    "The server sent a plain video file in place of a segment. "
                    "Package the video for DASH, or try another."
                )
            self._has_media, self._awaits_mdat = True, False
        self._to_the_end = not any(header[:4])
        if self._to_the_end and box.kind == b"mdat":
            return 2 * MAX_SEGMENT_BYTES
        if self._to_the_end or box.size > MAX_SEGMENT_BYTES:
            raise boxes.broken(f"its '{box.name}' box claims an impossible size")
        return box.size

    def finish(self) -> None:
        if self._partial:
            raise boxes.broken("it is truncated inside the header of a box")
        if self._skip and not self._to_the_end:
            raise boxes.broken(f"its '{self._current}' box is truncated")
        if self._is_media and (self._awaits_mdat or not self._has_media):
            raise boxes.broken("a segment is truncated before its media ('mdat')")
        if not (self._is_media or self._has_moov or (self._either and self._has_media)):
            raise boxes.broken("an initialization segment has no 'moov' box")


class WebmWalker(Walker):
    def __init__(self, is_media: bool) -> None:
        super().__init__(is_media)
        self._seen: set[int] = set()

    def _step(self, header: bytes) -> int | None:
        element = ebml.read_header(header, 0, len(header))
        if element is None:
            return None
        if element.id not in _WEBM_ANYWHERE:
            raise ebml.broken("it has other data where an element should begin")
        self._seen.add(element.id)
        # A Segment's size is the whole file's, of which this is only a part.
        if element.id == Id.SEGMENT or (element.id == Id.CLUSTER and element.end is None):
            return element.body
        if element.end is None or element.end > MAX_SEGMENT_BYTES:
            raise ebml.broken("an element claims an impossible size")
        return element.end

    def finish(self) -> None:
        if self._partial or self._skip:
            raise ebml.broken("an element is truncated")
        needed = Id.CLUSTER if self._is_media else Id.TRACKS
        if needed not in self._seen:
            raise ebml.broken(f"a segment has no {needed.name.title()} element")
