"""How much of each link becomes video."""

import json
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address
from pathlib import Path

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import curl_mbps, endless_file, segments, watch_until
from benchmarks.trials import Trial
from cmvsd.sim.scenarios import LADDER_MBPS

DURATION_S = 200
SEGMENT_S = 2
CURL_S = 30
POOL_MBPS = (4, 3, 2, 1)  # TCP carries 9.56 Mbps of these
POOL_LADDERS = {"one level": (9.2,), "a ladder": (2.2, 5.0, 9.2, 12.0)}
RIVALS_MBPS = (3, 3, 2, 2)  # none has enough for the top level, so demand never lapses
WIFI_RTT_MS = 20
WARM_UP_S = 10
BUSY_S = 150
SAMPLE_S = 0.02
PACKET_BYTES = 1448
ESTABLISHED = "01"


def pooling(workspace):
    with ThreadPoolExecutor(len(POOL_LADDERS)) as threads:
        runs = threads.map(lambda ladder: _pool(workspace, *ladder), POOL_LADDERS.items())
        return [figure for figures in runs for figure in figures]


def _pool(workspace, name, ladder_mbps):
    """The viewer has the second link."""
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = workspace.serve(lab, DURATION_S, SEGMENT_S, ladder_mbps)
            devices = [lab.device(f"link{mbps}", mbps) for mbps in POOL_MBPS]
            lab.start()
        ours, playback = _goodput_mbps(devices[1], url)
        curls = curl_mbps([device.host for device in devices], endless_file(lab), CURL_S)
    goal = Goal(0.96, 0.98, at_least=True, of_baseline=True)
    return [
        Figure(f"Pooling 4+3+2+1 Mbps, {name}, Mbps", ours, sum(curls), "curl", goal),
        Figure(f"Pooling, {name}: stall, s", playback["stall_s"]),
    ]


def alone(workspace):
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = workspace.serve(lab, DURATION_S, SEGMENT_S, LADDER_MBPS)
            device = lab.device("alone", 3, uplink_rtt_ms=80)
            lab.start()
        ours, _ = _goodput_mbps(device, url)
        (curl,) = curl_mbps([device.host], endless_file(lab), CURL_S)
    goal = Goal(0.95, 0.99, at_least=True, of_baseline=True)
    return [Figure("Alone on 3 Mbps with 80 ms round trips, Mbps", ours, curl, "curl", goal)]


def waiting(workspace):
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = workspace.serve(lab, 300, SEGMENT_S, LADDER_MBPS)
            for number, mbps in enumerate(RIVALS_MBPS):
                lab.device(f"viewer{number}", mbps, wifi_rtt_ms=WIFI_RTT_MS / 2)
            lab.start()
        hosts = [device.host for device in lab.devices]
        for device in lab.devices:
            device.play_own(url)
        ours = _idle_percents(lab.network, BUSY_S)
        for device in lab.devices:
            device.kill()
        with ThreadPoolExecutor(1) as beside:
            beside.submit(curl_mbps, hosts, endless_file(lab), WARM_UP_S + CURL_S + 2)
            curl = _idle_percents(lab.network, CURL_S)
    goal = Goal(0.5, 0.05)
    return [
        Figure("Links waiting for a request, 4 viewers, %", ours[0], curl[0], "curl", goal),
        Figure("Their capacity left unused, by TCP too, %", ours[1], curl[1], "curl"),
    ]


def _goodput_mbps(viewer, url):
    """Verified video, from `play` until the last segment is in."""
    began = time.monotonic()
    viewer.play(url)
    playback = watch_until(viewer, lambda p: segments(p) == DURATION_S / SEGMENT_S, 3 * DURATION_S)
    ago_s = viewer.get("report")["history"]["segments"][-1]["age_s"]
    return playback["bytes_received"] * 8e-6 / (time.monotonic() - ago_s - began), playback


def _idle_percents(network, duration_s):
    """The time for which the links wait, and all that their shapers' counters show unused."""

    def reading():
        queues = json.loads(network.internet.run("tc", "-s", "-j", "qdisc", "show"))
        return sum(queue["bytes"] for queue in queues if queue["kind"] == "tbf"), time.monotonic()

    time.sleep(WARM_UP_S)
    first_bytes, began = reading()
    addresses = {host.uplink_address for host in network.hosts}
    waited = network.internet.call(lambda: _waiting_share(addresses, duration_s))
    last_bytes, ended = reading()
    used = (last_bytes - first_bytes) * 8e-6 / (ended - began) / sum(RIVALS_MBPS)
    return 100 * waited, 100 * (1 - used)


def _waiting_share(addresses, duration_s):
    """Of the time, in which the origin's kernel has nothing for a link, sent or unsent.

    A link that waits on an auction is in that state, and so is one that waits on the origin. It
    shows only once the last packets are acknowledged, so these links add no delay.
    """
    began = now = time.monotonic()
    waited_s = 0.0
    while now - began < duration_s:
        time.sleep(random.uniform(0, 2 * SAMPLE_S))  # out of step with any timer of the daemons
        idle = addresses - _owed_data()
        before, now = now, time.monotonic()
        waited_s += (now - before) * len(idle)
    return waited_s / (now - began) / len(addresses)


def _owed_data():
    """The addresses that have more to acknowledge than the one packet whose ACK may be delayed."""
    rows = map(str.split, Path("/proc/thread-self/net/tcp").read_text().splitlines()[1:])
    return {
        str(IPv4Address(socket.ntohl(int(remote[:8], 16))))
        for _, _, remote, state, queues, *_ in rows
        if state == ESTABLISHED and int(queues[:8], 16) > PACKET_BYTES
    }


TRIALS = [
    Trial(pooling),
    Trial(alone, cores=0.05),
    Trial(waiting),
]
