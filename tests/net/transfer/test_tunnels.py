"""What a helper carries for a peer and what it refuses, with a test at each end of the tunnel."""

import asyncio

import pytest

from cmvsd.net.channel.connection import Connector
from cmvsd.net.channel.frames import Down, Expected, Push, Shut, Up
from cmvsd.net.transfer import transmitter
from cmvsd.node.contract.actions import Abort, Fetch
from cmvsd.node.contract.events import CarryEnded, CarryProgressed, DeliveryFailed, FetchProgressed
from cmvsd.node.contract.messages import Fault
from tests.fuzz.upstream import client_hello, request
from tests.net.requester.origin import segment
from tests.net.stations import AT_HOME, Puppet, part, until

GET = request(host="127.0.0.1")
ANSWER = b"an answer"


@pytest.fixture
async def helper(station):
    return await station()


@pytest.fixture
async def server(raw_origin):
    return await raw_origin(lambda writer: writer.write(ANSWER))


async def receive(tunnel):
    return await asyncio.wait_for(tunnel.receive(), 30)


async def ask(tunnel, job, data=GET):
    tunnel.send(Up(job, data))
    return await receive(tunnel)


async def read_to_end(tunnel):
    """The bytes that come down, and the frame that ends them."""
    data = b""
    while isinstance(frame := await receive(tunnel), Down):
        data += frame.data
    return data, frame


async def test_a_tunnel_carries_nothing_until_its_own_client_has_a_grant_for_its_job(
    helper, puppet, server, raw_origin
):
    unasked = await raw_origin(lambda writer: writer.write(ANSWER))
    waiting = await puppet.open(helper, unasked.port)
    job = helper.grant(helper)
    waiting.send(Up(job, GET))
    other_job, other = helper.grant(puppet), await puppet.open(helper, server.port)
    assert await ask(other, other_job) == Down(ANSWER)
    assert not unasked.writers
    helper.grant(puppet, job=job)
    assert await receive(waiting) == Down(ANSWER)
    assert unasked.received == GET


async def test_a_kept_tunnel_carries_nothing_between_two_grants(helper, puppet, server):
    job, tunnel = helper.grant(puppet), await puppet.open(helper, server.port)
    await ask(tunnel, job)
    helper.network.perform(Abort(puppet.id, job))
    next_job = helper.grant(puppet)
    assert await ask(tunnel, next_job) == Down(ANSWER)
    helper.network.perform(Abort(puppet.id, next_job))
    tunnel.send(Up(next_job, GET))
    server.writers[0].write(b"more")
    data, shut = await read_to_end(tunnel)
    assert (data, shut.fault) == (b"", Fault.REFUSED)
    assert (server.received, len(server.writers)) == (GET * 2, 1)


async def test_a_tunnel_stops_at_its_grant(helper, puppet, raw_origin):
    server = await raw_origin(lambda writer: writer.write(bytes(500_000)))
    job, tunnel = helper.grant(puppet, 100_000), await puppet.open(helper, server.port)
    tunnel.send(Up(job, GET))
    data, shut = await read_to_end(tunnel)
    assert len(GET + data) == 100_000
    assert shut.fault is (await helper.event(CarryEnded)).fault is Fault.REFUSED
    assert "100,000 bytes" in shut.detail
    await until(lambda: server.ended)


async def test_a_request_that_is_larger_than_its_grant_is_not_sent(helper, puppet, server):
    job, tunnel = helper.grant(puppet, len(GET) - 1), await puppet.open(helper, server.port)
    assert (await ask(tunnel, job)).fault is Fault.REFUSED
    await until(lambda: server.ended)
    assert not server.received


async def test_a_download_that_outgrows_its_grant_fails_with_the_limit(route, any_origin):
    wanted = part(any_origin.serve(segment(500_000)))
    ended, _ = await route.fetch(wanted, granted_bytes=100_000)
    assert ended.fault is ended.carry.fault is Fault.REFUSED
    assert "100,000 bytes" in ended.detail


async def test_both_ends_count_the_same_bytes_on_new_and_on_kept_tunnels(lent, any_origin):
    bodies = segment(3_000_000), segment(seed=1)
    redirect = any_origin.serve(status=302, Location=any_origin.serve(bodies[1]))
    parts = part(any_origin.serve(bodies[0])), part(redirect)
    for _ in range(2):
        ended, got = await lent.fetch(*parts)
        assert tuple(body.data for body in got) == bodies
        assert ended.carried_bytes == ended.carry.size_bytes + ended.carry.sent_bytes
        assert 0 < ended.carried_bytes - ended.payload_bytes < 20_000


async def test_a_helper_counts_what_the_origin_has_received_and_sent(helper, puppet, server):
    job = helper.grant(puppet)
    await ask(await puppet.open(helper, server.port), job)
    helper.network.perform(Abort(puppet.id, job))
    ended = await helper.event(CarryEnded)
    assert (ended.sent_bytes, ended.size_bytes, ended.fault) == (len(GET), len(ANSWER), None)


async def test_jobs_in_a_row_share_one_tunnel(lent, any_origin, monkeypatch):
    dialled, connect = [], Connector.connect
    monkeypatch.setattr(Connector, "connect", lambda *a: dialled.append(a) or connect(*a))
    good, bad = any_origin.serve(segment()), any_origin.serve(status=404)
    faults = [(await lent.fetch(part(url)))[0].fault for url in (good, bad, good)]
    assert faults == [None, Fault.NOT_FOUND, None]
    assert (len(dialled), len(any_origin.connections)) == (1, 1)


async def test_a_slow_job_holds_up_no_other(lent, origin):
    gate = asyncio.Event()
    slow = lent.order(part(origin.serve_halves(segment(), gate)))
    await lent.client.event(FetchProgressed, job=slow)
    assert (await lent.fetch(part(origin.serve(segment()))))[0].fault is None
    gate.set()
    assert (await lent.finish(slow))[1][0].data == segment()


@pytest.mark.parametrize(
    ("how", "fault"), [("aborts", Fault.REFUSED), ("loses the WiFi", Fault.WIFI)]
)
async def test_a_job_that_its_helper_gives_up_midway_fails(lent, any_origin, how, fault):
    job = lent.order(part(any_origin.serve_halves(segment(), asyncio.Event())))
    await lent.helper.event(CarryProgressed, job=job, total_bytes=50_000)
    if how == "aborts":
        lent.helper.network.perform(Abort(lent.client.id, job))
    else:
        await lent.helper.network._presence.leave()
    ended, _ = await lent.finish(job)
    assert ended.fault is fault
    assert 0 < ended.carried_bytes <= ended.carry.size_bytes + ended.carry.sent_bytes
    await until(lambda: all(each.is_closing() for each in any_origin.connections))


async def test_a_fetch_through_a_device_that_is_not_connected_fails(helper, puppet, origin):
    helper.network.perform(Fetch(puppet.id, 7, (part(origin.serve()),), AT_HOME, 10**6))
    assert (await helper.event(DeliveryFailed)).failure.fault is Fault.WIFI
    assert not origin.connections


async def test_a_system_port_is_refused_as_the_tunnel_opens(helper, puppet):
    shut = await receive(await puppet.open(helper, 1023))  # with no grant, nothing can be dialled
    assert shut.fault is Fault.FORBIDDEN
    assert "port 1023" in shut.detail


@pytest.mark.parametrize(
    ("host", "name", "allowed"),
    [
        ("localhost", "localhost", True),
        ("localhost", "other.test", False),
        ("localhost", None, False),
        ("127.0.0.1", None, True),
        ("127.0.0.1", "other.test", False),
    ],
)
async def test_a_client_hello_must_name_the_host(helper, puppet, server, host, name, allowed):
    hello, tunnel = client_hello(name), await puppet.open(helper, server.port, host)
    tunnel.send(Up(helper.grant(puppet), hello))
    if allowed:
        await until(lambda: server.received == hello)
    else:
        shut = await receive(tunnel)
        assert (shut.fault, server.writers) == (Fault.FORBIDDEN, [])
        assert "another host" in shut.detail


@pytest.mark.parametrize("earlier", [b"", GET], ids=["first", "second"])
@pytest.mark.parametrize(
    ("data", "words"),
    [
        (request(line="POST / HTTP/1.1", host="127.0.0.1"), "GET or HEAD"),
        (request(line="CONNECT other.test:443 HTTP/1.1", host="127.0.0.1"), "GET or HEAD"),
        (b"SSH-2.0-test\r\n", "GET or HEAD"),
        (request(host="other.test"), "another host"),
        (request("Content-Length: 4", host="127.0.0.1") + b"body", "a body"),
        (request("Transfer-Encoding: chunked", host="127.0.0.1"), "a body"),
        (request("Connection: upgrade", "Upgrade: websocket", host="127.0.0.1"), "an upgrade"),
    ],
    ids=["POST", "CONNECT", "not HTTP", "other host", "body", "chunked", "upgrade"],
)
async def test_plain_http_is_only_get_and_head_for_that_host(
    helper, puppet, server, earlier, data, words
):
    job, tunnel = helper.grant(puppet), await puppet.open(helper, server.port)
    if earlier:
        assert await ask(tunnel, job, earlier) == Down(ANSWER)
    shut = await ask(tunnel, job, data)
    assert shut.fault is Fault.FORBIDDEN
    assert words in shut.detail
    await until(lambda: server.ended == len(server.writers))
    assert server.received == earlier


async def test_a_frame_that_does_not_belong_ends_the_tunnel(helper, puppet, server):
    tunnel = await puppet.open(helper, server.port)
    await ask(tunnel, helper.grant(puppet))
    tunnel.send(Push(1))
    with pytest.raises(ConnectionError):
        await receive(tunnel)
    await until(lambda: server.ended)


@pytest.fixture
def no_refill(monkeypatch):
    """Time adds nothing to the allowance, so a slow machine sends no more."""
    monkeypatch.setattr(transmitter, "UPSTREAM_BYTES_PER_S", 1e-9)


async def test_all_of_a_peers_tunnels_share_one_allowance_upstream(
    helper, puppet, server, no_refill
):
    job, large = helper.grant(puppet), request(f"A: {'a' * 60_000}", host="127.0.0.1")
    allowed = transmitter.UPSTREAM_BURST_BYTES // (len(large) + transmitter.DIAL_BYTES)
    for _ in range(allowed):
        assert await ask(await puppet.open(helper, server.port), job, large) == Down(ANSWER)
    shut = await ask(await puppet.open(helper, server.port), job, large)
    assert (shut.fault, server.received) == (Fault.REFUSED, large * allowed)
    assert "512 KiB" in shut.detail


async def test_tiny_frames_use_up_the_allowance_too(helper, puppet, server, no_refill):
    tunnel = await puppet.open(helper, server.port)
    for _ in range(transmitter.UPSTREAM_BURST_BYTES // transmitter.MIN_FRAME_BYTES):
        tunnel.send(Expected(0, None))
    assert (await receive(tunnel)).fault is Fault.REFUSED


async def test_what_comes_down_adds_to_the_allowance(lent, origin, no_refill, monkeypatch):
    monkeypatch.setattr(transmitter, "UPSTREAM_BURST_BYTES", 4000)
    large, small = part(origin.serve(segment(8000))), part(origin.serve(segment(100)))
    assert {(await lent.fetch(large))[0].fault for _ in range(20)} == {None}
    assert Fault.REFUSED in {(await lent.fetch(small))[0].fault for _ in range(40)}


@pytest.mark.parametrize("limit", ["MAX_TUNNELS_PER_PEER", "MAX_TUNNELS"])
async def test_tunnels_are_limited_and_a_closed_one_makes_room(
    helper, puppet, server, cleanup, monkeypatch, limit
):
    monkeypatch.setattr(transmitter, limit, 2)
    other = Puppet(3)
    cleanup.callback(other.close)

    async def use(client):
        tunnel = await client.open(helper, server.port)
        return tunnel, await ask(tunnel, helper.grant(client))

    (first, _), _, (_, shut) = [await use(puppet) for _ in range(3)]
    assert (shut.fault, len(server.writers)) == (Fault.REFUSED, 2)
    assert "tunnels" in shut.detail
    assert isinstance((await use(other))[1], Shut if limit == "MAX_TUNNELS" else Down)
    first.abort()
    await until(lambda: helper.network._transmitter._tunnels[puppet.id] == 1)
    assert (await use(puppet))[1] == Down(ANSWER)


@pytest.mark.parametrize(
    ("state", "fault"),
    [("unused", None), ("answered", None), ("owed", Fault.LINK), ("ungranted", Fault.REFUSED)],
)
async def test_an_idle_tunnel_closes_and_says_if_something_was_still_due(
    helper, puppet, server, monkeypatch, state, fault
):
    job, tunnel = helper.grant(puppet), await puppet.open(helper, server.port)
    if state in ("answered", "owed"):
        await ask(tunnel, job)
        tunnel.send(Expected(None if state == "owed" else len(ANSWER), 77))
        await helper.event(CarryProgressed, total_bytes=77)
    (line,) = await until(lambda: helper.network._carrier._lines)
    if state == "ungranted":
        opened_at = line._active_at
        tunnel.send(Up(0, GET))
        await until(lambda: line._active_at > opened_at)
    monkeypatch.setattr("cmvsd.net.uplink.line.IDLE_S", 0.05)
    line._wakeup.set()  # for it to go by the new limit
    shut = await receive(tunnel)
    assert shut.fault is fault
    await until(lambda: server.ended == len(server.writers))


async def test_a_peer_that_stops_reading_is_reported_and_takes_little_more(
    helper, puppet, raw_origin
):
    server = await raw_origin(lambda writer: writer.write(bytes(30_000_000)))
    job, tunnel = helper.grant(puppet, 10**8), await puppet.open(helper, server.port)
    tunnel.send(Up(job, GET))

    def is_held_up():
        last = [report.size_bytes for report in helper.seen(CarryProgressed)[-3:]]
        return len(last) == 3 and last[0] == last[-1]

    await until(is_held_up)
    report = helper.seen(CarryProgressed)[-1]
    assert 0 < report.unsent_bytes < 600_000
    assert report.size_bytes < 10_000_000
    assert not report.waiting
    size_bytes = 0
    while size_bytes < 30_000_000:
        size_bytes += len((await receive(tunnel)).data)
    await helper.event(CarryProgressed, size_bytes=30_000_000, unsent_bytes=0)


async def test_a_peer_that_never_reads_loses_its_tunnel(helper, puppet, raw_origin, monkeypatch):
    monkeypatch.setattr(transmitter, "IDLE_S", 0.05)
    server = await raw_origin(lambda writer: writer.write(bytes(30_000_000)))
    tunnel = await puppet.open(helper, server.port)
    tunnel.send(Up(helper.grant(puppet, 10**8), GET))
    await until(lambda: server.ended, timeout_s=20)
    assert not helper.network._transmitter._tunnels
