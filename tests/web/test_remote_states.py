"""Each state of the remote at two sizes, light and dark, with axe-core."""

import base64
import os
import socket
from pathlib import Path

import pytest
from selenium.webdriver import Keys

from tests.lab.axe import axe_findings, why_no_axe
from tests.lab.browser import emulate
from tests.web.phone import (
    LOCKED,
    PHONE,
    add_film,
    add_film_with_choices,
    live_stream,
    playback_when,
)

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

CLASHES = Path(__file__).with_name("clashes.js").read_text()
TITLE = "The night train to Narvik, and the long way home along the Donaudampfschifffahrtsweg"
LONG_NAME = "a-folder-with-a-very-long-name-and-a-film-with-no-title"


class Inspector:
    def __init__(self, phone):
        self.phone = phone
        self.faults = {}

    def look(self, state, selector, words):
        phone = self.phone
        phone.wait_for(selector, words)
        for width, height in ((1440, 900), PHONE):
            for scheme in ("light", "dark"):
                emulate(phone.browser, width, height, scheme, motion=False)
                found = phone.run(CLASHES) + axe_findings(phone.browser)
                if phone.run("return document.documentElement.scrollWidth") > width:
                    found.append("The page scrolls sideways")
                if found:
                    self.faults[state, width, scheme] = found
                if folder := os.environ.get("CMVSD_SCREENSHOTS"):
                    self._photograph(Path(folder, f"remote-{state}-{width}-{scheme}.png"))
        assert words in phone.text(selector)

    def _photograph(self, path):
        cdp = self.phone.browser.execute_cdp_cmd
        area = cdp("Page.getLayoutMetrics", {})["cssContentSize"] | {"scale": 1}
        picture = cdp("Page.captureScreenshot", {"captureBeyondViewport": True, "clip": area})
        path.write_bytes(base64.b64decode(picture["data"]))


@pytest.fixture
def inspector(new_phone, unavailable):
    if reason := why_no_axe():
        unavailable(reason)
    return Inspector(new_phone())


def test_the_states_of_a_video_are_accessible_and_nothing_overlaps(lab, inspector):
    film = add_film(lab, "night-train", TITLE, ("en", "pt-BR"), duration_s=4000)
    short = add_film(lab, LONG_NAME, duration_s=90)
    tv = lab.device("living-room", None, LOCKED | {"viewer": {"max_buffer_s": 6}})
    helper = lab.device("the-raspberry-pi-under-the-kitchen-television", 5)
    lab.start()
    phone, look = inspector.phone, inspector.look
    cdp = phone.browser.execute_cdp_cmd

    silence = {"source": "window.fetch = () => new Promise(() => {})"}
    script = cdp("Page.addScriptToEvaluateOnNewDocument", silence)
    phone.open(tv)
    look("connecting", "#state", "Connecting")
    cdp("Page.removeScriptToEvaluateOnNewDocument", script)
    phone.browser.refresh()
    look("unpaired", "#pairing", "not paired")
    phone.pair(tv)
    phone.open(tv, f"?url={film}")
    look("idle", "#recent", "None yet")

    tv.post("play", url=short, position_s=30)
    tv.post("volume", percent=60)
    phone.tap("#play")
    phone.wait_for("#title", "Narvik")
    tv.post("seek", position_s=3700)
    tv.post("subtitles", language="pt-BR")
    phone.wait_for("#help", "is helping")
    look("playing", "#state", "Playing")
    helper.post("link", limit_mbps=0)
    phone.find("#url").send_keys("not a link", Keys.ENTER)
    phone.wait_for("#refusal", "'not a link' is not a web address")
    look("stalled", "#state", "Stalled")
    phone.tap("#dismiss")
    helper.post("link", limit_mbps=None)

    with live_stream(lab) as url:
        tv.play(url)
        phone.wait_for("#state", "Playing")
        phone.wait_for("#warnings", "no subtitles")
        look("live", "#edge", "behind")
        phone.choose("#subtitles", "Off")
        for _ in range(3):
            phone.tap("#back")
        playback_when(tv, lambda playback: playback["latency_s"] > 28)
        tv.freeze()
        look("away", "#away", "The device is away")
        tv.thaw()
        phone.wait_until(phone.find("#play").is_enabled)
        tv.post("stop")

    phone.play(lab.origin.url("no-such-film/manifest.mpd"))
    look("failed", "#failure", "404")
    assert inspector.faults == {}


def test_the_states_of_an_evening_are_accessible_and_nothing_overlaps(lab, inspector):
    film, missing = add_film_with_choices(lab), lab.origin.url(f"{LONG_NAME}/gone.mpd?a=1")
    others = [add_film(lab, f"{LONG_NAME}-{number}", duration_s=200) for number in range(5)]
    tv = lab.device("living-room", 20, LOCKED).start()
    phone, look = inspector.phone, inspector.look
    phone.pair(tv)
    tv.post("play", url=film, position_s=240)
    tv.post("stop")

    phone.play(film)
    look("resume", "#offer", "You left this at")
    phone.tap("#take-offer")
    phone.paste("\n".join([missing, *others]))
    look("links", "#link-note", "6 links")
    phone.tap("#enqueue")
    look("queue", "#queue", "Show all 6")
    phone.tap("#next")
    phone.tap("#settings summary")
    phone.choose("#viewer-max-bitrate-mbps", "675 MB an hour")
    look("skipped-and-settings", "#warnings", "passed over")
    phone.tap("#settings summary")
    tv.post("queue/clear")
    tv.play(film)

    phone.play(missing)
    look("refused", "#refusal", "Address tried")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        phone.play(f"http://127.0.0.1:{silent.getsockname()[1]}/film.mpd")
        look("opening", "#link-note", "127.0.0.1")
        status = tv.wait_for_warning("origin-slow")
        [cause] = [w["message"] for w in status["warnings"] if w["code"] == "origin-slow"]
        look("silent", "#link-note", cause)
    assert inspector.faults == {}
