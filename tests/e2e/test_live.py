"""Real daemons and a real live encoder."""

import glob
import os
import subprocess
import time
from pathlib import Path

import pytest

from cmvsd.demo.clip import MANIFEST
from tests.lab.cdn import Habits
from tests.lab.encoder import FORMS, live_encoder
from tests.playback.pattern import BEEP_FRAMES, FPS
from tests.playback.screen import PATIENT_ARGS, Screen, why_no_vlc


@pytest.fixture
def in_1970(unavailable):
    """The environment of a process whose date is wrong."""
    libraries = glob.glob("/usr/lib/*/faketime/libfaketime.so.1")
    if not libraries:
        unavailable("this needs Debian's faketime package")
    faked = {
        "LD_PRELOAD": libraries[0],
        "FAKETIME": "@1970-01-02 00:00:00",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # or threads spin while they wait for the GIL
        "PYTHONPATH": str(Path(__file__).with_name("faked_clock")),
    }
    assert subprocess.check_output(["date", "+%Y"], env=os.environ | faked) == b"1970\n"
    return faked


@pytest.mark.parametrize(
    ("form", "wrong_date", "watched_s"),
    [
        ("dash-number", True, 8),
        *(
            pytest.param(form, wrong_date, 60, marks=pytest.mark.slow)
            for form in FORMS
            for wrong_date in (False, True)
        ),
    ],
)
def test_it_plays_through_two_helpers_while_one_is_killed(
    lab, request, form, wrong_date, watched_s
):
    helpers = [lab.device(name, 4.0) for name in ("one", "two")]
    viewer = lab.device("viewer")
    for device in lab.devices if wrong_date else ():
        device.environment = request.getfixturevalue("in_1970")
    lab.start()
    with live_encoder(lab.origin.root / "channel", form, watched_s + 10) as name:
        viewer.play(lab.origin.url(f"channel/{name}"))
        joined_s = viewer.wait_for_state("playing")["playback"]["position_s"]
        assert "live," in viewer.cli("status").stdout
        latencies_s = []
        while (status := viewer.status())["playback"]["live"]:
            latencies_s.append(status["playback"]["latency_s"])
            halfway = status["playback"]["position_s"] > joined_s + watched_s / 2
            if halfway and all(helper.running for helper in helpers):
                busiest = max(status["peers"], key=lambda peer: peer["bytes_taken"])
                next(helper for helper in helpers if helper.name == busiest["name"]).kill()
            assert len(latencies_s) < 4 * (watched_s + 60), lab.describe()
            time.sleep(0.25)
    playback = status["playback"]
    print(f"{form}: at most {max(latencies_s):.1f} s behind; {playback}")
    assert playback["state"] == "ended", lab.describe()
    assert playback["position_s"] - joined_s >= watched_s
    assert sum(helper.running for helper in helpers) == 1
    assert "live-skipped" not in [warning["code"] for warning in status["warnings"]]
    if watched_s >= 60:  # on a loaded machine, the encoder itself falls behind
        assert (playback["stalls"], playback["stall_s"]) == (0, 0)
        assert max(latencies_s) <= 12


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_vlc_shows_every_frame_from_where_it_joins_to_the_end(lab, tmp_path, unavailable, form):
    if reason := why_no_vlc():
        unavailable(reason)
    screen = Screen(tmp_path / "screen")
    lab.device("helper", 4.0)
    viewer = lab.device("viewer", config={"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}})
    viewer.environment |= screen.environment
    lab.start()
    with live_encoder(lab.origin.root / "channel", form, 22) as name:
        time.sleep(10)  # so that there is something before the edge to leave out
        viewer.play(lab.origin.url(f"channel/{name}"))
        assert viewer.wait_for_state("ended")["playback"]["stalls"] == 0
    first = screen.numbers()[0] // (2 * FPS) * 2 * FPS
    assert first > 0
    screen.check_played(range(first, 22 * FPS))
    assert len(screen.beeps()) >= (22 * FPS - first) // BEEP_FRAMES - 1


@pytest.mark.slow
@pytest.mark.parametrize("form", ["dash-timeline", "dash-number", "hls-ts"])
def test_urls_that_are_signed_for_one_link_and_expire_still_pool(netlab, form):
    helpers = [netlab.device(name, 4) for name in ("one", "two")]
    viewer = netlab.device("viewer")
    netlab.start()
    folder = netlab.origin.root.with_name("encoded")
    with live_encoder(folder, form, 44) as name:
        (folder / MANIFEST).symlink_to(name)
        habits = Habits("redirect", bound=True, lifetime_s=15)
        viewer.play(netlab.origin.add_folder("channel", folder, habits=habits))
        peers = viewer.wait_until(lambda status: status["playback"]["position_s"] > 20)["peers"]
        busiest = max(peers, key=lambda peer: peer["bytes_taken"])
        next(helper for helper in helpers if helper.name == busiest["name"]).kill()
        status = viewer.wait_for_state("ended")
    print(status["playback"], status["warnings"])
    assert (round(status["playback"]["position_s"]), status["playback"]["stalls"]) == (44, 0)
    assert status["playback"]["segments_from_peers"] >= 20
    served = [request for request in netlab.origin.log() if request.status in (200, 206)]
    assert len({request.client for request in served}) == 2
