"""`cmvsd demo` and `cmvsd clip`, as a user runs them."""

import contextlib
import importlib
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request

import psutil
import pytest

from cmvsd.demo.children import die_with_parent
from cmvsd.demo.clip import ensure_clip
from cmvsd.demo.ports import Reservation
from cmvsd.demo.programme import clip_for
from tests.lab.waiting import wait_until
from tests.sim.recomputing import assert_auctions_recompute

pytestmark = pytest.mark.realtime
SCENARIO = """
title = "[bold]$x^$"
ladder_mbps = [0.4, 0.8]
segment_s = 1
[config.viewer]
max_buffer_s = 6
[[device]]
name = "helper"
uplink_mbps = [6, 5]
watch = false
[[device]]
name = "[/viewer]"
uplink_mbps = 1
[[device]]
name = "visitor"
watch = false
[[event]]
at_s = 1
device = "[/viewer]"
action = "cut"
say = "The link is gone."
[[event]]
at_s = 1
device = "visitor"
action = "join"
[[event]]
at_s = 2
device = "helper"
action = "tune"
segments = 2
"""
_http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def cmvsd(tmp_path, monkeypatch, unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with contextlib.ExitStack() as running:

        def start(*words):
            process = subprocess.Popen(
                [sys.executable, "-m", "cmvsd", *map(str, words)],
                cwd=tmp_path,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                preexec_fn=die_with_parent(),
            )
            running.enter_context(process)
            running.callback(process.kill)
            return process

        yield start


@pytest.fixture
def port():
    ensure_clip(clip_for(30))  # so that the waits below need not cover the encoding
    with contextlib.closing(Reservation()) as reservation:
        yield reservation.port


def wait_for_group(demo, port, condition):
    def check():
        assert demo.poll() is None, demo.communicate()
        with (
            contextlib.suppress(OSError),
            _http.open(f"http://127.0.0.1:{port}/api/v1/group") as answer,
        ):
            group = json.load(answer)
            return group["stage"] and condition(group)

    wait_until(check, timeout_s=120, interval_s=0.25)


def gone(processes):
    def ended(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, processes))


def test_by_default_a_device_with_no_link_plays_through_two_others(cmvsd, port, tmp_path):
    demo = cmvsd("demo", "--headless", "--json", "--duration", 12, "--port", port)
    output, said = demo.communicate()
    assert demo.returncode == 0, said
    kitchen, _, attic = json.loads(output)["devices"]
    assert attic["playback"]["segments_from_peers"] > 0
    assert attic["playback"]["segments_own"] == attic["playback"]["segments_shared"] == 0
    assert kitchen["uplink"]["bytes_for_peers"] > 0
    assert re.search(r"kitchen.* fetched segment \d+ at [\d.]+ Mbps for attic, who paid \d", said)
    assert not list(tmp_path.glob("cmvsd-demo-*"))


def test_viewers_of_the_same_video_copy_it_and_the_summary_says_what_that_saved(cmvsd, port):
    demo = cmvsd("demo", "same-video", "--headless", "--json", "--duration", 12, "--port", port)
    output, said = demo.communicate()
    assert demo.returncode == 0, said
    assert sum(each["playback"]["bytes_saved"] for each in json.loads(output)["devices"]) > 0
    assert re.search(r"\w+ copied segment \d+ at [\d.]+ Mbps to \w+, who paid [\d.]+", said)
    assert re.search(r"\d+ of those were copies, which saved [\d.]+ MB: \d+% of the data", said)


def test_the_live_scenario_plays_behind_the_edge(cmvsd, port):
    demo = cmvsd("demo", "live", "--headless", "--json", "--duration", 120, "--port", port)
    wait_for_group(demo, port, lambda g: g["devices"][0]["status"]["playback"]["mean_bitrate_mbps"])
    demo.send_signal(signal.SIGINT)
    output, said = demo.communicate()
    assert demo.returncode == 0, said
    playback = json.loads(output)["devices"][0]["playback"]
    assert playback["live"]
    assert playback["latency_s"] > 0


def test_a_scenario_is_acted_beside_its_twin_and_saved_at_ctrl_c(cmvsd, port, tmp_path):
    importlib.import_module("matplotlib.font_manager")  # which says so if it must build its cache
    (tmp_path / "mine.toml").write_text(SCENARIO)
    saving = ("--events", "events.jsonl", "--plot", "plot.png")
    demo = cmvsd(
        "demo", "mine.toml", "--headless", "--compare", "--duration", 30, "--port", port, *saving
    )

    def twin_has_stalled(group):
        twins = group["stage"]["twins"]
        played_s = max(each["status"]["playback"]["position_s"] or 0 for each in group["devices"])
        all_in = len(group["devices"]) == 3 and twins
        return all_in and twins[0]["alone_stall_s"] > 2 and played_s > 10

    wait_for_group(demo, port, twin_has_stalled)
    daemons = psutil.Process(demo.pid).children(recursive=True)
    demo.send_signal(signal.SIGINT)
    output, errors = demo.communicate()
    assert (demo.returncode, errors) == (0, "")
    assert len(daemons) == 4
    assert gone(daemons)
    for words in ("The link is gone.", "[bold]$x^$, after", "[/viewer]", "Valuation: lookahead"):
        assert words in output

    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert events[0]["version"] == 1
    late = [event for event in events if event["event"] == "segment" and event["t_s"] > 3]
    assert ("together", "helper") in {(event["run"], event["helper"]) for event in late}
    assert {event["bitrate_mbps"] for event in late} <= {0.4, 0.8}
    assert [event for event in events if event["event"] == "auction" and event["k"] == 2]
    assert_auctions_recompute(events)
    assert [event["run"] for event in events if event["event"] == "viewer"] == ["together", "alone"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_outlasts_a_daemon_and_then_fails(cmvsd, port):
    demo = cmvsd("demo", "outage", "--headless", "--duration", 30, "--port", port)
    wait_for_group(demo, port, lambda group: len(group["devices"]) == 2)
    (second,) = (p for p in psutil.Process(demo.pid).children() if "device1" in p.cmdline()[-1])
    second.kill()
    assert any("The daemon B stopped" in line for line in demo.stdout)
    wait_for_group(demo, port, lambda group: len(group["devices"]) == 1)
    demo.terminate()
    assert "came through a peer" in demo.stdout.read()
    assert demo.wait() == 1


def test_a_killed_demo_leaves_no_daemon(cmvsd, port):
    demo = cmvsd("demo", "outage", "--headless", "--duration", 30, "--port", port)
    wait_for_group(demo, port, bool)
    daemons = psutil.Process(demo.pid).children(recursive=True)
    assert len(daemons) == 2
    demo.kill()
    wait_until(lambda: gone(daemons))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_during_the_encoding_leaves_nothing_behind(cmvsd, tmp_path, monkeypatch, number):
    ffmpeg = tmp_path / "ffmpeg"
    ffmpeg.write_text("#!/bin/sh\necho out_time_us=1\nexec sleep 600\n")
    ffmpeg.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    demo = cmvsd("demo", "--headless", "--port", 0)
    assert "Making the test clip" in demo.stdout.readline()
    children = psutil.Process(demo.pid).children()
    demo.send_signal(number)
    assert demo.wait() == 1
    wait_until(lambda: gone(children))
    assert not [*tmp_path.glob("cmvsd-demo-*"), *tmp_path.rglob("*.draft")]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (("demo", "gone.toml"), "Check its name"),
        (("demo", "--duration", "nan"), "above 0"),
        (("demo", "--plot", "plot.doc"), ".png"),
        (("demo", "--events", "gone/events.jsonl"), "a folder that exists"),
        (("clip", "--listen", "a b"), "IP address"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(cmvsd, words, remedy):
    process = cmvsd(*words)
    output, errors = process.communicate()
    assert (process.returncode, output) == (2, "")
    assert remedy in errors


def test_a_busy_port_is_explained(cmvsd):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        demo = cmvsd("demo", "--headless", "--port", taken.getsockname()[1])
        assert "Choose another with --port" in demo.communicate()[1]
    assert demo.returncode == 1


def test_the_served_clip_plays_on_a_device(cmvsd, lab):
    server = cmvsd("clip", "--duration", 2, "--listen", "127.0.0.1:0")
    url = next(line.split()[-1] for line in server.stdout if "cmvsd play" in line)
    viewer = lab.device("viewer", 10).start()
    viewer.play(url)
    viewer.wait_for_state("ended")
    server.send_signal(signal.SIGINT)
    assert "/chunk-stream" in server.stdout.read()
    assert server.wait() == 0
