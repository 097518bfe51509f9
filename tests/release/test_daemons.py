"""A release's daemon beside the checkout's, and replaced by it."""

import json
import re
from pathlib import Path

import pytest

from tests.lab.waiting import wait_until
from tests.release.comparing import assert_kept, without_retired_keys
from tests.release.versions import CHECKOUT


def pair(lab, helper_version, viewer_version):
    helper = lab.device("helper", 50, {"sharing": {"price_per_gb": 23, "credit_limit": 70}})
    viewer = lab.device("viewer", None)
    helper.python, viewer.python = helper_version.python, viewer_version.python
    return helper, viewer


def account(device):
    accounts = device.get("ledger")["accounts"]
    return accounts[0] if accounts else {"paid": 0, "earned": 0}


def trade(lab, helper, viewer, film):
    """Play a film to its end, and return all that the viewer has paid, once the books agree."""
    before = account(viewer)["paid"]
    viewer.play(lab.origin.add_synthetic(film, duration_s=2))
    playback = viewer.wait_for_state("ended")["playback"]
    assert (playback["segments_own"], playback["segments_from_peers"]) == (0, 2)
    wait_until(lambda: account(helper)["earned"] == account(viewer)["paid"], explain=lab.describe)
    assert account(viewer)["paid"] > before
    return account(viewer)["paid"]


def test_each_daemon_runs_the_code_of_its_own_version(lab, release, monkeypatch):
    monkeypatch.chdir(CHECKOUT.source)
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT.source))
    monkeypatch.setenv("PYTHONVERBOSE", "1")  # logs the file of each module
    old, new = pair(lab, release, CHECKOUT)
    lab.start(meet=False)
    venv = Path(release.executable).parents[1]
    for device, home in ((old, venv), (new, CHECKOUT.source / "cmvsd")):
        loaded = re.findall(r"# code object from '?(/[^'\n]+)", device.log())
        ours = [Path(f) for f in loaded if re.search(r"/cmvsd/(__pycache__/)?__(init|main)__\.", f)]
        assert ours
        assert all(file.is_relative_to(home) for file in ours), ours


def version_warning(device):
    warnings = device.wait_for_warning("other-version")["warnings"]
    return next(each["message"] for each in warnings if each["code"] == "other-version")


@pytest.mark.parametrize("dialler", ["old", "new"])
def test_a_mixed_pair_says_on_both_sides_which_to_upgrade_and_each_plays_on_its_own_link(
    lab, release_of_first_wire, dialler
):
    listener = {"old": "new", "new": "old"}[dialler]
    devices = {name: lab.device(name, 50) for name in (listener, dialler)}
    old, new = devices["old"], devices["new"]
    old.python, new.python = release_of_first_wire.python, CHECKOUT.python
    lab.start(meet=False)
    assert "Upgrade cmvsd on this device" in version_warning(old)
    assert "Upgrade cmvsd on that device" in version_warning(new)

    url = lab.origin.add_synthetic("film", duration_s=2)
    for device in (old, new):
        device.play(url)
    for device in (old, new):
        status = device.wait_for_state("ended")
        playback = status["playback"]
        assert (playback["segments_own"], playback["segments_from_peers"]) == (2, 0)
        assert (status["peers"], device.get("ledger")["accounts"]) == ([], [])
        assert "Traceback" not in device.log()


def test_devices_upgraded_in_place_keep_their_ids_configs_and_balances(lab, release):
    def kept(device):
        settings = without_retired_keys(device.get("config"))
        settings["sharing"]["monthly_cap_mb"] = settings["sharing"]["monthly_cap_mb"] or 2000.0
        ledger = json.loads(device.cli("ledger", "--json").stdout)
        (books,) = ledger["peers"]
        return [
            f"id = {device.id}",
            f"file = {device.config_path.read_text()}",
            *(f"{s}.{key} = {settings[s][key]}" for s in settings for key in settings[s]),
            *(f"account.{key} = {value}" for key, value in books.items()),
            *(f"usage.{key} = {value}" for key, value in device.get("ledger")["usage"].items()),
            *(f"usage.{key} = {value}" for key, value in ledger["usage"].items()),
        ]

    helper, viewer = pair(lab, release, release)
    lab.start()
    trade(lab, helper, viewer, "before")
    before = {device: kept(device) for device in lab.devices}
    for device in lab.devices:
        assert device.stop() == 0
        device.python = CHECKOUT.python
    for device in lab.devices:  # each alone, so that no peer's receipt can mend a lost ledger
        device.start()
        assert_kept(before[device], kept(device))
        if device is helper:
            assert device.stop() == 0
    lab.start()
    trade(lab, helper, viewer, "after")


def test_an_upgraded_device_keeps_its_volume_last_videos_and_decoding_limits(lab, later_release):
    device = lab.device("viewer", 50)
    device.python = later_release.python
    device.start()
    device.post("volume", percent=35)
    device.play(lab.origin.add_synthetic("film", duration_s=60))
    device.wait_until(lambda status: status["playback"]["position_s"] > 0)
    device.post("stop")
    (video,) = device.get("recent")["videos"]
    assert device.stop() == 0
    limits_file = device.state_dir / "decoding.json"
    limits = later_release.probe("write_limits", limits_file)
    assert limits

    device.python = CHECKOUT.python
    status = device.start().status()
    assert status["playback"]["volume_percent"] == 35
    (kept_video,) = device.get("recent")["videos"]
    assert video.items() <= kept_video.items()
    assert not [each for each in status["warnings"] if each["code"].endswith("-file")]
    assert device.stop() == 0
    assert CHECKOUT.probe("read_limits", limits_file) == limits
