"""A phone with the remote open in Chromium, and films for it to play."""

import contextlib
import html
import json
import re
from urllib.parse import quote

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from cmvsd.demo.clip import MANIFEST
from tests.lab.broadcast import broadcast
from tests.lab.browser import emulate
from tests.lab.waiting import wait_until
from tests.media.making import base_url, element, level
from tests.media.subtitles.writing import webvtt

TOKEN = "correct&horse#+1"
LOCKED = {"api": {"token": TOKEN}}
PHONE = 360, 740
_WATCH_FOR_TAP = """const aim = arguments[0].closest(".track") ?? arguments[0];
window.tapped = "not yet";
addEventListener("click", (event) => {
  window.tapped = aim.contains(event.target) ? "hit" : "missed";
  if (window.tapped === "hit") return;
  event.preventDefault();
  event.stopPropagation();
}, { capture: true, once: true });"""


class Phone:
    def __init__(self, browser):
        self.browser = browser
        self.run = browser.execute_script
        emulate(browser, *PHONE, motion=False)

    def open(self, device, rest=""):
        self.browser.get(f"http://127.0.0.1:{device.api_port}/remote{rest}")

    def pair(self, device):
        self.open(device, f"#token={quote(TOKEN)}")
        self.wait_until(self.find("#play").is_enabled)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector="body"):
        script = "const e = document.querySelector(arguments[0]); return e?.checkVisibility()"
        return self.run(f"{script} ? e.innerText : ''", selector)

    def value(self, selector):
        return self.find(selector).get_property("value")

    def wait_until(self, condition):
        return wait_until(condition, explain=self.text, interval_s=0.1)

    def wait_for(self, selector, words):
        self.wait_until(lambda: words in self.text(selector))

    def tap(self, selector, share=0.5):
        """A tap that misses, as a poll has just moved the page, does nothing and is repeated."""
        self.wait_until(lambda: self.shows(selector) and self.find(selector).is_enabled())
        outcome = "missed"
        while outcome == "missed":
            self.run(_WATCH_FOR_TAP, self.find(selector))
            self.touch("touchStart", selector, share)
            self.touch("touchEnd")
            self.wait_until(lambda: self.run("return window.tapped") != "not yet")
            outcome = self.run("return window.tapped")

    def touch(self, kind, selector=None, share=0.5):
        """A finger, at this share of the element's width."""
        points = selector and self.run(
            """const [element, share] = arguments;
            element.scrollIntoView({ block: "nearest" });
            const box = element.getBoundingClientRect();
            return [{ x: box.x + share * box.width, y: box.y + box.height / 2 }];""",
            self.find(selector),
            share,
        )
        event = {"type": kind, "touchPoints": points or []}
        self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        return points

    def swipe(self, selector, share, across_px, down_px):
        """A finger lands at this share of the element's width, moves so far, and lifts."""
        [start] = self.touch("touchStart", selector, share)
        for step in range(1, 11):
            point = {"x": start["x"] + across_px * step / 10, "y": start["y"] + down_px * step / 10}
            event = {"type": "touchMove", "touchPoints": [point]}
            self.browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        self.touch("touchEnd")

    def paste(self, text):
        """Replaces what the field for links holds, as the phone's Paste would."""
        self.run("arguments[0].focus(); arguments[0].select()", self.find("#url"))
        self.browser.execute_cdp_cmd("Input.insertText", {"text": text})

    def play(self, text):
        self.paste(text)
        self.tap("#play")

    def choose(self, selector, name):
        self.wait_until(lambda: name in self.choices(selector))
        Select(self.find(selector)).select_by_visible_text(name)

    def choices(self, selector):
        return self.run("return [...arguments[0].options].map((o) => o.text)", self.find(selector))

    def chosen(self, selector):
        return self.run("return arguments[0].selectedOptions[0]?.text", self.find(selector))

    def shows(self, selector):
        return self.find(selector).is_displayed()

    def press(self, selector, *keys):
        """By keyboard alone."""
        for _ in range(40):
            if self.run("return document.activeElement.matches(arguments[0])", selector):
                return ActionChains(self.browser).send_keys(*keys).perform()
            ActionChains(self.browser).send_keys(Keys.TAB).perform()
        raise AssertionError(f"The Tab key never reaches {selector}")

    def requests(self):
        """The addresses that the page has asked for since the last call."""
        events = (json.loads(e["message"])["message"] for e in self.browser.get_log("performance"))
        return [
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
            and "/remote" in event["params"]["documentURL"]
        ]

    def wait_for_polls(self, count):
        """Returns all that was asked for meanwhile."""
        asked = self.requests()
        polls = sum(url.endswith("/report") for url in asked) + count

        def polled():
            asked.extend(self.requests())
            return sum(url.endswith("/report") for url in asked) >= polls

        self.wait_until(polled)
        return asked

    def complaints(self):
        """But for Chromium's own line on each call that is refused, which no page can prevent."""
        log = self.browser.get_log("browser")
        lines = (entry["message"] for entry in log if entry["level"] in ("SEVERE", "WARNING"))
        return [line for line in lines if not ("/api/v1/" in line and "Failed to load" in line)]


def add_film(lab, name="film", title="", languages=(), duration_s=600):
    url = lab.origin.add_synthetic(name, duration_s=duration_s, segment_s=2, ladder_mbps=(0.05,))
    folder, sets = lab.origin.root / name, ""
    for code in languages:
        (folder / f"{code}.vtt").write_text(webvtt([(0, duration_s, code)]))
        track = level(code, base_url(f"{code}.vtt"))
        sets += element("AdaptationSet", track, lang=code, mimeType="text/vtt")
    about = f"<ProgramInformation><Title>{html.escape(title)}</Title></ProgramInformation>"
    text = (folder / MANIFEST).read_text().replace("<Period>", f"{about}<Period>")
    (folder / MANIFEST).write_text(text.replace("</Period>", f"{sets}</Period>"))
    return url


def add_film_with_choices(lab, name="choices"):
    """A film at 180p, 360p and 720p, with English and French sound."""
    url = lab.origin.add_synthetic(name, duration_s=600, segment_s=2, ladder_mbps=(0.1, 0.3, 0.9))
    path = lab.origin.root / name / MANIFEST
    sizes = (f'width="{height * 16 // 9}" height="{height}"' for height in (180, 360, 720))
    text = re.sub('width="640" height="360"', lambda _: next(sizes), path.read_text())
    [sound] = re.findall(r'<AdaptationSet contentType="audio".*?</AdaptationSet>', text, re.S)
    sounds = (
        sound.replace("contentType", f'lang="{code}" contentType').replace('id="', f'id="{code}')
        for code in ("en", "fr")
    )
    path.write_text(text.replace(sound, "".join(sounds)))
    return url


@contextlib.contextmanager
def live_stream(lab):
    """Yields the URL of a stream that began 50 s ago."""
    lab.origin.add_synthetic("match", duration_s=400, ladder_mbps=(0.05,))
    with broadcast(lab.origin.root / "match", lab.origin.root / "live", segment_s=1, age_s=50):
        yield lab.origin.url(f"live/{MANIFEST}")


def playback_when(device, condition):
    return device.wait_until(lambda status: condition(status["playback"]))["playback"]
