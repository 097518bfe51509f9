"""What a viewer knows of one segment."""

from dataclasses import dataclass, field

from cmvsd.media.presentation import MAX_LEVELS, Part, Presentation, Segment


@dataclass(slots=True)
class Slot:
    """A segment that the buffer has room for."""

    segment: Segment
    ladder: tuple[float, ...]
    source: Presentation  # the newest that lists it
    listed_at: float
    entry: bool  # playback begins here
    level: int | None = None  # once it is held
    size_bytes: int = 0
    size_ratio: float | None = None  # once a download of it has shown how large it really is
    abandoned: int = MAX_LEVELS  # only a lower level is abandoned again, or that might never end
    outbid: bool = False  # a bid for it has lost
    stranded: bool = False  # the picture has stood at it, with nothing under way
    names: tuple[int, ...] = ()  # for each level, once another viewer has this video
    promises: dict[str, float] = field(default_factory=dict)  # of a copy: the first, by holder
    orders: dict[tuple[Part, ...], Presentation] = field(default_factory=dict)  # and their sources

    def parts(self, level: int, ordered: tuple[Part, ...] = ()) -> tuple[Part, ...]:
        """All of them, by the newest manifest or the one from which some were `ordered`."""
        source = self.orders.get(ordered, self.source)
        return source.parts(self.segment.index, level, entry=self.entry)


def lists(presentation: Presentation, segment: Segment) -> bool:
    """Whether it lists this very segment. A refresh may move a live one a little."""
    window = presentation.window
    if not (window.first if window else 0) <= segment.index < len(presentation):
        return False
    own = presentation.segment(segment.index)
    if window is None:
        return own == segment
    rates, own_rates = ([track.bitrate_mbps for track in s.ladder] for s in (segment, own))
    return rates == own_rates and abs(own.start_s - segment.start_s) < segment.duration_s / 2
