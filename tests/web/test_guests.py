"""What a stranger on the WiFi, a peer, and the mobile network can read of a device."""

import contextlib
import http.client
import json
import re

import pytest

from cmvsd.web.routes import Routes
from tests.lab.device import ApiError
from tests.lab.network import ORIGIN_ADDRESS
from tests.lab.waiting import wait_until
from tests.web.test_remote import add_film

TOKEN = "a-long-enough-token"
OPEN = {"api": {"listen": "0.0.0.0:7631", "token": TOKEN}}
POSITION_S, DURATION_S = 4322, 7654
MARKS = re.compile(
    rf"(?i)secret|{re.escape(ORIGIN_ADDRESS)}|\b(432[2-9]|43[3-9]\d|{DURATION_S})\.\d|: 216\d,"
)


def get(host, address, path, headers=None, timeout_s=30):
    connection = http.client.HTTPConnection(address, 7631)
    with contextlib.closing(connection):
        connection.sock = host.socket()
        connection.sock.settimeout(timeout_s)
        connection.sock.connect((address, 7631))
        connection.request("GET", path, headers=headers or {})
        return connection.getresponse().read().decode()


def test_no_route_and_no_peers_report_names_a_video(netlab):
    url = add_film(netlab, "secret-film", "Secret title", ("de-secret",), DURATION_S)
    tv = netlab.device("tv", 5, OPEN | {"viewer": {"subtitles": "fr"}})
    kitchen = netlab.device("kitchen", 5, OPEN)
    netlab.start()
    guest = netlab.network.add_host()
    routes = [each.path for each in Routes(None).table() if each.method == "GET"]
    routes = [path for path in routes if "{" not in path]
    assert "/api/v1/status" in routes

    def crawl(shown):
        """`shown` is in the owner's status now, and must be in nothing else."""
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        assert shown in get(guest, tv.host.wifi_address, "/api/v1/status", bearer)
        for own_address in ("127.0.0.1", tv.host.wifi_address):
            assert shown in get(tv.host, own_address, "/api/v1/status")
        wrong, proxied = {"Authorization": "Bearer wrong-token"}, {"X-Forwarded-For": "10.0.0.9"}
        for path in routes:
            for device in (tv, kitchen):
                assert not MARKS.search(get(guest, device.host.wifi_address, path)), path
            assert not MARKS.search(get(guest, tv.host.wifi_address, path, wrong)), path
            assert not MARKS.search(get(tv.host, "127.0.0.1", path, proxied)), path

        def report_at_the_peer():
            state = tv.status()["playback"]["state"]
            reports = kitchen.get("group")["devices"][1:]
            return [
                r for r in reports if r["status"]["playback"]["state"] == state and r["age_s"] < 0.4
            ]

        (report,) = wait_until(report_at_the_peer)
        assert not MARKS.search(json.dumps(report))
        return report["status"]["playback"]

    with pytest.raises(ApiError):
        tv.play("my secret password")
    assert "owner can see why" in crawl("secret password")["error"]

    tv.post("play", url=url, position_s=POSITION_S)
    tv.wait_for_state("playing")
    assert "de-secret" in str(tv.wait_for_warning("subtitles-missing")["warnings"])
    assert crawl("Secret title")["bitrate_mbps"] > 0

    tv.post("stop")  # or it would play on, and the status would show no failure
    with pytest.raises(ApiError):
        tv.play(netlab.origin.url("secret-file.mpd"))
    crawl(f"{ORIGIN_ADDRESS} does not have this file")


def answers(host, address):
    try:
        return "uplink" in get(host, address, "/api/v1/status")
    except ConnectionRefusedError:  # by the device's kernel, so the way is there
        return False


def test_the_api_does_not_answer_on_the_modem_even_when_that_is_plugged_in_again(netlab):
    tv = netlab.device("tv", 5, OPEN)
    # Like the service, it has none of root's capabilities over the network.
    tv.python = ("setpriv", "--bounding-set=-net_admin,-net_raw,-sys_admin", *tv.python)
    netlab.start()
    carrier = netlab.network.internet
    for _ in range(2):
        carrier.ip(f"route replace {tv.host.wifi_address} via {tv.host.uplink_address}")
        assert not answers(carrier, tv.host.uplink_address)
        assert not answers(carrier, tv.host.wifi_address)
        tv.host.unplug_modem()
        tv.host.plug_modem(5)
    assert answers(netlab.network.add_host(), tv.host.wifi_address)

    tv.host.ip(
        "link add name eth0 type veth peer name cable",
        "addr add 10.1.0.2/24 dev eth0",
        "link set eth0 up",
        "link set cable up",
    )
    wait_until(lambda: answers(tv.host, "10.1.0.2"))
    assert not answers(carrier, tv.host.uplink_address)  # now that it has seen the new modem too


def test_it_does_answer_on_an_uplink_that_is_also_the_groups_interface(netlab):
    tv = netlab.device("tv", None, OPEN | {"uplink": {"interface": "wlan0"}}).start()
    assert "uplink" in get(netlab.network.add_host(), tv.host.wifi_address, "/api/v1/status")


def test_a_guest_sees_the_auctions_of_a_link_and_not_its_owners_bids_elsewhere(lab):
    token = {"api": {"token": "correct-horse"}}
    helper, viewer = lab.device("helper", 5, token), lab.device("viewer", None, token)
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=2, ladder_mbps=(0.2,)))
    viewer.wait_for_state("ended")

    def as_guest(device):
        connection = http.client.HTTPConnection("127.0.0.1", device.api_port, timeout=30)
        with contextlib.closing(connection):
            connection.request("GET", "/api/v1/auctions", headers={"Via": "1.1 proxy"})
            return json.load(connection.getresponse())

    assert viewer.get("auctions")["bids"]
    assert as_guest(viewer)["bids"] == as_guest(viewer)["passes"] == []
    assert as_guest(helper)["auctions"]
