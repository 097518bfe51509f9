"""Whoever has given is served first, and nobody sells what its own picture needs."""

from statistics import fmean

import pytest

from cmvsd.node.contract import events
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.link import Link
from cmvsd.traces.throughput import Trace
from tests.node.simulated import Group, film


def bitrate_mbps(player, last_s=60):
    return fmean(player.bitrates_mbps[-last_s // 2 :])


def test_a_debtor_is_outbid_until_it_settles(group):
    lender = group.join("lender", 1.5)
    debtor = group.join("debtor", 1.5, quality_desire=5.0)
    players = [device.play(film(400)) for device in (lender, debtor)]

    def bought_in(seconds):
        since_s = group.clock.now
        group.wait(seconds)
        arrivals = players[1].arrivals.values()
        return sum(a.size_bytes for a in arrivals if a.helper == "lender" and a.time_s > since_s)

    at_first, _, in_debt = bought_in(80), bought_in(80), bought_in(80)
    lender.handle(events.Settled("debtor"))
    assert in_debt < at_first / 4 < bought_in(80)


def first_viewer_mbps(links_mbps, helper_mbps=None, seconds=200, **settings):
    """The mean bitrate of the first of several viewers, which alone has these settings."""
    group = Group()
    if helper_mbps:
        group.join("helper", helper_mbps)
    players = [
        group.join(f"viewer{n}", mbps, **({} if n else settings)).play(film(seconds))
        for n, mbps in enumerate(links_mbps)
    ]
    assert group.play_out(seconds + 20)
    return fmean(players[0].bitrates_mbps)


@pytest.mark.parametrize("cheat", [{"quality_desire": 3.0}, {"sharing": False}], ids=str)
@pytest.mark.parametrize(
    ("links_mbps", "helper_mbps"),
    [((0.9, 0.9, 0.9), None), ((1.6, 0.5, 0.5), None), ((None, None, None), 3.0)],
    ids=["equal", "strongest", "no uplinks"],
)
def test_cheating_gains_little_over_a_video(links_mbps, helper_mbps, cheat):
    fair_mbps = first_viewer_mbps(links_mbps, helper_mbps)
    assert first_viewer_mbps(links_mbps, helper_mbps, **cheat) < 1.15 * fair_mbps


def test_a_keen_viewer_among_equals_does_not_lose_by_repaying():
    fair_mbps = first_viewer_mbps((1.2, 1.2, 1.2), seconds=400)
    assert first_viewer_mbps((1.2, 1.2, 1.2), seconds=400, quality_desire=3.0) >= fair_mbps


def test_no_debt_makes_a_segment_cost_more_than_the_stall_that_it_saves(group):
    group.join("lender", 1.0).play(film(400))
    dying = group.add("taker", Link(Trace([(10, 1.0), (390, 0.0)])), Settings(sharing=False))
    group.gather()
    player = dying.play(film(400))
    group.wait(300)
    prices = [arrival.price / MICRO for arrival in player.arrivals.values()]
    assert 1 < max(prices) < 10


def test_spare_capacity_goes_to_any_debtor_at_cost(group):
    helper = group.join("helper", 4.0, price_per_gb=200, wifi_price_per_gb=0)
    player = group.join("viewer").play(film(400))
    assert group.play_out(420)
    assert group.balance(helper.id, "viewer") > 15
    assert bitrate_mbps(player) == 2.0
    assert player.played[-1].price == pytest.approx(0.2 * player.played[-1].size_bytes, rel=0.01)


def test_one_with_no_uplink_keeps_playing_however_much_it_owes(group):
    players = [group.join(*device).play(film(600)) for device in (("owner", 1.0), ("guest", None))]
    assert group.play_out(620)
    assert group.balance("owner", "guest") > 30
    assert [player.stall_s for player in players] == [0, 0]


def test_no_bid_buys_the_link_time_that_the_owners_picture_needs(group):
    player = group.join("owner", 0.5).play(film(120))
    group.join("guest", quality_desire=100.0).play(film(120))
    group.until(lambda: player.ended, 130)
    assert player.stall_s == 0
