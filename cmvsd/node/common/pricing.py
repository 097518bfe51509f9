"""The arithmetic that auctioneer and winner both do, and must agree on to the microcredit."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from cmvsd.auction import clear, displaced
from cmvsd.media.presentation import MAX_SEGMENT_BYTES
from cmvsd.node.contract.messages import MAX_PRICE, MAX_SCORE, BidRow, Result, Terms

# A manifest states an average or a peak bitrate, not a segment's size.
SIZE_TOLERANCE = 4  # by which a download may exceed its lot; a larger one is bid for anew
SURPRISE = 1.5  # beyond this, both sides act on the true size at once
SIZE_SLACK_BYTES = 256 * 1024
MAX_LENT_SKIP_BYTES = 4 * 2**20  # before a job's ranges, where the origin ignores Range
OVERHEAD_BYTES = 128 * 1024  # of a job's handshakes, requests and headers
OVERHEAD_SHARE = 16  # TLS records and HTTP chunks add less than one part in so many
PREMIUM_S = 2.0  # of a link's time, over which the premium of a whole segment is earned


def size_limit(expected_bytes: int) -> int:
    """The largest download that a lot of this size may turn out to be."""
    return min(SIZE_TOLERANCE * expected_bytes + SIZE_SLACK_BYTES, MAX_SEGMENT_BYTES)


def with_overhead(body_bytes: int) -> int:
    """The grant that is enough for answers with bodies of this size."""
    return body_bytes + body_bytes // OVERHEAD_SHARE + OVERHEAD_BYTES


def grant_limit(expected_bytes: int) -> int:
    """The most that a helper grants for a lot of this size."""
    body_bytes = size_limit(expected_bytes) + MAX_LENT_SKIP_BYTES
    return with_overhead(min(body_bytes, MAX_SEGMENT_BYTES))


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
    """What one job costs, by the bytes that were carried for it, whether or not it ended well."""

    terms: Terms
    premium: int = 0  # its share of the damage
    ceiling: int = MAX_PRICE  # its share of the bid
    earned_bytes: int = 1  # that earn the whole premium; fewer earn their part of it

    def charge(self, size_bytes: int) -> int:
        """Eq. 16, with s(r) taken on the bytes that were really carried.

        By the megabit, each byte has the same price. By the lot, the premium gives way to the bid
        where the bytes are more than it named. The cost never does, so no byte goes unpaid.
        """
        cost = self.terms.cost(size_bytes)
        if self.terms.by_megabit:
            return cost + self.premium * size_bytes // self.earned_bytes
        premium = self.premium * min(size_bytes, self.earned_bytes) // self.earned_bytes
        return max(cost, min(cost + premium, self.ceiling))

    def largest_within(self, budget: int, size_bytes: int) -> int:
        """The most bytes, up to `size_bytes`, whose charge stays within `budget`."""
        return bisect_right(range(1, size_bytes + 1), budget, key=self.charge)


def lot_tariffs(terms: Terms, row: BidRow, damage: int) -> list[Tariff]:
    """Spread a winning row's payment over its lots, since each is paid for by itself.

    By the lot, a premium is earned within `PREMIUM_S` however large the lot is said to be. A helper
    cannot tell a whole answer from part of one, so a winner would otherwise gain by overstating it.
    """
    count = len(row.lots)
    if terms.by_megabit:
        row_bytes = sum(lot.size_bytes for lot in row.lots)
        return [Tariff(terms, premium=damage, earned_bytes=row_bytes)] * count
    score = row.price - row_cost(terms, row)
    soon_bytes = round(terms.rate_kbps * 125 * PREMIUM_S)
    return [
        Tariff(
            terms,
            premium=damage // count,
            ceiling=terms.cost(lot.size_bytes) + score // count,
            earned_bytes=min(lot.size_bytes, soon_bytes),
        )
        for lot in row.lots
    ]


def size_weights(bids: Mapping[str, tuple[BidRow, ...]]) -> dict[str, float]:
    """Returns the weights by which scores compare by the megabit, with 1 for the smallest lot.

    Otherwise a viewer with a full buffer would outbid one in need, just by taking a longer turn.
    """
    sizes_bytes = {
        bidder: max(sum(lot.size_bytes for lot in row.lots) / len(row.lots) for row in rows)
        for bidder, rows in bids.items()
    }
    return {bidder: min(sizes_bytes.values()) / size for bidder, size in sizes_bytes.items()}


def document_tariff(cost_per_mb: int) -> Tariff:
    """The cost of the data, and nothing more."""
    return Tariff(Terms(1, cost_per_mb, 0, 1, 0, 0))


def copy_tariff(price: int) -> Tariff:
    return Tariff(Terms(1, 0, 0, 1, 0, 0), price, price)
