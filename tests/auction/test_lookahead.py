"""What a viewer with the default valuation bids for."""

import pytest

from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Pick
from cmvsd.auction.plan import plan_for
from cmvsd.auction.worth import STALL_WORTH
from tests.auction.markets import LADDER, outlook, own_link, peer_link, score, want


def bid(offer, buffer_s, theta=1.0, **state):
    return Lookahead(theta=theta).bid(offer, outlook(buffer_s, **state))


def pick(offer, buffer_s, **state):
    return bid(offer, buffer_s, **state)[0].picks[0]


def first_score(offer, buffer_s, **state):
    return score(offer, outlook(buffer_s, **state), bid(offer, buffer_s, **state)[0])


@pytest.mark.parametrize("rate_mbps", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("viewers", [1, 5])
def test_with_no_other_way_it_takes_the_next_segment_at_the_lowest_level(rate_mbps, viewers):
    assert pick(peer_link(rate_mbps), 0, viewers=viewers) == Pick(10, 0)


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


def test_one_more_segment_does_not_swing_a_small_buffers_share():
    def share_mbps(buffer_s):
        state = outlook(buffer_s, viewers=3, max_buffer_s=16.0)
        return plan_for(peer_link(3.0), state, theta=1.0).share_mbps

    assert share_mbps(8.0) < share_mbps(12.0) < 1.5 * share_mbps(8.0)


@pytest.mark.parametrize("level", [2, 3])
def test_between_two_levels_it_keeps_the_one_that_it_has(level):
    assert pick(peer_link(1.5), 32, before=LADDER[level]).level == level


def test_a_gap_is_filled_nearer_the_level_of_its_neighbours():
    alone, gap = want(10, 20), want(10, 20, before=LADDER[1], after=LADDER[1])
    assert pick(peer_link(1.7), 20, wants=(gap,)).level == 1
    assert pick(peer_link(1.7), 20, wants=(alone,)).level > 1


def test_a_slow_link_is_given_a_later_segment_that_it_can_bring_in_time():
    slow = peer_link(0.3)
    chosen = pick(slow, 4, others=[peer_link(3)], before=LADDER[1])
    due_s = 4 + 4 * (chosen.index - 10)
    assert chosen.index > 10
    assert slow.transfer_s(want(0, 0).sizes_bytes[chosen.level]) < due_s


def test_a_link_too_slow_for_anything_gets_no_bid():
    assert bid(peer_link(0.01), 4, others=[peer_link(3)]) == ()


def test_the_emptier_buffer_outbids_the_fuller():
    scores = [first_score(peer_link(2), buffer_s, viewers=3) for buffer_s in (2, 10, 30)]
    assert scores[0] > scores[1] > scores[2]


def test_long_segments_do_not_outbid_an_emptier_buffer_of_short_ones():
    shared = {"viewers": 2, "turn_s": 6.0}
    long = first_score(peer_link(4), 30, duration_s=10.0, **shared)
    assert first_score(peer_link(4), 20, duration_s=2.0, **shared) > long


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
    assert pick(own_link(2, cost_per_mb=ruinous), 0, own_offer=True) == Pick(10, 0)
    assert bid(peer_link(2, cost_per_mb=ruinous), 0) == ()


def test_a_late_segment_is_rescued_at_a_level_that_comes_in_time():
    late = (want(10, 3, before=LADDER[4], rival_s=30),)
    rescuer = peer_link(1.5)
    chosen = pick(rescuer, 3, wants=late, bought_s=30)
    assert rescuer.transfer_s(late[0].sizes_bytes[chosen.level]) < 3


def test_a_rescue_that_would_come_no_sooner_gets_no_bid():
    assert bid(peer_link(0.2), 3, wants=(want(10, 3, rival_s=4),)) == ()


def test_k_segments_are_bid_for_in_order():
    rows = bid(peer_link(3, k=3), 20)
    assert [[p.index for p in row.picks] for row in rows] == [[10], [10, 11], [10, 11, 12]]


def test_a_batch_leaves_the_link_free_in_time_for_a_segment_that_is_staked_elsewhere():
    offer = peer_link(3, k=4)
    assert len(bid(offer, 8, staked=(want(9, due_s=40),))) == 4
    assert len(bid(offer, 8, staked=(want(9, due_s=4),))) == 1


def test_more_links_do_not_lower_the_target_for_they_may_fade_together():
    one = plan_for(peer_link(3.0), outlook(20), theta=1.0)
    three = plan_for(peer_link(1.0), outlook(20, others=[peer_link(1.0)] * 2), theta=1.0)
    assert three.bitrate_mbps == pytest.approx(one.bitrate_mbps)


def test_a_buffer_that_is_spent_as_the_video_ends_does_not_raise_the_worth():
    def worth(buffer_s, remaining_s):
        return plan_for(peer_link(1.2), outlook(buffer_s, remaining_s=remaining_s), 1.0).worth

    assert worth(6, remaining_s=26) == pytest.approx(worth(30, remaining_s=1000))


@pytest.mark.parametrize("rival_s", [20, 200])
def test_a_rescue_is_worth_no_more_than_a_stall_as_long_as_its_segment(rival_s):
    late = (want(10, 0, rival_s=rival_s),)
    assert STALL_WORTH * 2 < first_score(peer_link(0.1), 0, wants=late) <= STALL_WORTH * 4


def test_a_slow_link_that_is_needed_takes_a_far_segment_rather_than_none():
    ladder = (2.2, 5.0, 9.2, 12.0)
    wants = tuple(want(10 + i, 34 + 2 * i, ladder, 2.0, before=12.0) for i in range(13))
    state = {"wants": wants, "duration_s": 2.0, "remaining_s": 60, "others": [peer_link(3)] * 3}
    chosen = pick(peer_link(1), 34, **state)
    assert chosen.index > 10
    assert ladder[chosen.level] >= 9.2
