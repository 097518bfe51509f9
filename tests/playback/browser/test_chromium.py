"""Chromium takes the packed segments for one unbroken stream, with a change of level at each."""

import functools
import http.server
import threading

import pytest

from cmvsd.playback.browser import playlist
from tests.lab.browser import open_browser, why_no_browser
from tests.lab.waiting import wait_until
from tests.playback import forms, playlists
from tests.playback.browser.decoding import packed
from tests.playback.pattern import Video, dash_clip

_BUFFERED = """
const { buffered, error } = document.querySelector("video");
if (error) throw new Error(error.message);
return Array.from({ length: buffered.length }, (_, at) => [buffered.start(at), buffered.end(at)]);
"""
HELD_S = 0.3  # Chromium's parser keeps the last pictures until more come
USUAL_FORMS = ("ts-own-clocks", "ts-resized", "ts-discontinuity-sound-apart", "ts-mp3")
HLS_FORMS = [
    pytest.param(form, marks=[] if form in USUAL_FORMS else [pytest.mark.slow])
    for form in playlists.BY_FFMPEG
    if "ac3" not in form
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory, unavailable):
    if reason := why_no_browser():
        unavailable(reason)
    browser = open_browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.quit()


@pytest.fixture
def check_unbroken(browser, tmp_path):
    folder = tmp_path / "www"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever).start()

    def check(video):
        for index, data in enumerate(packed(video)):
            (folder / f"{index}.ts").write_bytes(data)
        text = playlist.on_demand(video.presentation, "{}.ts".format, 0)
        (folder / "stream.m3u8").write_text(text)
        (folder / "index.html").write_text('<video src="stream.m3u8" preload="auto"></video>')
        browser.get(f"http://127.0.0.1:{server.server_port}/")
        ranges = functools.partial(browser.execute_script, _BUFFERED)
        duration_s = video.presentation.duration_s
        wait_until(lambda: ranges() and ranges()[-1][1] > duration_s - HELD_S, explain=ranges)
        assert ranges() == [pytest.approx([0, duration_s], abs=HELD_S)]

    yield check
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("form", HLS_FORMS)
def test_hls_has_no_gap(form, check_unbroken, tmp_path):
    check_unbroken(Video(playlists.packaged(form, tmp_path / "clip")))


def test_levels_with_and_without_b_frames_have_no_gap(check_unbroken):
    check_unbroken(Video(dash_clip(6, widths=(128, 256))))


def test_periods_have_no_gap(check_unbroken, tmp_path):
    check_unbroken(Video(forms.two_periods(tmp_path / "clip", 3, 3)))
