from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.auction import displaced
from cmvsd.auction.debt import LEAST_WEIGHT
from cmvsd.net.channel import wire
from cmvsd.node.common.pricing import (
    Tariff,
    lot_tariffs,
    marginal_scores,
    row_cost,
    weighted_results,
)
from cmvsd.node.contract.messages import BidRow, Lot, Terms

sizes = st.integers(1, 10**7)
money = st.integers(0, 10**8)
terms = st.builds(Terms, st.just(4), money, money, st.integers(1, 10**5), st.just(0), st.just(0))
seeded = settings(derandomize=True, deadline=None)


def test_marginal_scores_are_the_steps_of_price_less_cost():
    lot = Lot(1000, 1_000_000)
    rows = (BidRow((lot,), 18), BidRow((lot, lot), 35), BidRow((lot, lot, lot), 44))
    assert marginal_scores(Terms(3, 10, 0, 1000, 0, 0), rows) == (8, 7, -1)


@seeded
@given(terms, st.lists(st.tuples(sizes, sizes), min_size=1, max_size=4), money, money)
def test_whatever_the_real_sizes_the_payment_stays_within_the_bid(terms, lots, damage, surplus):
    row = BidRow(tuple(Lot(1, expected) for expected, _ in lots), 0)
    cost = row_cost(terms, row)
    tariffs = lot_tariffs(terms, BidRow(row.lots, cost + damage + surplus), damage)
    charges = [
        (t.charge(stated), t.charge(real)) for t, (stated, real) in zip(tariffs, lots, strict=True)
    ]
    assert sum(real for _, real in charges) <= cost + damage + surplus
    assert 0 <= cost + damage - sum(stated for stated, _ in charges) < len(lots)


@seeded
@given(terms, money, money, sizes)
def test_a_budget_is_never_overspent(terms, premium, budget, size_bytes):
    tariff = Tariff(terms, premium, 10**12)
    largest = tariff.largest_within(budget, size_bytes)
    assert 0 <= largest <= size_bytes
    assert largest == 0 or tariff.charge(largest) <= budget


steps = st.lists(st.integers(-1000, 10**6), min_size=1, max_size=3).map(tuple)
weights = st.sampled_from([1.0, 0.7, 0.1, LEAST_WEIGHT])


@seeded
@given(st.lists(st.tuples(steps, weights), min_size=1, max_size=4), steps, st.integers(1, 3))
def test_under_any_weights_no_misreport_gains_and_a_released_winner_can_check(bidders, lie, k):
    scores = {str(n): own[:k] for n, (own, _) in enumerate(bidders)}
    weight = {str(n): weight for n, (_, weight) in enumerate(bidders)}
    truth = scores["0"]

    def payoff(claimed):
        result = weighted_results(1, scores | {"0": claimed}, weight, k).get("0")
        if result is None:
            return 0
        assert result.damage <= displaced(result.rivals, k, result.count)
        assert result.damage <= sum(claimed[: result.count])
        assert wire.decode(wire.encode(result)) == result
        return sum(truth[: result.count]) - result.damage

    rounding = 2 * k
    assert payoff(lie[: len(truth)]) <= payoff(truth) + rounding
