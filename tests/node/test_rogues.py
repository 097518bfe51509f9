"""A peer that breaks the rules is not paid, is set aside, and does not stop the picture."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.video import sized_part
from tests.node.simulated import film


def plays_on_without_paying_the_rogue(group, offence, code="peer-set-aside"):
    group.wait(1)
    group.join("honest", 1.5)
    player = group.devices["viewer"].play(film(80))
    group.until(lambda: code in group.warnings("viewer"))
    assert offence in group.warnings("viewer")[code]
    assert group.play_out(120)
    assert group.balance("viewer", "rogue") == 0
    return player


@pytest.fixture
def rogue(group):
    group.join("viewer")
    return group.join("rogue", 10.0, price_per_gb=0)


def test_one_that_promises_and_does_not_deliver(group, rogue):
    def soon(progress):
        return messages.Progress(tuple(replace(job, remaining_ms=100) for job in progress.jobs))

    group.corrupt_messages("rogue", messages.Progress, soon)
    group.corrupt_messages("rogue", messages.Failed, lambda _: None)
    group.origin_fault = lambda device, _: Fault.LINK if device is rogue else None
    plays_on_without_paying_the_rogue(group, "did not deliver")


def test_one_that_delivers_junk(group, rogue):
    viewer = group.devices["viewer"]

    def junk(device, fetch):
        if device is rogue:
            group.clock.after(0, lambda: viewer.handle(events.DeliveryFailed(fetch.job, bad)))
            return Fault.WIFI
        return None

    bad = Fault.NOT_MEDIA
    group.origin_fault = junk
    plays_on_without_paying_the_rogue(group, "other than the video")


def test_one_that_blames_the_origin(group, rogue):
    group.origin_fault = lambda device, _: Fault.NOT_FOUND if device is rogue else None
    plays_on_without_paying_the_rogue(group, "rogue cannot fetch", "link-left-out")


def test_one_that_quotes_the_best_terms_and_never_sells(group, rogue):
    group.corrupt_messages("rogue", messages.Announce, lambda _: None)
    group.corrupt_messages(
        "rogue", messages.Heartbeat, lambda h: replace(h, terms=replace(h.terms, rate_kbps=99_000))
    )
    group.join("honest", 1.5)
    group.wait(3)
    player = group.devices["viewer"].play(film(40))
    assert group.play_out(60)
    assert player.stall_s == 0


@pytest.mark.parametrize(
    "lie",
    [
        {"damage": 1},
        {"damage": 10**12, "rivals": ((10**12,),)},
        {"count": 9},
    ],
)
def test_one_that_overcharges(group, rogue, lie):
    group.corrupt_messages("rogue", messages.Result, lambda result: replace(result, **lie))
    plays_on_without_paying_the_rogue(group, "charged more")
    assert not group.did("rogue", actions.Fetch)


@pytest.mark.parametrize(
    ("kind", "rewrite", "offence"),
    [
        (messages.Receipt, lambda _: None, "did not pay"),
        (messages.Receipt, lambda r: replace(r, paid=r.paid // 2), "did not pay"),
        (messages.Order, lambda _: None, "ordered nothing"),
        (messages.Bid, lambda bid: replace(bid, rows=bid.rows * 20), "malformed bid"),
        (
            messages.Order,
            lambda order: replace(order, parts=(sized_part(Role.MANIFEST, "page", 9),)),
            "other than media",
        ),
        (
            messages.Order,
            lambda order: messages.Errand(order.job, order.parts[0], 10**6),
            "without an award",
        ),
    ],
)
def test_a_client_that_cheats_is_refused_for_a_while(group, kind, rewrite, offence):
    group.join("helper", 5.0)
    cheat = group.join("cheat")
    group.corrupt_messages("cheat", kind, rewrite)
    cheat.play(film(600))
    group.until(lambda: "peer-set-aside" in group.warnings("helper"))
    assert offence in group.warnings("helper")["peer-set-aside"]
    fetched, announced = group.did("helper", actions.Fetch), group.said("helper", messages.Announce)
    group.wait(20)
    assert group.did("helper", actions.Fetch) == fetched
    assert "set this device aside" in group.warnings("cheat")["help-refused"]
    group.wait(20)
    assert len(group.said("helper", messages.Announce)) > len(announced)


def test_a_client_that_cancels_at_the_last_moment_is_set_aside(group):
    group.join("helper", 50.0)
    cheat = group.join("cheat")
    group.corrupt("cheat", lambda action: None if isinstance(action, actions.Expect) else action)
    cheat.play(film(600, segment_s=100))
    group.until(lambda: "peer-set-aside" in group.warnings("helper"), limit_s=600)
    assert "more data than it accepted" in group.warnings("helper")["peer-set-aside"]


def test_nothing_is_fetched_without_an_award(group):
    helper = group.join("helper", 5.0)
    group.join("cheat")
    group.wait(1)
    order = messages.Order(1, 0, 1, (sized_part(Role.VIDEO, "x", 1000),))
    helper.handle(events.Heard("cheat", order))
    helper.handle(events.Heard("stranger", order))
    assert not group.did("helper", actions.Fetch)
    assert [failed.fault for failed in group.said("helper", messages.Failed)] == [Fault.REFUSED]


def test_repeated_messages_change_nothing(group):
    group.wifi.delays = lambda *_: [0.005, 0.006, 0.9]
    group.join("helper", 5.0)
    player = group.join("viewer").play(film(30))
    assert group.play_out(45)
    group.wait(5)
    assert len(group.did("helper", actions.Fetch)) == 15
    assert group.balance("helper", "viewer") == sum(arrival.price for arrival in player.played)


def test_each_repeat_of_an_offence_doubles_the_term(group):
    device = group.join("a", 5.0)
    group.join("rogue")
    for term_s in (30, 60, 120):
        group.wait(1)
        device.handle(events.PeerOffended("rogue", "sent a malformed message"))
        assert f"rogue is set aside for {term_s} s" in group.warnings("a")["peer-set-aside"]
        group.wait(term_s)
        assert not group.report("a").peers[0].set_aside
