"""The paper's three scenes, with real daemons in namespaces. `make bench` has the long runs."""

import hashlib
import json
from collections import Counter
from pathlib import Path

import pytest

from tests.e2e.books import wait_for_agreement

LADDER_MBPS = (0.5, 1.0, 2.2, 5.0)


def expected_pieces(folder, index, level):
    def digest(name):
        return hashlib.sha256((folder / name).read_bytes()).hexdigest()

    return {
        "VIDEO_INIT": digest(f"init-stream{level}.m4s"),
        "AUDIO_INIT": digest("init-stream3.m4s"),
        "VIDEO": digest(f"chunk-stream{level}-{index + 1:05d}.m4s"),
        "AUDIO": digest(f"chunk-stream3-{index + 1:05d}.m4s"),
    }


def test_fig_1_three_devices_play_three_videos_over_two_uplinks(netlab, tmp_path):
    devices = [netlab.device("a", 4.0), netlab.device("b", 1.0), netlab.device("c", None)]
    for device in devices:
        assert "peers" not in device.config["group"]
        assert "dev wlan0" in device.host.run("ip", "route", "get", netlab.origin.address)
        tap = {"PYTHONPATH": str(Path(__file__).with_name("tap"))}
        device.environment = tap | {"TAP_FILE": str(tmp_path / f"{device.name}.tap")}
    netlab.start()
    for device in devices:
        device.play(netlab.origin.add_synthetic(device.name, duration_s=12))
    a, b, c = (device.wait_for_state("ended") for device in devices)

    assert (c["playback"]["segments_own"], c["playback"]["segments_from_peers"]) == (0, 12)
    for device in devices:
        lines = (tmp_path / f"{device.name}.tap").read_text().splitlines()
        received = sorted(map(json.loads, lines))
        assert [index for index, _, _ in received] == list(range(12))
        for index, level, pieces in received:
            assert dict(pieces) == expected_pieces(netlab.origin.root / device.name, index, level)

    served = Counter()
    for request in netlab.origin.log():
        served[request.client] += request.size_bytes
    assert served.keys() <= {device.host.uplink_address for device in devices[:2]}
    played = sum(status["playback"]["bytes_received"] for status in (a, b, c))
    assert served.total() >= played
    assert sum(device.host.received_bytes("wwan0") for device in devices[:2]) > played

    owed = wait_for_agreement(*devices)
    assert owed["a", "c"] + owed["b", "c"] >= round(c["playback"]["paid"] * 1e6) > 0


@pytest.mark.parametrize(("segment_s", "duration_s"), [(2, 40), (10, 60)])
def test_fig_6_idle_helpers_lift_weak_viewers_above_their_own_links(netlab, segment_s, duration_s):
    helpers = [netlab.device(name, 3.5) for name in "ab"]
    viewers = [netlab.device(name, 1.2) for name in "cd"]
    netlab.start()
    clip = {"duration_s": duration_s, "segment_s": segment_s, "ladder_mbps": LADDER_MBPS}
    for viewer in viewers:
        viewer.play(netlab.origin.add_synthetic(viewer.name, **clip))
    for viewer in viewers:
        playback = viewer.wait_for_state("ended", 120)["playback"]
        assert playback["stall_s"] == 0
        assert playback["mean_bitrate_mbps"] > 1.2  # a short clip is mostly its cautious start
    owed = wait_for_agreement(*helpers, *viewers)
    assert all(owed[helper.name, "c"] + owed[helper.name, "d"] > 0 for helper in helpers)


def test_fig_7_a_viewer_plays_on_through_an_outage_longer_than_its_buffer(netlab):
    a, b = netlab.device("a", 3.6), netlab.device("b", 3.6)
    netlab.start()
    url = netlab.origin.add_synthetic("film", duration_s=120, segment_s=2, ladder_mbps=LADDER_MBPS)
    for viewer in (a, b):
        viewer.play_own(url)
    before = b.wait_until(lambda status: status["playback"]["position_s"] > 15)["playback"]
    b.host.cut_uplink()
    beyond_s = before["position_s"] + before["buffer_s"] + 8
    b.wait_until(lambda status: status["playback"]["position_s"] > beyond_s)
    for viewer in (a, b):
        assert viewer.status()["playback"]["stall_s"] == 0
        viewer.post("stop")
    assert wait_for_agreement(a, b)["a", "b"] > 0
