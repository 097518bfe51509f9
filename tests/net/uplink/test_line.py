"""One connection over the uplink: its batches, its receive window, and what its grant reports."""

import asyncio
import socket
import sys
import termios

import pytest
from aiohttp import web

from cmvsd.net.links import Target
from cmvsd.net.uplink.window import MIN_WINDOW_BYTES
from cmvsd.node.contract.actions import Abort
from cmvsd.node.contract.events import CarryEnded, CarryProgressed
from tests.net.requester.origin import segment
from tests.net.stations import part, until

SIZE_BYTES = 1_000_000
PACKET_BYTES = 1400  # as on a real link; loopback's own are larger than a small window


class Answer:
    """It comes over a line from an origin that sends only what the test tells it to."""

    def __init__(self, device, job, line, writer):
        self.device, self.job, self.line, self.writer = device, job, line, writer

    async def carry(self, size_bytes):
        """Returns the low-water mark at which the line waited for the first of them."""
        reading = asyncio.create_task(self._read(size_bytes))
        await asyncio.sleep(0)
        mark_bytes = self.line.dialled.sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT)
        self.writer.write(bytes(size_bytes))
        await asyncio.wait_for(reading, 30)
        return mark_bytes

    def window_bytes(self):
        """As the origin has last been told (tcpi_snd_wnd)."""
        sock = self.writer.get_extra_info("socket")
        return int.from_bytes(
            sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 232)[228:], sys.byteorder
        )

    async def abort(self):
        self.device.network.perform(Abort(self.device.id, self.job))
        return await self.device.event(CarryEnded)

    async def _read(self, size_bytes):
        while size_bytes:
            size_bytes -= len(await self.line.receive())


@pytest.fixture
async def answer(station, raw_origin):
    device, origin = await station(key=None), await raw_origin(packet_bytes=PACKET_BYTES)
    job = device.grant(device, 10**9)
    line = await device.network._carrier.connect(Target("127.0.0.1", origin.port, True))
    line.send(job, b"a request")
    await until(lambda: origin.received)
    return Answer(device, job, line, origin.writers[0])


async def test_a_link_that_slows_down_is_still_heard(answer, monkeypatch):
    monkeypatch.setattr("cmvsd.net.uplink.line._PATIENCE_S", 1.0)
    answer.line.expect(SIZE_BYTES, None)
    await answer.carry(SIZE_BYTES // 2)
    assert await answer.carry(100) > 1500


async def test_the_last_bytes_and_the_next_answer_wait_for_nothing(answer):
    answer.line.expect(SIZE_BYTES, None)
    await answer.carry(SIZE_BYTES - 10_000)
    assert await answer.carry(10_000) <= 10_000
    assert await answer.carry(100) == 1


async def test_an_answer_of_unknown_length_is_read_as_it_comes(answer):
    answer.line.expect(None, None)
    await answer.carry(SIZE_BYTES // 2)
    assert await answer.carry(100) == 1


async def test_a_reader_that_pauses_on_a_slow_link_gets_little_more(answer):
    answer.device.network.override_limit(1.0)
    await answer.carry(30_000)
    answer.writer.write(bytes(5_000_000))
    await until(lambda: answer.window_bytes() < PACKET_BYTES)
    unread_bytes = (await answer.abort()).size_bytes - 30_000
    assert 0 < unread_bytes <= 2 * MIN_WINDOW_BYTES


async def test_the_window_opens_for_a_fast_download(answer):
    answer.line.expect(30_000_000, None)
    await answer.carry(30_000_000)
    await until(lambda: answer.window_bytes() > 4 * MIN_WINDOW_BYTES)


async def test_a_fast_download_does_not_wait_on_timers(route, any_origin, monkeypatch):
    """A batch that its window or its answer could not fill would hold it up for good."""
    monkeypatch.setattr("cmvsd.net.uplink.line._PATIENCE_S", 1000)
    ended, _ = await route.fetch(part(any_origin.serve(segment(9_000_000))))
    assert ended.payload_bytes == 9_000_000


@pytest.mark.parametrize("stated_bytes", [0, SIZE_BYTES])
async def test_bytes_that_arrived_unread_count_as_spent(answer, stated_bytes):
    answer.line.expect(stated_bytes, None)
    await answer.carry(1000)
    answer.writer.write(bytes(9000))
    await until(lambda: answer.line._queued(termios.FIONREAD) == 9000)
    assert (await answer.abort()).size_bytes == 10_000


async def test_a_grant_ends_once_and_never_inside_perform(answer):
    device = answer.device
    device.network.perform(Abort(device.id, answer.job))
    assert not device.seen(CarryEnded)
    await answer.abort()
    await device.network.close()
    assert len(device.seen(CarryEnded)) == 1


async def test_a_wait_for_the_origin_is_reported_and_so_is_its_end(route, origin):
    gate = asyncio.Event()

    async def cold(_):
        await gate.wait()
        return web.Response(body=segment())

    job = route.order(part(origin.route(cold)), part(origin.serve(segment())))
    await route.helper.event(CarryProgressed, job=job, waiting=True)
    gate.set()
    await route.helper.event(CarryProgressed, job=job, total_bytes=100_000, waiting=False)
