"""Where the segments of one track are: the three ways that DASH has of saying so."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from cmvsd.media.presentation import Resource
from cmvsd.media.template import Template
from cmvsd.media.timeline import Timeline
from cmvsd.media.urls import alternatives
from cmvsd.media.values import ByteRange, Exact


@dataclass(frozen=True, slots=True)
class Segments:
    """One track's segments, named by a template or listed one by one."""

    bases: tuple[str, ...]
    init: Resource | None
    timeline: Timeline
    timescale: int  # ticks in a second
    origin: Exact  # the tick at which the Period starts
    template: Template | None = None
    media: Sequence[str] = ()  # references; where there is none, the segment is in the base itself
    sizes_bytes: Sequence[int] = ()  # of byte ranges; 0 for a segment that is a whole resource
    # Some segments, rising from 0, and where their ranges begin. The others follow the one before.
    marks: Sequence[int] = ()
    offsets: Sequence[int] = ()
    nominal: bool = False  # the times follow from one @duration, and the media only comes close
    template_shift: Exact = 0  # @eptDelta moves the segments in time, but not their $Time$
    priming: int = 0  # the audio encoder's delay, in samples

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
            time = int(self.timeline.start(index) - self.template_shift)
            # ffmpeg lists the first audio file at 0, but names it for its real, negative start.
            times = (0, -self.priming) if time == 0 else (time,)
            references = [self.template.expand(self.timeline.number(index), t) for t in times]
        else:
            references = [self.media[index].strip() if self.media else ""]
        return Resource(alternatives(self.bases, references), self.byte_range(index))

    def seconds(self, tick: Exact) -> Fraction:
        """From the start of the Period."""
        return Fraction(tick - self.origin, self.timescale)

    def tick(self, seconds: Fraction) -> Exact:
        return self.origin + seconds * self.timescale


@dataclass(frozen=True, slots=True)
class IndexedFile:
    """A track in one file (SegmentBase), whose segments are known once its index is read."""

    urls: tuple[str, ...]
    init: Resource | None
    index_range: ByteRange | None
    separate_index: Resource | None  # RepresentationIndex, where it is another file
    origin_s: Fraction  # the media time at which the Period starts
