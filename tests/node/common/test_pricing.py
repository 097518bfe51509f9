from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.auction import displaced
from cmvsd.auction.debt import LEAST_WEIGHT
from cmvsd.net.channel import wire
from cmvsd.node.common.pricing import (
    PREMIUM_S,
    Tariff,
    lot_tariffs,
    marginal_scores,
    row_cost,
    size_weights,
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
def test_a_price_exceeds_its_bid_only_by_the_cost_of_further_bytes(terms, lots, damage, surplus):
    row = BidRow(tuple(Lot(1, expected) for expected, _ in lots), 0)
    cost = row_cost(terms, row)
    tariffs = lot_tariffs(terms, BidRow(row.lots, cost + damage + surplus), damage)
    charges = [
        (t.charge(stated), t.charge(real)) for t, (stated, real) in zip(tariffs, lots, strict=True)
    ]
    beyond = sum(max(0, terms.cost(real) - terms.cost(stated)) for stated, real in lots)
    at_cost = sum(terms.cost(real) for _, real in lots)
    assert at_cost <= sum(real for _, real in charges) <= cost + damage + surplus + beyond
    assert 0 <= cost + damage - sum(stated for stated, _ in charges) < len(lots)


@seeded
@given(terms, money, sizes, st.integers(2, 10))
def test_overstating_a_lot_does_not_lower_the_premium_of_a_turn(terms, damage, size_bytes, times):
    turn_bytes = round(terms.rate_kbps * 125 * PREMIUM_S)
    size_bytes += turn_bytes

    def premium(stated_bytes):
        lots = (Lot(1, stated_bytes),)
        (tariff,) = lot_tariffs(terms, BidRow(lots, terms.cost(stated_bytes) + damage), damage)
        return tariff.charge(size_bytes) - terms.cost(size_bytes)

    assert premium(times * size_bytes) == premium(size_bytes) == damage


def test_a_job_that_breaks_off_early_earns_its_part_of_the_premium():
    terms = Terms(1, 1000, 0, 8000, 0, 0)
    (tariff,) = lot_tariffs(terms, BidRow((Lot(1, 1_000_000),), 9000), damage=4000)
    assert [tariff.charge(size) for size in (0, 250_000, 1_000_000)] == [0, 1250, 5000]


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


BY_MEGABIT = Terms(1, 8000, 500, 2000, 0, 0, by_megabit=True)
lot_sizes = st.integers(10**4, 10**6)
per_mb = st.integers(0, 10**6)


def row_of(size_bytes, price_per_mb):
    return BidRow((Lot(1, size_bytes),), price_per_mb * size_bytes // 10**6)


def charge_by_the_megabit(bids, size_bytes):
    """Returns what the bidder "0" pays for so many bytes, or None if it does not win."""
    scores = {bidder: marginal_scores(BY_MEGABIT, (row,)) for bidder, row in bids.items()}
    weights = size_weights({bidder: (row,) for bidder, row in bids.items()})
    result = weighted_results(1, scores, weights, 1).get("0")
    if result is None:
        return None
    (tariff,) = lot_tariffs(BY_MEGABIT, bids["0"], result.damage)
    return tariff.charge(size_bytes)


@settings(seeded, max_examples=300)
@given(
    st.lists(st.tuples(lot_sizes, per_mb), min_size=1, max_size=3),
    st.tuples(lot_sizes, per_mb),
    st.sampled_from([0.1, 0.5, 0.9, 1.1, 2, 10]),
    st.one_of(st.none(), per_mb),
)
def test_by_the_megabit_understating_or_overstating_a_lot_gains_nothing(rivals, own, times, lie):
    """The liar names another size, and perhaps another price, and takes the same bytes."""
    size_bytes, value_per_mb = own
    bids = {str(n): row_of(*rival) for n, rival in enumerate(rivals, 1)}
    truth = row_of(size_bytes, value_per_mb)
    false = row_of(round(times * size_bytes), value_per_mb if lie is None else lie)

    def payoff(row):
        charge = charge_by_the_megabit({"0": row} | bids, size_bytes)
        return 0 if charge is None else truth.price - charge

    smallest_bytes = min(row.lots[0].size_bytes for row in (truth, false, *bids.values()))
    rounding = 6 * size_bytes / smallest_bytes
    assert payoff(false) <= payoff(truth) + rounding


def test_by_the_megabit_a_small_lot_in_need_beats_a_large_one_that_bids_more_in_all():
    bids = {"0": row_of(100_000, 50_000), "sated": row_of(1_000_000, 30_000)}
    assert bids["0"].price < bids["sated"].price
    assert charge_by_the_megabit(bids, 100_000) == row_of(100_000, 30_000).price
