import asyncio
from ipaddress import ip_interface, ip_network

import aiohappyeyeballs
import pytest

from cmvsd.config.schema import Config
from cmvsd.net.interfaces import Interface
from cmvsd.net.notices import NoticeBoard
from cmvsd.net.uplink.guard import Guard, permits_port
from cmvsd.net.uplink.uplink import Uplink
from cmvsd.node.contract.events import CarryProgressed
from cmvsd.node.contract.messages import Fault
from tests.net.requester.origin import segment
from tests.net.stations import part, until

NOT_PUBLIC = """
    0.0.0.0 127.0.0.1 10.1.2.3 172.16.0.1 192.168.8.1 169.254.1.1 100.64.0.1 198.18.0.1 192.0.0.9
    224.0.0.251 239.1.1.1 255.255.255.255 :: ::1 fe80::1 fe80::1%wlan0 fc00::1 fec0::1 ff0e::1
    ::ffff:127.0.0.1 ::ffff:0:a00:1 ::10.0.0.1 64:ff9b::c0a8:801 64:ff9b::e000:fb 64:ff9b:1::1
    2002:c0a8:801::1 2001:0:1::1 2001:db8::1 127.1 name
"""


@pytest.mark.parametrize("address", NOT_PUBLIC.split())
def test_an_address_that_is_not_public_is_barred(address):
    assert not Guard().permits_address(address)


@pytest.mark.parametrize("address", ["11.0.0.1", "2600::1", "64:ff9b::b00:1", "::ffff:11.0.0.1"])
def test_a_public_address_is_permitted_also_through_nat64(address):
    assert Guard().permits_address(address)


def test_the_owners_network_is_barred_even_with_global_addresses_unless_allowed():
    home = ip_network("2600:1::/64")
    assert not Guard(local_networks=frozenset([home])).permits_address("2600:1::1")
    assert Guard((), (home,), frozenset([home])).permits_address("2600:1::1")


@pytest.mark.parametrize(
    ("name", "own", "other", "permitted"),
    [
        ("wlan0", "11.0.0.1/24", "11.0.0.2", False),
        ("eth0", "2600:1::1/64", "2600:1::2", False),
        ("eth0", "2600:1::1/64", "2600:2::2", True),
        ("wwan0", "11.0.0.1/8", "11.0.0.1", False),
        ("wwan0", "11.0.0.1/8", "11.9.9.9", True),
    ],
)
def test_the_owners_networks_are_read_from_the_interfaces(name, own, other, permitted):
    interfaces = {name: Interface(name, 2, True, frozenset([ip_interface(own)]))}
    uplink = Uplink(Config(), NoticeBoard())
    uplink.observe(interfaces, interfaces.get("wlan0"))
    assert uplink.guard.permits_address(other) is permitted


def test_only_the_webs_ports_and_the_user_ports_are_permitted():
    assert [port for port in range(1, 1026) if permits_port(port)] == [80, 443, 1024, 1025]
    assert permits_port(65535)


def test_a_host_pattern_matches_whole_labels():
    guard = Guard(allow_hosts=("cdn.test", "*.video.test"))
    assert all(map(guard.permits_host, ["cdn.test", "CDN.test.", "a.video.test", "a.b.video.test"]))
    assert not any(map(guard.permits_host, ["a.cdn.test", "myvideo.test", "cdn.test.other.test"]))


@pytest.mark.parametrize(
    "host",
    [
        "127.0.0.1",
        "localhost",
        "127.1",
        "2130706433",
        "0x7f000001",
        "0177.0.0.1",
        "[::ffff:7f00:1]",
    ],
)
async def test_no_spelling_of_a_private_address_gets_a_connection(pair, origin, host):
    helper, client = await pair(allow_networks=())
    url = origin.serve(segment()).replace("127.0.0.1", host)
    ended, _ = await helper.fetch(part(url), client=client)
    assert ended.fault in (Fault.FORBIDDEN, Fault.DENIED)
    assert not origin.connections


async def test_a_peer_cannot_ride_on_the_helpers_own_connection(pair, origin):
    helper, client = await pair(allow_networks=())
    wanted = part(origin.serve(segment()))
    own, _ = await helper.fetch(wanted)
    lent, _ = await helper.fetch(wanted, client=client)
    assert (own.fault, lent.fault, len(origin.requests)) == (None, Fault.FORBIDDEN, 1)
    assert "sharing.allow_networks" in lent.detail


@pytest.mark.parametrize(
    "sharing", [{}, {"allow_hosts": ("127.0.0.1",), "allow_networks": (ip_network("127.0.0.0/8"),)}]
)
async def test_a_redirect_is_checked_like_the_first_url(pair, origin, new_origin, sharing):
    helper, client = await pair(**sharing)
    private = await new_origin("127.0.0.2")
    url = origin.serve(status=302, Location=private.serve(segment()))
    ended, _ = await helper.fetch(part(url), client=client)
    assert (ended.fault, len(origin.requests), private.requests) == (Fault.FORBIDDEN, 1, [])


@pytest.mark.parametrize(("key", "value"), [("allow_networks", ()), ("allow_hosts", ("cdn.test",))])
async def test_a_stricter_guard_closes_a_peers_busy_and_kept_tunnels_but_not_the_owners(
    lent, origin, key, value
):
    gate = asyncio.Event()
    slow, quick = part(origin.serve_halves(segment(), gate)), part(origin.serve(segment()))
    own_job, job = lent.helper.order(slow), lent.order(slow)
    await until(lambda: len(origin.requests) == 2)
    await lent.helper.event(CarryProgressed, job=job, total_bytes=50_000)
    await lent.fetch(quick)
    lent.helper.reconfigure("sharing", **{key: value})
    ended, _ = await lent.finish(job)
    assert ended.fault is Fault.FORBIDDEN
    assert f"sharing.{key}" in ended.detail
    await until(lambda: sum(not each.is_closing() for each in origin.connections) == 1)
    assert (await lent.fetch(quick))[0].fault is Fault.FORBIDDEN
    gate.set()
    assert (await lent.helper.finish(own_job))[0].fault is None


async def test_a_guard_that_tightens_during_a_dial_holds_for_that_dial(lent, origin, monkeypatch):
    connect = aiohappyeyeballs.start_connection

    async def connect_meanwhile(*arguments, **options):
        lent.helper.reconfigure("sharing", allow_networks=())
        return await connect(*arguments, **options)

    monkeypatch.setattr(aiohappyeyeballs, "start_connection", connect_meanwhile)
    ended, _ = await lent.fetch(part(origin.serve(segment())))
    assert (ended.fault, origin.requests) == (Fault.FORBIDDEN, [])


async def test_a_barred_port_gets_no_connection_for_a_peer_and_one_for_the_owner(
    lent, origin, monkeypatch
):
    monkeypatch.setattr("cmvsd.net.uplink.uplink.permits_port", origin.port.__ne__)
    wanted = part(origin.serve(segment()))
    ended, _ = await lent.fetch(wanted)
    assert (ended.fault, origin.connections) == (Fault.FORBIDDEN, set())
    assert f"port {origin.port}" in ended.detail
    assert (await lent.helper.fetch(wanted))[0].fault is None
