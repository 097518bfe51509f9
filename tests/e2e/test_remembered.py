"""What a real daemon remembers for its viewer: the volume and the last videos."""

import json
import re

import pytest

from tests.lab.device import ApiError
from tests.lab.waiting import wait_until

TOKEN = "correct-horse"


@pytest.fixture
def device(lab):
    return lab.device("den", uplink_mbps=float("inf"), config={"api": {"token": TOKEN}}).start()


def test_the_volume_is_set_and_stepped_and_outlasts_the_daemon(device):
    assert device.status()["playback"]["volume_percent"] == 100
    for word, percent in ("+5", 100), ("40%", 40), ("-5", 35):
        assert device.cli("volume", word).stdout == f"Volume {percent}%\n"
    refused = device.cli("volume", "101")
    assert (refused.returncode, "0 to 100" in refused.stderr) == (2, True)
    device.stop()
    assert device.start().cli("volume").stdout == "Volume 35%\n"


@pytest.mark.parametrize("helped", [False, True], ids=["own link", "helper"])
def test_a_video_resumes_after_a_pulled_plug_without_buying_its_beginning(lab, helped):
    url = lab.origin.add_synthetic("film", duration_s=400, segment_s=2)
    if helped:
        lab.device("helper", uplink_mbps=float("inf"))
    device = lab.device("den", uplink_mbps=None if helped else float("inf"))
    lab.start()
    assert device.cli("play", url, "--from", "1:41").returncode == 0
    assert 100 <= device.wait_for_state("playing")["playback"]["position_s"] < 160
    device.post("pause")
    left_s = device.status()["playback"]["position_s"]
    stored = device.state_dir / "recent.json"
    wait_until(lambda: stored.exists() and f": {left_s}," in stored.read_text(), 30)
    device.kill()
    lab.start()
    video = {"url": url, "title": None, "position_s": left_s, "duration_s": 400, "live": False}
    assert device.get("recent") == {"videos": [video]}
    numbers = [re.search(r"(\d+)\.m4s", request.path) for request in lab.origin.log()]
    assert min(int(n[1]) for n in numbers if n and "init" not in n.string) >= 50

    device.post("play", url=url, position_s=399)
    device.wait_for_state("ended")
    assert device.get("recent") == {"videos": [video | {"position_s": 0}]}
    with pytest.raises(ApiError, match="only 400 s long"):
        device.post("play", url=url, position_s=401)


def test_the_last_videos_are_for_the_owner_alone_and_hold_no_login(lab, device):
    url = lab.origin.add_synthetic("film") + "?ticket=private"
    device.post("play", url=url.replace("//", "//me:hunter2@"), headers={"X-Pass": "hunter2"})
    assert [video["url"] for video in device.get("recent")["videos"]] == [url]
    for method, route in ("GET", "recent"), ("HEAD", "recent"), ("POST", "recent/clear"):
        assert device.request(method, f"/api/v1/{route}")[0] == 401
    for path in ("/metrics", "/api/v1/status", "/api/v1/report", "/api/v1/group"):
        assert b"ticket" not in device.request("GET", path)[2]
    stored = device.state_dir / "recent.json"
    wait_until(stored.exists, 30)
    assert stored.stat().st_mode & 0o777 == 0o600
    assert json.loads(stored.read_text())["version"] == 1
    assert "hunter2" not in stored.read_text()

    device.post("recent/clear")
    device.stop()  # the video was still open
    assert not stored.exists()
    assert device.start().get("recent") == {"videos": []}
