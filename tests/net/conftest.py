import asyncio
import contextlib
import logging

import pytest

from tests.net.requester.origin import Origin
from tests.net.stations import Puppet, Station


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
