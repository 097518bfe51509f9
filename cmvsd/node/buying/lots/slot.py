"""What a viewer knows of one segment."""

from dataclasses import dataclass, field

from cmvsd.media.presentation import MAX_LEVELS, Part, Presentation, Segment
from cmvsd.media.raw import RawSource
from cmvsd.node.buying.lots.draft import Draft


@dataclass(slots=True)
class Slot:
    """A segment that the buffer has room for. It is wanted, then has a draft, and then is held."""

    segment: Segment
    ladder: tuple[float, ...]
    source: Presentation  # the newest that lists it
    listed_at: float
    entry: bool  # playback begins here
    draft: Draft | None = None  # taking it away cancels its lots
    level: int | None = None  # once it is held
    size_bytes: int = 0  # likewise
    size_ratio: float | None = None  # once a download of it has shown how large it really is
    below: int = MAX_LEVELS  # it has stepped down from this level, so only lower ones are tried
    whole: bool = False  # the origin has refused some of it, so one link tries it at a time
    gave_way: bool = False  # a draft of it was given up for a neighbour's copy
    served_at: float = 0.0  # when a lot of it last ended
    names: tuple[int, ...] = ()  # for each level, once another viewer has this video
    promises: dict[str, float] = field(default_factory=dict)  # of a copy: the first, by holder

    def parts(self, level: int) -> tuple[Part, ...]:
        return self.source.parts(self.segment.index, level, entry=self.entry)


def lists(presentation: Presentation, segment: Segment) -> bool:
    """Whether it lists this very segment. A refresh may move a live one a little."""
    window = presentation.window
    if not (window.first if window else 0) <= segment.index < len(presentation):
        return False
    if isinstance(presentation, RawSource):  # a block is the same, whatever time it was given
        return True
    own = presentation.segment(segment.index)
    if window is None:
        return own == segment
    rates, own_rates = ([track.bitrate_mbps for track in s.ladder] for s in (segment, own))
    return rates == own_rates and abs(own.start_s - segment.start_s) < segment.duration_s / 2
