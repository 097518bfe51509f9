"""A video that has sizes and no bytes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cmvsd.media.presentation import Part, Resource, Role, Segment, Track

ORIGIN = "https://origin.invalid"


@dataclass(frozen=True)
class Video:
    """A `Presentation` that as a rule states each segment's size, as an index does."""

    ladder_mbps: tuple[float, ...]
    segment_s: float
    sizes_bytes: tuple[tuple[int, ...], ...]  # for each segment, for each level
    stated_bytes: tuple[int, ...] | None = None  # for each level, if it gives only bitrates
    token: str = ""  # in its URLs

    final = True
    notes = ()

    @classmethod
    def constant(cls, ladder_mbps: Sequence[float], segment_s: float, count: int) -> "Video":
        """`count` segments whose sizes are just what their bitrates say."""
        sizes = tuple(round(mbps * segment_s * 1e6 / 8) for mbps in ladder_mbps)
        return cls(tuple(ladder_mbps), segment_s, (sizes,) * count)

    def signed(self, link: str, time_s: float) -> "Video":
        """The copy that the origin gives this link at this time."""
        copy = replace(self, token=f"{link}@{time_s}")
        copy.__dict__["_segments"] = self._segments
        return copy

    @property
    def duration_s(self) -> float:
        return len(self) * self.segment_s

    def __len__(self) -> int:
        return len(self.sizes_bytes)

    def segment(self, index: int) -> Segment:
        return self._segments[index]

    def index_at(self, position_s: float) -> int:
        return min(max(0, int(position_s / self.segment_s)), len(self) - 1)

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        name = f"{self.token}/{index}-{level}"
        return (sized_part(Role.VIDEO, name, self.sizes_bytes[index][level]),)

    @cached_property
    def _segments(self) -> list[Segment]:
        # Each level has its own resolution, so every switch is of the dearer kind.
        ladder = tuple(
            Track(mbps, height=144 * (level + 1)) for level, mbps in enumerate(self.ladder_mbps)
        )
        return [
            Segment(
                index, index * self.segment_s, self.segment_s, ladder, self.stated_bytes or sizes
            )
            for index, sizes in enumerate(self.sizes_bytes)
        ]


def sized_part(role: Role, name: str, size_bytes: int) -> Part:
    """A part that the virtual origin answers with this many bytes."""
    return Part(role, Resource((f"{ORIGIN}/{name}/{size_bytes}",)))


def signature_of(part: Part) -> tuple[str, float]:
    """For which link a segment's URL was signed, and when."""
    link, _, time_s = part.resource.urls[0].split("/")[3].partition("@")
    return link, float(time_s)


def size_of(part: Part) -> int:
    return int(part.resource.urls[0].rpartition("/")[2])
