"""Auctions between honest devices."""

import pytest

from cmvsd.node.buying.lots.purchases import QUIET_S
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group
from cmvsd.sim.link import Link
from cmvsd.sim.scenarios import LADDER_MBPS
from cmvsd.sim.video import Video, size_of
from cmvsd.traces.throughput import Trace
from tests.node.simulated import film


def ordered_bytes(group):
    fetches = (action for _, _, action in group.log if isinstance(action, actions.Fetch))
    return sum(f.ranges[0].size_bytes if f.ranges[0] else size_of(f.parts[0]) for f in fetches)


@pytest.mark.parametrize("k", [1, 2, 5])
@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_a_device_with_no_uplink_plays_and_pays(group, k, valuation):
    group.join("helper", 6.0, segments=k)
    player = group.join("viewer", valuation=valuation).play(film(30))
    assert group.play_out(60)
    group.wait(5)
    paid = sum(arrival.price for arrival in player.played)
    assert paid > 0
    assert group.balance("helper", "viewer") == paid == -group.balance("viewer", "helper")
    assert max(len(bid.rows) for bid in group.said("viewer", messages.Bid)) == k


def test_an_unrivalled_winner_pays_the_helpers_cost_and_no_more(group):
    group.join("helper", 6.0, price_per_gb=7, wifi_price_per_gb=1, energy_price_per_hour=0)
    player = group.join("viewer").play(film(10))
    assert group.play_out(30)
    assert [a.price for a in player.played] == [8000 * a.size_bytes // 10**6 for a in player.played]


def test_a_winner_pays_the_score_that_it_displaces(group):
    group.join("helper", 1.5).play(film())
    group.join("viewer", 1.0, quality_desire=4.0).play(film())
    group.wait(30)
    contested = [a.bids for a in group.did("helper", actions.AuctionHeld) if len(a.bids) == 2]
    assert contested
    for bids in contested:
        loser, winner = sorted(bids, key=lambda bid: bid.won)
        displaced = (loser.price - loser.cost) * loser.weight / winner.weight
        assert winner.payment == winner.cost + round(displaced) <= winner.price
    assert {bid.weight == 1 for bids in contested for bid in bids} == {True, False}


def test_concurrent_auctions_never_sell_one_byte_twice(group):
    for number in range(5):
        group.join(f"helper{number}", 3.0, segments=3)
    player = group.join("viewer").play(film())
    assert group.play_out(90)
    assert ordered_bytes(group) == sum(arrival.size_bytes for arrival in player.played)


def test_nothing_is_ordered_beyond_the_buffers_room(group):
    group.join("helper", 50.0, segments=8)
    player = group.join("viewer", max_buffer_s=10).play(film())
    group.wait(20)
    assert 26 <= 2 * len(player.arrivals) <= 30


def test_an_idle_group_only_sends_heartbeats(group):
    group.join("a", 3.0)
    group.join("b", 3.0)
    group.wait(20)
    assert {type(message) for message in group.said("a", object)} == {messages.Heartbeat}
    assert len(group.said("a", object)) <= 12


def test_a_device_alone_with_nothing_to_do_sets_no_timer(group):
    device = group.join("a", 3.0)
    device.play(film(10))
    group.wait(60)
    assert device.node.deadline == float("inf")


def test_the_link_does_not_idle_between_segments(group):
    helper = group.join("helper", 1.0)
    group.join("viewer").play(film(120))
    group.wait(5)
    before = helper.uplink.fetched_bytes
    group.wait(30)
    assert helper.uplink.fetched_bytes - before > 0.98 * 30 * 125_000


def test_a_lost_result_frees_its_segments(group):
    group.join("helper", 4.0)
    group.corrupt_messages("helper", messages.Result, lambda r: r if group.clock.now > 1 else None)
    player = group.join("viewer").play(film(10))
    assert group.play_out(20)
    assert player.waits_s[0] > 1


def test_a_dead_helpers_segments_are_offered_again_within_3_s(group):
    group.join("doomed", 1.0)
    player = group.join("viewer").play(film())
    group.wait(10.3)
    lost = group.asked_of("doomed")[-1].split("/")[-2]
    index = int(lost.partition("-")[0])
    assert index not in player.arrivals
    group.devices["doomed"].crash()
    group.join("spare", 8.0)
    group.wait(3)
    assert any(f"/{index}-" in url for url in group.asked_of("spare"))


@pytest.mark.parametrize("silent_at_s", [3, 4, 5, 6])
def test_a_segment_is_not_left_to_the_helper_that_went_silent_with_it(group, silent_at_s):
    def lots_of(name):
        return [fetch for fetch in group.did("viewer", actions.Fetch) if fetch.link == name]

    group.join("silent", 3.0)
    group.join("sound", 1.5)
    player = group.join("viewer").play(film())
    group.wait(silent_at_s)
    lost = int(lots_of("silent")[-1].parts[0].resource.urls[0].split("/")[-2].partition("-")[0])
    assert lost not in player.arrivals
    group.wifi.part("viewer", "silent")
    group.wait(QUIET_S + 0.3)
    before = len(lots_of("sound"))
    group.until(lambda: len(lots_of("sound")) > before)
    assert any(f"/{lost}-" in url for url in group.asked_of("sound"))
    group.until(lambda: lost in player.arrivals, limit_s=5)


def test_a_silent_peer_is_dropped_and_taken_back(group):
    group.join("a", 3.0)
    group.join("b", 3.0)
    group.wait(1)
    group.wifi.part("a", "b")
    group.wait(8)
    assert not group.report("a").peers
    group.wifi.meet("a", "b")
    group.wait(2)
    assert [peer.id for peer in group.report("a").peers] == ["b"]


def test_with_cooperation_off_nothing_is_given_or_taken(group):
    group.join("loner", 0.4, cooperating=False).play(film(20))
    group.join("rich", 9.0)
    group.join("poor", 0.4).play(film(20))
    assert group.play_out(90)
    assert not group.report("loner").accounts


def test_a_seek_cancels_what_is_under_way_and_pays_for_what_was_carried(group):
    group.join("helper", 0.5)
    viewer = group.join("viewer")
    player = viewer.play(film(200))
    group.wait(0.5)
    player.close()
    viewer.handle(events.Sought(50, frozenset()))
    group.wait(5)
    assert group.did("helper", actions.Abort)
    assert min(player.arrivals) == 50
    viewer.handle(events.Stopped())
    group.wait(5)
    paid_bytes = group.account("viewer", "helper").bytes_taken
    assert paid_bytes > sum(arrival.size_bytes for arrival in player.arrivals.values())
    assert paid_bytes == pytest.approx(group.devices["helper"].uplink.fetched_bytes, abs=2)
    assert group.balance("helper", "viewer") > sum(a.price for a in player.arrivals.values())


def test_a_seek_within_the_buffer_fetches_nothing_again(group):
    viewer = group.join("viewer", 20.0, max_buffer_s=20)
    player = viewer.play(film(200))
    group.wait(10)
    player.close()
    held = max(player.arrivals)
    viewer.handle(events.Sought(10, frozenset(range(10, held + 1))))
    group.wait(10)
    assert list(player.arrivals) == list(range(20))


def test_new_settings_apply_to_the_next_auction(group):
    helper = group.join("helper", 2.0)
    group.join("viewer").play(film())
    group.wait(5)
    helper.handle(events.Configured(Settings(segments=3)))
    group.wait(10)
    assert group.said("helper", messages.Announce)[-1].terms.k == 3


@pytest.mark.parametrize("valuation", ["paper", "lookahead"])
def test_a_steep_step_down_is_taken_rather_than_a_stall_without_end(group, valuation):
    link = Link(Trace([(10.0, 40.0), (1000.0, 0.6)]))
    viewer = group.add("viewer", link, Settings(valuation=valuation, max_buffer_s=6.0))
    viewer.play(Video.constant((0.3, 8.0), 1.0, 40))
    assert group.play_out(120)


@pytest.mark.parametrize("price_per_gb", [2e4, 5e4, 1e5])
def test_peers_that_ask_too_much_do_not_keep_a_viewer_from_its_own_link(group, price_per_gb):
    rates_mbps = {"slow": 0.7, "b": 4.0, "c": 4.0}
    devices = [group.join(*link, price_per_gb=price_per_gb) for link in rates_mbps.items()]
    players = [device.play(film(60)) for device in devices]
    assert group.play_out(120)
    assert [player.stall_s for player in players] == [0, 0, 0]


def test_a_dear_link_of_its_own_plays_the_lowest_level_rather_than_nothing(group):
    player = group.join("viewer", 6.0, valuation="paper", price_per_gb=10**5).play(film(10))
    group.until(lambda: "no-link" in group.warnings("viewer"), limit_s=5)
    assert group.play_out(60)
    assert {arrival.level for arrival in player.played} == {0}


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_a_viewer_that_finds_every_link_too_dear_says_so(group, valuation):
    helper = group.join("helper", 6.0, price_per_gb=10**6)
    player = group.join("viewer", valuation=valuation).play(film(10))
    group.wait(5)
    assert not player.played
    assert "sharing.price_per_gb" in group.warnings("viewer")["no-link"]
    helper.handle(events.Configured(Settings()))
    assert group.play_out(30)
    assert not group.warnings("viewer")


def test_once_the_picture_has_begun_no_peer_is_paid_where_the_own_link_is_as_good(group):
    video = Video.constant([0.3, 4.3], 4.0, 20)
    rates_mbps = {"fast": 40.0, "faster": 60.0, "plain": 15.0}
    devices = [group.join(name, rate) for name, rate in rates_mbps.items()]
    group.wait(0.1)
    players = [device.play(video) for device in devices]
    assert group.play_out(100)
    assert sum(arrival.price for player in players for arrival in player.played[1:]) == 0


@pytest.mark.parametrize("ladder_mbps", [(0.3, 0.8, 2.0), (0.3, 1.2, 4.3)])
def test_a_newcomer_tries_its_own_link_beside_one_that_is_known_to_be_fast(group, ladder_mbps):
    group.join("helper", 20.0).play(film(10))
    group.wait(20)
    newcomer = group.join("newcomer", 20.0)
    group.wait(3)
    player = newcomer.play(Video.constant(ladder_mbps, 2.0, 60))
    assert group.play_out(200)
    assert sum(arrival.helper == "helper" for arrival in player.played) <= 6


def watch_beside_a_greedy_viewer(group, waits_s):
    """Links of one rate keep their rounds in step, and the greedy viewer wins what it bids for."""
    group.join("greedy", 1.5, quality_desire=100)
    players = {}
    for name, wait_s in waits_s.items():
        group.wait(wait_s)
        players[name] = group.devices[name].play(Video.constant(LADDER_MBPS, 2.0, 20))
    assert group.play_out(100)
    played = [arrival for player in players.values() for arrival in player.played]
    assert ordered_bytes(group) < 1.04 * sum(arrival.size_bytes for arrival in played)
    return players


def test_a_greedy_viewer_does_not_stall_one_that_has_a_link_of_its_own(group):
    group.join("first", 1.5)
    group.join("second", 1.5)
    players = watch_beside_a_greedy_viewer(group, {"first": 1, "second": 0.71, "greedy": 0.66})
    assert players["second"].stall_s < 0.5  # its link's first seconds were sold before it watched


def test_a_download_that_ends_in_a_lump_finds_the_next_one_awarded(group):
    lumpy = Trace([(0.53, 1.0), (0.4, 0.0), (0.01, 41.0)])  # as while TCP mends a loss
    helper = group.add("helper", Link(lumpy, round_trip_s=0.001))
    group.wifi.latency_s = 0.02
    group.join("viewer").play(Video.constant([1.2], 2.0, 100))
    group.wait(10)
    before_s = helper.uplink.busy_s
    group.wait(60)
    assert helper.uplink.busy_s - before_s > 0.998 * 60


@pytest.mark.parametrize(("own_mbps", "wifi_mbps"), [(None, 3), (1.5, 3), (1.5, 1)])
@pytest.mark.parametrize("after_s", [2, 3, 10])
def test_a_wifi_that_slows_under_a_large_segment_stalls_nobody(group, own_mbps, wifi_mbps, after_s):
    group.wifi.rate_mbps = 100
    group.join("helper", 30.0)
    player = group.join("viewer", own_mbps).play(Video.constant((0.5, 1, 2.2, 5, 8, 15), 2.0, 30))
    group.wait(after_s)
    assert "-5/" in group.asked_of("helper")[-1]
    group.wifi.rate_mbps = wifi_mbps
    assert group.play_out(120)
    assert player.stall_s == 0


@pytest.mark.parametrize("apart_s", [0.05, 0.3, 1.0])
def test_in_a_crowd_no_viewer_leaves_its_first_segment_to_links_that_it_never_wins(apart_s):
    world = form_group([Link.steady(mbps) for mbps in (3.5, 1.2) * 5], Settings())
    players = []
    for device in world.devices.values():
        players.append(device.play(Video.constant(LADDER_MBPS, 2.0, 60)))
        world.run(world.clock.now + apart_s)
    world.run(world.clock.now + 10)
    assert max(player.waits_s[0] for player in players) < 2.5
    assert not any(player.stall_s for player in players)
