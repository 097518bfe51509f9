"""A helper's estimate of the WiFi to one client, where the uplink is far faster."""

import pytest

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import copy_tariff
from cmvsd.node.contract.settings import Settings
from cmvsd.node.selling.job import Job
from cmvsd.node.selling.wifi_hop import WifiHops

MEGABIT_BYTES = 125_000
DOWNLOAD_S = 0.05


class Helper:
    def __init__(self):
        self.context = Context("helper", Settings(), boot=0)
        self.context.peers["viewer"] = Peer("viewer", "viewer")
        self.jobs = {}
        self.hops = WifiHops(self.context, self.jobs.values())

    def download(self, number, mbit, at_s):
        size_bytes = round(mbit * MEGABIT_BYTES)
        job = self.jobs[number] = Job("viewer", number, (), size_bytes, copy_tariff(0), exact=True)
        job.received_bytes, job.first_byte_at, job.active_at = size_bytes, at_s, at_s + DOWNLOAD_S

    def deliver(self, number, at_s):
        self.context.now, job = at_s, self.jobs.pop(number)
        self.hops.on_delivered(job, job.size_bytes)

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
