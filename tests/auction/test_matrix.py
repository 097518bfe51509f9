"""Propositions 1 and 2 for both valuations, against brute force."""

import itertools
from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.auction import clear
from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Offer
from cmvsd.auction.paper import Paper, loss_for
from cmvsd.auction.policies import Policy
from tests.auction.markets import outlook, score, want

seeded = settings(derandomize=True, deadline=None, max_examples=120, database=None)
offers = st.builds(
    Offer,
    k=st.integers(1, 3),
    cost_per_mb=st.floats(0, 0.3),
    cost_per_s=st.floats(0, 0.01),
    rate_mbps=st.floats(0.01, 50),
    latency_s=st.floats(0, 0.5),
    queued_s=st.floats(0, 5),
)
valuations = st.builds(
    Paper,
    st.sampled_from(["optimal", "optimal", *get_args(Policy)]),
    st.floats(0.1, 5),
)


@st.composite
def auctions(draw):
    """An offer, and a viewer with gaps in its buffer and uneven segments."""
    offer, buffer_s = draw(offers), draw(st.floats(0, 40))
    rates = sorted(draw(st.sets(st.integers(1, 60), min_size=1, max_size=4)))
    ladder = tuple(rate / 10 for rate in rates)
    neighbour = st.none() | st.sampled_from(ladder)
    wants = []
    for index in sorted(draw(st.sets(st.integers(0, 5), min_size=1))):
        plain = want(index, buffer_s + 4 * index, ladder, draw(st.sampled_from([1.0, 4.0, 10.0])))
        wants.append(replace(plain, before=draw(neighbour)))
    own, others = draw(st.none() | offers), draw(st.lists(offers, max_size=2))
    viewers = draw(st.integers(1, 4))
    state = outlook(buffer_s, own=own, others=others, wants=tuple(wants), viewers=viewers)
    return offer, state


def only_link(auction):
    """The propositions are about an auction that is entered, and the only link's always is."""
    offer, state = auction
    return offer, replace(state, own=None, others=())


def every_row(valuation, offer, state):
    """For each count, the true score of every choice of levels."""
    stages, loss = valuation.stages(offer, state), loss_for(state)

    def true_score(levels):
        total, last = 0.0, (None, None)
        for stage, level in zip(stages, levels, strict=False):
            segment, quality = stage.want, stage.want.ladder[level]
            before = last[1] if last[0] == segment.index - 1 else segment.before
            total += stage.gains[level] - offer.cost(segment.sizes_bytes[level])
            total -= loss(before, quality) if before else 0.0
            last = (segment.index, quality)
        return total

    return [
        {levels: true_score(levels) for levels in itertools.product(*(s.gains for s in stages[:n]))}
        for n in range(1, len(stages) + 1)
    ]


def marginal(totals):
    return [b - a for a, b in itertools.pairwise([0.0, *totals])]


@seeded
@given(valuations, auctions().map(only_link))
def test_each_row_has_the_best_levels_and_its_true_utility_as_price(valuation, auction):
    offer, state = auction
    rows, choices = valuation.bid(offer, state), every_row(valuation, offer, state)
    assert len(rows) <= offer.k
    for row, scores in zip(rows, choices, strict=False):
        levels = tuple(pick.level for pick in row.picks)
        assert score(offer, state, row) == pytest.approx(scores[levels], abs=1e-9)
        assert scores[levels] == pytest.approx(max(scores.values()), abs=1e-9)


@seeded
@given(
    valuations,
    auctions().map(only_link),
    st.dictionaries(st.sampled_from("ab"), st.lists(st.floats(-0.2, 1.5), max_size=3)),
    st.randoms(use_true_random=False),
)
def test_no_misreported_bitrate_or_price_gains(valuation, auction, rivals, random):
    offer, state = auction

    def payoff(true_scores, claimed_scores):
        award = clear({**rivals, "me": marginal(claimed_scores)}, offer.k).get("me")
        return true_scores[award.count - 1] - award.damage if award else 0.0

    truth = [score(offer, state, row) for row in valuation.bid(offer, state)]
    honest = payoff(truth, truth)
    assert honest >= -1e-9
    choices = every_row(valuation, offer, state)
    for _ in range(4):
        worth = [random.choice(list(scores.values())) for scores in choices]
        claimed = [value + random.uniform(-1, 2) for value in worth]
        assert payoff(worth, worth) <= honest + 1e-9
        assert payoff(worth, claimed) <= honest + 1e-9


@seeded
@given(
    auctions(),
    st.dictionaries(st.sampled_from("ab"), st.lists(st.floats(-0.2, 1.5), max_size=3)),
    st.randoms(use_true_random=False),
)
def test_no_misreported_price_for_lots_gains(auction, rivals, random):
    offer, state = auction
    rows = Lookahead().bid(offer, state)
    truth = [row.value - sum(offer.cost(pick.size_bytes) for pick in row.picks) for row in rows]
    assert len(rows) <= offer.k
    assert all(step > 0 for step in marginal(truth))

    def payoff(claimed_scores):
        award = clear({**rivals, "me": marginal(claimed_scores)}, offer.k).get("me")
        return truth[award.count - 1] - award.damage if award else 0.0

    assert payoff(truth) >= -1e-9
    for _ in range(4):
        assert payoff([value + random.uniform(-1, 2) for value in truth]) <= payoff(truth) + 1e-9
