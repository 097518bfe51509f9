"""The kernel gathers a body's packets, and holds none back for long."""

import asyncio
import socket
import ssl
import time

import aiohttp
import pytest

from cmvsd.net.requester.batches import read_batch
from tests.lab.certificate import write_certificate

SIZE_BYTES = 1_000_000


class Download:
    """Its origin sends only what the test tells it to."""

    def __init__(self, response, writer):
        self._response, self._writer = response, writer
        self._socket = response.connection.transport.get_extra_info("socket")
        self._began_at = time.monotonic()

    def low_water_bytes(self):
        return self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT)

    async def carry(self, size_bytes):
        """Returns the low-water mark at which it waited for the first of them."""
        reading = asyncio.create_task(self._read(size_bytes))
        await asyncio.sleep(0)
        mark_bytes = self.low_water_bytes()
        self._writer.write(bytes(size_bytes))
        await asyncio.wait_for(reading, 30)
        return mark_bytes

    async def _read(self, size_bytes):
        while size_bytes:
            size_bytes -= len(await read_batch(self._response, 2**18, self._began_at))


@pytest.fixture(params=["http", "https"])
async def download(request, tmp_path):
    context, accepted = None, asyncio.Queue()
    if request.param == "https":
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(write_certificate(tmp_path / "origin.pem", "127.0.0.1"))

    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % SIZE_BYTES)
        accepted.put_nowait(writer)

    async with await asyncio.start_server(answer, "127.0.0.1", ssl=context) as server:
        url = f"{request.param}://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        async with aiohttp.ClientSession() as session, session.get(url, ssl=False) as response:
            writer = await accepted.get()
            yield Download(response, writer)
            writer.transport.abort()


async def test_a_link_that_slows_down_is_still_heard(download):
    await download.carry(SIZE_BYTES // 2)
    assert await download.carry(100) > 1500


async def test_the_last_bytes_and_the_next_response_wait_for_nothing(download):
    await download.carry(SIZE_BYTES - 10_000)
    assert await download.carry(10_000) == 1
    assert download.low_water_bytes() == 1
