"""The forms chosen for eq. 3 have the shapes that the paper asks for."""

from functools import partial
from itertools import pairwise

import pytest

from cmvsd.auction.paper import BETTER_ELSEWHERE, Paper, buffer_gain, degradation_loss, quality_gain
from cmvsd.auction.valuation import TOO_SLOW
from tests.auction.markets import LADDER, outlook, own_link, peer_link


def steps(values):
    return [b - a for a, b in pairwise(values)]


def level(valuation, offer, buffer_s):
    return valuation.bid(offer, outlook(buffer_s))[0].picks[0].level


def test_quality_gain_rises_ever_more_slowly():
    rises = steps([0, *(quality_gain(mbps, 1) for mbps in (1, 2, 3, 4))])
    assert min(rises) > 0
    assert max(steps(rises)) < 0


def test_buffer_gain_is_concave_and_falls_with_the_buffer():
    rises = steps([buffer_gain(10, added_s) for added_s in (0, 4, 8, 12)])
    assert min(rises) > 0
    assert max(steps(rises)) < 0
    assert buffer_gain(30, 4) < buffer_gain(10, 4)


def test_only_a_step_down_is_a_loss_and_it_is_linear():
    loss = partial(degradation_loss, top_mbps=5, segment_s=4)
    assert loss(1, 3) == 0
    one = loss(3, 2)
    assert loss(3, 1) == pytest.approx(2 * one)
    assert one > 0


def test_more_desire_buys_a_higher_level_and_a_dearer_link_a_lower():
    usual = level(Paper(), peer_link(9, cost_per_mb=0.5), 12)
    assert level(Paper(theta=3), peer_link(9, cost_per_mb=0.5), 12) > usual
    assert level(Paper(), peer_link(9, cost_per_mb=1.0), 12) < usual


@pytest.mark.parametrize(("buffer_s", "expected_mbps"), [(0, 0.3), (7, 1.2), (20, 1.85), (50, 4.3)])
def test_only_a_surplus_of_buffer_buys_a_level_above_the_links_rate(buffer_s, expected_mbps):
    assert LADDER[level(Paper(), peer_link(2), buffer_s)] == expected_mbps


def test_a_full_buffer_leaves_its_one_slot_to_the_link_with_the_higher_score():
    slow, fast = own_link(0.5), peer_link(3.5)
    assert Paper().bid(slow, outlook(55, others=[fast], own_offer=True)) is BETTER_ELSEWHERE
    assert Paper().bid(fast, outlook(55, own=slow))
    assert Paper().bid(slow, outlook(40, others=[fast], own_offer=True)), "there is work for both"


def test_a_link_that_would_be_late_leaves_the_next_segment_to_a_quicker_one():
    assert Paper().bid(own_link(0.05), outlook(4, others=[peer_link(3)])) is TOO_SLOW
    assert Paper().bid(own_link(0.05), outlook(4))


def test_a_viewer_about_to_stall_outbids_a_full_one_despite_its_step_down():
    (needy,) = Paper().bid(peer_link(3.6), outlook(3, duration_s=10, before=4.3))
    (full,) = Paper().bid(peer_link(3.6), outlook(45, duration_s=10, before=4.3))
    assert needy.picks[0].level < full.picks[0].level
    assert needy.value > full.value


@pytest.mark.parametrize("policy", ["optimal", "buffer", "bandwidth", "hybrid"])
def test_it_takes_a_steep_step_down_before_the_buffer_is_dry(policy):
    state = outlook(0.9, duration_s=1.0, before=20.0)
    assert Paper(policy).bid(peer_link(0.4), state)[0].picks[0].level == 0
