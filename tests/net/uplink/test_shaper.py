"""On a virtual clock, on which every sleep overruns as it does on a busy machine."""

import asyncio
from types import SimpleNamespace

import pytest

from cmvsd.config.schema import UplinkConfig
from cmvsd.errors import UsageError
from cmvsd.net.uplink import shaper as module
from cmvsd.net.uplink import uplink
from cmvsd.node.contract.events import Delivered, UplinkChanged
from cmvsd.traces.throughput import Trace, read_trace
from tests.net.requester.origin import segment
from tests.net.stations import part


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    async def sleep(seconds):
        clock.now += seconds + 0.004
        await asyncio.sleep(0)

    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(module, "asyncio", SimpleNamespace(sleep=sleep, Lock=asyncio.Lock))
    return clock


async def download(shaper, size_bytes):
    while size_bytes:
        size = shaper.slice_bytes(size_bytes)
        await shaper.spend(size)
        size_bytes -= size


@pytest.mark.parametrize("limit_mbps", [0.1, 1.2, 50])
async def test_downloads_share_the_limit_and_an_idle_link_saves_nothing_up(clock, limit_mbps):
    shaper = module.Shaper()
    shaper.configure(limit_mbps, None)
    clock.now += 100
    await asyncio.gather(*(download(shaper, round(limit_mbps * 125_000 * 2)) for _ in range(3)))
    assert clock.now - 100 == pytest.approx(6, rel=0.01)


async def test_a_trace_is_followed_through_its_outage_and_starts_again(clock):
    shaper = module.Shaper()
    shaper.configure(None, Trace([(2, 4.0), (3, 0.0)]))
    await download(shaper, 1_500_000)  # 8 Mbit in the first 2 s, and 4 more from 5 s on
    assert clock.now == pytest.approx(6, abs=0.1)


def test_the_lower_of_limit_and_trace_holds_and_the_presenter_overrides_both(clock):
    shaper, steps = module.Shaper(), [(1, 1.0), (1, 5.0)]
    shaper.configure(3.0, Trace(steps))
    assert shaper.limit_mbps == 1.0
    clock.now = 1.5
    shaper.configure(3.0, Trace(steps))  # a reload does not rewind the trace
    assert shaper.limit_mbps == 3.0
    shaper.override_mbps = 9.0
    assert shaper.limit_mbps == 9.0


@pytest.mark.parametrize(
    ("limit_mbps", "steps", "in_force"),
    [(3.0, [(1, 5.0)], 9.0), (2.0, [(1, 5.0)], 2.0), (3.0, [(1, 1.0)], 1.0), (3.0, None, 3.0)],
)
def test_the_presenters_cap_outlasts_a_reload_unless_that_changes_the_cap(
    clock, limit_mbps, steps, in_force
):
    shaper = module.Shaper()
    shaper.configure(3.0, Trace([(1, 5.0)]))
    shaper.override_mbps = 9.0
    shaper.configure(limit_mbps, steps and Trace(steps))
    assert shaper.limit_mbps == in_force


async def test_a_cut_link_stays_up_carries_nothing_and_resumes(station, origin):
    cut, other = await station(0, key=None), await station(1, key=None)
    cut.network.override_limit(0)
    wanted = part(origin.serve(segment()))
    job = cut.order(wanted)
    await other.fetch(wanted)
    assert len(origin.requests) == 1
    assert (cut.network.uplink().limit_mbps, cut.events) == (0, [UplinkChanged(True)])
    cut.network.override_limit(None)
    await cut.event(Delivered, job=job)


async def test_a_bad_trace_at_a_reload_leaves_the_limit_as_it_was(station, tmp_path):
    device = await station(key=None, uplink=UplinkConfig(limit_mbps=2.0))
    with pytest.raises(UsageError, match=r"absent\.csv"):
        device.reconfigure("uplink", limit_mbps=1.0, trace=tmp_path / "absent.csv")
    assert device.network.uplink().limit_mbps == 2.0


async def test_a_trace_is_read_again_only_when_it_has_changed(station, tmp_path, monkeypatch):
    path, reads = tmp_path / "bus.csv", []
    monkeypatch.setattr(uplink, "read_trace", lambda path: reads.append(path) or read_trace(path))
    path.write_text("600,2")
    device = await station(key=None, uplink=UplinkConfig(trace=path))
    device.reconfigure("uplink", limit_mbps=9.0)
    assert (device.network.limit_mbps, len(reads)) == (2.0, 1)
    path.write_text("600,3.5")
    device.reconfigure("uplink", limit_mbps=9.0)
    assert (device.network.limit_mbps, len(reads)) == (3.5, 2)
