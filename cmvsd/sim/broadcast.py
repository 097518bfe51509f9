"""A video that is sent live: each segment is listed once it is over, and for a while."""

from bisect import bisect_right
from dataclasses import dataclass

from cmvsd.media.presentation import Part, Segment, Window
from cmvsd.sim.video import Video


@dataclass(frozen=True)
class Broadcast:
    video: Video
    began_at: float
    listed: int = 10  # segments
    delay_segments: int = 3

    def edge(self, time_s: float) -> int:
        """How many segments are over."""
        return bisect_right(self.video.starts_s, time_s - self.began_at) - 1

    def signed(self, link: str, time_s: float) -> "Listing":
        """The copy that the origin gives this link at this time."""
        video, count = self.video.signed(link, time_s), self.edge(time_s)
        first = max(0, count - self.listed)
        start = max(first, count - self.delay_segments)
        window = Window(first, start, self.delay_segments * video.segment_s, video.segment_s)
        return Listing(video, count, window)


@dataclass(frozen=True)
class Listing:
    """A live `Presentation`."""

    video: Video
    count: int
    window: Window

    notes = subtitles = ()

    @property
    def final(self) -> bool:
        return self.count == len(self.video)

    @property
    def duration_s(self) -> float:
        return self.video.starts_s[self.count]

    def __len__(self) -> int:
        return self.count

    def segment(self, index: int) -> Segment:
        return self.video.segment(self._listed(index))

    def index_at(self, position_s: float) -> int:
        return min(max(self.video.index_at(position_s), self.window.first), self.count - 1)

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        return self.video.parts(self._listed(index), level)

    def _listed(self, index: int) -> int:
        if not self.window.first <= index < self.count:
            raise IndexError(f"segment {index} is not listed")
        return index
