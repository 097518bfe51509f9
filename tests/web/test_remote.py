"""The remote in Chromium at a phone's size, against real daemons."""

import signal
from urllib.parse import quote

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from cmvsd.demo.clip import MANIFEST
from tests.lab.camera import scan
from tests.lab.waiting import wait_until
from tests.web.phone import LOCKED, TOKEN, add_film, playback_when

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_phone_on_the_wifi_scans_plays_and_resumes_after_a_restart(netlab, new_phone):
    url = add_film(netlab, title="Night train", languages=("en", "de"))
    tv = netlab.device("tv", None, {"api": {"listen": "0.0.0.0:7631", "token": TOKEN}})
    netlab.device("kitchen", 5)
    netlab.start()
    phone = new_phone(netlab.network.add_host())
    address = f"http://{tv.host.wifi_address}:7631/"

    phone.browser.get(scan(tv.cli("remote").stdout))
    phone.wait_until(phone.find("#play").is_enabled)
    assert phone.browser.current_url == f"{address}remote"
    assert not phone.run("return isSecureContext")

    phone.find("#url").send_keys(f"Watch this ({url}).")
    phone.tap("#play")
    phone.wait_for("#state", "Playing")
    phone.wait_for("#title", "Night train")
    phone.wait_for("#help", "kitchen is helping. Lent this month: 0 MB.")

    phone.touch("touchStart", "#position", 0.05)
    phone.touch("touchMove", "#position", 0.3)
    phone.touch("touchMove", "#position", 0.5)
    # The browser hands a move to the page only with its next frame.
    phone.wait_until(lambda: float(phone.value("#position")) == pytest.approx(300, abs=5))
    held = phone.value("#position")
    asked = phone.wait_for_polls(3)
    assert phone.value("#position") == held, "a poll has moved the slider under the thumb"
    assert f"{address}api/v1/seek" not in asked
    phone.touch("touchEnd")
    playback_when(tv, lambda playback: 290 < playback["position_s"] < 360)

    phone.touch("touchStart", "#volume", 0.9)
    phone.touch("touchMove", "#volume", 0.7)
    phone.touch("touchMove", "#volume", 0.5)
    playback_when(tv, lambda playback: playback["volume_percent"] == 50)
    phone.touch("touchEnd")
    phone.tap("#quieter")
    phone.tap("#quieter")
    playback_when(tv, lambda playback: playback["volume_percent"] == 40)

    Select(phone.find("#subtitles")).select_by_visible_text("German")
    playback_when(tv, lambda playback: playback["subtitles"] == "de")
    wait_until(lambda: "de.vtt" in str(netlab.origin.log()))
    phone.tap("#toggle")
    left_at_s = tv.wait_for_state("paused")["playback"]["position_s"]

    tv.stop()
    phone.wait_for("#away", "The device is away")
    assert not phone.find("#toggle").is_enabled()
    tv.start()
    phone.wait_for("#state", "Nothing is playing")
    assert not phone.text("#away")
    phone.browser.refresh()  # the token has left the address, and must have been kept
    phone.wait_for("#videos", f"Resume at {left_at_s // 60:.0f}:{int(left_at_s % 60):02} of 10:00")
    phone.wait_for("#loudness", "40%")
    phone.wait_for("#usage-limits", "0 MB of 2.0 GB")
    heights = phone.run(
        "return [...document.querySelectorAll('#usage-days i')].map((i) => i.offsetHeight)"
    )
    assert (len(heights), sum(heights)) == (3 * 14, pytest.approx(sum(heights[-6:])))
    assert max(heights[-4], heights[-1]) > 50, "what it has borrowed is the tallest bar"
    phone.tap(".resume")
    assert left_at_s - 3 < tv.wait_for_state("playing")["playback"]["position_s"] < left_at_s + 60

    assert [url for url in asked + phone.requests() if not url.startswith(address)] == []
    assert phone.complaints() == []


def test_without_the_token_nothing_changes_and_no_history_is_read(lab, new_phone):
    tv = lab.device("tv", 5, LOCKED).start()
    tv.play(add_film(lab, "a-private-film"))
    tv.wait_for_state("playing")
    phone = new_phone()

    for rest, words in (
        ("", "Run sudo cmvsd remote --pair"),
        ("#token=wrong-horse", "does not take this"),
    ):
        phone.open(tv, rest)
        phone.wait_for("#pairing", words)
        assert "a-private-film" not in phone.browser.page_source
    assert not any(phone.find(knob).is_enabled() for knob in ("#play", "#stop", "#volume"))
    answers = phone.run(
        """const body = JSON.stringify({ url: arguments[0], percent: 5, position_s: 99 });
        const routes = ["play", "pause", "stop", "seek", "volume", "subtitles", "recent/clear"];
        const calls = routes.map((route) => fetch(`api/v1/${route}`, { method: "POST", body }));
        return Promise.all([...calls, fetch("api/v1/recent")].map(async (c) => (await c).status));
        """,
        lab.origin.url("other.mpd"),
    )
    assert answers == [401] * 8
    assert tv.status()["playback"]["state"] == "playing"
    assert tv.status()["playback"]["volume_percent"] == 100

    phone.press("#token", TOKEN, Keys.ENTER)
    phone.wait_for("#videos", "a-private-film")
    phone.open(tv, "?again#token=a-stray-token")
    phone.wait_for("#videos", "a-private-film")

    phone.press("#unpair", Keys.ENTER)
    phone.browser.switch_to.alert.accept()
    phone.wait_for("#pairing", "not paired")
    assert phone.run("return localStorage.length") == 0
    phone.pair(tv)
    tv.configure({"api": {"token": "a-newer-token"}})
    tv.process.send_signal(signal.SIGHUP)
    phone.wait_for("#pairing", "does not take this token")
    assert "a-private-film" not in phone.browser.page_source
    assert phone.complaints() == []


def test_a_shared_link_waits_to_be_played_by_keyboard_and_markup_stays_text(lab, new_phone):
    titled, bare = add_film(lab, title=MARKUP), add_film(lab, "bare")
    (lab.origin.root / MARKUP).symlink_to("bare")
    bare = bare.replace("bare", quote(MARKUP))
    tv = lab.device("<b>tv</b>", None, LOCKED)
    lab.device(MARKUP, 5)
    lab.start()
    phone = new_phone()
    phone.pair(tv)

    signed = f"{titled}?a=1&b=%2B"
    for rest in (f"?url={signed}", f"?text={quote(f'See {signed}!')}", f"?url={quote(signed)}"):
        phone.open(tv, rest)
        assert phone.value("#url") == signed
    assert "Press Play" in phone.text("#link-note")
    assert not [url for url in phone.wait_for_polls(2) if url.endswith("/play")]
    phone.press("#url", Keys.ENTER)
    phone.wait_for("#title", MARKUP)
    phone.wait_for("#help", f"{MARKUP} is helping")
    assert (phone.text("h1"), phone.value("#url")) == ("<b>tv</b>", "")

    phone.press("#toggle", Keys.SPACE)
    phone.wait_for("#state", "Paused")
    assert phone.find("#toggle").accessible_name == "Resume"
    paused_at_s = tv.status()["playback"]["position_s"]
    phone.press("#position", Keys.RIGHT, Keys.RIGHT, Keys.LEFT)
    playback_when(tv, lambda playback: abs(playback["position_s"] - paused_at_s - 49) < 3)
    phone.press("#volume", Keys.LEFT, Keys.LEFT)
    playback_when(tv, lambda playback: playback["volume_percent"] == 98)

    phone.press("#url", f"not a link {MARKUP}", Keys.ENTER)
    phone.wait_for("#refusal", "http")
    assert phone.value("#url") == f"not a link {MARKUP}"
    phone.press("#dismiss", Keys.ENTER)
    tv.play(bare)
    phone.wait_for("#title", f"{MARKUP}/{MANIFEST}")
    assert phone.text("#videos").count(MARKUP) == 3  # a title, a name made of a URL, and that URL
    assert "a=1" not in phone.text()
    assert not phone.browser.find_elements("css selector", "main img, h1 *")

    phone.press("#position", Keys.END)
    phone.wait_for("#state", "Ended")
    phone.press("#toggle", Keys.ENTER)
    assert tv.wait_for_state("playing")["playback"]["position_s"] < 300
    phone.press("#stop", Keys.ENTER)
    phone.wait_for("#state", "Nothing is playing")
    phone.press("#clear", Keys.ENTER)
    phone.browser.switch_to.alert.accept()
    phone.wait_for("#recent", "None yet")
    assert tv.get("recent") == {"videos": []}
    assert phone.complaints() == []


def test_a_hidden_page_does_not_poll(lab, new_phone):
    phone = new_phone()
    phone.pair(lab.device("tv", 5, LOCKED).start())
    # The hidden page's own timer counts three rounds in which a poll would have been due.
    phone.run(
        """const original = fetch;
        window.seen = { polls: 0, rounds: 0 };
        window.fetch = (route, ...rest) => {
          seen.polls += document.hidden && route.endsWith("report");
          return original(route, ...rest);
        };
        setInterval(() => document.hidden && (localStorage.rounds = ++seen.rounds), 1000);"""
    )
    remote, address = phone.browser.current_window_handle, phone.browser.current_url
    phone.browser.switch_to.new_window("tab")
    phone.browser.get(address.replace("remote", "api/v1/status"))
    phone.wait_until(lambda: phone.run("return localStorage.rounds >= 3"))
    phone.browser.close()
    phone.browser.switch_to.window(remote)
    assert phone.run("return seen.polls") == 0
    phone.wait_for_polls(2)
