"""`cmvsd config set` and `unset`, and their routes, against real daemons."""

import socket

import pytest

from cmvsd.config.loading import load_config
from tests.lab.device import ApiError


@pytest.fixture
def device(lab):
    return lab.device("kitchen", float("inf"))


def said(device, *words):
    done = device.cli("config", *words)
    assert (done.returncode, done.stderr) == (0, ""), device.describe()
    return done.stdout


def test_a_change_is_written_and_applied_and_a_refused_one_is_not(device):
    assert "applies when one starts" in said(device, "set", "auction.segments", "3")
    device.start()
    assert "Applied: viewer.subtitle_delay_s" in said(
        device, "set", "viewer.subtitle-delay-s", "-2"
    )
    assert "Restart the daemon to apply: device.name" in said(device, "set", "device.name", "7")
    assert device.get("config")["auction"]["segments"] == 3
    said(device, "unset", "auction.segments")
    in_force = device.get("config")
    assert (in_force["auction"]["segments"], in_force["viewer"]["subtitle_delay_s"]) == (1, -2)

    before = device.config_path.read_bytes()
    for key, value in (("uplink.trace", "lost.csv"), ("api.token_file", "lost.token")):
        done = device.cli("config", "set", key, value)
        assert (done.returncode, "lost." in done.stderr) == (2, True)
        assert device.config_path.read_bytes() == before


def test_the_api_moves_on_a_reload_and_stays_if_it_cannot(device):
    device.start()
    with socket.create_server(("127.0.0.2", device.api_port)):
        done = device.cli("config", "set", "api.listen", f"127.0.0.2:{device.api_port}")
    assert (done.returncode, "already in use" in done.stderr) == (1, True)
    listen = f"127.0.0.1:{device.api_port}"
    assert device.get("config")["api"]["listen"] == listen
    assert load_config(device.config_path).api.listen == listen

    assert "Applied: api.listen" in said(
        device, "set", "api.listen", f"127.0.0.2:{device.api_port}"
    )
    assert "In force in the daemon at 127.0.0.2" in said(device, "show")
    with pytest.raises(ConnectionRefusedError):
        device.status()

    device.configure({})  # as an editor would, after which the file has lost the daemon's address
    said(device, "reload")
    assert device.get("config")["api"]["listen"] == listen


def test_the_routes_change_the_file_and_only_the_keys_that_are_safe(device):
    device.start()
    answer = device.post("config/set", key="viewer.max_bitrate_mbps", value=1.5)
    assert answer == {"applied": ["viewer.max_bitrate_mbps"], "need_restart": []}
    assert device.get("config")["viewer"]["max_bitrate_mbps"] == 1.5
    assert load_config(device.config_path).viewer.max_bitrate_mbps == 1.5

    before = device.config_path.read_bytes()
    for route, body, remedy in (
        ("set", {"key": "auction.valuation", "value": "os:system"}, "only on the device"),
        ("set", {"key": " Player.VLC-args", "value": ["--sout=x"]}, "only on the device"),
        ("set", {"key": "sharing.monthly_cap_mb", "value": "unlimited"}, "only on the device"),
        ("unset", {"key": "api.listen"}, "only on the device"),
        ("unset", {"key": "api"}, "must be a section"),
        ("set", {"key": "viewer.max_hieght", "value": 480}, "Did you mean"),
        ("set", {"key": "viewer.max_height", "value": {"a": None}}, "whole number"),
        ("set", {"key": "viewer.max_height"}, "config/unset"),
        ("set", {"value": 1}, '"key" must be'),
    ):
        with pytest.raises(ApiError, match=f"400: .*{remedy}"):
            device.post(f"config/{route}", **body)
    assert device.config_path.read_bytes() == before

    device.post("config/unset", key="viewer.max_bitrate_mbps")
    assert device.get("config")["viewer"]["max_bitrate_mbps"] is None
