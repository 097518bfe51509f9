"""The dashboard in a browser, as a presenter uses it."""

import base64
import json

from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from tests.lab.browser import emulate, open_browser, why_no_browser
from tests.lab.waiting import wait_until


def browser_or_skip(folder, unavailable, host=None):
    """Yields a browser, as the body of a fixture."""
    if reason := why_no_browser():
        unavailable(reason)
    with open_browser(folder / "profile", host) as browser:
        browser.set_script_timeout(180)
        yield browser


class Page:
    def __init__(self, browser, device, address="127.0.0.1"):
        self.browser = browser
        self.device = device
        self.url = f"http://{address}:{device.api_port}/"
        emulate(browser, 1280, 720, motion=False)  # animation is costly with no GPU
        browser.get(self.url)
        self.wait_for("#subject", "device")
        wait_until(lambda: self.each("#links .named", "e.title").count(device.name))

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, words):
        def explain():
            return f"No {words!r} in {selector}:\n{self.text('body')}\n{self.device.explain()}"

        wait_until(lambda: words in self.text(selector), explain=explain, interval_s=0.2)

    def each(self, selector, expression):
        """Returns the value of the JavaScript `expression` for each element `e` that matches."""
        script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
        return self.browser.execute_script(script, selector)

    def click(self, selector):
        wait_until(lambda: any(self.each(selector, "e.checkVisibility()")))
        self.find(selector).click()

    def aim_at(self, label):
        """Opens Controls, and chooses a device there."""
        if not self.find("#controls").is_displayed():
            self.click("#show-controls")
        wait_until(lambda: label in self.each("#target option", "e.text"))
        Select(self.find("#target")).select_by_visible_text(label)

    def looks(self):
        """Returns each device's colour and shape, by its name."""
        shape = "e.querySelector('.shape')"
        look = (
            f"[getComputedStyle({shape}).getPropertyValue('--device'), {shape}.getAttribute('d')]"
        )
        return dict(self.each("#links h3 .named", f"[e.title, {look}]"))

    def balances(self):
        """Returns the texts of each device's Gave, Took and Credits, by its name."""
        cells = "[...e.querySelectorAll('td')].map((cell) => cell.innerText)"
        return dict(self.each("#balances tbody tr", f"[e.querySelector('.named').title, {cells}]"))

    def answer_with(self, answer):
        """From now on the page gets this in place of the daemon's reports."""
        self.browser.execute_async_script(
            """const [answer, done] = arguments;
            let asked = 0; // the first answer has been drawn once the page asks again
            window.fetch = async () => {
              if (++asked === 2) done();
              return { ok: true, json: async () => structuredClone(answer) };
            };
            const { poll } = await import("/static/main.js");
            while (asked < 2) {
              await poll();
              await new Promise((go) => setTimeout(go));
            }""",
            answer,
        )

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    def tab_to(self, selector):
        for _ in range(60):
            if self.browser.switch_to.active_element == self.find(selector):
                return
            self.press(Keys.TAB)
        raise AssertionError(f"The Tab key never reaches {selector}")

    def enter(self, selector, *keys):
        """By keyboard alone."""
        self.tab_to(selector)
        self.press(*keys, Keys.ENTER)

    def complaints(self):
        log = self.browser.get_log("browser")
        return [entry["message"] for entry in log if entry["level"] in ("SEVERE", "WARNING")]

    def requests(self):
        events = (json.loads(e["message"])["message"] for e in self.browser.get_log("performance"))
        return {
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
            and event["params"]["documentURL"] == self.url
        }

    def settle(self):
        """Until the page has been drawn at its new size."""
        script = "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        self.browser.execute_async_script(script)

    def save_picture(self, path):
        """Of the whole page, however long."""
        area = self.browser.execute_cdp_cmd("Page.getLayoutMetrics", {})["cssContentSize"]
        options = {"captureBeyondViewport": True, "clip": area | {"scale": 1}}
        picture = self.browser.execute_cdp_cmd("Page.captureScreenshot", options)
        path.write_bytes(base64.b64decode(picture["data"]))

    def poll(self, times):
        self.browser.execute_async_script(
            """const [times, done] = arguments;
            import("/static/main.js").then(async ({ poll }) => {
              for (let i = 0; i < times; i++) {
                await poll();
                await new Promise((go) => setTimeout(go));
              }
              done();
            });""",
            times,
        )
