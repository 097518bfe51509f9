"""Viewers of one video."""

from dataclasses import replace
from functools import cache
from statistics import fmean

import pytest

from cmvsd.node.buying.lots.companions import PRIOR_WIFI_MBPS
from cmvsd.node.contract import actions, events, messages
from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.groups import outcome_of
from cmvsd.sim.video import Video
from tests.node.simulated import Group

LADDER_MBPS = (0.3, 0.75, 1.2, 1.85, 2.85, 4.3)
MATCH = replace(Video.constant(LADDER_MBPS, 2.0, 45), url="match")


def watch(group, *rates_mbps, apart_s=2, source=MATCH, **settings):
    devices = [group.join(f"v{n}", rate, **settings) for n, rate in enumerate(rates_mbps)]
    players = []
    for device in devices:
        players.append(device.play(source))
        group.wait(apart_s)
    return players


def downloaded_share(group):
    outcomes = [outcome_of(device, group) for device in group.devices.values()]
    return sum(o.fetched_bytes for o in outcomes) / sum(o.played_bytes for o in outcomes)


def copies(player):
    return sum(arrival.shared for arrival in player.played)


@cache
def alone_mbps(rate_mbps):
    group = Group()
    (player,) = watch(group, rate_mbps)
    assert group.play_out(200)
    return fmean(player.bitrates_mbps)


@pytest.mark.parametrize("apart_s", [0, 2, 25])
def test_three_viewers_download_it_once_and_see_their_links_together(group, apart_s):
    players = watch(group, 1.5, 1.5, 1.5, apart_s=apart_s)
    assert group.play_out(300)
    assert downloaded_share(group) < 0.4
    assert all(fmean(player.bitrates_mbps) > 2.5 and not player.stall_s for player in players)


def test_a_live_stream_is_downloaded_once(group):
    players = watch(group, 1.5, 1.5, 1.5, source=Broadcast(MATCH, -12.3, delay_segments=5))
    assert group.play_out(300)
    assert downloaded_share(group) < 0.45  # a third at best; two may begin a new segment at once
    assert all(fmean(player.bitrates_mbps) > 2.5 and not player.stall_s for player in players)


def test_two_busy_links_do_not_keep_a_live_stream_low_while_a_third_is_idle(group):
    players = watch(group, 1.41, 1.41, 1.41, source=Broadcast(MATCH, -12.3, delay_segments=4))
    assert group.play_out(300)
    assert all(fmean(player.bitrates_mbps) > 2.5 and not player.stall_s for player in players)


def test_a_live_segment_is_not_offered_once_its_url_may_be_used_again(group):
    watch(group, 20.0, 20.0, source=Broadcast(MATCH, -8.3, listed=4))
    group.wait(30)
    group.corrupt_messages("v1", messages.Heartbeat, lambda beat: replace(beat, holdings=None))
    group.wait(3)
    offered = group.said("v0", messages.Heartbeat)[-1].holdings.segments
    assert 0 < len(offered) <= 4 < len(group.devices["v0"].node._shelf.items)


def test_the_cost_is_shared_and_the_books_agree(group):
    watch(group, 6.0, 6.0, None)
    assert group.play_out(200)
    group.wait(15)
    spent = [o.cost - o.income for o in (outcome_of(d, group) for d in group.devices.values())]
    single = Group()
    watch(single, 6.0)
    assert single.play_out(200)
    assert 0 < min(spent) <= max(spent) < 0.6 * outcome_of(single.devices["v0"], single).cost
    assert group.balance("v0", "v2") == -group.balance("v2", "v0") > 0
    assert not any(group.warnings(name) for name in group.devices)


def test_companions_do_not_bid_up_an_idle_helper(group):
    group.join("helper", 4.0)
    players = watch(group, None, None, None)
    assert group.play_out(200)
    bids = [auction.bids for auction in group.did("helper", actions.AuctionHeld)]
    assert sum(len(each) > 1 for each in bids) < 0.1 * len(bids)
    assert downloaded_share(group) < 0.4
    assert not any(player.stall_s for player in players)


@pytest.mark.parametrize(
    "other",
    [replace(MATCH, url="match?2"), replace(MATCH, url="")],
    ids=["another query", "a header"],
)
def test_another_url_shares_and_reveals_nothing(group, other):
    group.join("a", 3.0).play(MATCH)
    group.join("b", 3.0).play(other)
    assert group.play_out(200)
    assert not any(beat.holdings for name in "ab" for beat in group.said(name, messages.Heartbeat))


def test_segments_with_other_urls_are_not_shared_under_one_url(group):
    (first,) = watch(group, 3.0)
    second = group.join("late", 3.0)
    player = second.play(MATCH)
    second.handle(events.Opened(replace(MATCH, url="").signed("late", 0), url="match"))
    assert group.play_out(200)
    assert copies(first) == copies(player) == 0


def test_echoing_a_peers_name_for_its_video_gets_nothing(group):
    watch(group, 3.0)
    group.join("spy", 3.0)
    group.wait(1)
    name = group.said("v0", messages.Heartbeat)[-1].video
    group.corrupt_messages("spy", messages.Heartbeat, lambda beat: replace(beat, video=name))
    group.wait(10)
    assert name
    assert not any(beat.holdings for beat in group.said("v0", messages.Heartbeat))


@pytest.mark.parametrize(("setting", "takes"), [("sharing", True), ("same_video", False)])
def test_a_device_gives_only_if_its_owner_allows(group, setting, takes):
    (open_handed,) = watch(group, 3.0)
    closed = group.join("closed", 3.0, **{setting: False}).play(MATCH)
    assert group.play_out(200)
    assert copies(open_handed) == 0
    assert (copies(closed) > 0) == takes


def test_a_credit_limit_bounds_copies_too(group):
    group.join("giver", 6.0, credit_limit=0.05).play(MATCH)
    player = group.join("taker", 1.0).play(MATCH)
    assert group.play_out(200)
    assert copies(player)
    assert not player.stall_s
    assert group.balance("giver", "taker") <= 50_000


def lower_ceiling(group):
    group.devices["v0"].play(
        replace(MATCH, ladder_mbps=LADDER_MBPS[:2], sizes_bytes=(MATCH.sizes_bytes[0][:2],) * 45)
    )


@pytest.mark.parametrize(
    "mishap",
    [
        lambda group: group.devices["v0"].crash(),
        lambda group: [group.wifi.part("v0", other) for other in ("v1", "v2")],
        lambda group: group.devices["v0"].player.close(),
        lambda group: group.devices["v0"].play(MATCH),
        lower_ceiling,
    ],
    ids=["dies", "leaves", "pauses", "goes back", "has a lower ceiling"],
)
def test_one_viewer_does_not_hold_the_others_up(group, mishap):
    _, *others = watch(group, 1.5, 1.5, 1.5)
    group.wait(15)
    mishap(group)
    group.until(lambda: all(player.ended for player in others))
    assert not any(player.stall_s for player in others)
    assert all(fmean(player.bitrates_mbps) > 1.5 * alone_mbps(1.5) for player in others)


@pytest.mark.parametrize("apart_s", [1.3, 1.7, 2.0])
def test_a_viewer_behind_slow_wifi_stalls_at_most_for_the_copy_that_times_it(group, apart_s):
    group.wifi.rate_mbps = 2
    weak, strong = watch(group, 1.5, 6.0, apart_s=apart_s)
    assert group.play_out(300)
    assert sum(wait_s > 0 for wait_s in weak.waits_s[1:]) <= 1
    assert (weak.stall_s < 2 * MATCH.segment_s, strong.stall_s) == (True, 0)
    assert fmean(weak.bitrates_mbps) >= alone_mbps(1.5)


def test_a_viewer_that_has_only_given_copies_has_learnt_how_fast_they_cross(group):
    first, _ = watch(group, 30.0, None, apart_s=10)
    assert not copies(first)
    assert (
        group.devices["v0"].node._viewer.video.schedule.companions.wifi_mbps > 2 * PRIOR_WIFI_MBPS
    )


def test_a_copy_that_is_promised_for_ever_is_not_waited_for(group):
    def never_ready(beat):
        if not beat.holdings:
            return beat
        soon = tuple(replace(holding, ready_ms=100) for holding in beat.holdings.segments)
        return replace(beat, holdings=replace(beat.holdings, segments=soon))

    watch(group, 6.0, apart_s=10)
    group.corrupt_messages("v0", messages.Heartbeat, never_ready)
    player = group.join("late", 3.0).play(MATCH)
    group.until(lambda: player.ended)
    assert player.waits_s[0] + player.stall_s < 6


def test_what_is_kept_for_others_fits_in_the_buffers_room(group):
    watch(group, 1.5, 1.5, max_buffer_s=20)
    shelf, most_s = group.devices["v0"].node._shelf, 0
    while not group.devices["v1"].player.ended:
        group.wait(0.5)
        most_s = max(most_s, sum(item.duration_s for item in shelf.items.values()))
    assert most_s == 20
    group.wait(25)
    assert not shelf.items
