"""A real daemon whose libvlc drops late pictures, as it does by default."""

import os
import shutil
import signal
import time

import pytest

from tests.lab.waiting import wait_until
from tests.playback.pattern import FPS, MANIFEST, dash_clip
from tests.playback.screen import HEADLESS_ARGS
from tests.playback.slow_decoder import slow_decoder

WIDTHS = LOW, MIDDLE, TOP = 128, 256, 384


@pytest.fixture
def viewer(lab, screen):
    config = {"player": {"output": "vlc", "vlc_args": [*HEADLESS_ARGS]}}
    viewer = lab.device("viewer", uplink_mbps=float("inf"), config=config)
    viewer.environment |= screen.environment
    return viewer


@pytest.fixture
def slowed(viewer, tmp_path, unavailable):
    if not shutil.which("gcc"):
        unavailable("gcc is not installed")
    viewer.environment |= slow_decoder(tmp_path, TOP, delay_ms=55)
    return viewer


def film(lab, name, duration_s, widths=WIDTHS):
    return lab.origin.add_folder(name, dash_clip(duration_s, widths=widths), MANIFEST)


def warnings(status):
    return {warning["code"]: warning["message"] for warning in status["warnings"]}


@pytest.mark.parametrize(
    ("duration_s", "share"), [(20, 0.55), pytest.param(60, 0.8, marks=pytest.mark.slow)]
)
def test_a_slow_decoder_gets_a_lower_level_also_after_a_restart(
    lab, slowed, screen, duration_s, share
):
    slowed.start().play(film(lab, "first", duration_s))
    status = slowed.wait_for_state("ended", duration_s + 60)
    due, shown = duration_s * FPS, len(set(screen.numbers()) - {None})
    dropped = status["playback"]["dropped_frames"]
    print(f"{shown} of {due} shown, {dropped} counted as dropped, {status['playback']}")
    assert shown >= share * due
    assert dropped == pytest.approx(due - shown, abs=FPS)
    assert "216 lines" in warnings(status)["decoder-slow"]
    assert screen.frames()[-1].width < TOP

    slowed.stop()
    screen.clear()
    slowed.start().play(film(lab, "second", 4))
    assert "decoder-slow" in warnings(slowed.wait_for_state("ended"))
    fetched = {request.path for request in lab.origin.log() if "/second/" in request.path}
    assert any("stream1" in path for path in fetched)
    assert not any("stream2" in path for path in fetched)


def test_with_no_lower_level_the_video_plays_on_and_the_status_says_so(lab, slowed, screen):
    slowed.start().play(film(lab, "film", 12, widths=(TOP,)))
    status = slowed.wait_for_state("ended")
    lost = 12 * FPS - len(set(screen.numbers()) - {None})
    print(f"{lost} lost, {status['playback']}")
    assert "no lower level" in warnings(status)["decoder-slow"]
    assert status["playback"]["stalls"] == 0
    assert status["playback"]["dropped_frames"] == pytest.approx(lost, abs=2 * FPS)


def test_a_hiccup_is_not_taken_for_a_slow_decoder(lab, viewer, screen):
    viewer.start().play(film(lab, "film", 12))
    frame = wait_until(lambda: next((f for f in screen.frames() if f.number >= 3 * FPS), None))
    os.kill(frame.pid, signal.SIGSTOP)
    time.sleep(1.5)  # the hiccup itself
    os.kill(frame.pid, signal.SIGCONT)
    status = viewer.wait_for_state("ended")
    lost = 12 * FPS - len(set(screen.numbers()))
    print(f"{lost} lost, {status['playback']}")
    assert status["playback"]["dropped_frames"] == pytest.approx(lost, abs=FPS)
    assert lost > 0
    assert "decoder-slow" not in warnings(status)
    assert screen.frames()[-1].width == TOP
