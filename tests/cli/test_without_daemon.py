"""The commands that need no daemon, and what the others say when there is none."""

import asyncio
import csv
import http.server
import io
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import click
import pytest

from cmvsd import __version__
from cmvsd.cli.main import cmvsd
from cmvsd.config.group_key import parse_group_key
from cmvsd.config.loading import load_config, masked
from cmvsd.ledger.ledger import Ledger
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.records import Account, Usage


@pytest.fixture
def device(lab):
    return lab.device("kitchen", 1.0)


def run(*words, **environment):
    command = [sys.executable, "-m", "cmvsd", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_version_and_a_fresh_key_stand_alone_on_standard_output():
    assert run("--version").stdout == f"cmvsd {__version__}\n"
    first, second = run("group", "new").stdout, run("group", "new").stdout
    assert parse_group_key(first) != parse_group_key(second)
    assert first.count("\n") == 1


@pytest.mark.parametrize("form", ["--csv", "--json"])
def test_an_export_to_a_full_disk_fails_with_a_sentence(device, form):
    command = [sys.executable, "-m", "cmvsd", "ledger", form, "-c", device.config_path]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert done.stderr.startswith("No space left on device.")


def test_every_command_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text()
    context = click.Context(cmvsd)
    for name in cmvsd.list_commands(context):
        assert cmvsd.get_command(context, name).help
        assert f"`cmvsd {name}" in manual


def test_every_command_takes_a_config():
    context = click.Context(cmvsd)
    for name in cmvsd.list_commands(context):
        command = cmvsd.get_command(context, name)
        for each in getattr(command, "commands", {name: command}).values():
            assert any("-c" in option.opts for option in each.params), each.name


def test_a_misspelt_command_gets_a_suggestion():
    done = run("statsu")
    assert (done.returncode, "Did you mean status?" in done.stderr) == (2, True)


def test_a_client_command_does_not_load_the_daemons_libraries(device):
    imports = run("status", "-c", device.config_path, PYTHONPROFILEIMPORTTIME="1").stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "click" in loaded
    assert not loaded & {"aiohttp", "zeroconf", "cryptography", "asyncio", "rich.console"}


@pytest.mark.parametrize(("typed", "completed"), [("do", "doctor"), ("config re", "reload")])
def test_bash_completes_commands(typed, completed):
    script = (
        f'eval "$(cmvsd completion bash)"; COMP_WORDS=(cmvsd {typed}); '
        f"COMP_CWORD={len(typed.split())}; "
        '_cmvsd_completion cmvsd; echo "${COMPREPLY[*]}"'
    )
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], capture_output=True, env={"PATH": path})
    assert done.stdout == f"{completed}\n".encode()


@pytest.mark.parametrize("words", ["status --json", "play http://a/b.mpd", "ledger settle x"])
def test_with_no_daemon_a_command_says_so_in_one_line(device, words):
    done = device.cli(*words.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith(f"No daemon is listening at 127.0.0.1:{device.api_port}. ")


@pytest.mark.parametrize("body", [b"<html>", b'{"ok": true}'])
def test_another_program_on_the_port_is_named_as_such(device, body):
    class Stranger(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Stranger) as server:
        device.configure({"api": {"listen": f"127.0.0.1:{server.server_port}"}})
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert "Something other than cmvsd" in device.cli("status").stderr


@pytest.mark.parametrize("words", ["seek soon", "seek nan", "ledger --json --csv"])
def test_bad_usage_exits_with_2(device, words):
    done = device.cli(*words.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("command", ["config check", "run"])
def test_a_bad_config_exits_with_2_and_lists_its_problems(device, command):
    assert device.cli("config", "check").returncode == 0
    device.configure({"auction": {"segmnts": 2}, "viewer": {"max_height": "tall"}})
    done = device.cli(*command.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 3)
    assert "Did you mean auction.segments?" in done.stderr


def test_config_show_hides_the_key_and_prints_a_config_that_loads(lab, device, tmp_path):
    as_toml, as_json = device.cli("config", "show"), device.cli("config", "show", "--json")
    assert lab.group_key not in as_toml.stdout + as_json.stdout
    (tmp_path / "shown.toml").write_text(as_toml.stdout)
    expected = json.loads(as_json.stdout)
    assert expected["group"]["key"] == "********"
    expected["group"]["key"] = None
    assert masked(load_config(tmp_path / "shown.toml")) == expected


def test_the_ledger_is_read_from_its_file_and_names_stay_text(device):
    async def write():
        ledger = Ledger(device.state_dir, False)
        ledger.record(Record(1, accounts, Usage(7_000_000, 2_500_000_000), True))
        await ledger.close()

    accounts = (
        Account("aa" * 8, '=HYPERLINK("x");@SUM(1)', paid=1_250_000, bytes_taken=60_000_000),
        Account("bb" * 8, "hall\x1b[2J\n", earned=3_000_001, bytes_given=150_000_000),
    )
    asyncio.run(write())
    assert device.cli("ledger").stdout.splitlines() == [
        "Peer                     Id                        Credits  Given to it  Received from it",
        "hall\ufffd[2J\ufffd"
        "                bbbbbbbb     owes 3.00 (0.150 GB)     150.0 MB            0.0 MB",
        '=HYPERLINK("x");@SUM(1)  aaaaaaaa  is owed 1.25 (0.062 GB)       0.0 MB           60.0 MB',
        "",
        "Uplink data for this device: 7.0 MB",
        "Uplink data for peers:       2.50 GB, and this month 2.50 GB of 2.00 GB allowed",
    ]
    rows = list(csv.DictReader(io.StringIO(device.cli("ledger", "--csv").stdout)))
    assert [row["balance"] for row in rows] == ["3.000001", "-1.250000"]
    assert rows[1]["name"] == "'=HYPERLINK(\"x\");'@SUM(1)"
    peers = json.loads(device.cli("ledger", "--json").stdout)["peers"]
    assert [(peer["name"], peer["balance"]) for peer in peers] == [
        (accounts[1].name, 3.000001),
        (accounts[0].name, -1.25),
    ]
