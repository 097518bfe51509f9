import asyncio

import aiohttp
import pytest
from yarl import URL

from cmvsd.demo.origin import Origin, Served
from cmvsd.errors import CmvsdError

DATA = bytes(range(256)) * 1000


@pytest.fixture
def log():
    return []


@pytest.fixture
async def port(tmp_path, log):
    (tmp_path / "secret").write_text("outside the root")
    (tmp_path / "www" / "folder").mkdir(parents=True)
    (tmp_path / "www" / "a.m4s").write_bytes(DATA)
    origin = Origin(tmp_path / "www", log.append)
    yield await origin.start("127.0.0.1")
    await origin.close()


async def get(port, path, **headers):
    url = URL(f"http://127.0.0.1:{port}{path}", encoded=True)
    async with aiohttp.request("GET", url, headers=headers) as response:
        return response.status, await response.read()


@pytest.mark.parametrize(
    ("wanted", "status", "body"),
    [
        ("bytes=10-19", 206, DATA[10:20]),
        ("bytes=255990-", 206, DATA[-10:]),
        ("bytes=-5", 206, DATA[-5:]),
        ("bytes=255990-999999", 206, DATA[-10:]),
        ("lines=1-2", 200, DATA),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_ranges(port, wanted, status, body):
    assert await get(port, "/a.m4s", Range=wanted) == (status, body)


async def test_a_range_past_the_end_is_refused(port):
    assert (await get(port, "/a.m4s", Range="bytes=256000-"))[0] == 416


@pytest.mark.parametrize(
    "path", ["/", "/folder", "/nothing", "/../secret", "/%2e%2e/secret", "/..%2fsecret", "/a%00"]
)
async def test_only_files_under_the_root_are_served(port, path):
    assert (await get(port, path))[0] == 404


async def test_an_absolute_path_stays_under_the_root(port, tmp_path):
    assert (await get(port, f"/{tmp_path}/secret"))[0] == 404


async def test_requests_are_logged(port, log):
    await get(port, "/a.m4s?token=1", Range="bytes=10-19")
    await get(port, "/gone")
    assert log == [Served("127.0.0.1", "/a.m4s", 206, 10, 10), Served("127.0.0.1", "/gone", 404)]


async def test_a_malformed_request_leaves_no_traceback(port, caplog):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"GET /my clip.mpd HTTP/1.1\r\nHost: a\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    assert not caplog.records


async def test_a_busy_port_is_explained(port, tmp_path):
    with pytest.raises(CmvsdError, match="already in use"):
        await Origin(tmp_path).start("127.0.0.1", port)
