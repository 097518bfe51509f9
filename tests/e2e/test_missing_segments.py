"""A real daemon and libvlc, with an origin that lacks a segment of each track."""

import shutil

from tests.playback.pattern import FPS, MANIFEST, dash_clip
from tests.playback.screen import PATIENT_ARGS


def test_each_track_plays_through_the_others_gap(lab, screen, tmp_path):
    folder = shutil.copytree(dash_clip(14, widths=(256, 256)), tmp_path / "film")
    for name in ("stream0-00008", "stream1-00008", "stream2-00012"):
        (folder / f"chunk-{name}.m4s").unlink()
    config = {"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}}
    viewer = lab.device("viewer", uplink_mbps=float("inf"), config=config)
    viewer.environment |= screen.environment
    viewer.start().play(lab.origin.add_folder("film", folder, MANIFEST))
    status = viewer.wait_for_state("ended")

    print(status["playback"])
    assert {number // FPS for number in screen.numbers()} == set(range(14)) - {7}
    assert len(screen.numbers()) >= 13 * FPS - 12
    shown_at = {frame.number: frame.at for frame in screen.frames()}

    def beeps_during(second):
        begin_at = shown_at[second * FPS - 5] + 5 / FPS
        return [at for at in screen.beeps() if 0.1 < at - begin_at < 0.9]

    assert (len(beeps_during(7)), len(beeps_during(11))) == (1, 0)
    codes = {warning["code"] for warning in status["warnings"]}
    assert ("segment-missing" in codes, "segment-empty" in codes) == (True, False)
    assert all(f"not have the {track}" in viewer.log() for track in ("picture", "sound"))
