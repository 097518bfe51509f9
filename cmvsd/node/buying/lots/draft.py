"""A segment whose level is chosen, while its bytes are gathered."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from cmvsd.media.presentation import Part, Role, Segment
from cmvsd.node.buying.lots.ranges import CRUMB_BYTES, PartRanges
from cmvsd.node.contract.actions import Share
from cmvsd.node.contract.messages import Terms
from cmvsd.node.contract.ranges import ByteRange

MEDIA_ROLES = (Role.VIDEO, Role.AUDIO)


@dataclass(frozen=True, slots=True)
class Claim:
    """What one lot takes of one part."""

    of: PartRanges
    range: ByteRange | None  # None for all of it
    size_bytes: int  # expected

    def overlaps(self, other: "Claim") -> bool:
        if self.of is not other.of:
            return False
        if self.range is None or other.range is None:
            return True
        return self.range.start < other.range.stop and other.range.start < self.range.stop


@dataclass(slots=True, eq=False)
class Draft:
    segment: Segment  # as the manifest had it when the level was chosen
    level: int
    parts: tuple[Part, ...]  # all that the segment has, in their order
    kept: dict[Part, bytes]  # those that were at hand already
    wanted: dict[Part, PartRanges]  # those to fetch, the picture last
    began_at: float
    shared: bool = False  # it is a neighbour's copy
    terms: Terms | None = None  # of its latest lot
    origin_wait_s: float = 0.0  # see `Want`
    unanswered_lots: int = 0  # in a row, that were taken back before the origin had answered
    cost: int = 0  # s(r) of all its lots
    prices: Counter[str] = field(default_factory=Counter)  # paid for them, by link
    auctions: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # likewise

    @property
    def complete(self) -> bool:
        return all(ranges.complete for ranges in self.wanted.values())

    @property
    def divisible(self) -> bool:
        return any(ranges.divisible for ranges in self.wanted.values())

    @property
    def is_blank(self) -> bool:
        """Whether nothing of the picture or the sound has come."""
        media = (ranges for part, ranges in self.wanted.items() if part.role in MEDIA_ROLES)
        return not any(ranges.pieces for ranges in media)

    @property
    def size_bytes(self) -> int:
        return sum(ranges.size_bytes for ranges in self.wanted.values())

    @property
    def missing_bytes(self) -> int:
        return sum(ranges.missing_bytes for ranges in self.wanted.values())

    @property
    def unordered_bytes(self) -> int:
        return sum(ranges.unordered_bytes for ranges in self.wanted.values())

    def claim(self, job: int, size_bytes: int) -> tuple[Claim, ...]:
        """Order about this many of the earliest bytes that nobody is fetching."""
        claims: list[Claim] = []
        for ranges in self.wanted.values():
            if ranges.unordered_bytes and (size_bytes >= CRUMB_BYTES or not claims):
                claim = Claim(ranges, *ranges.claim(job, size_bytes))
                claims.append(claim)
                size_bytes -= claim.size_bytes
        return tuple(claims)

    def stop_dividing(self) -> None:
        for ranges in self.wanted.values():
            ranges.stop_dividing()

    def shares(self) -> tuple[Share, ...]:
        """What each link has brought and been paid, the largest part first."""
        sizes_bytes: Counter[str] = Counter(dict.fromkeys(self.prices, 0))
        for ranges in self.wanted.values():
            for link, size_bytes in ranges.bytes_by_link():
                sizes_bytes[link] += size_bytes
        return tuple(
            Share(link, size, self.prices[link], tuple(dict.fromkeys(self.auctions[link])))
            for link, size in sizes_bytes.most_common()
        )
