"""A phone that watches the numbered pattern, and is judged by the pixels of its video element."""

import shutil
from typing import NamedTuple

import pytest

from tests.media.making import base_url, element, level
from tests.media.subtitles.writing import webvtt
from tests.playback.pattern import FPS, MANIFEST, dash_clip, frame_number

FILM_S = 60
SUBTITLE = "Fish & <chips>"

_RECORDER = """
const video = document.querySelector("#watch video");
const canvas = new OffscreenCanvas(16, 9).getContext("2d", { willReadFrequently: true });
canvas.imageSmoothingEnabled = false;
window.pictures = [];
function record(_, { mediaTime, width }) {
  canvas.drawImage(video, 0, 0, 16, 9);
  const greens = canvas.getImageData(0, 0, 16, 9).data.filter((_, at) => at % 4 === 1);
  pictures.push([[...greens], width, mediaTime]);
  video.requestVideoFrameCallback(record);
}
video.requestVideoFrameCallback(record);
"""


class Picture(NamedTuple):
    at_s: float | None  # in the pattern, as its pixels say; None if it is decoded wrongly
    width: int
    time_s: float  # of the video element

    @property
    def origin_s(self):
        """Where in the pattern the video element's time began."""
        return self.at_s - self.time_s


class Watcher:
    def __init__(self, phone):
        """The phone has the remote open."""
        self.phone = phone
        self.pictures = []
        phone.run(_RECORDER)

    def video(self, script):
        return self.phone.run(f"const video = document.querySelector('#watch video'); {script}")

    def look(self):
        """Returns the pictures that were shown since the last look."""
        shown = []
        for greens, width, time_s in self.phone.run("return pictures.splice(0)"):
            number = frame_number([16 + green * 219 / 255 for green in greens])  # as luma
            shown.append(Picture(None if number is None else number / FPS, width, time_s))
        self.pictures += shown
        return shown

    def wait_for(self, condition):
        """Returns the next picture that meets the condition."""
        self.look()

        def find():
            return next((p for p in self.look() if p.at_s is not None and condition(p)), None)

        return self.phone.wait_until(find)

    def wait_to_show(self, at_s):
        """Waits until a paused video stands at this place."""

        def shows():
            self.look()
            return self.pictures and self.pictures[-1].at_s == pytest.approx(at_s, abs=0.2)

        self.phone.wait_until(shows)

    def wait_to_play(self, from_s):
        """Waits until the picture has reached this place, and has moved on from there."""
        first = self.wait_for(lambda picture: picture.at_s >= from_s)
        self.wait_for(lambda picture: picture.at_s >= first.at_s + 1)
        return first

    def subtitles(self):
        cues = "[...video.textTracks[0]?.activeCues ?? []]"
        return self.video(f"return {cues}.map((cue) => cue.getCueAsHTML().textContent)")


def add_pattern(lab, name="pattern", duration_s=FILM_S, first_s=0):
    """It has three levels of different sizes, and a subtitle in English from 20 s on."""
    folder = lab.origin.root / name
    shutil.copytree(
        dash_clip(duration_s, widths=(128, 256, 384), first_frame=first_s * FPS), folder
    )
    (folder / "en.vtt").write_text(webvtt([(20, FILM_S, SUBTITLE)]))
    track = level("en", base_url("en.vtt"))
    subtitles = element("AdaptationSet", track, lang="en", mimeType="text/vtt")
    manifest = (folder / MANIFEST).read_text()
    (folder / MANIFEST).write_text(manifest.replace("</Period>", f"{subtitles}</Period>"))
    return lab.origin.url(f"{name}/{MANIFEST}")
