import socket

import pytest

from cmvsd.net.interfaces import read_interfaces
from cmvsd.net.requester import resolver
from tests.net.requester.name_server import NameServer


class System:
    """Stands in for the system's resolver."""

    def __init__(self, address):
        self.asked = []
        self._address = address

    async def resolve(self, host, port, family):
        self.asked.append(host)
        if self._address is None:
            raise socket.gaierror
        return [{"host": self._address}]


@pytest.fixture
def server(cleanup):
    def start(address, reply=None):
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.bind(("127.0.0.1", 0))
        server = NameServer(sock, address)
        if reply:
            honest = server.reply
            server.reply = lambda query: reply(honest(query))
        cleanup.callback(server.close)
        return server

    return start


async def resolve(servers, system, host="video.test"):
    addresses = [server.address for server in servers]
    uplink = resolver.UplinkResolver(read_interfaces()["lo"], lambda _: addresses, system)
    return [found["host"] for found in await uplink.resolve(host, 80)]


async def test_any_server_on_the_uplink_wins_over_the_system(server, monkeypatch):
    monkeypatch.setattr(resolver, "_TRY_S", 30)
    monkeypatch.setitem(resolver._HEAD_START_S, None, 30)
    portal = System("192.0.2.66")
    servers = [server(None), server(None, lambda _: None), server("192.0.2.1")]
    assert await resolve(servers, portal) == ["192.0.2.1"]
    assert not portal.asked


@pytest.mark.parametrize(
    "spoil",
    [
        lambda reply: None,
        lambda reply: bytes([reply[0] ^ 1]) + reply[1:],
        lambda reply: reply[:-3],
        lambda reply: reply[:5],
        lambda reply: reply[:12] + b"\xc0\x0c" * 20,
    ],
    ids=["silent", "wrong id", "cut short", "no header", "pointer loop"],
)
async def test_the_system_answers_when_the_uplinks_servers_do_not(server, monkeypatch, spoil):
    monkeypatch.setitem(resolver._HEAD_START_S, None, 0.1)
    assert await resolve([server("192.0.2.1", spoil)], System("192.0.2.2")) == ["192.0.2.2"]


@pytest.mark.parametrize("host", ["video.test", "a" * 70 + ".test"])
async def test_a_name_that_nobody_knows_is_a_dns_error(server, host):
    with pytest.raises(socket.gaierror):
        await resolve([server(None)], System(None), host)


@pytest.mark.parametrize("host", ["localhost", "pi.local"])
async def test_a_local_name_is_not_sent_to_the_carrier(server, host):
    carrier = server("192.0.2.1")
    assert await resolve([carrier], System("192.0.2.2"), host) == ["192.0.2.2"]
    assert not carrier.questions


def test_servers_are_gathered_from_every_list_without_the_local_stub(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("# nameserver 192.0.2.9\nnameserver 127.0.0.53\nnameserver ?\n")
    (tmp_path / "b").write_text("nameserver 192.0.2.1\r\nnameserver\t192.0.2.1 # again\n")
    monkeypatch.setattr(resolver, "_SERVER_LISTS", [tmp_path / name for name in "abc"])
    monkeypatch.setattr(resolver, "default_gateways", lambda _: ["192.0.2.2"])
    assert resolver.name_servers("wwan0") == [("192.0.2.1", 53), ("192.0.2.2", 53)]
