"""The forms chosen for eq. 3 have the shapes that the paper asks for."""

from itertools import pairwise

import pytest

from cmvsd.auction.paper import Paper, buffer_gain, degradation_loss, quality_gain
from tests.auction.markets import LADDER, outlook, peer_link


def steps(values):
    return [b - a for a, b in pairwise(values)]


def level(valuation, offer, buffer_s):
    return valuation.bid(offer, outlook(buffer_s))[0].picks[0].level


def test_quality_gain_rises_ever_more_slowly():
    even = tuple(mbps for mbps in (1, 2, 3, 4))
    rises = steps([0, *(quality_gain(even, i) for i in range(4))])
    assert min(rises) > 0
    assert max(steps(rises)) < 0


def test_buffer_gain_is_concave_and_falls_with_the_buffer():
    rises = steps([buffer_gain(10, added_s) for added_s in (0, 4, 8, 12)])
    assert min(rises) > 0
    assert max(steps(rises)) < 0
    assert buffer_gain(30, 4) < buffer_gain(10, 4)


def test_only_a_step_down_is_a_loss_and_it_is_linear():
    assert degradation_loss(1, 3) == 0
    one = degradation_loss(3, 2)
    assert degradation_loss(3, 1) == pytest.approx(2 * one)
    assert one > 0


def test_more_desire_buys_a_higher_level_and_a_dearer_link_a_lower():
    usual = level(Paper(), peer_link(9, cost_per_mb=0.5), 12)
    assert level(Paper(theta=3), peer_link(9, cost_per_mb=0.5), 12) > usual
    assert level(Paper(), peer_link(9, cost_per_mb=1.0), 12) < usual


@pytest.mark.parametrize(("rate_mbps", "expected_mbps"), [(0.01, 0.3), (2, 1.85), (9, 4.3)])
def test_a_cheap_link_is_asked_for_no_more_than_it_carries(rate_mbps, expected_mbps):
    assert LADDER[level(Paper(), peer_link(rate_mbps), 0)] == expected_mbps


@pytest.mark.parametrize("policy", ["optimal", "buffer", "bandwidth", "hybrid"])
def test_it_takes_a_steep_step_down_before_the_buffer_is_dry(policy):
    state = outlook(0.9, duration_s=1.0, before=20.0)
    assert Paper(policy).bid(peer_link(0.4), state)[0].picks[0].level == 0
