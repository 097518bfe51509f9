"""A real daemon whose live stream is left paused."""

import sys
import time

import pytest

from tests.lab.broadcast import broadcast
from tests.lab.clips import synthetic_clip

IMPATIENT = """
import runpy, sys
from cmvsd.node.buying.lots import schedule
schedule.UNWATCHED_S = 1.0
del sys.argv[1:3]  # -m cmvsd
runpy.run_module("cmvsd", run_name="__main__")
"""


@pytest.mark.parametrize("impatient", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_it_stops_spending_and_then_resumes(lab, tmp_path, impatient):
    lab.device("helper", 5)
    viewer = lab.device("viewer", 5, {"viewer": {"max_buffer_s": 600}})
    if impatient:
        viewer.python = (sys.executable, "-c", IMPATIENT)
    synthetic_clip(tmp_path / "clip", duration_s=400, ladder_mbps=(0.1,), audio=False)
    lab.start()
    with broadcast(tmp_path / "clip", lab.origin.root / "channel", segment_s=1, age_s=20):
        viewer.play(lab.origin.url("channel/manifest.mpd"))
        viewer.wait_for_state("playing")
        viewer.post("pause")
        position_s = viewer.status()["playback"]["position_s"]
        time.sleep(0 if impatient else 120)

        for _ in range(15 if impatient else 1):  # a busy machine may take a while to get there
            requests = len(lab.origin.log())
            time.sleep(3 if impatient else 30)
            if len(lab.origin.log()) == requests:
                break
        assert len(lab.origin.log()) == requests

        buffer_s = viewer.status()["playback"]["buffer_s"]
        viewer.post("resume")
        status = viewer.wait_until(
            lambda s: (
                s["playback"]["position_s"] + s["playback"]["buffer_s"] > position_s + buffer_s + 2
            )
        )
        assert status["playback"]["state"] != "failed"
        assert "live-stuck" not in [warning["code"] for warning in status["warnings"]]
