"""The arithmetic that auctioneer and winner both do, and must agree on to the microcredit."""

from dataclasses import dataclass
from itertools import pairwise

from cmvsd.media.presentation import MAX_SEGMENT_BYTES
from cmvsd.node.contract.messages import MAX_PRICE, BidRow, Terms

# A manifest states an average or a peak bitrate, not a segment's size.
SIZE_TOLERANCE = 4
SIZE_SLACK_BYTES = 256 * 1024


def size_limit(expected_bytes: int) -> int:
    """The agreed size: a helper fetches no more than this, and a viewer accepts no more."""
    return min(SIZE_TOLERANCE * expected_bytes + SIZE_SLACK_BYTES, MAX_SEGMENT_BYTES)


def row_cost(terms: Terms, row: BidRow) -> int:
    return sum(terms.cost(lot.size_bytes) for lot in row.lots)


def marginal_scores(terms: Terms, rows: tuple[BidRow, ...]) -> tuple[int, ...]:
    """Eq. 14, of the scores in eq. 13. Costs beyond any possible price are all alike."""
    scores = [row.price - min(row_cost(terms, row), 2 * MAX_PRICE) for row in rows]
    return tuple(later - earlier for earlier, later in pairwise([0, *scores]))


@dataclass(frozen=True, slots=True)
class Tariff:
    """What one job costs once it is delivered."""

    terms: Terms
    premium: int  # its share of the damage
    ceiling: int  # its share of the bid

    def charge(self, size_bytes: int) -> int:
        """Eq. 16, with s(r) taken on the bytes that really came."""
        return min(self.terms.cost(size_bytes) + self.premium, self.ceiling)

    def largest_within(self, budget: int, size_bytes: int) -> int:
        """The most bytes, up to `size_bytes`, whose charge stays within `budget`."""
        if self.charge(size_bytes) <= budget:
            return size_bytes
        if budget <= self.premium:
            return 0
        # Two roundings down in `cost` make it less than 2 short of proportional.
        return size_bytes * (budget - self.premium) // (self.terms.cost(size_bytes) + 2)


def lot_tariffs(terms: Terms, row: BidRow, damage: int) -> list[Tariff]:
    """Spread a winning row's payment over its segments, since each is paid for on delivery."""
    count = len(row.lots)
    score = row.price - row_cost(terms, row)
    return [
        Tariff(terms, damage // count, terms.cost(lot.size_bytes) + score // count)
        for lot in row.lots
    ]


def document_tariff(cost_per_mb: int) -> Tariff:
    """The cost of the data, and nothing more."""
    return Tariff(Terms(1, cost_per_mb, 0, 1, 0, 0), 0, MAX_PRICE)
