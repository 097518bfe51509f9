"""The remote's sliders, buttons and menus for the video that plays."""

import pytest

from tests.lab.browser import emulate
from tests.web.phone import LOCKED, add_film, add_film_with_choices, playback_when


def test_a_scroll_that_starts_on_a_slider_only_scrolls(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    tv.post("play", url=add_film(lab, duration_s=300), position_s=44)
    tv.post("pause")
    tv.post("volume", percent=20)
    paused_at_s = tv.status()["playback"]["position_s"]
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
    assert (playback["volume_percent"], playback["position_s"]) == (20, paused_at_s)

    phone.wait_for_polls(1)  # the page has come to rest
    phone.tap("#volume", 0.5)
    playback_when(tv, lambda playback: playback["volume_percent"] == 50)
    phone.swipe("#position", 0.25, across_px=phone.find("#position").size["width"] / 4, down_px=9)
    playback_when(tv, lambda playback: 140 < playback["position_s"] < 160)


def test_the_buttons_step_as_the_windows_keys_do(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    phone = new_phone()
    phone.pair(tv)

    def pause_inside_segment(segment_s, start_s, into_s):
        """Only playing leads into a segment, since a seek goes to its start."""
        url = lab.origin.add_synthetic(
            f"cut-{segment_s}", duration_s=300, segment_s=segment_s, ladder_mbps=(0.05,)
        )
        tv.post("play", url=url, position_s=start_s)
        playback_when(tv, lambda playback: playback["position_s"] > start_s + into_s)
        tv.post("pause")
        paused_at_s = tv.status()["playback"]["position_s"]
        phone.wait_for_polls(2)
        return paused_at_s

    paused_at_s = pause_inside_segment(5, start_s=105, into_s=3)
    phone.tap("#back")
    stepped_s = playback_when(tv, lambda p: p["position_s"] != paused_at_s)["position_s"]
    assert stepped_s == pytest.approx(paused_at_s - 10, abs=2.51), "it is the nearest start"
    phone.tap("#forward")
    playback_when(tv, lambda playback: playback["position_s"] == stepped_s + 30)

    paused_at_s = pause_inside_segment(100, start_s=200, into_s=0.5)
    phone.tap("#forward")
    phone.wait_until(lambda: any(url.endswith("/seek") for url in phone.requests()))
    phone.wait_for_polls(2)
    assert tv.status()["playback"]["position_s"] == paused_at_s, "no later segment is left"
    assert not phone.text("#refusal")


def test_sound_quality_and_saving_data_are_offered_only_where_there_is_a_choice(lab, new_phone):
    tv = lab.device("tv", 20, LOCKED | {"viewer": {"max_buffer_s": 6}}).start()
    tv.play(add_film(lab))
    phone = new_phone()
    phone.pair(tv)
    phone.wait_for("#state", "Playing")
    assert not any(map(phone.shows, ("#menus", "#queue", "#offer", "#enqueue")))

    phone.play(add_film_with_choices(lab))
    phone.choose("#audio", "French")
    playback_when(tv, lambda playback: playback["audio"] == "fr")
    assert phone.choices("#audio") == ["English", "French"]
    assert phone.choices("#quality") == ["Auto", "Up to 720p", "Up to 360p", "Up to 180p"]
    assert not phone.shows("#subtitles")
    phone.choose("#quality", "Up to 180p")
    playback_when(tv, lambda playback: playback["quality"] == 180)
    phone.wait_for("#figures", "180p · 100 kbps")
    phone.choose("#quality", "Auto")
    phone.wait_for("#figures", "720p")

    phone.tap("#settings summary")
    phone.choose("#viewer-max-bitrate-mbps", "180 MB an hour")
    phone.wait_for("#figures", "360p")
    assert "max_bitrate_mbps = 0.4" in tv.config_path.read_text()
    phone.choose("#viewer-max-bitrate-mbps", "Off")
    phone.wait_until(lambda: tv.get("config")["viewer"]["max_bitrate_mbps"] is None)
    assert phone.complaints() == []


def test_every_setting_is_saved_and_shown_again(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED | {"viewer": {"max_bitrate_mbps": 2}}).start()
    phone = new_phone()
    phone.pair(tv)
    phone.tap("#settings summary")
    assert phone.chosen("#viewer-max-bitrate-mbps") == "900 MB an hour"
    changes = {
        "viewer.max_bitrate_mbps": ("675 MB an hour", 1.5),
        "group.cooperate": ("Off", False),
        "player.show_helper": ("On", True),
        "viewer.subtitle_delay_s": ("0.5 s earlier", -0.5),
    }
    menus = {key: "#" + key.replace(".", "-").replace("_", "-") for key in changes}

    for key, (name, _) in changes.items():
        phone.choose(menus[key], name)

    def are_in_force():
        config = tv.get("config")
        keys = (key.split(".") for key in changes)
        values = [config[section][name] for section, name in keys]
        return values == [value for _, value in changes.values()]

    phone.wait_until(are_in_force)
    phone.browser.refresh()
    phone.tap("#settings summary")
    assert [phone.chosen(menu) for menu in menus.values()] == [name for name, _ in changes.values()]


def test_a_half_watched_link_offers_to_resume(lab, new_phone):
    url = add_film(lab)
    tv = lab.device("tv", 5, LOCKED).start()
    tv.post("play", url=url, position_s=240)
    tv.post("stop")
    phone = new_phone()
    phone.pair(tv)

    phone.play(url)
    phone.wait_for("#offer", "You left this at 4:")
    assert tv.status()["playback"]["position_s"] < 200
    phone.tap("#take-offer")
    playback_when(tv, lambda playback: playback["position_s"] >= 240)
    phone.wait_until(lambda: not phone.shows("#offer"))

    phone.tap(".again")
    assert playback_when(tv, lambda p: p["position_s"] < 200)["resume_position_s"] is None
