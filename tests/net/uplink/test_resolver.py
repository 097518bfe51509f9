"""The resolver against real name servers on loopback, with a portal as the system's resolver."""

import asyncio
import contextlib
import socket
from dataclasses import replace
from ipaddress import ip_interface

import pytest

from cmvsd.net.interfaces import Interface
from cmvsd.net.uplink import resolver
from cmvsd.net.uplink.dns import exchange
from tests.net.stations import until
from tests.net.uplink.name_server import (
    AAAA,
    REFUSED,
    SERVFAIL,
    TRUNCATED,
    A,
    NameServer,
    emptied,
    type_of,
)

V4, MOVED, V6, PORTAL = "192.0.2.1", "192.0.2.2", "2001:db8::1", "192.0.2.66"
FOR_EVER_S = 1000


def modem(*addresses):
    return Interface("lo", 1, True, frozenset(map(ip_interface, addresses)))


IPV4_ONLY, DUAL_STACK = modem("10.0.0.2/24"), modem("10.0.0.2/24", "2001:db8::2/64")


class System:
    def __init__(self):
        self.asked = []
        self.address = PORTAL
        self.hangs = False

    async def resolve(self, host, port, family):
        self.asked.append(host)
        await asyncio.sleep(FOR_EVER_S if self.hangs else 0)
        if self.address is None:
            raise socket.gaierror
        return [{"host": self.address}]

    async def close(self):
        pass


@pytest.fixture(autouse=True)
def brisk_and_patient(monkeypatch):
    """Questions are soon repeated, and no wait runs out unless a test shortens it."""
    monkeypatch.setattr(exchange, "WAITS_S", (0.05, 0.05, FOR_EVER_S))
    monkeypatch.setattr(exchange, "SECOND_OPINION_S", FOR_EVER_S)
    monkeypatch.setattr(resolver, "PATIENCE_S", FOR_EVER_S)
    monkeypatch.setattr(resolver, "STALE_AFTER_S", FOR_EVER_S)
    monkeypatch.setattr(resolver, "OTHER_VERSION_S", {4: FOR_EVER_S, 6: FOR_EVER_S})


@pytest.fixture
def ask_once(monkeypatch, brisk_and_patient):
    monkeypatch.setattr(exchange, "WAITS_S", (FOR_EVER_S,))


@pytest.fixture
def server(cleanup):
    def start(*addresses, **habits):
        while True:
            listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
            sock = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            with contextlib.suppress(OSError):  # that port is free only for TCP
                sock.bind(listener.getsockname())
                break
        server = NameServer(sock, *addresses, listener=listener)
        vars(server).update(habits)
        cleanup.callback(server.close)
        return server

    return start


@pytest.fixture
def system():
    return System()


@pytest.fixture
def through(cleanup, system):
    """Makes a resolver that asks these servers, and returns its look-up function."""

    def make(*servers, interface=IPV4_ONLY):
        uplink = resolver.UplinkResolver(interface, lambda _: [s.address for s in servers], system)
        cleanup.push_async_callback(uplink.close)

        async def look_up(host="video.test"):
            async with asyncio.timeout(30):
                return [found["host"] for found in await uplink.resolve(host, 80)]

        return look_up

    return make


async def until_found(look_up, host):
    async with asyncio.timeout(30):
        while await look_up(host) != [V4]:  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def lose(reply):
    return None


def at_first(spoil):
    spoilers = iter([spoil])
    return lambda reply: next(spoilers, bytes)(reply)


async def test_a_server_that_knows_the_name_wins_over_quicker_ones_that_do_not(server, through):
    refusing = server(MOVED, spoil=lambda reply: emptied(reply, REFUSED))
    look_up = through(server(), server(MOVED, spoil=lose), refusing, server(V4, delay_s=0.1))
    assert await look_up() == [V4]


@pytest.mark.parametrize(
    "spoil",
    [
        lose,
        lambda reply: emptied(reply, SERVFAIL),
        lambda reply: emptied(reply, TRUNCATED),
        lambda reply: bytes([reply[0] ^ 1]) + reply[1:-1] + b"\x09",
        lambda reply: reply.replace(b"video", b"other")[:-1] + b"\x09",
        lambda reply: reply[:-3],
        lambda reply: reply[:5],
        lambda reply: reply[:12] + b"\xc0\x0c" * 20,
    ],
    ids=["lost", "SERVFAIL", "truncated", "other id", "other name", "cut", "no header", "loop"],
)
async def test_one_bad_reply_does_not_hand_the_name_to_the_portal(server, through, system, spoil):
    assert await through(server(V4, spoil=at_first(spoil)))() == [V4]
    assert not system.asked


async def test_a_reply_that_is_always_truncated_is_fetched_over_tcp(server, through):
    assert await through(server(V4, spoil=lambda reply: emptied(reply, TRUNCATED)))() == [V4]


async def test_a_late_answer_is_kept_and_the_portals_is_not(server, through, monkeypatch, ask_once):
    carrier = server(V4, delay_s=0.3)
    look_up = through(carrier)
    monkeypatch.setattr(resolver, "PATIENCE_S", 0)
    monkeypatch.setattr(resolver, "HEAD_START_S", 0)
    assert await look_up() == [PORTAL]
    await until_found(look_up, "video.test")
    assert len(carrier.questions) == 1


async def test_only_servers_that_have_never_answered_lose_their_head_start(
    server, through, monkeypatch
):
    monkeypatch.setattr(resolver, "PATIENCE_S", 1)
    monkeypatch.setattr(resolver, "HEAD_START_S", 0)
    carrier = server(V4, spoil=lose)
    look_up = through(carrier)
    assert await look_up("a.test") == [PORTAL]
    carrier.spoil, carrier.delay_s = bytes, 0.2
    assert await look_up("b.test") == [PORTAL]
    await until_found(look_up, "b.test")
    assert await look_up("c.test") == [V4]


async def test_a_late_answer_wins_while_the_system_hangs(server, through, system, monkeypatch):
    monkeypatch.setattr(resolver, "PATIENCE_S", 0)
    monkeypatch.setattr(resolver, "HEAD_START_S", 0)
    system.hangs = True
    assert await through(server(V4, delay_s=0.2))() == [V4]
    assert system.asked


async def test_an_expired_answer_is_preferred_to_the_portals(server, through, monkeypatch):
    carrier = server(V4, ttl_s=0)
    look_up = through(carrier)
    assert await look_up() == [V4]
    carrier.addresses = [MOVED]
    assert await look_up() == [MOVED]
    carrier.spoil = lose
    monkeypatch.setattr(resolver, "STALE_AFTER_S", 0.05)
    assert await look_up() == [MOVED]


@pytest.mark.parametrize(("failing", "half"), [(A, V6), (AAAA, V4)])
async def test_half_an_answer_is_completed_at_the_next_look_up(server, through, failing, half):
    carrier = server(V4, V6, spoil=lambda r: emptied(r, REFUSED) if type_of(r) == failing else r)
    look_up = through(carrier, interface=DUAL_STACK)
    assert await look_up() == [half]
    carrier.spoil = bytes
    assert await look_up() == [V4, V6]


async def test_a_server_that_ignores_aaaa_holds_nothing_up(server, through):
    resolver.OTHER_VERSION_S[4] = 0.05
    carrier = server(V4, V6, spoil=lambda reply: reply if type_of(reply) == A else None)
    assert await through(carrier, interface=DUAL_STACK)() == [V4]


async def test_a_self_assigned_address_does_not_count_as_ipv4(server, through):
    interface = modem("169.254.7.7/16", "2001:db8::2/64")
    assert await through(server(V4, V6), interface=interface)() == [V6]


async def test_askers_share_one_question_that_none_can_cancel(server, through, ask_once):
    carrier = server(V4, delay_s=0.2)
    look_up = through(carrier)
    first, *others = (asyncio.create_task(look_up()) for _ in range(5))
    await until(lambda: carrier.questions)
    first.cancel()
    assert await asyncio.gather(*others, look_up("VIDEO.test.")) == [[V4]] * 5
    assert await look_up() == [V4]
    assert len(carrier.questions) == 1


async def test_questions_under_way_are_limited(server, through, monkeypatch):
    monkeypatch.setattr(resolver, "MAX_UNDER_WAY", 2)
    look_up = through(server(V4))
    found = await asyncio.gather(*(look_up(f"{n}.test") for n in "abc"), return_exceptions=True)
    assert found[:2] == [[V4], [V4]]
    assert found[2].errno == socket.EAI_AGAIN
    assert await look_up("c.test") == [V4]


async def test_nothing_is_sent_if_the_socket_cannot_be_bound(server, through):
    carrier = server(V4)
    assert await through(carrier, interface=replace(IPV4_ONLY, name="gone0"))() == [PORTAL]
    assert not carrier.questions


@pytest.mark.parametrize("host", ["video.test", "a" * 70 + ".test", "a..test", "a." * 130 + "test"])
async def test_a_name_that_does_not_exist_is_an_error_whatever_the_portal_says(
    server, through, monkeypatch, host
):
    monkeypatch.setattr(exchange, "SECOND_OPINION_S", 0.05)
    with pytest.raises(socket.gaierror):
        await through(server(), server(spoil=lose))(host)


async def test_a_name_that_nobody_answers_for_is_an_error(server, through, system, monkeypatch):
    monkeypatch.setattr(exchange, "WAITS_S", (0.05,))
    system.address = None
    with pytest.raises(socket.gaierror):
        await through(server(V4, spoil=lose))()


@pytest.mark.parametrize("host", ["localhost", "pi.local", "nas.home.arpa"])
async def test_a_local_name_is_not_sent_to_the_carrier(server, through, host):
    carrier = server(V4)
    assert await through(carrier)(host) == [PORTAL]
    assert not carrier.questions
