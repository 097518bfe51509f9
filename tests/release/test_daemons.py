"""A release's daemon beside the checkout's, and replaced by it."""

import json
import re
from pathlib import Path

import pytest

from tests.e2e.books import wait_for_agreement
from tests.lab.cdn import Habits
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import plain_file
from tests.playback.pattern import MANIFEST
from tests.playback.playlists import packaged
from tests.release.comparing import assert_kept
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
    lab.start()
    venv = Path(release.executable).parents[1]
    for device, home in ((old, venv), (new, CHECKOUT.source / "cmvsd")):
        loaded = re.findall(r"# code object from '?(/[^'\n]+)", device.log())
        ours = [Path(f) for f in loaded if re.search(r"/cmvsd/(__pycache__/)?__(init|main)__\.", f)]
        assert ours
        assert all(file.is_relative_to(home) for file in ours), ours


@pytest.mark.parametrize("released", ["helper", "viewer"])
def test_a_released_device_trades_with_a_new_one_and_their_books_agree(lab, release, released):
    versions = (release, CHECKOUT) if released == "helper" else (CHECKOUT, release)
    helper, viewer = pair(lab, *versions)
    viewer.configure({"api": {"allow_remote_control": True}})
    lab.start()
    paid = trade(lab, helper, viewer, "film")
    assert helper.status()["peers"][0]["balance"] == paid / 1e6
    assert viewer.status()["peers"][0]["balance"] == -paid / 1e6

    helper.post("tune", device=viewer.id, quality_desire=3)
    assert viewer.get("report")["tuning"]["quality_desire"] == 3
    wait_until(lambda: len(helper.get("group")["devices"]) == 2, explain=lab.describe)

    assert helper.post("ledger/settle", peer="viewer")["settled"] == paid / 1e6
    viewer.wait_until(lambda status: status["peers"][0]["balance"] == 0)


def test_a_released_viewer_of_the_same_url_plays_undisturbed_beside_two_that_share_it(lab, release):
    old, *new = (lab.device(name, 4) for name in ("old", "one", "two"))
    old.python = release.python
    for device in new:
        device.python = CHECKOUT.python
    lab.start()
    url = lab.origin.add_synthetic("film", duration_s=8)
    for device in (new[0], old, new[1]):
        device.play(url)
    status, *others = (device.wait_for_state("ended") for device in lab.devices)
    assert status["playback"]["segments_own"] + status["playback"]["segments_from_peers"] == 8
    assert (status["warnings"], len(status["peers"])) == ([], 2)
    assert sum(other["playback"]["segments_shared"] for other in others) > 0
    wait_for_agreement(*lab.devices)
    assert not any("set aside" in device.log() for device in lab.devices)


def test_a_released_helper_renews_a_new_viewers_tokens_and_is_named_for_a_cookie(lab, release):
    _, viewer = pair(lab, release, CHECKOUT)
    viewer.configure({"viewer": {"max_buffer_s": 2}})
    lab.start()
    viewer.play(lab.origin.add_synthetic("signed", Habits("base_url", lifetime_s=6), duration_s=10))
    viewer.wait_for_state("ended")
    assert 403 in {request.status for request in lab.origin.log()}
    viewer.play(lab.origin.add_synthetic("baked", Habits("cookie"), duration_s=2))
    assert "upgrade it" in viewer.wait_for_state("failed")["playback"]["error"]


def test_a_released_helper_is_named_for_a_plain_file(lab, release):
    _, viewer = pair(lab, release, CHECKOUT)
    lab.start()
    path = plain_file("index-last.mp4")
    with pytest.raises(ApiError, match=r"plain video file.*upgrade helper"):
        viewer.play(lab.origin.add_folder("film", path.parent, path.name))


def test_devices_upgraded_in_place_keep_their_ids_configs_and_balances(lab, release):
    def kept(device):
        settings = device.get("config")
        (books,) = json.loads(device.cli("ledger", "--json").stdout)["peers"]
        return [
            f"id = {device.id}",
            f"file = {device.config_path.read_text()}",
            *(f"{s}.{key} = {settings[s][key]}" for s in settings for key in settings[s]),
            *(f"account.{key} = {value}" for key, value in books.items()),
            *(f"usage.{key} = {value}" for key, value in device.get("ledger")["usage"].items()),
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


def test_a_released_helper_is_named_for_a_playlist_and_asked_for_none_of_it(lab, release, tmp_path):
    helper, viewer = pair(lab, release, CHECKOUT)
    lab.start()
    url = lab.origin.add_folder("film", packaged("ts-aes", tmp_path / "clip"), MANIFEST)
    with pytest.raises(ApiError, match=r"an HLS playlist.*upgrade helper\."):
        viewer.play(url)

    lab.device("newer", 50).start()
    viewer.wait_for_peers(2)
    wait_until(lambda: all(peer["rate_mbps"] for peer in viewer.status()["peers"]))
    viewer.play(url)
    viewer.wait_for_state("ended")
    assert account(helper)["earned"] == 0
    assert "set aside" not in helper.log() + viewer.log()


def test_a_released_viewer_is_told_to_upgrade_for_a_playlist_and_blames_nobody(lab, release):
    _, viewer = pair(lab, CHECKOUT, release)
    lab.start()
    (lab.origin.root / "film.m3u8").write_text("#EXTM3U\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n")
    with pytest.raises(ApiError, match="upgrade cmvsd on this device"):
        viewer.play(lab.origin.url("film.m3u8"))
    assert "set aside" not in viewer.log()
