"""The physics of a simulated uplink."""

from itertools import pairwise

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.clock import Clock
from cmvsd.sim.link import Answer, Link, Requester
from cmvsd.sim.video import sized_part
from cmvsd.traces.throughput import Trace

MEGABIT = 125_000


class Bench:
    def __init__(self, *steps):
        self.clock, self.reports_s, self.ends = Clock(), [], {}
        link = Link(Trace(steps), round_trip_s=0.1, payload=1.0)
        self.requester = Requester(self.clock, link, self._progressed, self._ended)

    def fetch(self, job, mbit, max_mbit=100):
        parts = (sized_part(Role.VIDEO, "clip", mbit * MEGABIT),)
        self.requester.start(Fetch("me", job, parts, max_mbit * MEGABIT), Answer())

    def _progressed(self, _):
        self.reports_s.append(self.clock.now)

    def _ended(self, download, fault):
        self.ends[download.fetch.job] = (pytest.approx(self.clock.now, abs=0.01), fault)


def test_a_download_takes_a_round_trip_and_follows_the_trace():
    bench = Bench((1.1, 1), (2, 0), (10, 4))
    bench.fetch(1, mbit=3)
    bench.clock.run(60)
    assert bench.ends == {1: (3.6, None)}
    assert not [t for t in bench.reports_s if 1.4 < t < 3.1]
    assert min(b - a for a, b in pairwise(bench.reports_s)) == pytest.approx(0.25)


def test_concurrent_downloads_share_the_link():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=1)
    bench.fetch(2, mbit=3)
    bench.clock.run(60)
    assert bench.ends == {1: (1.1, None), 2: (2.1, None)}
    assert bench.requester.fetched_bytes == pytest.approx(4 * MEGABIT)


def test_the_bytes_of_an_aborted_download_count():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=10)
    bench.clock.run(1.1)
    bench.requester.stop("me", 1, Fault.REFUSED)
    bench.clock.run(60)
    assert bench.ends == {1: (1.1, Fault.REFUSED)}
    assert bench.requester.fetched_bytes == pytest.approx(2 * MEGABIT)


def test_a_body_over_the_agreed_size_is_refused_at_its_headers():
    bench = Bench((60, 2))
    bench.fetch(1, mbit=10, max_mbit=5)
    bench.clock.run(60)
    assert bench.ends == {1: (0.1, Fault.TOO_LARGE)}
