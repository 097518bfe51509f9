"""Two real daemons trade, and one or both are killed at a random moment, again and again."""

import random
import time

import pytest

from cmvsd.ledger.store import read_contents
from tests.lab.waiting import wait_until

ALL_100 = pytest.param(100, marks=[pytest.mark.slow, pytest.mark.timeout(3600)])


def total(device, name):
    return sum(account[name] for account in device.get("ledger")["accounts"])


@pytest.mark.parametrize("kills", [3, ALL_100])
def test_the_ledgers_open_hold_every_receipt_and_agree(lab, kills):
    chance = random.Random(kills)
    helper, viewer = lab.device("helper", 2.0), lab.device("viewer")
    film = lab.origin.add_synthetic("film", duration_s=120, ladder_mbps=(0.2, 0.4))
    for _ in range(kills):
        lab.start()
        viewer.play(film)
        viewer.wait_for_state("playing")
        time.sleep(chance.uniform(0, 2.5))  # anywhere in the cycle of batches
        acknowledged = total(helper, "earned")
        for victim in chance.choice([[viewer], [helper], [viewer, helper]]):
            victim.kill()
        assert (
            sum(each.paid for each in read_contents(viewer.state_dir).accounts.values())
            >= acknowledged
        )

    lab.start()
    viewer.play(film)
    wait_until(lambda: total(helper, "earned"), explain=lab.describe)
    viewer.post("stop")
    wait_until(lambda: total(helper, "earned") == total(viewer, "paid"), explain=lab.describe)
    print(f"After {kills} kills, both sides count {total(viewer, 'paid')} microcredits.")
    for device in lab.devices:
        assert not read_contents(device.state_dir).rebuilt
        assert "claims more" not in device.log()
