import re
import zlib
from dataclasses import replace

import pytest

from cmvsd.node.buying.bidding import forecast
from cmvsd.node.buying.lots import draft, payments, ranges, schedule
from cmvsd.node.buying.origins import admission
from cmvsd.node.common import books, pricing
from cmvsd.node.selling import grants
from cmvsd.node.sharing import catalogue
from tests.node.chaos import FAULTS_END_S, Chaos, failure


@pytest.mark.parametrize("first", range(0, 100, 25))
@pytest.mark.lengthy
def test_every_promise_holds_under_random_faults(first):
    reports = [report for seed in range(first, first + 25) if (report := failure(seed))]
    assert not reports, "\n".join(reports)


def test_a_seed_replays_exactly():
    runs = [Chaos(7), Chaos(7)]
    for run in runs:
        run.run()
    first, second = ([d.player and d.player.played for d in r.world.devices.values()] for r in runs)
    assert first == second
    assert runs[0].auditor.peer_segments > 0


def test_the_origins_have_every_habit():
    origins = [origin for seed in range(25) for origin in Chaos(seed).origins.values()]
    assert {origin.gives_ranges for origin in origins} == {True, False}
    assert {origin.gives_validator for origin in origins} == {True, False}
    assert {origin.by_link for origin in origins} == {True, False}
    assert {origin.revised_at < FAULTS_END_S for origin in origins} == {True, False}


def pay_a_byte_more(self, helper, bill):
    self.on_broken(bill.job, bill.size_bytes + 1, 0)


def overcharge_by_the_megabit(self, size_bytes, charge=pricing.Tariff.charge):
    return charge(self, size_bytes) + self.terms.by_megabit * self.premium * size_bytes


def learn_of_one_edition(self, job, extent, learn=ranges.PartRanges.learn):
    return learn(self, job, replace(extent, validator=extent.validator and "any"))


def overlook_inner_gaps(taken, size_bytes, gaps=ranges._gaps):
    return [gap for gap in gaps(taken, size_bytes) if gap.stop == size_bytes]


def overlook_the_last_byte(taken, size_bytes, gaps=ranges._gaps):
    return gaps(taken, size_bytes - 1)


def misreport(**changes):
    def shares(self, honest=draft.Draft.shares):
        first, *others = honest(self)
        return (replace(first, **changes), *others)

    return shares


def add_with_another(self, grant, add=grants.Grants.add):
    add(self, grant)
    if grant.client != self._context.id:
        add(self, replace(grant, job=grant.job + 10**6))


@pytest.mark.parametrize(
    ("owner", "name", "broken", "complaint"),
    [
        (pricing.Tariff, "charge", lambda self, size: size and self.ceiling + 1, "exceeds its bid"),
        (pricing.Tariff, "charge", overcharge_by_the_megabit, "exceeds its bid"),
        (pricing.Tariff, "charge", lambda self, size: self.terms.cost(size + 999), "more money"),
        (payments.Payments, "on_bill", pay_a_byte_more, "bytes that no link carried"),
        (payments.Payments, "on_delivered", lambda *_: 0, "not paid for in full"),
        (grants.Grants, "add", add_with_another, "without an order"),
        (grants.Grants, "room_bytes", lambda *_, **__: 1e12, "overran its cap"),
        (grants.Grants, "credit_room", lambda *_, **__: 1e12, "credit limit is passed"),
        (books.Books, "send_receipt", lambda *_: None, "disagree"),
        (admission.Admission, "on_refused", lambda *_: True, "a link could play it"),
        (schedule.Schedule, "follow", lambda *_: None, "did not finish"),
        (ranges.PartRanges, "learn", learn_of_one_edition, "joined two editions"),
        (ranges, "_gaps", overlook_inner_gaps, "has a gap"),
        (ranges, "_gaps", overlook_the_last_byte, "is not whole"),
        (draft.Draft, "shares", misreport(size_bytes=1), "do not add up"),
        (draft.Draft, "shares", misreport(link="stranger"), "its link did not bring"),
        (draft.Draft, "shares", misreport(price=0), "costs more than it says"),
        (draft.Draft, "shares", misreport(price=10**9), "a price that was not paid"),
    ],
)
def test_the_audit_catches_a_broken_node(monkeypatch, owner, name, broken, complaint):
    monkeypatch.setattr(owner, name, broken)
    assert any(complaint in (failure(seed) or "") for seed in range(200))


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_the_audit_catches_a_viewer_that_passes_over_a_segment(monkeypatch, valuation):
    def overlook_the_second(self, all_wants=forecast.Forecast._all_wants):
        overlooks = self._context.settings.valuation == valuation and self._context.now < 30
        for want in all_wants(self):
            if not overlooks or want.index == 0 or (want.index > 1 and self._context.now > 15):
                yield want

    monkeypatch.setattr(forecast.Forecast, "_all_wants", overlook_the_second)
    assert any("passed over segment 1" in (failure(seed) or "") for seed in range(200))


@pytest.mark.parametrize("seed", [1, 21])
def test_a_slow_link_buys_no_later_segment_while_the_awaited_one_is_left_to_others(seed):
    assert failure(seed) is None


def test_the_audit_catches_a_copy_of_another_video(monkeypatch):
    def without_query(*things):
        return zlib.crc32(re.sub(r"\?\d|/\d+'", "", ascii(things)).encode())

    def mixed(seed):
        return {"film?1", "film?2"} <= {video.url for video in Chaos(seed).videos.values()}

    monkeypatch.setattr(catalogue, "name_of", without_query)
    reports = map(failure, filter(mixed, range(200)))
    assert any("another video's bytes" in (report or "") for report in reports)


@pytest.mark.parametrize("seed", [1114, 3523, 6402])
def test_a_viewer_does_not_wait_for_ever_on_a_link_that_cannot_afford_its_bid(seed):
    assert failure(seed) is None


def test_a_live_viewer_gives_up_a_segment_whose_url_expired_after_it_left_the_window():
    assert failure(202) is None


def test_a_viewer_waits_for_the_one_helper_that_the_origin_serves():
    assert failure(740) is None


@pytest.mark.parametrize("seed", [60, 75])
def test_a_viewer_does_not_waver_for_ever_between_its_own_lots_and_a_copy(seed):
    assert failure(seed) is None


def test_a_copy_on_its_way_counts_towards_the_credit_limit():
    assert failure(573) is None


@pytest.mark.parametrize("seed", [1021, 1522, 1676, 9016])
def test_a_url_that_expired_in_a_queue_is_not_taken_for_a_missing_segment(seed):
    assert failure(seed) is None


def test_a_segments_last_few_bytes_are_waited_for_from_a_slow_origin():
    assert failure(1972) is None
