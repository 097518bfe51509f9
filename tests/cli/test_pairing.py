"""`cmvsd remote --pair`, with a real daemon and a phone on its WiFi."""

import contextlib
import http.client
from urllib.parse import parse_qs, urlsplit

import pytest

from cmvsd.config.loading import load_config
from tests.lab.camera import scan


def pair(device):
    """Returns the token in the code."""
    done = device.cli("remote", "--pair")
    assert (done.returncode, done.stderr) == (0, ""), device.describe()
    url = urlsplit(scan(done.stdout[done.stdout.index("\x1b") :]))
    assert url.netloc == f"{device.host.wifi_address}:7631"
    return parse_qs(url.fragment)["token"][0]


@contextlib.contextmanager
def caller(host, address):
    """Gives a function that sets the volume on one connection, and returns the HTTP status."""

    def set_volume(token=""):
        headers = {"Authorization": f"Bearer {token}"}
        connection.request("POST", "/api/v1/volume", '{"percent": 50}', headers)
        response = connection.getresponse()
        response.read()
        return response.status

    with contextlib.closing(http.client.HTTPConnection(address, 7631)) as connection:
        connection.sock = host.socket()
        connection.sock.connect((address, 7631))
        yield set_volume


def without_token(device, *words):
    """Runs a command as a user who may read the config, but not the token's file."""
    token_file = device.config_path.with_name("api.token")
    hidden = token_file.rename(token_file.with_suffix(".hidden"))
    try:
        return device.cli(*words)
    finally:
        hidden.rename(token_file)


def test_one_command_pairs_a_phone_while_the_video_plays_on(netlab):
    device = netlab.device("kitchen", 5).start()
    phone = netlab.network.add_host()
    device.play(netlab.origin.add_synthetic("film", duration_s=600, ladder_mbps=(0.05,)))
    before = device.wait_for_state("playing")["playback"]

    token = pair(device)
    config = device.config_path.read_bytes()
    assert (pair(device), device.config_path.read_bytes()) == (token, config)
    assert device.config_path.with_name("api.token").stat().st_mode & 0o777 == 0o600
    with caller(phone, device.host.wifi_address) as set_volume:
        assert (set_volume(), set_volume(token)) == (401, 200)
    after = device.wait_until(lambda s: s["playback"]["position_s"] > before["position_s"])
    assert after["playback"]["startup_s"] == before["startup_s"]

    assert without_token(device, "pause").returncode == 0
    device.wait_for_state("paused")
    with caller(device.host, "127.0.0.1") as set_volume:  # as a browser or a proxy would call
        assert set_volume() == 401

    assert device.cli("config", "set", "api.local_commands", "false").returncode == 0
    pair(device)
    assert without_token(device, "resume").returncode == 1

    device.config_path.with_name("api.token").unlink()
    new_token = pair(device)
    with caller(phone, device.host.wifi_address) as set_volume:
        assert (set_volume(token), set_volume(new_token)) == (401, 200)
        device.configure({})  # back to loopback, where no token is asked for
        assert device.cli("config", "reload").returncode == 0
        device.wait_until(lambda _: device.get("config")["api"]["token"] is None)
        assert set_volume() == 403


@pytest.mark.parametrize("api", [{"listen": "0.0.0.0:7631"}, {"token": "correct-horse"}], ids=str)
def test_it_finishes_what_the_owner_began(netlab, api):
    device = netlab.device("kitchen", 1, {"api": api}).start()
    token = pair(device)
    assert token == api.get("token", load_config(device.config_path).api.token)
    with caller(netlab.network.add_host(), device.host.wifi_address) as set_volume:
        assert set_volume(token) == 200
