"""Inputs that were made after bug reports, where this machine has them, through real daemons.

Each folder's expected.json says how it is served, and what VLC must show and sound. A corner of the
picture flashes, and a tone beeps, at the same times.
"""

import itertools
import json
import math
import tomllib
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.lab.cdn import Habits
from tests.playback.screen import PATIENT_ARGS
from tests.playback.vlc.test_shared_media import EDGE_S, SHARED

REPORTS = SHARED / "reports"
NAMES = sorted(path.parent.name for path in REPORTS.glob("*/expected.json"))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not NAMES, reason="the reported inputs are not on this machine"),
]
BEEP_HZ = 800
SPARE_PICTURES = round(25 * EDGE_S)
FALSE_ALARMS = {"no-picture", "no-sound", "vlc-restarted"}


@pytest.mark.parametrize("link", ["own", "helper"])
@pytest.mark.parametrize("name", NAMES or ["none"])
def test_a_reported_input_plays_as_expected(lab, screen, name, link):
    expected = json.loads((REPORTS / name / "expected.json").read_text())
    viewer = start_viewer(lab, screen, link, tomllib.loads(expected.get("viewer", "")))
    folder_url = lab.origin.add_folder(name, REPORTS / name, "", habits_of(expected))

    status = watch(viewer, folder_url + quote(expected["play"]), expected)
    warnings = {warning["code"] for warning in status["warnings"]}
    print(f"{len(screen.checksums())} pictures, {screen.sound_s():.2f} s of sound, {warnings}")
    check_amounts(screen, expected)
    check_flashes_and_beeps(screen, expected)
    assert not warnings & FALSE_ALARMS
    requested = {Path(request.path).name for request in lab.origin.log()}
    assert requested.isdisjoint(expected.get("never", ()))

    if "same_as" in expected:
        looks = {checksum for _, checksum in screen.checksums()}
        screen.clear()
        watch(viewer, folder_url + quote(expected["same_as"]), expected)
        twins = {checksum for _, checksum in screen.checksums()}
        assert len(looks & twins) > 0.8 * len(twins)  # a subtitle may come a picture later


def start_viewer(lab, screen, link, settings):
    config = {"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}, "viewer": settings}
    if link == "helper":
        lab.device("helper", math.inf)
    viewer = lab.device("viewer", math.inf if link == "own" else None, config)
    viewer.environment |= screen.environment
    lab.start()
    return viewer


def habits_of(expected):
    if expected.get("habit") == "endless":
        return Habits(endless_s=expected["length_s"])
    return Habits(states_no_length=expected.get("habit") == "no-length")


def watch(viewer, url, expected):
    """Returns the last status: at the end, or `stop_s` into an endless stream."""
    viewer.post("play", url=url, position_s=expected.get("from", 0))
    if "stop_s" not in expected:
        return viewer.wait_for_state("ended")

    def is_over(status):
        playback = status["playback"]
        stopped = playback["state"] in ("ended", "failed")
        return stopped or (playback["position_s"] or 0) >= expected["stop_s"]

    status = viewer.wait_until(is_over)
    assert status["playback"]["state"] not in ("ended", "failed"), viewer.explain()
    viewer.post("stop")
    return status


def check_amounts(screen, expected):
    if "pictures" in expected:
        least, most = bounds(expected["pictures"], SPARE_PICTURES, 0)
        assert least <= len(screen.checksums()) <= most
    if "sound_s" in expected:
        least_s, most_s = bounds(expected["sound_s"], 2 * EDGE_S, 2 * EDGE_S)
        assert least_s <= screen.sound_s() <= most_s


def bounds(figure, below, above):
    return figure if isinstance(figure, list) else (figure - below, figure + above)


def check_flashes_and_beeps(screen, expected):
    lit = [(at, grid[0][0] > 200) for at, grid in screen.grids()]
    pairs = itertools.pairwise([(0, False), *lit])
    flashes = [at for (_, before), (at, now) in pairs if now and not before]
    if "flashes" in expected:
        assert len(flashes) == expected["flashes"]
    if "beeps" not in expected:
        return
    assert len(screen.beeps()) == expected["beeps"]
    if "flashes" in expected:
        assert flashes == pytest.approx(screen.beeps(), abs=EDGE_S)
    if pitch_hz := expected.get("hz", BEEP_HZ):
        # A block in which a beep fades in or out seems lower than it is.
        right = [each == pytest.approx(pitch_hz, rel=0.04) for each in screen.pitches_hz()]
        assert sum(right) > 0.8 * len(right)
