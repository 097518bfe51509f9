"""A helper's estimate of the WiFi to one client, where the uplink is far faster."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import copy_tariff
from cmvsd.node.contract.settings import Settings
from cmvsd.node.selling.grant import Grant
from cmvsd.node.selling.wifi_hop import WifiHops
from cmvsd.sim.video import join_labels

MEGABIT_BYTES = 125_000
DOWNLOAD_S = 0.05


class Helper:
    def __init__(self):
        self.context = Context("helper", Settings(), boot=0, unpack=join_labels)
        self.context.peers["viewer"] = Peer("viewer", "viewer")
        self.jobs = {}
        self.hops = WifiHops(self.context, self.jobs.values())

    def download(self, number, mbit, at_s):
        size_bytes = round(mbit * MEGABIT_BYTES)
        job = self.jobs[number] = Grant("viewer", number, size_bytes, size_bytes, copy_tariff(0))
        job.exact = True
        job.received_bytes, job.crossing.since, job.active_at = size_bytes, at_s, at_s + DOWNLOAD_S

    def deliver(self, number, at_s):
        self.context.now, job = at_s, self.jobs.pop(number)
        self.hops.on_delivered(job)

    def report(self, number, crossed_mbit, at_s):
        self.context.now, job = at_s, self.jobs[number]
        self.hops.on_progress(job, job.received_bytes - round(crossed_mbit * MEGABIT_BYTES))

    def backlog_s(self, at_s):
        self.context.now = at_s
        return self.hops.backlog_s("viewer")


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
@pytest.mark.parametrize("apart_s", [0.0, 0.1, 1.0])
def test_deliveries_that_share_the_hop_show_its_rate_however_they_end(order, apart_s):
    helper = Helper()
    helper.download(1, 4.5, at_s=0.0)
    helper.download(2, 4.5, at_s=1.3)
    helper.deliver(order[0], at_s=3.0 - apart_s)
    assert helper.hops.rate_mbps("viewer") <= 3.0
    helper.deliver(order[1], at_s=3.0)
    assert helper.hops.rate_mbps("viewer") == pytest.approx(3.0, rel=0.12)


def test_a_hop_that_keeps_up_is_taken_to_have_room():
    helper = Helper()
    helper.download(1, 1.0, at_s=0.0)
    helper.deliver(1, at_s=DOWNLOAD_S)
    assert helper.hops.rate_mbps("viewer") == pytest.approx(2 / DOWNLOAD_S)


def test_a_delivery_that_is_overdue_keeps_the_hop_busy():
    helper = Helper()
    helper.download(1, 3.0, at_s=0.0)
    helper.deliver(1, at_s=1.0)
    helper.download(2, 3.0, at_s=1.0)
    assert helper.backlog_s(at_s=1.5) == pytest.approx(0.5)
    assert helper.backlog_s(at_s=3.5) == pytest.approx(1.5)


def on_a_hop_taken_for_fast(mbit):
    helper = Helper()
    helper.download(1, 30.0, at_s=-1.0)
    helper.deliver(1, at_s=DOWNLOAD_S - 1.0)
    helper.download(2, mbit, at_s=0.0)
    helper.report(2, crossed_mbit=0.0, at_s=0.0)
    return helper


def test_a_job_that_falls_behind_shows_the_rate_long_before_it_is_delivered():
    helper = on_a_hop_taken_for_fast(30.0)
    for at_s in (0.25, 0.5, 0.75, 1.0):
        helper.report(2, crossed_mbit=3 * at_s, at_s=at_s)
    assert 3 < helper.hops.rate_mbps("viewer") < 4
    assert 27 / 4 < helper.backlog_s(at_s=1.0) < 27 / 3


def test_a_small_job_that_passes_a_large_one_does_not_make_the_hop_look_dead():
    helper = on_a_hop_taken_for_fast(30.0)
    for quarter in range(1, 33):
        helper.report(2, crossed_mbit=3 * quarter / 4, at_s=quarter / 4)
    helper.download(3, 1.0, at_s=8.0)
    helper.deliver(3, at_s=8.4)
    assert helper.hops.rate_mbps("viewer") == pytest.approx(3.0, rel=0.1)


def test_a_hop_that_catches_up_after_a_hiccup_is_taken_to_have_room_again():
    helper = on_a_hop_taken_for_fast(5.0)
    helper.report(2, crossed_mbit=0.1, at_s=0.25)
    helper.report(2, crossed_mbit=5.0, at_s=0.5)
    assert helper.hops.rate_mbps("viewer") > 20


def test_an_outage_is_not_taken_for_a_rate():
    helper = on_a_hop_taken_for_fast(5.0)
    before_mbps = helper.hops.rate_mbps("viewer")
    helper.report(2, crossed_mbit=0.0, at_s=3.0)
    assert helper.hops.rate_mbps("viewer") == before_mbps


STEPS = st.tuples(st.sampled_from((1, 2)), st.floats(0, 3), st.sampled_from((-0.01, 0, 1, 4, 5)))


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(STEPS, max_size=8))
def test_no_reports_make_the_hop_stand_still(steps):
    """With its framing, more of a job can be unsent than has been downloaded."""
    helper, now = Helper(), 0.0
    helper.download(1, 5.0, at_s=now)
    helper.download(2, 5.0, at_s=now)
    for number, wait_s, crossed_mbit in steps:
        now += wait_s
        helper.report(number, crossed_mbit, at_s=now)
        assert helper.backlog_s(at_s=now) < math.inf
    for number in (1, 2):
        helper.deliver(number, at_s=now + number)
        assert helper.hops.rate_mbps("viewer") > 0
