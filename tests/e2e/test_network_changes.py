"""Real daemons while the operating system's interfaces, routes and resolvers change under them."""

import contextlib
import socket

import pytest

from tests.lab.network import GATEWAY_ADDRESS, ORIGIN_ADDRESS
from tests.lab.waiting import wait_until
from tests.net.uplink.name_server import NameServer

SHORT_BUFFER = {"viewer": {"max_buffer_s": 4}}  # so that downloads go on through the whole test


def warning(status, code):
    return next((w["message"] for w in status["warnings"] if w["code"] == code), None)


def wait_for_more(device, counter):
    before = device.status()["playback"][counter]
    return device.wait_until(lambda status: status["playback"][counter] >= before + 2)


def udp(namespace, address, port):
    sock = namespace.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((address, port))
    return sock


def test_wifi_that_comes_late_and_then_changes_address_carries_the_video(netlab):
    url = netlab.origin.add_synthetic("film", duration_s=120, ladder_mbps=(0.3,))
    helper = netlab.device("helper", uplink_mbps=8)
    viewer = netlab.device("viewer", config=SHORT_BUFFER)
    helper.host.wifi_down()
    netlab.start(meet=False)
    assert "wlan0 is down" in warning(helper.wait_for_warning("wifi-down"), "wifi-down")

    helper.host.wifi_up()
    viewer.wait_for_peers(1)
    viewer.play(url)
    viewer.wait_for_state("playing")
    assert not warning(helper.status(), "wifi-down")

    for device, address in ((helper, "10.77.0.200"), (viewer, "10.77.0.201")):
        device.host.set_wifi_address(address)
        wait_for_more(viewer, "segments_from_peers")


def test_devices_that_start_out_of_range_find_each_other_later(netlab):
    a, b = netlab.device("a"), netlab.device("b")
    netlab.network.partition(a.host)
    with contextlib.ExitStack() as stack:
        # Stay apart until both have made their opening announcements, which are three.
        group = socket.inet_aton("224.0.0.251")
        ears = []
        for device in (a, b):
            ear = stack.enter_context(device.host.socket(socket.AF_INET, socket.SOCK_DGRAM))
            ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            ear.bind(("224.0.0.251", 5353))
            membership = group + socket.inet_aton(device.host.wifi_address)
            ear.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            ear.settimeout(60)
            ears.append(ear)
        netlab.start(meet=False)
        for ear in ears:
            announcements = 0
            while announcements < 3:
                announcements += ear.recv(2048)[2] >> 7
    netlab.network.heal()
    a.wait_for_peers(1)
    b.wait_for_peers(1)


def test_a_peer_takes_over_from_a_modem_that_vanishes_until_it_returns(netlab):
    url = netlab.origin.add_synthetic("film", duration_s=120, ladder_mbps=(0.3,))
    helper = netlab.device("helper", uplink_mbps=8, config={"sharing": {"price_per_gb": 60}})
    viewer = netlab.device("viewer", uplink_mbps=8, config=SHORT_BUFFER)
    netlab.start()
    viewer.play(url)
    wait_for_more(viewer, "segments_own")

    viewer.host.unplug_modem()
    status = viewer.wait_for_warning("uplink-down")
    assert not status["uplink"]["up"]
    assert "no interface wwan0" in warning(status, "uplink-down")
    wait_for_more(viewer, "segments_from_peers")

    viewer.host.plug_modem(8)
    helper.stop()
    status = wait_for_more(viewer, "segments_own")
    assert not warning(status, "uplink-down")


@pytest.mark.parametrize("delay_s", [0, 2.5])
def test_names_and_bytes_go_over_the_modem_when_wifi_claims_every_name(netlab, tmp_path, delay_s):
    url = netlab.origin.add_synthetic("film", duration_s=4, ladder_mbps=(1.0,))
    viewer = netlab.device("viewer", uplink_mbps=20)
    resolvers = tmp_path / "resolv.conf"
    resolvers.write_text(f"nameserver {GATEWAY_ADDRESS}\nnameserver {ORIGIN_ADDRESS}\n")
    viewer.host.files["/etc/resolv.conf"] = resolvers
    portal = NameServer(udp(netlab.network.access_point, GATEWAY_ADDRESS, 53), GATEWAY_ADDRESS)
    carrier = NameServer(udp(netlab.network.internet, ORIGIN_ADDRESS, 53), ORIGIN_ADDRESS)
    carrier.delay_s = delay_s
    with contextlib.closing(portal), contextlib.closing(carrier):
        netlab.start()
        viewer.play(url.replace(ORIGIN_ADDRESS, "video.test"))
        status = viewer.wait_for_state("ended")
    assert not portal.questions
    assert set(carrier.questions) == {viewer.host.uplink_address}
    size_bytes = status["playback"]["bytes_received"]
    assert viewer.host.received_bytes("wlan0") < size_bytes / 10
    assert viewer.host.received_bytes("wwan0") > size_bytes > 400_000
    assert status["uplink"]["interface_received_bytes"] > size_bytes


def test_static_peers_work_where_mdns_cannot_and_neither_port_faces_the_modem(netlab):
    a = netlab.device("a", uplink_mbps=8)
    b = netlab.device("b", config={"group": {"peers": [a.host.wifi_address]}})
    with udp(b.host, "0.0.0.0", 5353):
        netlab.start()
        assert "group.peers" in warning(b.wait_for_warning("mdns-unavailable"), "mdns-unavailable")
    b.wait_until(lambda status: not warning(status, "mdns-unavailable"))

    with netlab.network.internet.socket() as outside:
        assert outside.connect_ex((a.host.uplink_address, 7630)) != 0

    def answers(namespace, address):
        query = b"\0\1\0\0\0\1" + bytes(6) + b"\6_cmvsd\4_tcp\5local\0\0\x0c\0\1"
        with namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.settimeout(1)
            sock.connect((address, 5353))
            sock.send(query)
            with contextlib.suppress(ConnectionRefusedError, TimeoutError):
                return b"_cmvsd" in sock.recv(2048)
        return False

    wait_until(lambda: answers(netlab.network.access_point, a.host.wifi_address))
    assert not answers(netlab.network.internet, a.host.uplink_address)


def test_a_peer_that_is_seen_but_cannot_be_reached_is_named_until_it_can(netlab):
    a, b = netlab.device("a"), netlab.device("b")
    a.host.drop("isolation", "iifname wlan0 meta l4proto tcp")
    netlab.start(meet=False)
    message = warning(b.wait_for_warning("peer-unreachable"), "peer-unreachable")
    assert a.host.wifi_address in message
    assert "isolation" in message
    a.host.drop("isolation")
    b.wait_until(lambda status: status["peers"] and not warning(status, "peer-unreachable"))
