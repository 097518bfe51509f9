"""The arithmetic that auctioneer and winner both do, and must agree on to the microcredit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from cmvsd.auction import clear, displaced
from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Part
from cmvsd.node.contract.messages import MAX_PRICE, MAX_SCORE, MAX_TOTAL, BidRow, Result, Terms

# A manifest states an average or a peak bitrate, not a segment's size.
SIZE_TOLERANCE = 4  # that a helper fetches even if the bid does not cover it
COVERED_TOLERANCE = 12  # and that it fetches if the bid does
SURPRISE = 1.5  # beyond this, both sides act on the true size at once
SIZE_SLACK_BYTES = 256 * 1024
MAX_LENT_SKIP_BYTES = 4 * 2**20


def size_limit(expected_bytes: int) -> int:
    """What a helper fetches whatever it is paid, and all that the first release accepts."""
    return min(SIZE_TOLERANCE * expected_bytes + SIZE_SLACK_BYTES, MAX_SEGMENT_BYTES)


def row_cost(terms: Terms, row: BidRow) -> int:
    return sum(terms.cost(lot.size_bytes) for lot in row.lots)


def marginal_scores(terms: Terms, rows: tuple[BidRow, ...]) -> tuple[int, ...]:
    """Eq. 14, of the scores in eq. 13. Costs beyond any possible price are all alike."""
    scores = [row.price - min(row_cost(terms, row), 2 * MAX_PRICE) for row in rows]
    return tuple(later - earlier for earlier, later in pairwise([0, *scores]))


def weighted_results(
    auction: int, scores: Mapping[str, tuple[int, ...]], weights: Mapping[str, float], k: int
) -> dict[str, Result]:
    """The winners, where each bidder's scores count by a weight that its bid cannot change.

    This is an affine maximiser, so it is truthful if each winner pays the damage in its own scale.
    It is shown its rivals' scores in that scale, and so checks its price as if there were none.
    """

    def scaled(bidder: str, scale: float) -> tuple[int, ...]:
        steps = (round(step * weights[bidder] / scale) for step in scores[bidder])
        return tuple(min(max(step, -MAX_SCORE), MAX_SCORE) for step in steps)

    weighted = {bidder: [step * weights[bidder] for step in scores[bidder]] for bidder in scores}
    results = {}
    for winner, award in clear(weighted, k).items():
        rivals = tuple(scaled(other, weights[winner]) for other in scores if other != winner)
        damage = min(displaced(rivals, k, award.count), sum(scores[winner][: award.count]))
        results[winner] = Result(auction, award.count, round(damage), rivals)
    return results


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

    def covered_bytes(self, expected_bytes: int, parts: tuple[Part, ...]) -> int:
        """The largest job that the bid pays for in full, bytes before its ranges included."""
        before = sum(part.resource.byte_range[0] for part in parts if part.resource.byte_range)
        most = COVERED_TOLERANCE * expected_bytes + min(before, MAX_LENT_SKIP_BYTES)
        unbounded = replace(self, ceiling=MAX_TOTAL)
        return unbounded.largest_within(self.ceiling, min(most, MAX_SEGMENT_BYTES))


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


def copy_tariff(price: int) -> Tariff:
    return Tariff(Terms(1, 0, 0, 1, 0, 0), price, price)
