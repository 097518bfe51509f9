"""How a device answers changes to its WiFi, which these tests report in the kernel's place."""

import asyncio
import errno
import os
from dataclasses import replace
from ipaddress import ip_interface
from socket import AF_INET
from types import SimpleNamespace

from cmvsd.config.schema import Config, UplinkConfig
from cmvsd.net import presence
from cmvsd.net.channel import listener
from cmvsd.net.interfaces import Interface, group_interface, read_interfaces
from cmvsd.node.contract.events import PeerLeft
from tests.net.stations import until


async def lose_carrier_briefly(station):
    await station.network._watching.close()
    wifi = read_interfaces()["lo"]
    await station.network._observe({"lo": replace(wifi, running=False)})
    await station.network._observe({"lo": wifi})


async def test_a_moment_without_a_carrier_costs_no_link_and_no_warning(pair, monkeypatch):
    monkeypatch.setattr(presence, "_BLIP_S", 1000)
    a, b = await pair()
    await lose_carrier_briefly(b)
    assert await b.network.call(a.id, "x", b"")
    assert not b.seen(PeerLeft)
    assert not b.network.notices()


async def test_after_a_longer_loss_the_device_joins_afresh(pair, monkeypatch):
    monkeypatch.setattr(presence, "_BLIP_S", 0)
    a, b = await pair()
    await lose_carrier_briefly(b)
    assert b.seen(PeerLeft)
    await until(lambda: a.id in b.network._presence.dispatcher.sessions)


async def test_a_missing_interface_is_named_beside_those_that_exist(station, monkeypatch):
    monkeypatch.setattr(presence, "_BLIP_S", 0)
    a = await station()
    await a.network._watching.close()
    await a.network._observe({"eth9": Interface("eth9", 2, True, frozenset())})
    assert "no interface lo" in a.notice("wifi-down")
    assert "eth9" in a.notice("wifi-down")
    assert a.network.port is None


async def test_a_lasting_failure_to_accept_is_a_warning_until_it_ends(station, monkeypatch):
    async def exhausted(_):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    monkeypatch.setattr(listener, "_PAUSE_S", 0.01)
    monkeypatch.setattr(listener, "_LASTING_S", 0.3)
    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "sock_accept", exhausted)
        a = await station()
        await until(a.network.notices)
        assert "Too many open files" in a.notice("accept-failing")
    await until(lambda: not a.network.notices())


def test_the_default_wifi_is_a_wireless_interface_in_use_and_never_the_uplink():
    joined = frozenset([ip_interface("192.0.2.1/24")])
    states = {"eth9": joined, "wlan7": frozenset(), "wlan8": joined, "wlan9": joined}
    interfaces = {name: Interface(name, 1, True, state) for name, state in states.items()}
    assert group_interface(Config(uplink=UplinkConfig("wlan8")), interfaces).name == "wlan9"
    assert group_interface(Config(), {"eth9": interfaces["eth9"]}) is None


def test_an_address_without_a_netmask_is_a_network_of_one(monkeypatch):
    bare = SimpleNamespace(family=AF_INET, address="192.0.2.1", netmask=None)
    monkeypatch.setattr("psutil.net_if_addrs", lambda: {"lo": [bare]})
    assert read_interfaces()["lo"].ipv4 == ip_interface("192.0.2.1/32")
