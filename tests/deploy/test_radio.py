"""The WiFi recipes and the unit's list of devices, on Debian's own kernel: `make test-radio`.

The tests share one virtual machine and tell its story in order, so the first failure ends the run.
"""

import json
import shutil

import pytest

from cmvsd.demo.clip import MANIFEST
from tests.deploy.machine import Machine, built_package, why_no_machines
from tests.deploy.virtual_machine import PACKAGES, VirtualMachine, install, keep_as_helper
from tests.lab.clips import SMALL_LADDER, encoded_clip
from tests.lab.network import ORIGIN_ADDRESS, Network

pytestmark = [pytest.mark.slow, pytest.mark.timeout(3600)]

CONFIG = "/etc/cmvsd/cmvsd.toml"
PASSWORD = "a & \\password"
FILMS_S = {"short": 6, "long": 180}  # the long one outlasts the player's buffer
SEGMENT_S = 2
HELPERS_UPLINK_ADDRESS = "10.78.0.2"


def set_up_both(root):
    """Leaves a system in `root` on which both devices are set up, and have no network yet."""
    package = built_package()
    with Network() as network:
        machine = Machine(root, network.add_host(), packages=[package, PACKAGES])
        try:
            install(machine, package)
            machine.must("sudo cmvsd setup --name helper --new-group --uplink usb0 --display none")
            machine.edit(CONFIG, "#allow_networks = []", f'allow_networks = ["{ORIGIN_ADDRESS}"]')
            keep_as_helper(machine)
            machine.edit(CONFIG, "#vlc_args = []", 'vlc_args = ["--vout=dummy"]')
            machine.must("sudo cmvsd setup --name viewer --uplink none --display console")
        finally:
            machine.shut_down()
    shutil.rmtree(machine.path("/var/cache/apt"))
    for name, duration_s in FILMS_S.items():
        clip = encoded_clip(duration_s, SEGMENT_S, SMALL_LADDER[:1])
        shutil.copytree(clip, machine.path(f"/srv/www/{name}"))


@pytest.fixture(scope="module")
def pair(unavailable, tmp_path_factory):
    if reason := why_no_machines():
        unavailable(reason)
    root = tmp_path_factory.mktemp("radio") / "root"
    set_up_both(root)
    virtual_machine = VirtualMachine(root)
    virtual_machine.boot_helper()
    yield virtual_machine
    virtual_machine.close()
    shutil.rmtree(root)


def recipe(device, words, password=PASSWORD):
    return device.run(f"sudo cmvsd network {words}", stdin=f"{password}\n")


def bring_up(device, words, password=PASSWORD):
    done = recipe(device, words, password)
    assert done.returncode == 0, f"{done}\n{device.journal()}"


def wait_for_each_other(pair):
    for device, name in ((pair.viewer, "helper"), (pair.helper, "viewer")):
        status = device.wait_until(lambda status: status["peers"])
        assert [peer["name"] for peer in status["peers"]] == [name]


def play(viewer, film):
    viewer.must(f"cmvsd play http://{ORIGIN_ADDRESS}/{film}/{MANIFEST}")


def wait_for_playback(viewer, condition):
    def has_come(status):
        assert status["playback"]["state"] != "failed", viewer.journal()
        return condition(status["playback"])

    return viewer.wait_until(has_come)["playback"]


def test_from_a_cold_boot_the_service_may_open_the_devices_that_come_later_and_no_others(pair):
    viewer = pair.viewer
    allowed = ["/dev/snd/controlC0", "/dev/dri/card0", "/dev/video0", "/dev/media0"]
    assert viewer.service("ActiveState") == "active"
    assert viewer.run(f"ls {' '.join(allowed)}").stdout == ""
    viewer.must("sudo modprobe --all snd-dummy vgem vivid && sudo udevadm settle")

    def open_in_the_service(node):
        enter = "echo $$ >/sys/fs/cgroup/system.slice/cmvsd.service/cgroup.procs"
        return viewer.run(f"sudo sh -ec '{enter}; true <{node}'")

    for node in allowed:
        assert open_in_the_service(node).returncode == 0, node
    assert "Operation not permitted" in open_in_the_service("/dev/rfkill").stderr


def test_a_stick_comes_up_with_a_route_behind_the_wifis(pair):
    bring_up(pair.helper, "stick usb0")
    (route,) = json.loads(pair.helper.must("ip --json route show default"))
    assert (route["dev"], route["metric"]) == ("usb0", 700)


def test_an_access_point_that_could_hand_out_no_address_is_refused(pair):
    pair.viewer.must("sudo mv /usr/sbin/dnsmasq /srv")
    done = recipe(pair.viewer, "access-point own")
    pair.viewer.must("sudo mv /srv/dnsmasq /usr/sbin")
    assert (done.returncode, "install dnsmasq-base" in done.stderr) == (1, True), done


def test_with_wifi_switched_off_the_recipe_names_the_switch_and_comes_up_after_it(pair):
    """For this SSID NetworkManager itself would pick channel 13, where it could not start."""
    pair.viewer.must("sudo nmcli radio wifi off")
    done = recipe(pair.viewer, "access-point own")
    assert (done.returncode, "sudo nmcli radio wifi on" in done.stderr) == (1, True), done
    pair.viewer.must("sudo nmcli radio wifi on")
    pair.viewer.wait_for("nmcli --terse device | grep :connected:cmvsd-access-point")


def test_one_makes_the_access_point_the_other_joins_and_they_find_each_other(pair):
    bring_up(pair.helper, "access-point demo")
    done = recipe(pair.viewer, "join demo", "a wrong password")
    assert (done.returncode, "the password is wrong" in done.stderr) == (1, True), done
    bring_up(pair.viewer, "join demo")
    wait_for_each_other(pair)
    assert "SSID: demo" in pair.viewer.must("/usr/sbin/iw dev wlan0 link")
    assert pair.viewer.must("/usr/sbin/iw dev wlan0 get power_save") == "Power save: off"
    assert pair.viewer.must("ip route show default") == ""
    assert pair.viewer.must("nmcli --get-values IP4.DNS device show wlan0") == ""


def test_only_the_recipes_rule_keeps_a_guest_off_the_helpers_uplink(pair):
    fetch = f"curl --head --max-time 20 {ORIGIN_ADDRESS}"
    rule = "priority 100 iif wlan0 type prohibit"
    pair.viewer.must(f"sudo ip route add {ORIGIN_ADDRESS} via 10.42.0.1")
    assert pair.viewer.run(fetch).returncode != 0
    pair.helper.must(f"sudo ip rule delete {rule}")
    pair.viewer.must(fetch)
    pair.helper.must(f"sudo ip rule add {rule}")
    pair.viewer.must(f"sudo ip route delete {ORIGIN_ADDRESS}")


def test_a_video_plays_through_the_helper(pair):
    play(pair.viewer, "short")
    playback = wait_for_playback(pair.viewer, lambda playback: playback["state"] == "ended")
    assert playback["segments_from_peers"] == FILMS_S["short"] / SEGMENT_S
    clients = pair.viewer.must("grep GET /run/origin.log | cut -d ' ' -f 1").split()
    assert set(clients) == {HELPERS_UPLINK_ADDRESS}
    pair.helper.wait_until(lambda status: status["peers"][0]["balance"] > 0)


def test_the_service_plays_on_the_sound_card(pair):
    play(pair.viewer, "long")
    wait_for_playback(pair.viewer, lambda playback: playback["state"] == "playing")
    pair.viewer.wait_for("grep RUNNING /proc/asound/Dummy/pcm0p/sub0/status")


def test_after_the_access_point_loses_power_the_pair_recovers_and_the_video_goes_on(pair):
    """The viewer was an access point before it joined, and must not become one again."""
    viewer = pair.viewer
    daemon = viewer.service("MainPID")
    pair.cut_helpers_power()
    viewer.wait_for("nmcli --terse device | grep wlan0:wifi:disconnected")
    status = viewer.wait_until(lambda status: not status["peers"])
    before = status["playback"]

    pair.boot_helper()
    wait_for_each_other(pair)
    last_held_s = before["position_s"] + before["buffer_s"]
    wait_for_playback(viewer, lambda now: now["position_s"] + now["buffer_s"] > last_held_s + 10)
    wait_for_playback(viewer, lambda playback: playback["state"] == "playing")
    assert viewer.service("MainPID") == daemon
    viewer.must("cmvsd stop")


def test_after_a_failed_handshake_it_joins_again_by_itself(pair):
    pair.viewer.must("sudo journalctl --lines 1 --cursor-file /run/before")
    bring_up(pair.helper, "access-point demo", "another password")
    pair.viewer.wait_for("sudo journalctl --cursor-file /run/before | grep no-secrets")
    pair.viewer.wait_until(lambda status: not status["peers"])
    bring_up(pair.helper, "access-point demo")
    wait_for_each_other(pair)
