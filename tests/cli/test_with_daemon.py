"""The commands against real daemons on loopback."""

import json
import os
import pty
import select
import signal
import socket
import subprocess
import sys

import pytest

from tests.lab.waiting import wait_until


@pytest.fixture
def device(lab):
    return lab.device("kitchen", float("inf"))


def output(device, *words):
    done = device.cli(*words)
    assert (done.returncode, done.stderr) == (0, ""), device.describe()
    return done.stdout


def playback(device):
    return json.loads(output(device, "status", "--json"))["playback"]


def test_a_video_is_played_paused_sought_and_stopped(lab, device, monkeypatch):
    device.configure({"api": {"token": "open-sesame"}})
    device.start()
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:9")
    output(device, "play", lab.origin.add_synthetic("film", duration_s=300, ladder_mbps=(0.05,)))
    device.wait_for_state("playing")
    assert "playing at 0:" in output(device, "status")
    output(device, "pause")
    output(device, "seek", "1:30")
    assert playback(device)["position_s"] == pytest.approx(90, abs=1)
    output(device, "seek", "-10")
    assert playback(device)["position_s"] == pytest.approx(80, abs=2)
    output(device, "resume")
    device.wait_for_state("playing")
    output(device, "stop")
    assert playback(device)["state"] in ("idle", "ended")


def test_a_bad_url_gets_one_sentence_and_the_daemon_goes_on(lab, device):
    device.start("--play", "ftp://example.test/a?t=hush")
    for url in (lab.origin.url("absent.mpd?t=hush"), "film.mpd"):
        done = device.cli("play", url)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done
    assert "hush" not in output(device, "status", "--json") + device.log()
    assert device.stop() == 0


def test_a_reload_applies_the_tuning_names_the_rest_and_survives_a_bad_file(lab, device):
    def segments_in_force():
        return json.loads(output(device, "config", "show", "--json"))["auction"]["segments"]

    device.start("--play", lab.origin.add_synthetic("film", duration_s=300, ladder_mbps=(0.05,)))
    before = device.wait_for_state("playing")["playback"]
    device.configure({"auction": {"segments": 3}, "device": {"name": "pantry"}})
    assert output(device, "config", "reload").splitlines() == [
        "Applied: auction.segments",
        "Restart the daemon to apply: device.name",
    ]
    device.configure({"auction": {"segments": 4, "valuaton": "paper"}})
    done = device.cli("config", "reload")
    assert (done.returncode, "Did you mean auction.valuation?" in done.stderr) == (2, True)
    device.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "The old settings stay in force" in device.log())
    assert segments_in_force() == 3

    device.configure({"auction": {"valuaton": None}})
    device.process.send_signal(signal.SIGHUP)
    wait_until(lambda: segments_in_force() == 4)
    after = playback(device)
    assert (after["state"], after["startup_s"]) == ("playing", before["startup_s"])
    assert after["position_s"] > before["position_s"]


def test_a_debt_is_shown_and_settled_on_both_devices(lab, device):
    def balance(side):
        return json.loads(output(side, "ledger", "--json"))["peers"][0]["balance"]

    hall = lab.device("hall")
    lab.start()
    hall.play(lab.origin.add_synthetic("film", duration_s=2))
    hall.wait_for_state("ended")
    wait_until(lambda: balance(device) == -balance(hall) > 0)
    assert " owes " in output(device, "status")
    assert "only the device that is owed" in hall.cli("ledger", "settle", "kitchen").stderr
    assert output(device, "ledger", "settle", "hall").startswith("hall has paid off ")
    wait_until(lambda: balance(device) == balance(hall) == 0)
    while_running = output(hall, "ledger", "--csv")
    assert hall.stop() == 0
    assert output(hall, "ledger", "--csv") == while_running


def test_status_metrics_and_ledger_agree_on_segments_that_came_over_several_links(lab):
    viewer, *helpers = (lab.device(name, 1) for name in ("viewer", "kitchen", "hall"))
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=4, segment_s=2, ladder_mbps=(2.4,)))
    status = viewer.wait_for_state("ended")
    figures, segments = status["playback"], viewer.get("report")["history"]["segments"]
    assert any(len(segment["shares"]) > 1 for segment in segments)
    assert figures["segments_own"] + figures["segments_from_peers"] == len(segments) == 2

    shares = [share for segment in segments for share in segment["shares"]]
    own_bytes = sum(share["size_bytes"] for share in shares if share["helper"] == viewer.id)
    peers_bytes = sum(share["size_bytes"] for share in shares) - own_bytes
    assert figures["bytes_from_peers"] == peers_bytes
    line = f"2 segments: {own_bytes / 1e6:.1f} MB over its own link, {peers_bytes / 1e6:.1f} MB"
    assert f"{line} from peers" in output(viewer, "status")
    metrics = viewer.request("GET", "/metrics")[2].decode()
    assert f"cmvsd_playback_peer_bytes_total {peers_bytes}\n" in metrics

    accounts = {row["id"]: row for row in json.loads(output(viewer, "ledger", "--json"))["peers"]}
    for helper in helpers:
        theirs = [share for share in shares if share["helper"] == helper.id]
        assert (
            0 < sum(share["size_bytes"] for share in theirs) <= accounts[helper.id]["bytes_taken"]
        )
        assert 0 < round(sum(share["price"] for share in theirs), 6) <= accounts[helper.id]["paid"]


def test_a_second_daemon_is_refused_and_harms_nothing(device):
    device.start()
    done = device.cli("run")
    assert (done.returncode, "already running" in done.stderr) == (1, True)
    assert "Traceback" not in done.stderr
    assert device.status()["warnings"] == []


def test_systemd_hears_of_readiness_liveness_reload_and_stop(device):
    def hear(state):
        while not systemd.recv(200).startswith(state):
            pass

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # a free name in the abstract namespace
        systemd.settimeout(60)
        address = "@" + systemd.getsockname()[1:].decode()
        device.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
        device.start(wait=False)
        assert systemd.recv(200) == b"READY=1"
        assert device.status()["device"]["name"] == "kitchen"
        for _ in range(3):
            hear(b"WATCHDOG=1")
        device.process.send_signal(signal.SIGHUP)
        hear(b"RELOADING=1")
        hear(b"READY=1")
        device.process.send_signal(signal.SIGINT)
        hear(b"STOPPING=1")
    assert device.process.wait(60) == 0


def test_watch_outlasts_the_daemon_and_gives_the_terminal_back(device):
    def see(text):
        shown = b""
        while text not in shown:
            assert select.select([terminal], [], [], 60)[0], shown
            shown += os.read(terminal, 4096)

    terminal, its_end = pty.openpty()
    command = [sys.executable, "-m", "cmvsd", "status", "--watch", "-c", device.config_path]
    watch = subprocess.Popen(command, stdout=its_end)
    try:
        see(b"No daemon is listening")
        device.start()
        see(b"kitchen")
        watch.terminate()
        see(b"\x1b[?25h\x1b[?1049l")
        assert watch.wait(60) == 0
    finally:
        watch.kill()
        os.close(terminal)
        os.close(its_end)
