"""Where the segments of one track are: named by a rule, listed, or in a file's own index."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Part, Resource, Role
from cmvsd.media.tracks.timeline import Exact, Timeline
from cmvsd.media.urls import alternatives

ByteRange = tuple[int, int]  # inclusive
Naming = Callable[[int, Exact], Sequence[str]]  # a segment's references, by its number and start

OPEN_RANGE_BYTES = MAX_SEGMENT_BYTES // 2  # what stands in for "to the end of the file"
MAX_CUT_PARTS = 12  # of the picture in a plain file's segment


class Cuts(Protocol):
    """Segments that each take several parts: ranges of a plain file, or a playlist's with keys."""

    def size_bytes(self, index: int) -> int: ...

    def parts(self, index: int, role: Role, urls: tuple[str, ...]) -> list[Part]:
        """For `Role.AUDIO`, just one of them is in that role."""


@dataclass(frozen=True, slots=True)
class Segments:
    """One track's segments, named by a template or listed one by one."""

    bases: tuple[str, ...]
    init: Resource | None
    timeline: Timeline
    timescale: int  # ticks in a second
    origin: Exact  # the tick at which the Period starts
    template: Naming | None = None
    media: Sequence[str] = ()  # references; where there is none, the segment is in the base itself
    sizes_bytes: Sequence[int] = ()  # of byte ranges; 0 for a segment that is a whole resource
    # Some segments, rising from 0, and where their ranges begin. The others follow the one before.
    marks: Sequence[int] = ()
    offsets: Sequence[int] = ()
    nominal: bool = False  # the times follow from one duration, and the media only comes close
    cuts: Cuts | None = None
    floating: bool = False  # see `Track`

    def __len__(self) -> int:
        return min(len(self.timeline), len(self.media)) if self.media else len(self.timeline)

    @property
    def counted(self) -> bool:
        """Their number was worked out from a rounded duration, so the last may not exist."""
        return self.nominal and self.template is not None

    def byte_range(self, index: int) -> ByteRange | None:
        if not (self.sizes_bytes and self.sizes_bytes[index]):
            return None
        mark = bisect_right(self.marks, index) - 1
        first = self.offsets[mark] + sum(self.sizes_bytes[self.marks[mark] : index])
        return first, first + self.sizes_bytes[index] - 1

    def resource(self, index: int) -> Resource:
        if self.template:
            references = self.template(self.timeline.number(index), self.timeline.start(index))
        else:
            references = [self.media[index].strip() if self.media else ""]
        return Resource(alternatives(self.bases, references), self.byte_range(index))

    def seconds(self, tick: Exact) -> Fraction:
        """From the start of the Period."""
        return Fraction(tick - self.origin, self.timescale)

    def start_s(self, index: int) -> Fraction:
        return self.seconds(self.timeline.start(index))

    def end_s(self, index: int) -> Fraction:
        return self.seconds(self.timeline.end(index))

    def tick(self, seconds: Fraction) -> Exact:
        return self.origin + seconds * self.timescale


@dataclass(frozen=True, slots=True)
class IndexedFile:
    """A track in one file, whose segments are known once its index is read."""

    urls: tuple[str, ...]
    init: Resource | None
    index_range: ByteRange | None
    separate_index: Resource | None  # where the index is another file
    origin_s: Fraction  # the media time at which the Period starts


def length(span: ByteRange) -> int:
    return span[1] - span[0] + 1
