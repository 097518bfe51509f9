"""Real daemons that meet, by mDNS, devices with which they must not cooperate."""

import shutil

from cmvsd.config.group_key import new_group_key
from cmvsd.net.channel.identity import IDENTITY_FILE, load_identity


def messages(status, code):
    return " ".join(w["message"] for w in status["warnings"] if w["code"] == code)


def test_a_device_with_another_key_gets_no_peer_and_no_byte(netlab):
    url = netlab.origin.add_synthetic("film", duration_s=3, ladder_mbps=(0.3,))
    helper = netlab.device("helper", uplink_mbps=8)
    member = netlab.device("member")
    group = {"key": new_group_key(), "peers": [helper.host.wifi_address]}
    stranger = netlab.device("stranger", config={"group": group})
    stranger.start("--play", url.replace("film", "strangers-film"), wait=False)
    netlab.start(meet=False)
    for device, other in ((stranger, helper), (helper, stranger)):
        address = other.host.wifi_address
        device.wait_until(
            lambda status, address=address: address in messages(status, "other-group")
        )

    member.wait_for_peers(1)
    member.play(url)
    member.wait_for_state("ended")

    assert [peer["name"] for peer in helper.status()["peers"]] == ["member"]
    assert stranger.status()["peers"] == []
    assert not [served for served in netlab.origin.log() if "strangers" in served.path]


def test_a_device_with_another_protocol_version_is_told_whom_to_upgrade(netlab, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import cmvsd.net.channel.frames\ncmvsd.net.channel.frames.PROTOCOL_VERSION += 1\n"
    )
    older, newer = netlab.device("older"), netlab.device("newer")
    newer.environment["PYTHONPATH"] = str(tmp_path)
    netlab.start(meet=False)
    for device, who in ((older, "this device"), (newer, "that device")):
        status = device.wait_for_warning("other-version")
        assert f"Upgrade cmvsd on {who}" in messages(status, "other-version")
        assert status["peers"] == []


def test_a_cloned_card_is_detected_and_its_remedy_works_despite_the_shared_name(netlab):
    url = netlab.origin.add_synthetic("film", duration_s=3, ladder_mbps=(0.3,))
    original, copy = netlab.device("pi", uplink_mbps=8), netlab.device("pi")
    load_identity(original.state_dir)
    shutil.copytree(original.state_dir, copy.state_dir)
    netlab.start(meet=False)
    for device in (original, copy):
        status = device.wait_for_warning("cloned-identity")
        assert f"delete {device.state_dir / IDENTITY_FILE}" in messages(status, "cloned-identity")

    copy.stop()
    (copy.state_dir / IDENTITY_FILE).unlink()
    netlab.start()
    copy.wait_for_warning("shared-name")
    copy.play(url)
    assert copy.wait_for_state("ended")["playback"]["segments_from_peers"] == 3
