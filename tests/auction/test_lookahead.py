"""What a viewer with the default valuation bids for."""

import pytest

from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.plan import plan_for
from cmvsd.auction.turns import MIN_LOT_BYTES, MIN_TURN_S, TURN_SHARE
from cmvsd.auction.worth import STALL_WORTH
from tests.auction.markets import LADDER, outlook, own_link, peer_link, score, want


def bid(offer, buffer_s, theta=1.0, **state):
    return Lookahead(theta=theta).bid(offer, outlook(buffer_s, **state))


def pick(offer, buffer_s, **state):
    return bid(offer, buffer_s, **state)[0].picks[0]


def margin(offer, buffer_s, **state):
    """The score for a megabit, by which bids are ranked."""
    row = bid(offer, buffer_s, **state)[0]
    return score(offer, outlook(buffer_s, **state), row) / (row.picks[0].size_bytes * 8e-6)


def place(chosen):
    return chosen.index, chosen.level


@pytest.mark.parametrize("rate_mbps", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("viewers", [1, 5])
def test_with_no_other_way_it_takes_the_next_segment_at_the_lowest_level(rate_mbps, viewers):
    assert place(pick(peer_link(rate_mbps), 0, viewers=viewers)) == (10, 0)


def test_at_its_target_buffer_it_plans_on_its_share_of_the_pool():
    state = {"others": [peer_link(1.2), peer_link(1.2)]}
    assert LADDER[pick(peer_link(1.2), 30, viewers=3, **state).level] == 1.2
    assert LADDER[pick(peer_link(1.2), 30, viewers=5, **state).level] == 0.75


def test_it_builds_less_buffer_on_a_link_that_carries_the_top_level():
    assert pick(peer_link(4.5), 8).level == len(LADDER) - 1
    assert LADDER[pick(peer_link(1.25), 8).level] < 1.2


def test_a_fuller_buffer_buys_a_higher_level():
    levels = [pick(peer_link(1.2), buffer_s).level for buffer_s in (8, 30, 54)]
    assert levels[0] < levels[1] < levels[2]


def test_it_spends_its_buffer_as_the_video_ends():
    assert pick(peer_link(1.2), 24, remaining_s=40).level > pick(peer_link(1.2), 24).level


def test_a_full_buffer_shows_that_rivals_leave_capacity_unused():
    assert pick(peer_link(5), 56, viewers=5).level == len(LADDER) - 1


def test_a_small_buffer_that_fills_does_not_swing_the_share():
    def share_mbps(buffer_s):
        state = outlook(buffer_s, viewers=3, max_buffer_s=16.0)
        return plan_for(peer_link(3.0), state, theta=1.0).share_mbps

    assert share_mbps(8.0) == share_mbps(12.0) == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("level", [2, 3])
def test_between_two_levels_it_keeps_the_one_that_it_has(level):
    assert pick(peer_link(1.5), 32, before=LADDER[level]).level == level


@pytest.mark.parametrize("rate_mbps", [0.5, 2, 5])
@pytest.mark.parametrize(("buffer_s", "turn_s"), [(0, MIN_TURN_S), (8, TURN_SHARE * 8)])
def test_a_lot_takes_one_turn_on_any_link(rate_mbps, buffer_s, turn_s):
    link, large = peer_link(rate_mbps), (want(10, buffer_s, ladder=(20.0,)),)
    chosen = pick(link, buffer_s, wants=large, others=[peer_link(3)])
    assert link.transfer_s(chosen.size_bytes) == pytest.approx(turn_s, abs=1e-3)


def test_a_lot_is_no_longer_than_its_links_owner_can_spare():
    link = peer_link(2, turn_s=0.5)
    assert link.transfer_s(pick(link, 30, viewers=2).size_bytes) == pytest.approx(0.5)


@pytest.mark.parametrize(("buffer_s", "state"), [(50, {"others": [peer_link(2)]}), (2, {})])
def test_with_a_full_buffer_or_a_sole_link_a_lot_is_a_whole_segment(buffer_s, state):
    chosen = pick(peer_link(2), buffer_s, **state)
    assert chosen.size_bytes == want(10, 0).sizes_bytes[chosen.level]


def test_a_slow_link_takes_a_little_of_the_next_segment_at_the_level_that_all_can_bring():
    chosen = pick(peer_link(0.128), 30, others=[peer_link(1.8)], before=LADDER[3])
    assert place(chosen) == (10, 3)
    assert chosen.size_bytes < want(10, 0).sizes_bytes[3] / 5


def test_a_link_too_slow_for_the_next_segment_takes_the_first_that_it_can_bring_in_time():
    slow = peer_link(0.03)
    chosen = pick(slow, 2, others=[peer_link(3)])
    assert (chosen.index, chosen.size_bytes) == (11, MIN_LOT_BYTES)


def test_where_segments_go_whole_a_slow_link_takes_a_far_one_and_lowers_no_level():
    wants = tuple(want(10 + i, 20 + 4 * i, before=1.85, divisible=False) for i in range(10))
    slow = peer_link(0.25)
    chosen = pick(slow, 20, wants=wants, others=[peer_link(2)])
    assert LADDER[chosen.level] == 1.85
    assert 20 < slow.transfer_s(chosen.size_bytes) < wants[chosen.index - 10].due_s


def test_a_link_too_slow_for_anything_gets_no_bid_until_the_others_have_long_sold_nothing():
    state = {"others": [peer_link(3)]}
    assert bid(peer_link(0.01), 0, wants=(want(10, 0),), **state) == ()
    assert bid(peer_link(0.01), 0, wants=(want(10, 0, neglected_s=20),), **state) != ()


def test_the_emptier_buffer_outbids_the_fuller():
    margins = [margin(peer_link(2), buffer_s, viewers=3) for buffer_s in (2, 10, 30)]
    assert margins[0] > margins[1] > margins[2]


def test_long_segments_do_not_outbid_an_emptier_buffer_of_short_ones():
    long = margin(peer_link(4), 30, duration_s=10.0, viewers=2)
    assert margin(peer_link(4), 20, duration_s=2.0, viewers=2) > long


def test_the_last_bytes_of_a_segment_are_worth_all_of_its_playing_time():
    def value(left_bytes):
        rest = (want(10, 0, ladder=(1.0,), sizes_bytes=(left_bytes,)),)
        return bid(peer_link(1), 0, wants=rest)[0].value

    assert value(30_000) == pytest.approx(STALL_WORTH * 4, rel=0.05)


def test_between_equals_a_link_goes_to_its_owner():
    state = {"viewers": 2, "before": 1.85}
    owner = margin(own_link(2), 30, own_offer=True, others=[peer_link(2)], **state)
    assert owner > 1.02 * margin(peer_link(2), 30, own=own_link(2), **state)


def test_no_peer_is_paid_for_what_the_own_link_brings_in_time():
    assert bid(peer_link(50), 12, own=own_link(5)) == ()
    assert bid(peer_link(50), 12, own=own_link(2)) != ()
    assert bid(peer_link(50), 1, own=own_link(5, queued_s=3)) != ()


def test_a_dear_own_link_rests_while_cheaper_peers_suffice():
    dear = own_link(10, cost_per_mb=0.2)
    assert bid(dear, 20, own_offer=True, others=[peer_link(10)]) == ()
    assert bid(dear, 20, own_offer=True, others=[peer_link(0.5)]) != ()


def test_a_dear_link_is_used_at_a_lower_level_unless_desire_is_higher():
    dear = peer_link(20, cost_per_mb=0.7)
    assert LADDER[pick(dear, 32).level] == 1.2
    assert pick(dear, 32, theta=4).level == len(LADDER) - 1


def test_no_price_keeps_a_viewer_from_its_own_only_link_but_a_peer_can_ask_too_much():
    ruinous = STALL_WORTH * 1000
    assert place(pick(own_link(2, cost_per_mb=ruinous), 0, own_offer=True)) == (10, 0)
    assert bid(peer_link(2, cost_per_mb=ruinous), 0) == ()


def test_k_lots_are_bid_for_in_order_and_a_segment_keeps_its_level():
    rows = bid(peer_link(3, k=4), 4, others=[peer_link(3)])
    assert [len(row.picks) for row in rows] == [1, 2, 3, 4]
    picks = rows[-1].picks
    assert [each.index for each in picks] == sorted(each.index for each in picks)
    first_bytes = sum(each.size_bytes for each in picks if each.index == 10)
    assert picks[1].index == 10
    assert first_bytes <= want(10, 0).sizes_bytes[picks[0].level]


def test_more_links_do_not_lower_the_target_for_they_may_fade_together():
    one = plan_for(peer_link(3.0), outlook(20), theta=1.0)
    three = plan_for(peer_link(1.0), outlook(20, others=[peer_link(1.0)] * 2), theta=1.0)
    assert three.bitrate_mbps == pytest.approx(one.bitrate_mbps)


def test_a_buffer_that_is_spent_as_the_video_ends_does_not_raise_the_worth():
    def worth(buffer_s, remaining_s):
        return plan_for(peer_link(1.2), outlook(buffer_s, remaining_s=remaining_s), 1.0).worth

    assert worth(6, remaining_s=26) == pytest.approx(worth(30, remaining_s=1000))


def test_a_stall_adds_no_more_to_a_lot_than_the_time_that_it_plays_is_worth():
    stalled = margin(peer_link(0.1), 0, wants=(want(10, 0, ladder=(0.3,)),))
    assert STALL_WORTH / 0.3 < stalled < 2 * STALL_WORTH / 0.3
