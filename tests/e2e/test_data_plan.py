"""Real daemons count as a carrier does, and keep to the owner's limits by that count."""

import csv
import json
import subprocess
import time
from datetime import date

import pytest

from tests.e2e.books import wait_for_agreement
from tests.lab.waiting import wait_until

slow = pytest.mark.slow
LIMIT_MB = 15


def pair(netlab, *, own, config=None):
    """Returns the device whose link is spent, and the viewer, who with `own` are one."""
    netlab.tls = True
    url = netlab.origin.add_synthetic("film", duration_s=400, segment_s=2, ladder_mbps=(2.0,))
    payer = netlab.device("payer", 6, config, uplink_rtt_ms=80)
    viewer = payer if own else netlab.device("viewer")
    netlab.start()
    return payer, viewer, url


def ledger_bytes(device):
    uplink = device.status()["uplink"]
    return uplink["bytes_own"] + uplink["bytes_for_peers"]


def assert_ledger_matches_the_carrier(device):
    def ratio():
        return ledger_bytes(device) / device.host.ip_bytes("wwan0")

    wait_until(lambda: abs(ratio() - 1) < 0.03, 20, ratio)
    time.sleep(1)  # for the last packets, which must not spoil it
    print(f"The ledger has {ratio():.4f} of {device.host.ip_bytes('wwan0'):,} bytes.")
    assert ratio() == pytest.approx(1, abs=0.03)


def watch(viewer, seeks):
    for number in range(seeks):
        time.sleep(1)
        viewer.post("seek", position_s=37 * (number + 1) % 380)


@pytest.mark.parametrize(
    ("own", "seeks"),
    [
        (False, 6),
        *(pytest.param(own, seeks, marks=slow) for own in (False, True) for seeks in (0, 25)),
    ],
)
def test_the_ledger_counts_what_the_carrier_does(netlab, own, seeks):
    payer, viewer, url = pair(netlab, own=own)
    viewer.play(url)
    watch(viewer, seeks)
    wait_until(lambda: payer.host.ip_bytes("wwan0") > (3e6 if seeks else 15e6))
    viewer.post("stop")
    assert_ledger_matches_the_carrier(payer)


@slow
@pytest.mark.parametrize("seeks", [0, 12])
@pytest.mark.parametrize(
    ("own", "config", "code"),
    [
        (False, {"sharing": {"monthly_cap_mb": LIMIT_MB}}, "cap-reached"),
        (True, {"uplink": {"plan_mb": LIMIT_MB}}, "plan-spent"),
    ],
    ids=["cap", "plan"],
)
def test_a_limit_and_the_count_hold_across_a_kill(netlab, own, config, code, seeks):
    payer, viewer, url = pair(netlab, own=own, config=config)
    viewer.play(url)
    wait_until(lambda: payer.host.ip_bytes("wwan0") > 5e6)
    payer.kill()
    netlab.start()
    viewer.play(url)
    watch(viewer, seeks)
    payer.wait_for_warning(code)
    watch(viewer, 3)
    assert_ledger_matches_the_carrier(payer)
    assert 0.9 * LIMIT_MB < payer.host.ip_bytes("wwan0") / 1e6 < 1.02 * LIMIT_MB


def test_when_its_plan_is_spent_a_device_says_so_and_plays_on_through_a_peer(lab):
    helper = lab.device(
        "helper", 20, {"sharing": {"price_per_gb": 40}, "group": {"cooperate": False}}
    )
    viewer = lab.device("viewer", 20, {"uplink": {"plan_mb": 0.3}})
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=6, ladder_mbps=(1.0,)))
    viewer.wait_for_warning("plan-spent")
    helper.post("tune", cooperating=True)
    status = viewer.wait_for_state("ended")
    assert 0.1e6 < status["uplink"]["bytes_own_this_month"] < 0.306e6
    assert "so its link rests" in viewer.log()
    assert status["uplink"]["resting"]

    debt = wait_for_agreement(helper, viewer)["helper", "viewer"] / 1e6
    assert f"owes {debt:.2f} ({debt / 40:.3f} GB)" in helper.cli("status").stdout
    usage = json.loads(viewer.cli("usage", "--json").stdout)
    own_bytes, borrowed_bytes = (
        sum(day[key] for day in usage["days"]) for key in ("own_bytes", "borrowed_bytes")
    )
    assert (own_bytes, borrowed_bytes) == (ledger_bytes(viewer), status["peers"][0]["bytes_taken"])
    assert date.fromisoformat(usage["days"][-1]["date"]) <= date.today()

    assert viewer.stop() == 0  # all of it is in the file too
    assert "of a plan of 0.3 MB" in viewer.cli("usage").stdout
    rows = list(csv.DictReader(viewer.cli("usage", "--csv").stdout.splitlines()))
    assert sum(int(row["borrowed_bytes"]) for row in rows) == 2 * borrowed_bytes
    viewer.configure({"uplink": {"plan_mb": own_bytes / 0.9e6}})
    checks = json.loads(viewer.cli("doctor", "--json").stdout)["checks"]
    assert "plan-near" in [check["code"] for check in checks]
    viewer.configure({"uplink": {"plan_mb": "1GB"}})
    assert "uplink.plan_mb must be" in viewer.cli("usage").stderr


def test_a_viewer_whose_disk_turns_read_only_plays_on_and_its_debt_stands(lab, unavailable):
    helper = lab.device("helper", 5)
    viewer = lab.device("viewer", None, {"viewer": {"max_buffer_s": 4}})
    viewer.start().stop()

    def chattr(flag):
        files = [viewer.state_dir, *viewer.state_dir.iterdir()]
        return subprocess.run(["chattr", flag, *files], capture_output=True).returncode

    lab.start()
    try:
        if chattr("+i"):
            unavailable("files cannot be made immutable; run as root, on ext4 or the like")
        viewer.play(lab.origin.add_synthetic("film", duration_s=600))
        viewer.wait_for_warning("ledger-unwritable")
        helper.wait_until(lambda status: status["peers"][0]["balance"] > 0.005)
        viewer.post("stop")
        debt = wait_for_agreement(helper, viewer)["helper", "viewer"]
        assert not helper.status()["peers"][0]["set_aside"]
        viewer.kill()
    finally:
        chattr("-i")
    viewer.start()
    viewer.wait_for_warning("books-restored")
    assert wait_for_agreement(helper, viewer)["helper", "viewer"] == debt
