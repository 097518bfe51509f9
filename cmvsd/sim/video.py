"""A video that has sizes and no bytes."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, cycle, pairwise

from cmvsd.media.checks.parts import Pieces
from cmvsd.media.presentation import Body, Part, Resource, Role, Segment, Track
from cmvsd.node.contract.ranges import Extent

ORIGIN = "https://origin.invalid"
UNEVEN = (1.0, 0.5, 1.5, 0.75, 1.25)  # a cycle of lengths, as shares of their mean


@dataclass(frozen=True)
class Video:
    """A `Presentation` that as a rule states each segment's size, as an index does."""

    ladder_mbps: tuple[float, ...]
    segment_s: float  # the usual length
    sizes_bytes: tuple[tuple[int, ...], ...]  # for each segment, for each level
    stated_bytes: tuple[int, ...] | None = None  # of a usual segment, if it gives only bitrates
    token: str = ""  # in its URLs
    uneven_s: tuple[float, ...] | None = None  # the length of each segment, if they differ
    url: str = ""  # if set, its URLs are the same for all viewers, who then share its downloads

    final = True
    window = None
    notes = ()
    subtitles = ()

    @classmethod
    def constant(cls, ladder_mbps: Sequence[float], segment_s: float, count: int) -> "Video":
        """`count` segments whose sizes are just what their bitrates say."""
        sizes = tuple(round(mbps * segment_s * 1e6 / 8) for mbps in ladder_mbps)
        return cls(tuple(ladder_mbps), segment_s, (sizes,) * count)

    def recut(self, segment_s: float, *, uneven: bool = False) -> "Video":
        """The same pictures in other segments, so a busy scene stays as large as it was."""
        cuts_s = [0.0]
        for share in cycle(UNEVEN if uneven else (1.0,)):
            if cuts_s[-1] + share * segment_s > self.duration_s + 1e-9:
                break
            cuts_s.append(cuts_s[-1] + share * segment_s)
        sizes = tuple(self._sizes_between(*span) for span in pairwise(cuts_s))
        lengths_s = tuple(end - start for start, end in pairwise(cuts_s)) if uneven else None
        return Video(self.ladder_mbps, segment_s, sizes, uneven_s=lengths_s)

    def with_sizes_hidden(self) -> "Video":
        """As from a manifest that gives only bitrates."""
        nominal = Video.constant(self.ladder_mbps, self.segment_s, 1)
        return replace(self, stated_bytes=nominal.sizes_bytes[0])

    def signed(self, link: str, time_s: float) -> "Video":
        """The copy that the origin gives this link at this time."""
        copy = replace(self, token=f"{self.url}@0" if self.url else f"{link}@{time_s}")
        copy.__dict__["_segments"] = self._segments
        return copy

    @cached_property
    def lengths_s(self) -> tuple[float, ...]:
        return self.uneven_s or (self.segment_s,) * len(self)

    @cached_property
    def starts_s(self) -> tuple[float, ...]:
        """Of each segment, and then the end of the last."""
        return tuple(accumulate(self.lengths_s, initial=0.0))

    @property
    def duration_s(self) -> float:
        return self.starts_s[-1]

    def __len__(self) -> int:
        return len(self.sizes_bytes)

    def segment(self, index: int) -> Segment:
        return self._segments[index]

    def index_at(self, position_s: float) -> int:
        return bisect_right(self.starts_s, position_s, 1, len(self)) - 1

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        name = f"{self.token}/{index}-{level}"
        return (sized_part(Role.VIDEO, name, self.sizes_bytes[index][level]),)

    @cached_property
    def _segments(self) -> list[Segment]:
        ladder = tuple(
            Track(mbps, height=144 * (level + 1)) for level, mbps in enumerate(self.ladder_mbps)
        )
        return [
            Segment(index, self.starts_s[index], length_s, ladder, self._expected_bytes(index))
            for index, length_s in enumerate(self.lengths_s)
        ]

    def _expected_bytes(self, index: int) -> tuple[int, ...]:
        if self.stated_bytes is None:
            return self.sizes_bytes[index]
        share = self.lengths_s[index] / self.segment_s
        return tuple(round(size * share) for size in self.stated_bytes)

    def _sizes_between(self, start_s: float, end_s: float) -> tuple[int, ...]:
        def part_of(index: int) -> list[float]:
            overlap_s = min(end_s, self.starts_s[index + 1]) - max(start_s, self.starts_s[index])
            return [size * overlap_s / self.lengths_s[index] for size in self.sizes_bytes[index]]

        parts = map(part_of, range(self.index_at(start_s), self.index_at(end_s) + 1))
        return tuple(round(math.fsum(level)) for level in zip(*parts, strict=True))


def sized_part(role: Role, name: str, size_bytes: int) -> Part:
    """A part that the virtual origin answers with this many bytes."""
    return Part(role, Resource((f"{ORIGIN}/{name}/{size_bytes}",)))


def signature_of(part: Part) -> tuple[str, float]:
    """For which link a segment's URL was signed, and when."""
    link, _, time_s = part.resource.urls[0].split("/")[3].partition("@")
    return link, float(time_s)


def size_of(part: Part) -> int:
    return int(part.resource.urls[0].rpartition("/")[2])


def label(part: Part, extent: Extent | None, edition: str) -> Body:
    """Stands in for these bytes of a part: a line with its URL, their edition and their range."""
    url = part.resource.urls[0]
    if extent is None:
        return Body(b"", url)
    return Body(
        f"{url} {edition} {extent.start} {extent.start + extent.size_bytes}\n".encode(), url
    )


def join_labels(part: Part, pieces: Pieces, key: bytes) -> bytes:
    """Stands in for joining and checking a part."""
    return b"".join(data for _, data in pieces)
