"""A viewer with no uplink keeps playing while its helpers, its WiFi and its machine fail."""

import glob
import os
import subprocess
from pathlib import Path

import pytest

from tests.e2e.books import wait_for_agreement

BUFFER_S = 10


def watching(lab, *, duration_s=22, **delays):
    """Start a viewer, and return it once its buffer would cover a hand-over."""
    viewer = lab.device("viewer", None, {"viewer": {"max_buffer_s": BUFFER_S}}, **delays)
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=duration_s))
    return viewer


def buffered(viewer, seconds=6):
    viewer.wait_until(lambda status: status["playback"]["buffer_s"] > seconds)


HELPER_FAULTS = {
    "killed": lambda helper: helper.kill(),
    "frozen": lambda helper: helper.freeze(),
    "off WiFi": lambda helper: helper.host.set_wifi_loss(100),
    "link silently dead": lambda helper: helper.host.cut_uplink(),
    "link down": lambda helper: helper.host.uplink_down(),
}


@pytest.mark.parametrize("fault", HELPER_FAULTS)
def test_another_helper_takes_over_from_one_that_fails_mid_segment(netlab, fault):
    doomed = netlab.device("doomed", 3.0)
    spare = netlab.device("spare", 3.0, {"sharing": {"enabled": False}})
    viewer = watching(netlab, duration_s=20)
    buffered(viewer)
    doomed.host.set_uplink_rate(0.25)  # so that the fault surely finds a segment under way
    before = doomed.host.received_bytes("wwan0")
    viewer.wait_until(lambda _: doomed.host.received_bytes("wwan0") > before + 5000)
    HELPER_FAULTS[fault](doomed)
    spare.configure({"sharing": {"enabled": True}})
    spare.post("config/reload")

    playback = viewer.wait_for_state("ended")["playback"]
    assert (playback["stall_s"], playback["segments_from_peers"]) == (0, 20)
    assert wait_for_agreement(spare, viewer)["spare", "viewer"] > 0


def test_each_side_of_a_split_plays_on_and_the_books_agree_when_it_heals(netlab):
    near, far = netlab.device("near", 1.5), netlab.device("far", 3.0)
    viewer = watching(netlab, duration_s=24)
    far.play(netlab.origin.add_synthetic("other", duration_s=20))
    buffered(viewer, 5)
    netlab.network.partition(far.host)
    viewer.wait_for_peers(1)
    netlab.network.heal()
    viewer.wait_for_peers(2)
    for device in (viewer, far):
        assert device.wait_for_state("ended")["playback"]["stall_s"] == 0
    assert wait_for_agreement(near, far, viewer)["far", "viewer"] > 0


def test_it_plays_on_when_wifi_loses_a_tenth_of_its_packets(netlab):
    helpers = [netlab.device(name, 3.0) for name in ("a", "b")]
    viewer = watching(netlab)
    buffered(viewer)
    for device in netlab.devices:
        device.host.set_wifi_loss(10)
    assert viewer.wait_for_state("ended")["playback"]["stall_s"] == 0
    wait_for_agreement(*helpers, viewer)


def test_it_plays_over_wifi_with_150_ms_round_trips(netlab):
    helper = netlab.device("helper", 3.0, wifi_rtt_ms=75)
    viewer = watching(netlab, duration_s=20, wifi_rtt_ms=75)
    buffered(viewer, 4)
    stalled_s = viewer.status()["playback"]["stall_s"]
    assert viewer.wait_for_state("ended")["playback"]["stall_s"] == stalled_s
    wait_for_agreement(helper, viewer)


def test_it_plays_on_while_the_clock_jumps_by_decades(lab, tmp_path, unavailable):
    libraries = glob.glob("/usr/lib/*/faketime/libfaketime.so.1")
    if not libraries:
        unavailable("this needs Debian's faketime package")
    date = tmp_path / "date"

    def set_date(offset):
        date.with_suffix(".new").write_text(offset)
        date.with_suffix(".new").replace(date)

    set_date("-50y")
    faked = {
        "LD_PRELOAD": libraries[0],
        "FAKETIME_TIMESTAMP_FILE": str(date),
        "PYTHONPATH": str(Path(__file__).with_name("faked_clock")),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    assert int(subprocess.check_output(["date", "+%Y"], env=os.environ | faked)) < 2000
    helper = lab.device("helper", 20.0, {"sharing": {"monthly_cap_mb": 500}})
    viewer = lab.device("viewer", None, {"viewer": {"max_buffer_s": 8}})
    helper.environment = viewer.environment = faked
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=16))
    buffered(viewer, 5)
    stalled_s = viewer.status()["playback"]["stall_s"]
    for position_s, offset in ((3, "+10y"), (6, "-30y")):
        viewer.wait_until(lambda status, s=position_s: status["playback"]["position_s"] > s)
        set_date(offset)
    assert viewer.wait_for_state("ended")["playback"]["stall_s"] == stalled_s
    uplink = helper.status()["uplink"]
    assert uplink["bytes_for_peers_this_month"] == uplink["bytes_for_peers"] > 0
    wait_for_agreement(helper, viewer)


@pytest.fixture
def small_disk(tmp_path, unavailable):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        unavailable("a small disk cannot be mounted; run as root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_it_plays_and_pays_while_the_disk_is_full(small_disk, lab):
    helper, viewer = lab.device("helper", 5.0), lab.device("viewer", None)
    helper.configure({"sharing": {"monthly_cap_mb": 500}})
    for device in lab.devices:
        device.configure({"device": {"state_dir": str(small_disk / device.name)}})
    lab.start()
    with pytest.raises(OSError, match="No space left"):
        (small_disk / "filler").write_bytes(bytes(5 * 2**20))
    viewer.play(lab.origin.add_synthetic("film", duration_s=6))
    viewer.wait_for_state("ended")
    assert wait_for_agreement(helper, viewer)["helper", "viewer"] > 0
