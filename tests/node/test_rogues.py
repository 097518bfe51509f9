"""A peer that breaks the rules gains little, is set aside, and does not stop the picture."""

import itertools
from dataclasses import replace

import pytest

from cmvsd.node.buying.lots.payments import MAX_UNSEEN_BYTES
from cmvsd.node.common.penalties import MAX_LOSS_BYTES, STRIKES
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.node.selling.invoices import PAYMENT_TERM_S
from cmvsd.sim.link import Answer
from cmvsd.sim.video import Video
from tests.node.simulated import film


def plays_on(group, offence, code="peer-set-aside"):
    group.wait(1)
    group.join("honest", 1.5)
    group.devices["viewer"].play(film(80))
    group.until(lambda: code in group.warnings("viewer"))
    assert offence in group.warnings("viewer")[code]
    assert group.play_out(120)
    return group.account("viewer", "rogue")


@pytest.fixture
def rogue(group):
    group.join("viewer")
    return group.join("rogue", 10.0, price_per_gb=0)


def test_one_that_promises_and_does_not_deliver_stalls_nothing_and_earns_nothing(group, rogue):
    def soon(progress):
        return messages.Progress(tuple(messages.Estimate(each.job, 100) for each in progress.jobs))

    group.corrupt_messages("rogue", messages.Progress, soon)
    group.corrupt_messages("rogue", messages.Failed, lambda _: None)
    group.origin = lambda device, _: Answer(1000.0 if device is rogue else 0.0)
    group.wait(1)
    group.join("honest", 1.5)
    player = group.devices["viewer"].play(film(80))
    assert group.play_out(120)
    assert group.asked_of("rogue")
    assert (player.waits_s[0] < 2, player.stall_s) == (True, 0)
    assert group.account("viewer", "rogue").paid == 0


def test_one_that_forges_tls_is_set_aside_after_one_download(group, rogue):
    group.origin_fault = lambda device, _: Fault.FORGED if device is rogue else None
    viewer = group.devices["viewer"]
    player = viewer.play(film(20))
    group.until(lambda: "peer-set-aside" in group.warnings("viewer"))
    assert "changed what it carried" in group.warnings("viewer")["peer-set-aside"]
    group.join("honest", 1.5)
    group.wait(25)
    assert player.ended
    assert {arrival.helper for arrival in player.played} == {"honest"}
    assert 0 < group.account("viewer", "rogue").bytes_taken <= 2 * max(film().sizes_bytes[0])


@pytest.mark.parametrize("fault", [Fault.LINK, Fault.WIFI])
@pytest.mark.parametrize("segment_s", [2.0, 10.0])
def test_one_that_breaks_each_download_at_its_end_is_set_aside(group, rogue, fault, segment_s):
    group.origin_fault = lambda *_: fault
    video = Video.constant([2.0], segment_s, 30)
    group.devices["viewer"].play(video)
    group.until(lambda: "broke off" in group.warnings("viewer").get("peer-set-aside", ""))
    group.wait(20)
    (segment_bytes,) = video.sizes_bytes[0]
    loss_bytes = max(MAX_LOSS_BYTES, STRIKES * segment_bytes)
    paid_bytes = group.account("viewer", "rogue").bytes_taken
    assert loss_bytes <= paid_bytes <= loss_bytes + 2 * segment_bytes  # with the one in hand


def test_one_that_breaks_two_downloads_in_three_is_set_aside(group, rogue):
    faults = itertools.cycle([messages.Fault.LINK, messages.Fault.LINK, None])
    group.origin_fault = lambda *_: next(faults)
    group.devices["viewer"].play(Video.constant([2.0], 2.0, 30))
    group.until(lambda: "broke off" in group.warnings("viewer").get("peer-set-aside", ""))


@pytest.mark.parametrize("after_s", [0.05, 0.2, 2.0])
def test_one_that_inflates_its_bill_gains_only_the_stated_limit(group, rogue, after_s):
    def inflated(bill):
        return replace(bill, size_bytes=messages.MAX_GRANT_BYTES)

    group.wifi.delays = lambda *_: [0.005, 0.5]  # and it sends each bill twice
    group.corrupt_messages("rogue", messages.Bill, inflated)
    counts_bytes = []
    group.event_observers.append(
        lambda _, e: isinstance(e, events.DeliveryFailed) and counts_bytes.append(e.carried_bytes)
    )
    viewer = group.devices["viewer"]
    viewer.play(Video.constant([2.0], 30.0, 1))
    group.until(lambda: rogue.uplink.fetched_bytes)
    group.wait(after_s)
    viewer.handle(events.Stopped())
    group.wait(5)
    (seen_bytes,) = counts_bytes
    gain_bytes = group.account("viewer", "rogue").bytes_taken - seen_bytes
    assert 0 < gain_bytes == min(seen_bytes, MAX_UNSEEN_BYTES)


def test_a_bill_for_a_delivered_job_or_from_another_peer_is_ignored(group, rogue):
    group.join("other")
    viewer = group.devices["viewer"]
    viewer.play(film(60))
    group.wait(3)
    viewer.handle(events.Stopped())
    group.wait(5)
    before = group.report("viewer").accounts
    for order in group.said("viewer", messages.Order):
        viewer.handle(events.Heard("other", messages.Bill(order.job, 10**7)))
    for done in group.said("viewer", messages.Done):
        viewer.handle(events.Heard("rogue", messages.Bill(done.job, 10**7)))
    assert group.said("rogue", messages.Bill)
    assert group.report("viewer").accounts == before


def test_one_that_the_origin_refuses_is_left_out(group, rogue):
    refusals = {"rogue": Fault.NOT_FOUND}
    group.origin = lambda device, _: Answer(refusal=refusals.get(device.id))
    assert plays_on(group, "rogue cannot fetch", "link-left-out").bytes_taken < 100_000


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
    assert plays_on(group, "charged more").paid == 0
    assert not group.did("rogue", actions.Carry)


@pytest.mark.parametrize(
    ("kind", "rewrite", "offence"),
    [
        (messages.Receipt, lambda _: None, "did not pay"),
        (messages.Receipt, lambda r: replace(r, paid=r.paid // 2), "did not pay"),
        (messages.Order, lambda _: None, "ordered nothing"),
        (messages.Bid, lambda bid: replace(bid, rows=bid.rows * 20), "malformed bid"),
    ],
)
def test_a_client_that_cheats_is_refused_for_a_while(group, kind, rewrite, offence):
    group.join("helper", 5.0)
    cheat = group.join("cheat")
    group.corrupt_messages("cheat", kind, rewrite)
    cheat.play(film(600))
    group.until(lambda: "peer-set-aside" in group.warnings("helper"))
    assert offence in group.warnings("helper")["peer-set-aside"]
    fetched, announced = group.did("helper", actions.Carry), group.said("helper", messages.Announce)
    group.wait(20)
    assert group.did("helper", actions.Carry) == fetched
    assert "set this device aside" in group.warnings("cheat")["help-refused"]
    group.wait(20)
    assert len(group.said("helper", messages.Announce)) > len(announced)


@pytest.mark.parametrize("cancels", [False, True])
def test_a_client_that_never_pays_is_set_aside_within_a_few_terms_of_payment(group, cancels):
    helper = group.join("helper", 5.0)
    cheat = group.join("cheat")
    group.corrupt_messages("cheat", messages.Receipt, lambda _: None)
    if cancels:
        group.corrupt_messages("cheat", messages.Done, lambda done: messages.Cancel(done.job))
    cheat.play(film(600))
    group.until(lambda: "peer-set-aside" in group.warnings("helper"), limit_s=2 * PAYMENT_TERM_S)
    assert "did not pay" in group.warnings("helper")["peer-set-aside"]
    group.wait(1)
    carried_bytes = helper.uplink.fetched_bytes
    group.wait(20)
    assert helper.uplink.fetched_bytes == carried_bytes


def test_nothing_is_carried_without_an_award(group):
    helper = group.join("helper", 5.0)
    group.join("cheat")
    group.wait(1)
    order = messages.Order(1, 0, 1, 1000)
    helper.handle(events.Heard("cheat", order))
    helper.handle(events.Heard("stranger", order))
    assert not group.did("helper", actions.Carry)
    assert [failed.fault for failed in group.said("helper", messages.Failed)] == [Fault.REFUSED]


def test_repeated_messages_change_nothing(group):
    group.wifi.delays = lambda *_: [0.005, 0.006, 0.9]
    group.join("helper", 5.0)
    player = group.join("viewer").play(Video.constant([2.0], 2.0, 15))
    assert group.play_out(45)
    group.wait(5)
    assert len(group.did("helper", actions.Carry)) == 15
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
