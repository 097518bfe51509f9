"""The remote's sliders and its buttons for moving about in a video."""

import pytest

from tests.lab.browser import emulate
from tests.web.phone import LOCKED, add_film, live_stream, playback_when


def test_a_scroll_that_starts_on_a_slider_only_scrolls(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    tv.post("play", url=add_film(lab, duration_s=300), position_s=44)
    tv.post("pause")
    tv.post("volume", percent=20)
    phone = new_phone()
    phone.pair(tv)
    emulate(phone.browser, 360, 560, motion=False)
    phone.wait_for("#loudness", "20%")
    before = phone.text("#elapsed"), "20%"
    asked = []

    for slider in ("#position", "#volume"):
        for share, across_px in ((0.9, 0), (0.18, 25)):  # far from the thumb, and aslant from it
            phone.run("scrollTo(0, 0)")
            phone.swipe(slider, share, across_px, down_px=-120)
            phone.wait_until(lambda: phone.run("return scrollY") > 50)
            assert (phone.text("#elapsed"), phone.text("#loudness")) == before
            asked += phone.wait_for_polls(1)
    assert [url for url in asked if url.endswith(("/seek", "/volume"))] == []
    playback = tv.status()["playback"]
    assert (playback["volume_percent"], playback["position_s"]) == (20, pytest.approx(44, abs=9))

    phone.wait_for_polls(1)  # the page has come to rest
    phone.tap("#volume", 0.5)
    playback_when(tv, lambda playback: playback["volume_percent"] == 50)
    phone.swipe("#position", 0.25, across_px=phone.find("#position").size["width"] / 4, down_px=9)
    playback_when(tv, lambda playback: 140 < playback["position_s"] < 160)


def test_catch_up_plays_a_live_stream_that_was_paused(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)
    with live_stream(lab) as url:
        phone.play(url)
        phone.wait_for("#state", "Playing")
        phone.tap("#toggle")
        tv.post("seek", position_s=tv.wait_for_state("paused")["playback"]["position_s"] - 25)
        phone.wait_for("#state", "Paused")
        behind_s = playback_when(tv, lambda playback: playback["latency_s"] > 25)["latency_s"]

        phone.tap("#catch-up")
        phone.wait_for("#state", "Playing")
        playback_when(tv, lambda playback: playback["latency_s"] < behind_s - 10)
