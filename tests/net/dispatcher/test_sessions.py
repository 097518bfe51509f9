import asyncio
import contextlib
import socket
import ssl

import msgpack
import pytest

from cmvsd.demo.ports import Reservation
from cmvsd.errors import CmvsdError
from cmvsd.net.channel import listener, wire
from cmvsd.net.channel.connection import HANDSHAKE_S
from cmvsd.net.channel.frames import (
    MAX_CALL_BYTES,
    PROTOCOL_VERSION,
    Decline,
    End,
    Hello,
    Reason,
    Reply,
)
from cmvsd.net.discovery import dialler
from cmvsd.net.dispatcher import dispatcher, peer_session
from cmvsd.node.contract.actions import Disconnect, Send
from cmvsd.node.contract.events import Heard, PeerJoined, PeerLeft, PeerOffended, UplinkChanged
from cmvsd.node.contract.messages import Cancel, Failed, Fault, Pass
from tests.net.stations import KEY, OTHER_KEY, credentials, identity, until


def framed(data):
    return len(data).to_bytes(4) + data


def connected(station):
    peers = set()
    for event in station.seen(PeerJoined | PeerLeft):
        (peers.add if isinstance(event, PeerJoined) else peers.remove)(event.peer)
    return peers


async def test_a_peer_listed_on_one_side_is_heard_on_both_in_order(pair):
    a, b = await pair()
    for number in range(200):
        a.network.perform(Send(b.id, Pass(number)))
    b.network.perform(Send(a.id, Cancel(1)))
    await b.event(Heard, message=Pass(199))
    assert await a.event(Heard) == Heard(b.id, Cancel(1))
    assert b.seen(Heard) == [Heard(a.id, Pass(number)) for number in range(200)]
    assert a.seen(PeerJoined)[0].name == "station1"


async def test_devices_that_all_dial_all_at_once_themselves_too_end_with_one_link_a_pair(station):
    group = [await station(number) for number in range(4)]
    for member in group:
        member.dial(*group)

    def links(member):
        return member.network._presence.dispatcher.sessions

    def agreed(a, b):
        return (
            b.id in links(a)
            and a.id in links(b)
            and links(a)[b.id].dialled != links(b)[a.id].dialled
        )

    await until(lambda: all(agreed(a, b) for a in group for b in group if a is not b))
    for member in group:
        assert connected(member) == {other.id for other in group} - {member.id}
        assert not member.network.notices()


async def test_a_static_peer_that_starts_later_is_missed_and_then_found(station, monkeypatch):
    monkeypatch.setattr(dialler, "_UNREACHABLE_AFTER_S", 0)
    with contextlib.closing(Reservation()) as place:
        early = await station(0, peers=[place.port])
        assert f"127.0.0.1:{place.port}" in await until(lambda: early.notice("peer-unreachable"))
        await early.meet(await station(1, port=place.port))
    await until(lambda: not early.network.notices())


async def test_a_static_peer_whose_name_is_unknown_is_said_to_be_so(station, monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(dialler, "_UNREACHABLE_AFTER_S", 0)
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    a = await station()
    a.reconfigure("group", peers=("hall.invalid",))
    assert "cannot be looked up" in await until(lambda: a.notice("peer-unreachable"))


async def test_a_restarted_peer_comes_back_with_its_id_and_another_boot(station):
    with contextlib.closing(Reservation()) as place:
        first = await station(1, port=place.port)
        a = await station(0, peers=[first])
        await a.meet(first)
        await first.network.close()
        await a.event(PeerLeft)
        await station(1, port=place.port)
        await until(lambda: len(a.seen(PeerJoined)) == 2)
    before, after = a.seen(PeerJoined)
    assert before.peer == after.peer
    assert before.boot != after.boot


async def test_a_disconnected_peer_is_dialled_again(pair):
    a, b = await pair()
    a.network.perform(Disconnect(b.id))
    await until(lambda: len(a.seen(PeerJoined)) == 2)
    assert not a.seen(PeerLeft)
    assert b.seen(PeerLeft)


async def test_a_port_in_use_is_a_warning_and_is_taken_once_free(station, monkeypatch):
    monkeypatch.setattr("cmvsd.net.presence._RETRY_S", 0.05)
    with contextlib.closing(Reservation()) as place:
        with socket.create_server(("127.0.0.1", place.port)):
            a = await station(port=place.port)
            assert "group.port" in await until(lambda: a.notice("port-unavailable"))
        await until(lambda: a.network.port == place.port)
    assert not a.network.notices()


async def test_a_device_with_another_key_is_told_so_and_never_joins(station):
    a = await station(0)
    stranger = await station(1, key=OTHER_KEY, peers=[a])
    a.dial(stranger)
    for device in (a, stranger):
        assert "group.key" in await until(lambda device=device: device.notice("other-group"))
        assert device.events == [UplinkChanged(True)]


@pytest.mark.parametrize("proof", ["another key", "no certificate", "TLS 1.2", "no TLS"])
async def test_a_client_that_does_not_prove_membership_gets_no_message_accepted(
    station, puppet, proof
):
    a = await station()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if proof in ("another key", "TLS 1.2"):
        key = OTHER_KEY if proof == "another key" else KEY
        context = credentials.__wrapped__(identity(2), key).client
    if proof == "TLS 1.2":
        context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    answer = b""
    with contextlib.suppress(OSError):
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", a.port, ssl=None if proof == "no TLS" else context
        )
        with contextlib.closing(writer):
            for message in (Hello(PROTOCOL_VERSION, "x", 1, a.port), Pass(1)):
                writer.write(framed(wire.encode(message)))
            answer = await reader.read()
    assert b"station" not in answer
    assert a.events == [UplinkChanged(True)]
    assert isinstance((await puppet.greet(a))[1], Hello)


async def test_idle_connections_from_one_host_are_capped_and_spare_the_links(pair, cleanup):
    a, b = await pair()
    for _ in range(listener.MAX_HANDSHAKES_PER_HOST + 1):
        reader, writer = await asyncio.open_connection("127.0.0.1", a.port)
        cleanup.callback(writer.close)
    async with asyncio.timeout(HANDSHAKE_S * 0.8):
        assert await reader.read() == b""
    assert await b.network.call(a.id, "x", b"")


@pytest.mark.parametrize(("step", "who"), [(1, "this device"), (-1, "that device")])
async def test_another_version_is_declined_with_whom_to_upgrade(station, puppet, step, who):
    a = await station()
    _, reply = await puppet.greet(a, version=PROTOCOL_VERSION + step)
    assert reply == Decline(PROTOCOL_VERSION, Reason.VERSION)
    assert f"Upgrade cmvsd on {who}" in a.notice("other-version")
    assert not a.seen(PeerJoined)


@pytest.mark.parametrize(
    ("data", "offence"),
    [
        (framed(b"\xc1"), "sent a malformed message"),
        (framed(wire.encode(Failed(1, Fault.LINK, "x" * 401))), "sent a malformed message"),
        (b"\xff\xff\xff\xff", "sent an oversized message"),
        (framed(wire.encode(End())), "does not belong"),
        (framed(msgpack.packb([40, "news"])), "sent a malformed message"),
        (
            framed(wire.encode(Reply(1, True, b""))) * (10 * peer_session.MESSAGE_BURST),
            "sent too many messages",
        ),
    ],
    ids=["garbage", "over-limit", "oversized", "misplaced", "unknown", "flood"],
)
async def test_an_offender_is_reported_dropped_and_kept_out(pair, puppet, data, offence):
    a, b = await pair()
    connection, _ = await puppet.greet(a)
    connection._writer.write(data)
    await a.event(PeerLeft, peer=puppet.id)
    assert offence in (await a.event(PeerOffended, peer=puppet.id)).offence
    assert (await puppet.greet(a))[1] == Decline(PROTOCOL_VERSION, Reason.BUSY)
    assert not a.seen(Heard)
    assert await b.network.call(a.id, "x", b"")


async def test_a_peer_that_reads_nothing_is_dropped_before_it_fills_the_memory(station, puppet):
    a = await station()
    await puppet.greet(a)
    for _ in range(20 * peer_session.MAX_BACKLOG_BYTES // 100_000):
        a.network.perform(Send(puppet.id, Failed(1, Fault.LINK, "x" * 100_000)))
        await asyncio.sleep(0)
    await a.event(PeerLeft)


async def test_a_full_device_declines_another_peer(pair, puppet, monkeypatch):
    monkeypatch.setattr(dispatcher, "MAX_PEERS", 1)
    a, _ = await pair()
    assert (await puppet.greet(a))[1] == Decline(PROTOCOL_VERSION, Reason.BUSY)


async def test_a_large_group_settles_on_its_ring(station, monkeypatch):
    monkeypatch.setattr("cmvsd.net.discovery.neighbours.NEIGHBOURS", 2)
    group = sorted([await station(number) for number in range(5)], key=lambda member: member.id)
    for member in group:
        member.dial(*group)
    ring = [{group[i - 1].id, group[(i + 1) % 5].id} for i in range(5)]
    await until(lambda: [connected(member) for member in group] == ring)
    await group.pop().network.close()
    await until(lambda: connected(group[0]) == {group[1].id, group[3].id})


async def test_a_name_stays_one_harmless_line(station, puppet):
    a = await station()
    await puppet.greet(a, name="a\n\x1b[2J" + "b" * 200)
    name = (await a.event(PeerJoined)).name
    assert name.isprintable()
    assert len(name) == 64


async def test_two_devices_may_share_a_name(station):
    a = await station(0, name="pi")
    b = await station(1, name="pi", peers=[a])
    await a.meet(b)
    assert "device.name" in a.notice("shared-name")
    await b.network.close()
    await until(lambda: not a.network.notices())


async def test_a_shared_name_is_forgotten_when_its_first_bearer_leaves(station):
    a = await station(0)
    first = await station(1, name="pi", peers=[a])
    await a.meet(first)
    await a.meet(await station(2, name="pi", peers=[a]))
    assert a.notice("shared-name")
    await first.network.close()
    await a.event(PeerLeft)
    assert not a.notice("shared-name")


async def test_clones_that_meet_both_say_how_to_mend_it(station):
    a = await station(0)
    clone = await station(0, peers=[a])
    for device in (a, clone):
        message = await until(lambda device=device: device.notice("cloned-identity"))
        assert f"delete {device.identity.path}" in message
        assert not device.seen(PeerJoined)


async def test_a_clone_does_not_displace_the_original_at_a_third_device(pair, station, monkeypatch):
    monkeypatch.setattr(dispatcher, "_PROBE_S", 20)
    a, _ = await pair()
    clone = await station(1, peers=[a])
    await until(lambda: clone.notice("cloned-identity") and a.notice("cloned-identity"))
    assert len(a.seen(PeerJoined | PeerLeft)) == 1


async def test_a_reboot_is_not_taken_for_a_clone(station, puppet, monkeypatch):
    monkeypatch.setattr(dispatcher, "_PROBE_S", 0.05)
    a = await station()
    await puppet.greet(a, boot=1)  # and then silence, as after a power cut
    assert isinstance((await puppet.greet(a, boot=2))[1], Hello)
    assert [event.boot for event in a.seen(PeerJoined | PeerLeft)] == [1, 2]
    assert not a.network.notices()


async def test_a_call_is_answered_with_the_callers_proven_id(pair):
    a, b = await pair()
    assert await a.network.call(b.id, "report", b"now") == f"{a.id} report now".encode()


async def test_every_way_in_which_a_call_fails_is_a_sentence(pair):
    a, b = await pair()

    async def answer(peer, name, body):
        if name == "refuse":
            raise CmvsdError("Remote control is off.")
        if name == "leave":
            b.network.perform(Disconnect(peer))
        return bytes(MAX_CALL_BYTES + 1)

    b.answer = answer
    for peer, name, body, words in (
        ("nobody", "x", b"", "not connected"),
        (b.id, "refuse", b"", "Remote control is off"),
        (b.id, "x", bytes(MAX_CALL_BYTES + 1), "request to station1 is too large"),
        (b.id, "x", b"", "answer is too large"),
        (b.id, "leave", b"", "did not answer"),
    ):
        with pytest.raises(CmvsdError, match=words):
            await a.network.call(peer, name, body)


async def test_calls_beyond_the_limit_are_refused_and_the_link_lives(pair):
    a, b = await pair()
    calls = [a.network.call(b.id, "x", b"") for _ in range(100)]
    outcomes = await asyncio.gather(*calls, return_exceptions=True)
    assert sum(isinstance(outcome, bytes) for outcome in outcomes) == peer_session.MAX_OPEN_CALLS
    assert all(isinstance(outcome, bytes | CmvsdError) for outcome in outcomes)
    assert not b.seen(PeerOffended | PeerLeft)
