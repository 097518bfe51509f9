"""A raw source: a file or an endless stream whose bytes go to VLC's own demuxers unread."""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import Edition, Part, Resource, Role, Segment, Track

# VLC can read a block only once it is whole, and each block takes at least one request.
MIN_BLOCK_BYTES, MAX_BLOCK_BYTES = 64 * 2**10, 512 * 2**10
MIN_MBPS, MAX_MBPS = 0.004, 1000.0
MAX_WHOLE_BYTES = 32 * 2**20  # of a file with no ranges that is kept whole, and so can be sought in

_BLOCK_SCALE = 24  # times the root of the file's size
_GUESSED_S = 120


@dataclass(frozen=True, slots=True)
class RawSource:
    """If it is `pooled`, it is a `Presentation` whose segments are blocks of equal size.

    The blocks follow from the file's size alone, so all its viewers can share them. Their times
    are those that they would have at a steady bitrate.
    """

    url: str
    size_bytes: int  # 0 if the origin does not state it
    pooled: bool  # the origin gives ranges of it; if not, it is read in one answer
    edition: Edition = field(default_factory=Edition)
    padding_bytes: int = 0  # that follow it in its file
    indexed: bool = True  # false if it is known to lack the index that its container may have
    broadcast: bool = False  # see `Container`
    format: str = ""  # its name, as far as its first bytes tell
    bitrate_mbps: float = 0.0  # once VLC has told

    final = True
    window = None
    notes = ()
    subtitles = ()

    @property
    def block_bytes(self) -> int:
        size_bytes = _BLOCK_SCALE * math.isqrt(self.size_bytes)
        return min(max(size_bytes, MIN_BLOCK_BYTES), MAX_BLOCK_BYTES)

    @property
    def duration_s(self) -> float:
        return self.time_s(self.size_bytes)

    def time_s(self, offset: int) -> float:
        return offset * 8e-6 / self._planned_mbps

    def __len__(self) -> int:
        return -(-self.size_bytes // self.block_bytes)

    def segment(self, index: int) -> Segment:
        first, stop = self._span(index)
        ladder = (Track(self._planned_mbps),)
        return Segment(
            index, self.time_s(first), self.time_s(stop - first), ladder, (stop - first,)
        )

    def index_at(self, position_s: float) -> int:
        index = int(position_s / self.time_s(self.block_bytes))
        return min(max(index, 0), len(self) - 1)

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        first, stop = self._span(index)
        resource = Resource((self.url,), (first, stop - 1))
        file_bytes = self.size_bytes + self.padding_bytes
        return (Part(Role.VIDEO, resource, file_bytes=file_bytes, edition=self.edition),)

    @property
    def _planned_mbps(self) -> float:
        """Until the bitrate is known, it is guessed high, so that all links help with the start."""
        guess_mbps = min(max(self.size_bytes * 8e-6 / _GUESSED_S, 0.5), 8.0)
        return min(max(self.bitrate_mbps or guess_mbps, MIN_MBPS), MAX_MBPS)

    def _span(self, index: int) -> tuple[int, int]:
        first = index * self.block_bytes
        return first, min(first + self.block_bytes, self.size_bytes)
