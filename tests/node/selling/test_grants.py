"""What a helper carries is granted first, and then paid for however it ends."""

import itertools
from dataclasses import replace

import pytest

from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.selling.invoices import STRIKE_BYTES
from cmvsd.node.selling.standing import STANDING_BYTES, STANDING_BYTES_PER_S
from cmvsd.sim.video import Video, sized_part
from tests.node.simulated import film

PRICE_PER_MB = 0.02
AT_ONE_PRICE = {"price_per_gb": 20, "wifi_price_per_gb": 0, "energy_price_per_hour": 0}
ERRAND_BYTES = 4_000_000


def hop_about(group, viewer, segment_s):
    """Plays and seeks by turns, thirty times in all."""
    video = Video.constant((1.0, 2.5, 5.0), segment_s, 600)
    for hop in range(30):
        if hop % 2:
            viewer.player.close()
            viewer.handle(events.Sought(15 * hop + 100, frozenset()))
        else:
            viewer.play(video)
        group.wait(3)
        assert not any(
            peer.set_aside for name in group.devices for peer in group.report(name).peers
        )
    viewer.handle(events.Stopped())
    group.wait(60)
    assert not any("peer-set-aside" in group.warnings(name) for name in group.devices)


@pytest.mark.parametrize("segment_s", [2.0, 10.0])
@pytest.mark.parametrize(("link_mbps", "wifi_mbps"), [(2, 20), (8, 20), (30, 8)])
def test_a_restless_viewer_pays_for_what_it_had_carried(group, segment_s, link_mbps, wifi_mbps):
    group.wifi.rate_mbps = wifi_mbps
    helper = group.join("helper", link_mbps, **AT_ONE_PRICE)
    hop_about(group, group.join("viewer"), segment_s)
    carried_mb = helper.uplink.fetched_bytes / 1e6
    paid_mb = group.balance("helper", "viewer") / messages.MICRO / PRICE_PER_MB
    assert len(group.said("helper", messages.Bill)) >= 25
    assert 0.85 * carried_mb <= paid_mb <= carried_mb


@pytest.mark.parametrize("segment_s", [2.0, 10.0])
def test_a_restless_viewer_passes_the_credit_limit_by_under_a_megabyte(group, segment_s):
    helper = group.join("helper", 8.0, credit_limit=14 * PRICE_PER_MB, **AT_ONE_PRICE)
    hop_about(group, group.join("viewer"), segment_s)
    top_bytes = max(group.devices["viewer"].player.video.sizes_bytes[0])
    assert 14e6 - top_bytes < helper.uplink.fetched_bytes < 15e6


def run_errands(group, client, seconds):
    """Has a client ask for one large document after another. Returns the bytes that it got."""
    part = sized_part(Role.INDEX, "film", ERRAND_BYTES)
    part = replace(part, resource=replace(part.resource, byte_range=(0, ERRAND_BYTES - 1)))
    requests = itertools.count()

    def ask():
        client.handle(events.DocumentWanted(next(requests), part))

    def ask_again(device, action):
        if device is client and isinstance(
            action, actions.DocumentFetched | actions.DocumentFailed
        ):
            group.clock.after(0, ask)

    group.action_observers.append(ask_again)
    ask()
    group.wait(seconds)
    return ERRAND_BYTES * len(group.did(client.id, actions.DocumentFetched))


@pytest.mark.parametrize("rival", ["helper", "third"])
def test_errands_do_not_pass_a_contested_auction_by_beyond_the_standing_grant(group, rival):
    group.join("helper", 16.0)
    group.join("third")
    group.devices[rival].play(Video.constant((4.0, 12.0, 24.0), 2.0, 300))
    client = group.join("client")
    group.wait(1)
    taken_bytes = run_errands(group, client, 120)
    assert STANDING_BYTES / 2 < taken_bytes <= STANDING_BYTES + 120 * STANDING_BYTES_PER_S
    refusals = {failed.detail for failed in group.said("helper", messages.Failed)}
    assert any("without an auction" in detail for detail in refusals)


def test_errands_that_begin_together_share_one_standing_grant(group):
    helper = group.join("helper", 40.0)
    helper.play(Video.constant((4.0, 12.0, 48.0), 2.0, 300))
    client = group.join("client")
    group.wifi.rate_mbps = 100
    group.wait(1)
    for request in range(6):
        part = sized_part(Role.INDEX, f"level{request}", MAX_DOCUMENT_BYTES)
        client.handle(events.DocumentWanted(request, part))
    group.wait(30)
    most_bytes = STANDING_BYTES + 30 * STANDING_BYTES_PER_S + 2e6  # bytes flow between reports
    assert STANDING_BYTES <= group.report("helper").lent_bytes <= most_bytes


def test_a_link_that_nobody_else_wants_serves_errands_beyond_the_standing_grant(group):
    group.join("helper", 16.0)
    group.join("idle")
    client = group.join("client")
    group.wait(1)
    assert run_errands(group, client, 120) > 4 * STANDING_BYTES
    assert not group.said("helper", messages.Failed)


def test_a_viewer_that_wants_only_the_start_of_large_documents_is_not_set_aside(group):
    group.join("helper", 50.0, credit_limit=100.0)
    viewer = group.join("viewer")
    group.wifi.rate_mbps = 0.5  # so that far more is carried than it sees
    group.wait(1)
    for request in range(12):
        viewer.handle(events.DocumentWanted(request, sized_part(Role.MANIFEST, "a", ERRAND_BYTES)))
        group.wait(0.8)
        viewer.handle(events.Stopped())
        group.wait(8)
    group.wait(20)
    unpaid_bytes = (
        group.account("helper", "viewer").bytes_given
        - group.account("viewer", "helper").bytes_taken
    )
    assert unpaid_bytes > 4 * STRIKE_BYTES
    assert not any(
        isinstance(beat.refusal, messages.Refusal)
        for beat in group.said("helper", messages.Heartbeat)
    )


def test_by_the_lot_a_winner_that_overstates_its_lots_pays_the_whole_premium(group):
    helper = group.join("helper", 1.5, valuation="paper")
    helper.play(film(120))
    honest_video = Video.constant([1.0], 4.0, 30)
    stated_bytes = (3 * honest_video.sizes_bytes[0][0],)
    viewer = group.join("viewer", quality_desire=20.0, valuation="paper")
    player = viewer.play(replace(honest_video, stated_bytes=stated_bytes))
    group.wait(60)
    terms = {each.auction: each.terms for each in group.said("helper", messages.Announce)}
    damages = {each.auction: each.damage for each in group.said("helper", messages.Result)}
    auctions = {order.job: order.auction for order in group.said("viewer", messages.Order)}
    done = [auctions[each.job] for each in group.said("viewer", messages.Done)]
    premiums = [
        arrival.price - terms[auction].cost(arrival.size_bytes)
        for arrival, auction in zip(player.arrivals.values(), done, strict=True)
    ]
    assert any(premiums)
    assert premiums == [damages[auction] for auction in done]


@pytest.mark.parametrize("times", [0.5, 1, 3])
def test_by_the_megabit_a_winner_pays_its_rivals_price_whatever_size_it_names(group, times):
    def misstated(bid):
        (row,) = bid.rows
        lot = replace(row.lots[0], size_bytes=round(times * row.lots[0].size_bytes))
        return replace(bid, rows=(messages.BidRow((lot,), round(times * row.price)),))

    group.join("helper", 1.5, **AT_ONE_PRICE).play(film(120))
    viewer = group.join("viewer", quality_desire=20.0)
    group.corrupt_messages("viewer", messages.Bid, misstated)
    viewer.play(film(120))
    group.wait(15)
    auctions = (held.bids for held in group.did("helper", actions.AuctionHeld))
    contested = [sorted(bids, key=lambda bid: bid.won) for bids in auctions if len(bids) == 2]
    won = [(rival, winner) for rival, winner in contested if winner.bidder == "viewer"]
    assert won
    for rival, winner in won:
        # A weight is the bidder's standing, times the smallest lot's size over its own.
        standing = winner.weight * winner.size_bytes / min(winner.size_bytes, rival.size_bytes)
        rivals_per_byte = (rival.price - rival.cost) / rival.size_bytes
        paid_per_byte = (winner.payment - winner.cost) / winner.size_bytes
        assert standing <= 1 + 1e-9
        assert paid_per_byte * standing == pytest.approx(rivals_per_byte, abs=1e-3)


@pytest.mark.parametrize("own", [False, True])
def test_where_several_lots_are_sold_at_once_each_request_waits_for_its_turn(group, own):
    helper = group.join("helper", 1.0, segments=4)
    viewer = helper if own else group.join("viewer")
    viewer.play(film(30))
    assert group.play_out(60)
    times_s = {actions.Carry: {}, actions.Fetch: {}}
    for time_s, _, action in group.log:
        if type(action) in times_s:
            times_s[type(action)][action.job] = time_s
    granted_s, asked_s = times_s.values()
    assert max(bids.k for bids in group.did("helper", actions.AuctionHeld)) == 4
    assert len(asked_s) >= 15
    assert all(0 <= asked_s[job] - granted_s[job] < 0.01 for job in asked_s)
