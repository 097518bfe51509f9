"""Many viewers on one WiFi: whether all play, and what their talk costs."""

import contextlib
import itertools
import json
import re
import time
from dataclasses import dataclass
from statistics import fmean

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import cpu_s
from benchmarks.trials import Trial
from cmvsd.net.discovery.neighbours import NEIGHBOURS
from cmvsd.sim.scenarios import LADDER_MBPS

LINKS_MBPS = (3.5, 1.2)  # the paper's strong and weak links, in turn
SEGMENT_S = 2
SETTLE_S = 5  # for connections that both sides opened at once to be dropped
ETHERNET_BYTES = 14


@dataclass(frozen=True, slots=True)
class Crowd:
    playbacks: list
    cpu_percent: float  # these four are the mean of a device
    control_packets_per_s: float
    control_bytes: float
    wifi_bytes: float

    def percent_of_video(self, size_bytes):
        return 100 * size_bytes / fmean(playback["bytes_received"] for playback in self.playbacks)


def ten(workspace):
    return _figures(workspace, 10, 120, Goal(1, 0.3))


def thirty(workspace):
    return _figures(workspace, 30, 60, None)


def _figures(workspace, count, watch_s, control_goal):
    seen = _watch(workspace, count, watch_s)
    playbacks, name = seen.playbacks, f"{count} viewers"
    playing = sum(p["state"] == "playing" and p["position_s"] > watch_s / 2 for p in playbacks)
    control = seen.percent_of_video(seen.control_bytes)
    return [
        Figure(f"{name}: playing at the end", playing, goal=Goal(count, at_least=True)),
        Figure(f"{name}: bitrate, Mbps", fmean(p["mean_bitrate_mbps"] for p in playbacks)),
        Figure(f"{name}: longest start-up, s", max(p["startup_s"] or watch_s for p in playbacks)),
        Figure(f"{name}: stall of each, s", fmean(p["stall_s"] for p in playbacks)),
        Figure(f"{name}: CPU of each, % of a core", seen.cpu_percent),
        Figure(f"{name}: control traffic, % of video bytes", control, goal=control_goal),
        Figure(f"{name}: control packets from each, per s", seen.control_packets_per_s),
        Figure(f"{name}: all WiFi traffic, % of video", seen.percent_of_video(seen.wifi_bytes)),
    ]


def _watch(workspace, count, watch_s):
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = workspace.serve(lab, 300, SEGMENT_S, LADDER_MBPS)
            for number, mbps in zip(range(count), itertools.cycle(LINKS_MBPS)):
                lab.device(f"viewer{number}", mbps).start()
            devices = lab.devices
            for device in devices:
                device.wait_until(lambda s: len(s["peers"]) >= min(count - 1, NEIGHBOURS))
            time.sleep(SETTLE_S)
        with contextlib.ExitStack() as stack:
            counters = [stack.enter_context(_counting_control(d.host)) for d in devices]
            before = [(cpu_s(d.process), d.host.sent_bytes("wlan0")) for d in devices]
            began = time.monotonic()
            for device in devices:
                device.play_own(url)
            time.sleep(watch_s)
            playbacks = [device.status()["playback"] for device in devices]
            after = [(cpu_s(d.process), d.host.sent_bytes("wlan0")) for d in devices]
            took_s = time.monotonic() - began
            packets, control_bytes = _means(counter() for counter in counters)
    (cpu_before_s, sent_before), (cpu_after_s, sent_after) = _means(before), _means(after)
    cpu_percent = 100 * (cpu_after_s - cpu_before_s) / took_s
    return Crowd(playbacks, cpu_percent, packets / took_s, control_bytes, sent_after - sent_before)


def _means(rows):
    return [fmean(column) for column in zip(*rows, strict=True)]


@contextlib.contextmanager
def _counting_control(host):
    """Counts the frames that leave on WiFi as mDNS, or on a connection that is open now.

    Before anything plays, those are the control connections: segments get others.
    """
    connections = _connections(host)
    matches = " , ".join(f"{ours} . {peer} . {theirs}" for ours, peer, theirs in connections)
    rules = f"""table inet bench {{
        counter control {{ }}
        chain out {{
            type filter hook postrouting priority 0;
            oifname wlan0 tcp sport . ip daddr . tcp dport {{ {matches} }} counter name control
            oifname wlan0 udp dport 5353 counter name control
        }}
    }}"""
    host.run("nft", "-f", "-", stdin=rules)

    def read():
        listing = json.loads(host.run("nft", "-j", "list", "counter", "inet", "bench", "control"))
        counter = listing["nftables"][-1]["counter"]
        return counter["packets"], counter["bytes"] + ETHERNET_BYTES * counter["packets"]

    yield read
    assert connections <= _connections(host), "A control connection was replaced, and not counted."


def _connections(host):
    """Each as (our port, the peer's address, its port)."""
    table = host.run("ss", "-Htn", "state", "established", "dst", "10.0.0.0/8")
    return set(re.findall(r":(\d+) +\S*?([\d.]+)]?:(\d+) *$", table, re.MULTILINE))


TRIALS = [Trial(ten, cores=0.25), Trial(thirty)]
