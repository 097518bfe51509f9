"""The viewers that need the same next segments as this one, up to the same level.

They buy as one viewer would: at the foremost playhead, and from all their links. Whoever
begins a segment buys all its lots, and gives the others copies.
"""

import zlib
from dataclasses import dataclass, field

from cmvsd.auction.copies import HANDOVER_S
from cmvsd.media.presentation import Segment

PRIOR_WIFI_MBPS = 4.0
STAGGER_S = 0.15  # between companions that find a segment at once; a WiFi round trip is less
TIMED_BYTES = 100_000  # a smaller copy that is slow says more about round trips than about the rate


@dataclass(frozen=True, slots=True)
class Place:
    """A companion's, on this viewer's timeline."""

    next_index: int  # the first segment that it lacks
    position_s: float
    until_s: float  # as far as its buffer has room


@dataclass(slots=True)
class Companions:
    own_id: str
    places: dict[str, Place] = field(default_factory=dict)
    awaited: dict[int, float] = field(default_factory=dict)  # the bitrates of those left to copies
    wifi_mbps: float = PRIOR_WIFI_MBPS  # at which copies arrive
    _timed: bool = False

    def on_given(self, rate_mbps: float) -> None:
        """Until a copy has arrived. A viewer that feared each would be late would never learn."""
        if not self._timed:
            self.wifi_mbps = max(PRIOR_WIFI_MBPS, rate_mbps)

    def on_copied(self, size_bytes: int, elapsed_s: float) -> None:
        """The rate falls at once, and at most doubles."""
        rate_mbps = size_bytes * 8e-6 / max(elapsed_s, 1e-3)
        if size_bytes >= TIMED_BYTES or rate_mbps > self.wifi_mbps:
            self.wifi_mbps, self._timed = min(rate_mbps, 2 * self.wifi_mbps), True

    def crossing_s(self, size_bytes: int) -> float:
        """That a copy may take. Where that is long, downloads through helpers share the air."""
        usual_s = size_bytes * 8e-6 / self.wifi_mbps
        return usual_s + max(0.0, usual_s - HANDOVER_S)

    def lead_s(self, index: int, position_s: float) -> float:
        """By how much sooner the foremost companion that lacks this segment needs it."""
        ahead_s = [place.position_s for place in self.places.values() if place.next_index <= index]
        return max(0.0, max(ahead_s) + HANDOVER_S - position_s) if ahead_s else 0.0

    def leaves(self, link: str, segment: Segment, position_s: float) -> bool:
        """Whether another is to begin this segment on this link, so that no two bid it up."""
        others = self._lacking(segment)
        if link == self.own_id or not others or segment.start_s - position_s < segment.duration_s:
            return False
        buyer = min([self.own_id, *others], key=lambda peer: zlib.crc32(f"{link}{peer}".encode()))
        return link in others or buyer != self.own_id

    def delay_s(self, segment: Segment) -> float:
        """Returns how long to leave a new segment to the others, so that only one begins it."""
        if not self.places:
            return 0.0

        others = (peer for peer, place in self.places.items() if place.next_index <= segment.index)
        return STAGGER_S * sum(peer < self.own_id for peer in others)

    def _lacking(self, segment: Segment) -> list[str]:
        return [
            peer
            for peer, place in self.places.items()
            if place.next_index <= segment.index and segment.end_s <= place.until_s
        ]
