import asyncio
import contextlib
import logging
import ssl

import pytest

from cmvsd.net.transfer.upstream import UpstreamCheck
from tests.lab.certificate import write_certificate
from tests.net.requester.origin import Origin, RawOrigin
from tests.net.stations import Puppet, Route, Station


@pytest.fixture
async def cleanup(caplog):
    """Closes what a test opened, and fails it for a task left behind or an error in the log."""
    before = asyncio.all_tasks()
    async with contextlib.AsyncExitStack() as stack:
        yield stack
    if left := asyncio.all_tasks() - before - {asyncio.current_task()}:
        assert not (await asyncio.wait(left, timeout=10))[1]
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert not [r for r in records if r.levelno >= logging.WARNING and r.name != "aiohttp.server"]


@pytest.fixture
def station(cleanup):
    async def start(number=0, **options):
        station = Station(number, **options)
        cleanup.push_async_callback(station.network.close)
        return await station.start()

    return start


@pytest.fixture
def pair(station):
    """A helper and its client, connected."""

    async def start(**sharing):
        helper = await station(0, **sharing)
        client = await station(1, peers=[helper])
        await helper.meet(client)
        return helper, client

    return start


@pytest.fixture
async def lent(pair):
    """The route through a helper."""
    return Route(*await pair())


@pytest.fixture(params=["own link", "helper"])
async def route(request, station, pair):
    if request.param == "helper":
        return Route(*await pair())
    device = await station(key=None, allow_networks=())
    return Route(device, device)


@pytest.fixture
def puppet(cleanup):
    return cleanup.enter_context(contextlib.closing(Puppet(2)))


@pytest.fixture
def new_origin(cleanup):
    async def start(*place):
        origin = await Origin().start(*place)
        cleanup.push_async_callback(origin.close)
        return origin

    return start


@pytest.fixture
async def origin(new_origin):
    return await new_origin()


@pytest.fixture
def raw_origin(cleanup):
    async def start(*arguments, **options):
        origin = await RawOrigin(*arguments).start(**options)
        cleanup.push_async_callback(origin.close)
        return origin

    return start


@pytest.fixture
def certified(tmp_path, monkeypatch):
    """Makes an origin's TLS context, with a certificate that is valid from a given year."""

    def make(year=2000, *, trusted=True):
        path = write_certificate(tmp_path / "origin.pem", "127.0.0.1", year)
        if trusted:
            trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            trusting.load_verify_locations(path)
            monkeypatch.setattr("aiohttp.connector._SSL_CONTEXT_VERIFIED", trusting)
            monkeypatch.setenv("SSL_CERT_FILE", str(path))  # for yt-dlp
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(path)
        return context

    return make


@pytest.fixture
async def secure_origin(new_origin, certified):
    return await new_origin("127.0.0.1", certified())


@pytest.fixture(params=["http", "https"])
def origin_tls(request, certified):
    """Each test runs with no TLS context for its origin, and with one."""
    return certified() if request.param == "https" else None


@pytest.fixture
async def any_origin(new_origin, origin_tls):
    return await new_origin("127.0.0.1", origin_tls)


@pytest.fixture
def overheard(monkeypatch):
    """All the bytes that any helper has been given for an origin."""
    heard, feed = bytearray(), UpstreamCheck.feed

    def listen(check, data):
        heard.extend(data)
        return feed(check, data)

    monkeypatch.setattr(UpstreamCheck, "feed", listen)
    return heard
