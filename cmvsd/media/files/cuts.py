"""A plain file's segments: which of its bytes to fetch, and what makes them a playable piece.

Each segment is given a prefix that describes its tracks, so the player reads it as it would any
other, and nothing is fetched twice.
"""

from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Part, Resource, Role
from cmvsd.media.reading import RemoteFile
from cmvsd.media.tracks.segments import MAX_CUT_PARTS, ByteRange, Segments, length
from cmvsd.media.tracks.timeline import Timeline

MICROSECONDS = 10**6
SEGMENT_US = 2_900_000  # at least: three seconds, at a frame rate that is not quite whole
MAX_CUTS = 100_000  # 80 hours
MAX_RANGE_BYTES = 8 * 2**20  # some sites throttle a longer request
MAX_RANGES = MAX_CUT_PARTS - MAX_SEGMENT_BYTES // MAX_RANGE_BYTES  # before long ones are split

REMEDY = "Copy it into a new file with `ffmpeg -i FILE -c copy -movflags +faststart NEW.mp4`"


class Mark(NamedTuple):
    """A place in the file at which a decoder can start."""

    time_us: int
    offset: int


class Frames(Protocol):
    """Segments of frames that only the file's index can tell apart."""

    @property
    def starts_us(self) -> Sequence[int]: ...

    @property
    def frame_rate(self) -> float: ...

    def ranges(self, index: int, most: int) -> list[ByteRange]: ...

    def describe(self, index: int, ranges: Sequence[ByteRange]) -> bytes:
        """What must precede the bytes of these ranges."""


class FileCuts:
    """First any `frames`, then the fragments or Clusters from each mark to the next."""

    def __init__(
        self, file: RemoteFile, head: bytes, marks: Sequence[Mark], frames: Frames | None = None
    ) -> None:
        """`head` describes the tracks. The last of the marks is where the media ends."""
        self._file_bytes, self._edition = file.size_bytes, file.edition
        self._head = head
        self._frames = frames
        listed_us = frames.starts_us if frames else ()
        marks = _spaced(marks)
        self.frame_rate = frames.frame_rate if frames else 0.0  # 0 where it is not known
        self._listed = len(listed_us)
        self._offsets = array("q", (mark.offset for mark in marks))
        self._edges_us = [*listed_us, *(mark.time_us for mark in marks)]
        if not 1 < len(self._edges_us) <= MAX_CUTS:
            raise MediaError(f"The file is empty, or lasts over 80 hours. {REMEDY}, or a part.")
        if any(later <= start for start, later in pairwise(self._edges_us)):
            raise MediaError(f"The times in the file's index do not rise. {REMEDY}.")
        check_size(max((later - first for first, later in pairwise(self._offsets)), default=0))

    @property
    def duration_s(self) -> float:
        return (self._edges_us[-1] - self._edges_us[0]) / MICROSECONDS

    def bandwidth(self, size_bytes: int) -> int:
        """Returns the bits a second of so many bytes, spread over all its segments."""
        return round(8 * size_bytes / self.duration_s)

    def segments(self, url: str) -> Segments:
        timeline = Timeline()
        timeline.extend(self._edges_us[0], [b - a for a, b in pairwise(self._edges_us)])
        return Segments((url,), None, timeline, MICROSECONDS, 0, cuts=self)

    def size_bytes(self, index: int) -> int:
        return min(sum(map(length, self._ranges(index, MAX_RANGES))), MAX_SEGMENT_BYTES)

    def parts(self, index: int, role: Role, urls: tuple[str, ...]) -> list[Part]:
        whole = role is Role.AUDIO  # each part of the sound is a piece by itself
        ranges = self._ranges(index, 1 if whole else MAX_RANGES)
        prefix, bare = self._head, False
        if sum(map(length, ranges)) > MAX_SEGMENT_BYTES:
            # Its frames are strewn all over the file. This fails in its turn, as too large.
            ranges, whole = [(ranges[0][0], ranges[-1][1])], True
        elif self._frames and index < self._listed:
            prefix, bare = prefix + self._frames.describe(index, ranges), True
        if not whole:
            ranges = [piece for span in ranges for piece in _split(span)]
        file_bytes = self._file_bytes if bare or len(ranges) > 1 else 0
        return [
            Part(
                role,
                Resource(urls, span),
                file_bytes=file_bytes,
                prefix=b"" if n else prefix,
                edition=self._edition,
            )
            for n, span in enumerate(ranges)
        ]

    def _ranges(self, index: int, most: int) -> list[ByteRange]:
        if self._frames and index < self._listed:
            return self._frames.ranges(index, most)
        first, stop = self._offsets[index - self._listed : index - self._listed + 2]
        return [(first, stop - 1)]


def marks_of(segments: Segments) -> list[Mark]:
    """Those of an index that was read for DASH, and then its end."""
    marks, stop = [], 0
    for index in range(len(segments)):
        first, last = segments.byte_range(index) or (stop, stop)
        marks.append(Mark(round(segments.start_s(index) * MICROSECONDS), first))
        stop = last + 1
    return [*marks, Mark(round(segments.end_s(len(segments) - 1) * MICROSECONDS), stop)]


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_SEGMENT_BYTES:
        raise MediaError(
            f"The file has over {MAX_SEGMENT_BYTES // 2**20} MiB between two key frames, so it "
            "cannot be fetched in segments. Encode it with a key frame every few seconds."
        )


def _spaced(marks: Iterable[Mark]) -> list[Mark]:
    *starts, end = marks
    kept: list[Mark] = []
    for mark in starts:
        late = not kept or (
            kept[-1].time_us + SEGMENT_US <= mark.time_us < end.time_us
            and mark.offset > kept[-1].offset
        )
        if late and mark.offset < end.offset:
            kept.append(mark)
    return [*kept, end]


def _split(span: ByteRange) -> list[ByteRange]:
    firsts = range(span[0], span[1] + 1, MAX_RANGE_BYTES)
    return [(first, min(first + MAX_RANGE_BYTES - 1, span[1])) for first in firsts]
