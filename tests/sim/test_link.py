"""The physics of a simulated uplink."""

from functools import partial
from itertools import pairwise

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract.actions import Carry, Fetch
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import CarryEnded
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.air import RESUME_BYTES, SOCKET_BYTES, Air
from cmvsd.sim.clock import Clock
from cmvsd.sim.link import COLD_BYTES, COLD_ROUND_TRIPS, Answer, Download, Link, Uplink
from cmvsd.sim.video import sized_part
from cmvsd.sim.wifi import Wifi
from cmvsd.traces.throughput import Trace

MEGABIT = 125_000


class Bench:
    def __init__(self, *steps, clock=None, cold_starts=False):
        self.clock, self.reports, self.ends = clock or Clock(), {}, {}
        link = Link(Trace(steps), round_trip_s=0.1, payload=1.0, cold_starts=cold_starts)
        self.uplink = Uplink(self.clock, link, self._on_event, lambda _: Answer())
        self.counts_bytes = {}

    def fetch(self, job, mbit, max_mbit=100, air=None, granted_mbit=100):
        parts = (sized_part(Role.VIDEO, "clip", mbit * MEGABIT),)
        fetch = Fetch("link", job, parts, Access(), max_mbit * MEGABIT)
        self.uplink.request(Download("me", fetch, air, lambda: None, partial(self._ended, job)))
        if granted_mbit:
            self.uplink.grant(Carry("me", job, round(granted_mbit * MEGABIT)))

    def air(self, rate_mbps):
        wifi = Wifi(self.clock)
        wifi.rate_mbps = rate_mbps
        return Air(self.clock, wifi)

    def _on_event(self, event):
        if isinstance(event, CarryEnded):
            self.counts_bytes[event.job] = event.size_bytes
        else:
            self.reports[self.clock.now] = event

    def _ended(self, job, fault):
        self.ends[job] = (pytest.approx(self.clock.now, abs=0.01), fault)


def test_a_download_takes_a_round_trip_and_follows_the_trace():
    bench = Bench((1.1, 1), (2, 0), (10, 4))
    bench.fetch(1, mbit=3)
    bench.clock.run(60)
    assert bench.ends == {1: (3.6, None)}
    assert not [t for t in bench.reports if 1.4 < t < 3.1]
    *regular_s, last_s = bench.reports
    assert min(b - a for a, b in pairwise(regular_s)) == pytest.approx(0.25)
    assert last_s == pytest.approx(3.6)


def test_a_connection_is_cold_at_first_and_after_a_cancellation():
    bench = Bench((60, 1), cold_starts=True)
    handshakes_s = COLD_ROUND_TRIPS * 0.1 + COLD_BYTES / MEGABIT
    for job, start_s in enumerate((0, 5, 10, 15)):
        bench.clock.at(start_s, partial(bench.fetch, job, mbit=1))
    bench.clock.at(10.5, partial(bench.uplink.abort, "me", 2))
    bench.clock.run(60)
    assert bench.ends[0] == (1.1 + handshakes_s, None)
    assert bench.ends[1] == (6.1, None)
    assert bench.ends[3] == (16.1 + handshakes_s, None)


def test_a_dead_link_does_not_pass_for_a_slow_origin():
    bench = Bench((30, 0), (60, 1), cold_starts=True)
    bench.uplink.grant(Carry("me", 1, MEGABIT))
    bench.fetch(1, mbit=1, granted_mbit=0)
    bench.clock.run(20)
    assert not any(report.waiting for report in bench.reports.values())


def test_concurrent_downloads_share_the_link():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=1)
    bench.fetch(2, mbit=3)
    bench.clock.run(60)
    assert bench.ends == {1: (1.1, None), 2: (2.1, None)}
    assert bench.uplink.fetched_bytes == pytest.approx(4 * MEGABIT)


def test_the_bytes_of_an_aborted_download_count():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=10)
    bench.clock.run(1.1)
    bench.uplink.abort("me", 1)
    bench.clock.run(60)
    assert bench.ends == {1: (1.1, Fault.REFUSED)}
    assert bench.uplink.fetched_bytes == pytest.approx(2 * MEGABIT)
    assert bench.counts_bytes == {1: 2 * MEGABIT}


def test_a_request_waits_for_its_grant():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=2, granted_mbit=0)
    bench.clock.run(5)
    assert bench.uplink.fetched_bytes == 0
    bench.uplink.grant(Carry("me", 1, 2 * MEGABIT))
    bench.clock.run(60)
    assert bench.ends == {1: (6.1, None)}


@pytest.mark.parametrize("granted_mbit", [0.004, 1])
def test_a_download_takes_no_more_than_its_grant(granted_mbit):
    bench = Bench((60, 2))
    bench.fetch(1, mbit=2, granted_mbit=granted_mbit)
    bench.clock.run(60)
    assert bench.ends == {1: (0.1, Fault.REFUSED)}
    assert bench.uplink.fetched_bytes <= granted_mbit * MEGABIT


def test_a_body_over_the_agreed_size_is_refused_at_its_headers():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=10, max_mbit=5)
    bench.clock.run(60)
    assert bench.ends == {1: (0.1, Fault.TOO_LARGE)}


def test_a_wifi_that_is_faster_than_the_link_adds_no_time():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=10, air=bench.air(2.1))
    bench.clock.run(60)
    assert bench.ends == {1: (5.1, None)}


def test_a_full_wifi_slows_the_download_after_a_socket_buffers_worth():
    bench = Bench((60, 30))
    bench.fetch(1, mbit=30, air=bench.air(3))
    bench.clock.run(4.1)
    assert RESUME_BYTES <= bench.uplink.fetched_bytes - 12 * MEGABIT <= SOCKET_BYTES
    first_seen_s = {}  # by the total read, which reports give only four times a second
    for hundredth in range(410, 1000):
        bench.clock.run(hundredth / 100)
        first_seen_s.setdefault(bench.uplink.fetched_bytes, bench.clock.now)
    longest_silence_s = max(b - a for a, b in pairwise(first_seen_s.values()))
    assert longest_silence_s == pytest.approx((SOCKET_BYTES - RESUME_BYTES) / MEGABIT / 3, abs=0.05)
    bench.clock.run(60)
    assert bench.ends == {1: (10.1, None)}


def test_what_has_crossed_a_full_wifi_is_reported_while_the_download_waits():
    bench = Bench((60, 30))
    bench.fetch(1, mbit=30, air=bench.air(3))
    bench.clock.run(60)
    assert max(b - a for a, b in pairwise([*bench.reports, 10.1])) < 0.26
    for at_s, report in bench.reports.items():
        crossed_mbit = (report.size_bytes - report.unsent_bytes) / MEGABIT
        assert crossed_mbit == pytest.approx(3 * (at_s - 0.1), abs=0.05)


def test_the_link_that_a_full_wifi_leaves_goes_to_other_downloads():
    bench = Bench((60, 10))
    bench.fetch(1, mbit=100, air=bench.air(1))
    bench.fetch(2, mbit=90)
    bench.clock.run(20)
    ends_s = 0.1 + (90 + SOCKET_BYTES / MEGABIT) / (10 - 1)
    assert bench.ends[2][0].expected == pytest.approx(ends_s, abs=0.25)


def test_all_helpers_of_one_viewer_share_the_air():
    first = Bench((60, 30))
    second, air = Bench((60, 30), clock=first.clock), first.air(4)
    first.fetch(1, mbit=8, air=air)
    second.fetch(1, mbit=24, air=air)
    first.clock.run(60)
    assert first.ends[1][0].expected == pytest.approx(4.1, abs=0.25)
    assert second.ends == {1: (8.1, None)}


def test_an_aborted_transfer_frees_the_air():
    bench = Bench((60, 30))
    air = bench.air(1)
    bench.fetch(1, mbit=4, air=air)
    bench.clock.run(1)
    bench.uplink.abort("me", 1)
    bench.fetch(2, mbit=2, air=air)
    bench.clock.run(60)
    assert bench.ends == {1: (1, Fault.REFUSED), 2: (3.1, None)}
