"""The owner's limits, and the books."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.records import MonthMarks, Stored
from cmvsd.sim.link import Answer
from cmvsd.sim.video import sized_part
from tests.node.simulated import film


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"sharing": False}, "sharing.enabled"),
        ({"monthly_cap_mb": 1.0}, "sharing.monthly_cap_mb"),
        ({"credit_limit": 0.02}, "ledger settle"),
    ],
)
def test_a_device_that_is_refused_is_told_why(group, settings, remedy):
    group.join("helper", 5.0, **settings)
    player = group.join("viewer").play(film(600))
    group.wait(60)
    assert remedy in group.warnings("viewer")["help-refused"]
    assert "no-link" in group.warnings("viewer")
    assert len(player.arrivals) < 100


def test_a_refusal_is_not_held_against_the_next_video(group):
    group.join("helper", 5.0)
    viewer, usual = group.join("viewer"), group.origin
    group.origin = lambda *_: Answer(refusal=messages.Fault.FORBIDDEN)
    viewer.play(film())
    group.until(lambda: "help-refused" in group.warnings("viewer"))
    group.origin = usual
    viewer.handle(events.Stopped())
    player = viewer.play(film())
    assert not group.warnings("viewer")
    group.until(lambda: player.arrivals, limit_s=5)


def test_a_device_that_does_not_cooperate_blames_no_peer(group):
    group.join("helper", 5.0, cooperating=False)
    group.join("viewer", cooperating=False).play(film())
    group.wait(10)
    assert list(group.warnings("viewer")) == ["no-link"]
    assert "group.cooperate" in group.warnings("viewer")["no-link"]


def test_a_device_that_gives_nothing_still_takes_help(group):
    group.join("helper", 5.0)
    player = group.join("miser", 0.2, sharing=False).play(film(20))
    assert group.play_out(30)
    assert "helper" in {arrival.helper for arrival in player.played}


def test_the_cap_is_used_up_but_not_passed_and_a_new_month_lifts_it(group):
    helper = group.join("helper", 5.0, monthly_cap_mb=3.0)
    group.join("viewer").play(film(600))
    group.wait(30)
    assert 2.4e6 < helper.uplink.fetched_bytes <= 3e6
    helper.handle(events.MonthChanged(MonthMarks(0, group.report("helper").lent_bytes)))
    group.wait(30)
    assert 4.8e6 < helper.uplink.fetched_bytes <= 6e6


def test_an_owner_is_warned_at_four_fifths_of_the_cap_and_at_the_cap(group):
    group.join("helper", 1.0, monthly_cap_mb=10.0, billing_day=17)
    group.join("viewer").play(film(600))
    group.until(lambda: group.warnings("helper"))
    assert group.report("helper").lent_bytes == pytest.approx(8e6, rel=0.02)
    assert (
        "80% of its monthly cap of 10 MB. That renews on day 17"
        in group.warnings("helper")["cap-near"]
    )
    group.wait(60)
    assert list(group.warnings("helper")) == ["cap-reached"]


def test_a_spent_plan_rests_the_link_until_the_month_turns_and_the_video_plays_on(group):
    helper = group.join("helper", 5.0, price_per_gb=40.0)
    viewer = group.join("viewer", 5.0, plan_mb=10.0)
    player = viewer.play(film(400))
    group.wait(200)
    assert 9e6 < viewer.uplink.fetched_bytes <= 10e6 < helper.uplink.fetched_bytes
    assert (list(group.warnings("viewer")), player.stall_s) == (["plan-spent"], 0)
    viewer.handle(events.MonthChanged(MonthMarks(group.report("viewer").own_bytes, 0)))
    group.wait(20)
    assert viewer.uplink.fetched_bytes > 12e6
    assert not group.warnings("viewer")


def test_a_device_with_no_helper_is_told_that_its_plan_is_why_it_waits(group):
    group.join("viewer", 5.0, plan_mb=1.0).play(film())
    group.wait(20)
    assert "uplink.plan_mb" in group.warnings("viewer")["no-link"]
    assert (group.report("viewer").uplink_resting, group.report("viewer").rate_mbps) == (True, 0)


def test_the_plan_counts_own_and_lent_data_together(group):
    owner = group.join("owner", 5.0, plan_mb=20.0)
    owner.play(film(600))
    group.join("viewer").play(film(600))
    group.wait(200)
    report = group.report("owner")
    assert min(report.own_bytes, report.lent_bytes) > 2e6
    assert 18e6 < owner.uplink.fetched_bytes <= 20e6
    assert "uplink.plan_mb" in group.warnings("viewer")["help-refused"]


def test_overhead_that_uses_up_the_cap_stops_the_jobs_in_hand(group):
    helper = group.join("helper", 0.5, monthly_cap_mb=10.0)
    group.join("viewer").play(film(600))
    group.until(lambda: helper.uplink.fetched_bytes > 1e6)
    helper.handle(events.OverheadCounted(0, 9_000_000))
    fetched_bytes = helper.uplink.fetched_bytes
    group.wait(30)
    assert helper.uplink.fetched_bytes < fetched_bytes + 20_000


def test_a_viewer_that_cannot_record_plays_on_and_owes_the_same_after_a_restart(group):
    group.join("helper", 5.0)
    viewer = group.join("viewer", max_buffer_s=8.0)
    group.corrupt("viewer", lambda action: None if isinstance(action, actions.Record) else action)
    player = viewer.play(film(90))
    group.wait(110)
    assert (player.ended, player.stall_s, group.warnings("helper")) == (True, 0, {})
    debt = group.balance("helper", "viewer")
    assert debt == -group.balance("viewer", "helper") > 0
    viewer.crash()
    assert not viewer.stored.accounts
    viewer.start()
    group.wait(5)
    assert (group.balance("helper", "viewer"), group.balance("viewer", "helper")) == (debt, -debt)


def test_the_cap_leaves_the_owners_own_video_alone(group):
    group.join("helper", 5.0, monthly_cap_mb=0.0).play(film(20))
    assert group.play_out(30)


def test_under_a_cap_nothing_is_lent_that_cannot_be_recorded(group):
    group.join("helper", 5.0, monthly_cap_mb=100.0)
    group.corrupt("helper", lambda action: None if isinstance(action, actions.Record) else action)
    group.join("viewer").play(film())
    group.wait(30)
    assert group.said("viewer", messages.Order)
    assert not group.did("helper", actions.Carry)


def test_closing_hands_back_the_lease_and_the_jobs(group):
    helper = group.join("helper", 1.0, monthly_cap_mb=100.0)
    group.join("viewer").play(film())
    group.wait(5.3)
    assert helper.stored.usage.reserved_bytes > 0
    helper.handle(events.Closing())
    group.wait(3)
    assert group.said("helper", messages.Failed)
    assert helper.stored.usage.reserved_bytes == 0
    assert helper.stored.usage.lent_bytes == pytest.approx(helper.uplink.fetched_bytes, abs=10)


def test_settling_clears_both_books_and_restores_credit(group):
    helper = group.join("helper", 5.0, credit_limit=0.02)
    player = group.join("viewer").play(film(600))
    group.wait(30)
    held, debt = len(player.arrivals), group.balance("helper", "viewer")
    assert 0 < debt <= 20_000
    group.wifi.part("helper", "viewer")
    helper.handle(events.Settled("viewer"))
    assert group.balance("helper", "viewer") == 0
    group.wait(10)
    group.wifi.meet("helper", "viewer")
    group.wait(30)
    assert len(player.arrivals) > held
    assert group.report("viewer").accounts[0].forgiven == debt
    assert group.balance("helper", "viewer") == -group.balance("viewer", "helper")


@pytest.mark.parametrize(("rebuilt", "code"), [(True, "books-restored"), (False, "books-disagree")])
def test_without_a_seal_only_a_ledger_known_to_be_lost_takes_a_peers_word(group, rebuilt, code):
    group.join("helper", 5.0)
    group.corrupt_messages("helper", messages.Receipt, lambda r: replace(r, earned_seal=0))
    viewer = group.join("viewer")
    viewer.play(film(10))
    group.wait(20)
    debt = group.balance("helper", "viewer")
    viewer.crash()
    viewer.stored = replace(Stored(), rebuilt=rebuilt)
    viewer.start()
    group.wait(5)
    assert group.balance("viewer", "helper") == (-debt if rebuilt else 0)
    assert code in group.warnings("viewer")


def test_a_helper_whose_disk_is_full_stops_lending_and_plays_on(group):
    helper = group.join("helper", 5.0, monthly_cap_mb=100.0, max_buffer_s=8.0)
    full = [True]
    group.corrupt("helper", lambda a: None if full and isinstance(a, actions.Record) else a)
    guest = group.join("viewer").play(film(600))
    own = helper.play(film(120))
    group.wait(100)
    assert own.stall_s < 2  # one wait for the disk
    assert own.waits_s[0] < 5
    assert "ledger cannot be written" in group.warnings("viewer")["help-refused"]
    full.clear()
    group.until(lambda: guest.played, limit_s=10)


def test_indexes_do_not_each_claim_a_manifests_share_of_the_cap(group):
    group.join("helper", 1.0, monthly_cap_mb=5.0)
    viewer = group.join("viewer")
    group.wait(1)
    for level in range(10):
        index = sized_part(Role.INDEX, f"index{level}", 4000)
        ranged = replace(index, resource=replace(index.resource, byte_range=(800, 4799)))
        viewer.handle(events.DocumentWanted(level, ranged))
    group.wait(10)
    assert len(group.did("viewer", actions.DocumentFetched)) == 10
    assert not group.said("helper", messages.Failed)


def test_settling_also_clears_what_a_crash_left_unpaid(group):
    helper = group.join("helper", 5.0, credit_limit=0.02)
    viewer = group.join("viewer")
    viewer.play(film(600))
    group.wait(1.9)  # before its first batch reaches the disk
    viewer.crash()
    viewer.start()
    player = viewer.play(film(600))
    group.wait(120)
    assert "ledger settle" in group.warnings("viewer")["help-refused"]
    held = len(player.arrivals)
    helper.handle(events.Settled("viewer"))
    group.wait(10)
    assert len(player.arrivals) > held + 1
