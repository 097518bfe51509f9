"""Watching in Chromium and in ffmpeg, on a device with no screen and no uplink of its own."""

from urllib.parse import urlsplit

import pytest

from tests.lab.encoder import live_encoder
from tests.playback.browser.decoding import frames_in
from tests.playback.pattern import FPS, HEVC, MANIFEST, dash_clip
from tests.web.phone import LOCKED, playback_when
from tests.web.watching import FILM_S, SUBTITLE, Watcher, add_pattern


@pytest.fixture
def device(lab):
    lab.device("helper", 5)
    device = lab.device("pocket", None, LOCKED | {"viewer": {"max_buffer_s": 30}})
    lab.start()
    return device


@pytest.fixture
def watcher(device, new_phone):
    phone = new_phone()
    phone.pair(device)
    return Watcher(phone)


def stream_url(device):
    return playback_when(device, lambda playback: playback["stream_url"])["stream_url"]


def test_a_video_bought_through_a_helper_plays_across_levels_and_seeks(lab, device, watcher):
    phone = watcher.phone
    phone.tap("#watch-here")
    phone.play(add_pattern(lab))
    phone.wait_until(lambda: watcher.look() and len({p.width for p in watcher.pictures}) > 1)
    watcher.wait_to_play(0)
    places_s = [picture.at_s for picture in watcher.pictures]
    assert None not in places_s
    assert places_s == sorted(places_s)
    assert all(abs(picture.time_s - picture.at_s) < 0.2 for picture in watcher.pictures)
    playback_when(device, lambda playback: playback["position_s"] >= 1)

    phone.tap("#toggle")
    phone.wait_until(lambda: watcher.video("return video.paused"))
    watcher.video("video.play()")  # as its own controls do
    device.wait_for_state("playing")
    watcher.video("video.pause()")
    device.wait_for_state("paused")
    phone.wait_until(lambda: phone.find("#toggle").accessible_name == "Resume")
    phone.tap("#toggle")
    device.wait_for_state("playing")

    device.post("subtitles", language="en")
    device.post("pause")
    device.post("seek", position_s=45)
    watcher.wait_to_show(45)
    phone.wait_until(lambda: watcher.subtitles() == [SUBTITLE])
    watcher.video("video.currentTime = 0.5")
    watcher.wait_to_show(0.5)
    playback_when(device, lambda playback: playback["position_s"] < 1)
    device.post("resume")
    watcher.wait_to_play(0.5)
    device.post("seek", position_s=FILM_S - 2)
    device.wait_for_state("ended")
    watcher.look()
    assert None not in [picture.at_s for picture in watcher.pictures]
    # A seek ends a request that was waiting for a segment elsewhere.
    assert not [line for line in phone.complaints() if "410 (Gone)" not in line]


def test_one_tap_moves_a_video_and_a_closed_page_pauses_it(lab, device, watcher):
    device.post("play", url=add_pattern(lab), position_s=10)
    device.post("pause")
    position_s = device.status()["playback"]["position_s"]
    watcher.phone.wait_for("#state", "Paused")
    watcher.phone.tap("#watch-here")
    watcher.wait_to_show(position_s)
    assert not [request for request in lab.origin.log() if "-00001.m4s" in request.path]

    source = watcher.video("return video.src")
    device.post("quality", height=72)
    watcher.phone.wait_until(lambda: watcher.video("return video.src") != source)
    device.post("resume")
    assert watcher.wait_to_play(position_s).width == 128
    assert min(picture.at_s for picture in watcher.pictures) >= 10

    device.post("queue/add", url=add_pattern(lab, "sequel", duration_s=30, first_s=100))
    device.post("next")
    watcher.wait_to_play(100)

    watcher.phone.browser.get("about:blank")
    device.wait_for_state("paused")


def test_a_live_stream_plays_pauses_and_catches_up(lab, device, watcher):
    phone = watcher.phone
    with live_encoder(lab.origin.root / "live", "hls-ts", 200) as name:
        phone.tap("#watch-here")
        phone.play(lab.origin.url(f"live/{name}"))
        first = watcher.wait_to_play(0)
        watcher.wait_to_play(first.at_s + 6)  # beyond its first playlist
        phone.tap("#toggle")
        phone.wait_until(lambda: watcher.video("return video.paused"))
        behind_s = device.status()["playback"]["latency_s"]
        playback_when(device, lambda playback: playback["latency_s"] > behind_s + 7)
        watcher.look()
        paused_s = watcher.pictures[-1].origin_s + watcher.video("return video.currentTime")
        phone.tap("#toggle")
        resumed = watcher.wait_for(lambda picture: picture.origin_s > first.origin_s + 1)
        assert resumed.origin_s < paused_s + 0.5
        phone.tap("#catch-up")
        watcher.wait_for(lambda picture: picture.origin_s > resumed.origin_s + 3)
    assert None not in [picture.at_s for picture in watcher.pictures]


def test_ffmpeg_reads_every_frame_and_only_with_the_secret(lab, device):
    device.post("play", url=add_pattern(lab, duration_s=16), screen="browser")
    url = stream_url(device)
    assert frames_in(url) == (list(range(16 * FPS)), "")
    assert frames_in(url, options=["-ss", "2"])[0][-10 * FPS :] == list(range(6 * FPS, 16 * FPS))

    path = urlsplit(url).path
    _, _, secret, _ = path.split("/")
    segment = device.request("GET", path)[2].split()[-2].decode()
    for wrong in (secret[:-1], secret.swapcase(), "%C3%A9"):
        for method, name in (("GET", "stream.m3u8"), ("GET", segment), ("POST", "page")):
            status, _, body = device.request(method, f"/watch/{wrong}/{name}")
            assert (status, secret.encode() in body) == (404, False)
    assert device.request("POST", f"/watch/{secret}/page", b'{"page": 1}')[0] == 400
    assert device.request("GET", f"{path}?load=x")[0] == 400
    assert device.request("GET", f"/watch/{secret}/1-16.ts")[0] == 410
    assert secret not in device.log()
    device.post("stop")
    assert device.request("GET", path)[0] == 404


def test_a_video_that_no_browser_plays_gets_a_sentence_and_plays_on(lab, device, watcher):
    device.play(lab.origin.add_folder("hevc", dash_clip(FILM_S, HEVC, widths=(128,)), MANIFEST))
    device.post("pause")
    watcher.phone.wait_for("#state", "Paused")
    watcher.phone.tap("#watch-here")
    watcher.phone.wait_for("body", "A browser cannot play this video: its picture is in HEVC")
    assert device.status()["playback"]["state"] == "paused"


def test_a_video_with_few_pictures_a_second_starts_in_its_middle(lab, device, watcher):
    slides = "-c:v libx264 -preset veryfast -r 2 -g 2 -keyint_min 2 -sc_threshold 0"
    url = lab.origin.add_folder("slides", dash_clip(FILM_S, slides, widths=(128,)), MANIFEST)
    device.post("play", url=url, position_s=30, screen="browser")
    watcher.phone.wait_until(lambda: watcher.phone.find("#toggle").is_displayed())
    watcher.phone.tap("#watch-here")
    watcher.wait_to_play(32)
    assert watcher.video("return video.currentTime") > 30
