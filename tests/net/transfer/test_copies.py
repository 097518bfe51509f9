"""Copies of a segment, from a giver to a taker."""

import pytest

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.presentation import Body, Role
from cmvsd.net.channel.connection import Connector
from cmvsd.net.channel.frames import Chunk, End, Push, Verdict
from cmvsd.net.transfer import taker
from cmvsd.node.contract.actions import Abort, Expect, Forget, Give
from cmvsd.node.contract.events import Delivered, DeliveryFailed, Given
from cmvsd.node.contract.messages import Fault, Pass
from cmvsd.node.contract.ranges import Extent
from tests.net.requester.origin import INIT, segment
from tests.net.stations import part, until

URL = "http://origin.test/a"
WHOLE = [Chunk(segment()), End()]


@pytest.fixture
def arrived(monkeypatch):
    """The chunks that have reached any taker."""
    chunks, feed = [], ArrivingPart.feed
    monkeypatch.setattr(
        ArrivingPart, "feed", lambda self, chunk: (chunks.append(chunk), feed(self, chunk))
    )
    return chunks


def give(holder, client, job, data):
    client.network.perform(Expect(holder.id, job, (part(URL),), 10**6))
    holder.network.perform(Give(client.id, job, (Body(data, URL),)))


async def test_a_copy_reaches_its_client_byte_for_byte(pair):
    holder, client = await pair()
    parts = part(URL, role=Role.VIDEO_INIT), part(URL), part(URL, role=Role.AUDIO)
    bodies = tuple(Body(data, URL) for data in (INIT, segment(3_000_000), b""))
    size_bytes = len(INIT) + 3_000_000
    client.network.perform(Expect(holder.id, 1, parts, size_bytes))
    holder.network.perform(Give(client.id, 1, bodies))
    assert await holder.event(Given) == Given(client.id, 1, size_bytes, True)
    whole = tuple(Extent(0, len(body.data), len(body.data)) for body in bodies)
    assert client.seen(Delivered) == [Delivered(1, size_bytes, bodies, size_bytes, extents=whole)]


async def test_copies_in_a_row_share_one_connection_until_one_is_refused(pair, monkeypatch):
    holder, client = await pair()
    dialled, connect = [], Connector.connect
    monkeypatch.setattr(Connector, "connect", lambda *a: dialled.append(a) or connect(*a))
    outcomes = []
    for job, data in enumerate((segment(), segment(), b"junk" * 200, segment())):
        give(holder, client, job, data)
        outcomes.append(((await holder.event(Given, job=job)).accepted, len(dialled)))
    assert outcomes == [(True, 1), (True, 1), (False, 1), (True, 2)]


async def test_a_copy_for_a_client_that_does_not_expect_it_or_is_not_connected_fails(pair, puppet):
    holder, client = await pair()
    for peer in (client.id, puppet.id):
        holder.network.perform(Give(peer, 7, (Body(segment(), URL),)))
        assert not (await holder.event(Given, client=peer)).accepted
    assert not client.seen(Delivered | DeliveryFailed)


async def test_an_aborted_copy_ends_once_and_never_inside_perform(pair):
    holder, client = await pair()
    give(holder, client, 1, segment())
    holder.network.perform(Abort(client.id, 1))
    holder.network.perform(Abort(client.id, 1))
    assert not holder.seen(Given)
    await holder.event(Given)
    await holder.network.close()
    assert holder.seen(Given) == [Given(client.id, 1, 50_000, False)]


async def push(puppet, client, job, frames):
    connection = await puppet.connect(client)
    for frame in (Push(job), *frames):
        connection.send(frame)
    return connection


async def test_only_the_chosen_helper_may_push_and_only_once(station, puppet):
    client = await station()
    client.network.perform(Expect("0" * 16, 1, (part(URL),), 10**6))
    client.network.perform(Expect(puppet.id, 2, (part(URL),), 10**6))
    verdicts = [
        await (await push(puppet, client, job, frames)).receive()
        for job, frames in ((1, []), (2, WHOLE), (2, []))
    ]
    assert verdicts == [Verdict(False), Verdict(True), Verdict(False)]
    assert [event.job for event in client.seen(Delivered)] == [2]


@pytest.mark.parametrize(
    "frames",
    [
        [Chunk(b"junk" * 200), End()],
        [Chunk(segment()[:-1]), End()],
        [Pass(1)],
        [Chunk(segment(50_001))],  # longer than its range
        [*WHOLE, Chunk(segment(10_001))],  # more than was agreed
    ],
)
async def test_junk_is_refused_and_reported(station, puppet, frames):
    client = await station()
    parts = part(URL, byte_range=(0, 49_999)), part(URL)
    client.network.perform(Expect(puppet.id, 1, parts, 60_000))
    connection = await push(puppet, client, 1, frames)
    assert await connection.receive() == Verdict(False)
    assert [event.failure.fault for event in client.seen(DeliveryFailed)] == [Fault.NOT_MEDIA]
    assert not client.seen(Delivered)


async def test_a_copy_that_is_forgotten_midway_is_cut_off_and_not_reported(
    station, puppet, arrived
):
    client = await station()
    client.network.perform(Expect(puppet.id, 1, (part(URL),), 10**6))
    connection = await push(puppet, client, 1, WHOLE[:1])
    await until(lambda: arrived)
    client.network.perform(Forget(1))
    connection.send(End())
    with pytest.raises(ConnectionError):
        await connection.receive()
    assert not client.seen(Delivered | DeliveryFailed)


async def test_one_peers_copies_at_once_are_limited(station, puppet, arrived, monkeypatch):
    monkeypatch.setattr(taker, "MAX_STREAMS_PER_PEER", 1)
    client = await station()
    for job in (1, 2):
        client.network.perform(Expect(puppet.id, job, (part(URL),), 10**6))
    await push(puppet, client, 1, WHOLE[:1])
    await until(lambda: arrived)
    with pytest.raises(OSError):  # noqa: PT011
        await (await push(puppet, client, 2, WHOLE)).receive()
    assert not client.seen(Delivered)


async def test_a_stream_that_breaks_is_a_wifi_fault(station, puppet, arrived):
    client = await station()
    client.network.perform(Expect(puppet.id, 1, (part(URL),), 10**6))
    connection = await push(puppet, client, 1, WHOLE[:1])
    await until(lambda: arrived)
    connection.abort()
    assert (await client.event(DeliveryFailed)).failure.fault is Fault.WIFI
