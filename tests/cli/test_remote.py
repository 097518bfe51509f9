"""`cmvsd remote`: its code, the address in it, and what it says when there can be none."""

import os
import subprocess
import sys
from urllib.parse import parse_qs, urlsplit

import pytest
from click.testing import CliRunner

from cmvsd.cli import remote
from cmvsd.config.schema import Config
from cmvsd.errors import CmvsdError
from tests.lab.camera import DARK, LIGHT, scan

TOKEN = "a&b=c#d+e%41/<f>"
OPEN = {"api": {"listen": "0.0.0.0:7631", "token": TOKEN}}


def run(device, *words, **environment):
    command = [sys.executable, "-m", "cmvsd", "remote", "-c", device.config_path, *words]
    return subprocess.run(
        device.host.command(*command), capture_output=True, text=True, env=os.environ | environment
    )


def refusal(tmp_path, api, *words):
    path = tmp_path / "cmvsd.toml"
    path.touch(mode=0o600)
    path.write_text(f"[api]\n{api}\n")
    result = CliRunner().invoke(remote.command, ["-c", str(path), *words])
    assert isinstance(result.exception, CmvsdError)
    assert result.output == ""
    return str(result.exception)


@pytest.mark.parametrize(
    ("api", "lacks_address", "lacks_token"),
    [
        ("", True, True),
        ('listen = "localhost:7631"\ntoken = "correct-horse"', True, False),
        ('listen = "[::1]:7631"\ntoken = "correct-horse"', True, False),
        ('listen = "0.0.0.0:7631"', False, True),
    ],
)
def test_it_says_all_that_is_lacking_and_no_more(tmp_path, api, lacks_address, lacks_token):
    message = refusal(tmp_path, api)
    assert "cmvsd remote --pair" in message
    assert ("listens only on this device" in message) == lacks_address
    assert ("has no token" in message) == lacks_token


def test_a_service_that_is_not_set_up_is_sent_to_setup(monkeypatch):
    monkeypatch.setattr(remote, "load_config", lambda *_, **__: Config())
    monkeypatch.setattr(remote, "service_state", lambda: "inactive")
    assert "sudo cmvsd setup" in str(CliRunner().invoke(remote.command).exception)


def test_a_token_that_this_user_may_not_read_needs_sudo(tmp_path, monkeypatch):
    (tmp_path / "api.token").write_text(TOKEN)
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "Use sudo" in refusal(tmp_path, 'listen = "0.0.0.0:7631"\ntoken_file = "api.token"')


def test_a_token_that_is_missing_does_not(tmp_path):
    message = refusal(tmp_path, 'listen = "0.0.0.0:7631"\ntoken_file = "api.token"')
    assert f"{tmp_path / 'api.token'} is missing" in message
    assert "--pair" in message
    assert "sudo" not in message.replace(str(tmp_path), "")


def test_the_code_scans_on_any_terminal_and_says_when_it_does_not_work_yet(netlab):
    device = netlab.device("kitchen", 1, {"api": {"token": "correct-horse"}}).start()
    device.configure(OPEN)
    assert "reload it if api.listen has changed" in run(device).stderr
    device.stop()
    device.start()
    for encoding in ("utf-8", "ascii"):
        done = run(device, PYTHONIOENCODING=encoding, NO_COLOR="1")
        assert (done.returncode, done.stderr) == (0, "")
        url = scan(done.stdout, DARK)
        assert url == scan(done.stdout, LIGHT)
        assert url in done.stdout.splitlines()
        assert urlsplit(url)[:4] == ("http", f"{device.host.wifi_address}:7631", "/remote", "")
        assert parse_qs(urlsplit(url).fragment) == {"token": [TOKEN]}
    device.configure({"api": {"token": "a-newer-token"}})
    assert "refuses this token" in run(device).stderr


def test_the_address_is_one_that_a_phone_can_reach(netlab):
    def address(*words):
        return urlsplit(scan(run(device, *words).stdout)).netloc

    device = netlab.device("kitchen", 1, OPEN)
    device.host.ip(
        "link add name eth0 type veth peer name cable",
        "addr add 10.1.0.2/24 dev eth0",
        "link set eth0 up",
        "link set cable up",
    )
    assert address() == f"{device.host.wifi_address}:7631"
    assert address("--interface", "eth0") == "10.1.0.2:7631"
    assert "Choose from wlan0, eth0." in run(device, "--interface", "wwan0").stderr

    device.configure({"api": {"listen": "[::]:7631"}})
    assert "no IPv6 address" in run(device).stderr
    device.host.ip("addr add fd77::2/64 dev wlan0 nodad")
    assert address() == "[fd77::2]:7631"

    device.configure({"api": {"listen": "10.1.0.2:80"}})
    assert address() == "10.1.0.2:80"

    device.configure(OPEN)
    device.host.wifi_down()
    assert address() == "10.1.0.2:7631"
    device.host.ip("link set eth0 down")
    assert "no IPv4 address" in run(device).stderr
