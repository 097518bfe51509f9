"""What the page tells an audience while a presenter acts, against real daemons and real demos."""

import contextlib

import pytest
from selenium.webdriver import Keys

from cmvsd.demo.broadcast import broadcast
from cmvsd.demo.clip import MANIFEST
from cmvsd.demo.looks import look_at
from cmvsd.demo.ports import Reservation
from cmvsd.node.contract.messages import MICRO
from tests.lab.dashboard import Page, browser_or_skip
from tests.lab.demo import LIGHT, Demo
from tests.lab.waiting import wait_until

CONSENT = {"api": {"allow_remote_control": True}}
SHORT = {"viewer": {"max_buffer_s": 4}}
# By name the first device would come last, and by the file's order `hall` before `attic`.
HOUSE = f"""{LIGHT}
[config.viewer]
max_buffer_s = 3
[[device]]
name = "kitchen"
uplink_mbps = 3
watch = false
[[device]]
name = "hall"
uplink_mbps = [1.5, 2]
[[device]]
name = "attic"
watch = false
[[event]]
at_s = 0
device = "hall"
action = "cut"
say = "Hall has lost its link."
"""
PAIR = f"""{LIGHT}
[[device]]
name = "kitchen"
uplink_mbps = 3
watch = false
[[device]]
name = "attic"
"""


@pytest.fixture
def browser(tmp_path, unavailable):
    yield from browser_or_skip(tmp_path, unavailable)


def link(name):
    return f'[aria-label="The link of {name}"]'


def screen(name):
    return f'[aria-label="The screen of {name}"]'


def stalls(page):
    """Returns the seconds stalled together and alone, as the page has them."""
    return page.each("#gain .comparison:last-child b", "parseFloat(e.innerText)") or [0, 0]


def next_stage(demo):
    """Returns the demo's stage once another segment has arrived."""
    received_bytes = demo.stage()["received_bytes"]
    wait_until(lambda: demo.stage()["received_bytes"] > received_bytes)
    return demo.stage()


def test_a_demos_comparison_caption_and_colours_follow_the_presenter(tmp_path, browser):
    with Demo(tmp_path / "demo", HOUSE, "--compare") as demo:
        hall, twin = demo.devices["hall"], demo.twins["hall"]
        page = Page(browser, demo.host)
        page.wait_for("#caption", "Hall has lost its link.")
        page.wait_for("#headline", "hall has no link, yet plays on, thanks to kitchen")
        wait_until(lambda: len(page.looks()) == 3)
        looks = page.looks()
        for place, name in enumerate(("kitchen", "attic", "hall")):
            assert look_at(place).colour in looks[name][0], "it is the colour of its video"

        page.click('[aria-label="Restore the link of hall"]')
        wait_until(lambda: "lost its link" not in page.text("#caption"))
        twin.wait_until(lambda status: status["playback"]["state"] == "playing")
        page.click('[aria-label="Cut the link of hall"]')
        twin.wait_until(lambda status: status["uplink"]["limit_mbps"] == 0)

        page.click("#cooperation")
        page.wait_for("#headline", "Cooperation is off")
        assert "thanks to" not in page.text("#headline")
        hall.wait_for_state("stalled")
        hall.post("seek", position_s=200)
        sought = demo.stage()["twins"][0]["stall_s"]
        wait_until(lambda: stalls(page)[0] > sought + 2)
        waited = stalls(page)
        page.click("#cooperation")
        page.wait_for(screen("hall"), "via kitchen")
        wait_until(lambda: stalls(page)[0] >= waited[0])

        page.aim_at("hall")
        page.click("#pause")
        page.wait_for(screen("hall"), "Paused")
        twin.wait_until(lambda status: status["playback"]["state"] in ("paused", "failed"))

        # The address on offer is hall's clip, but attic's window must show attic's.
        page.aim_at("attic")
        page.click("#play-form .primary")
        page.wait_for("#gain", "Not counted: attic")
        cast = {member["name"]: member["video_url"] for member in demo.stage()["cast"]}
        assert demo.devices["attic"].commands()[-1] == ("play", {"url": cast["attic"]})
        assert cast["attic"] != page.find("#url").get_property("value")

        # Only attic plays now. From the second new stage on, each was measured after the pause.
        stages = [next_stage(demo) for _ in range(4)]
        assert stages[1]["twins"] == stages[3]["twins"]

        browser.refresh()
        for device in (hall, demo.host):
            page = Page(browser, device)
            wait_until(lambda page=page: page.looks() == looks)
        assert page.complaints() == []


def test_a_page_left_open_shows_only_the_second_demo(tmp_path, browser):
    with contextlib.closing(Reservation()) as reservation:
        with Demo(tmp_path / "first", PAIR, port=reservation.port) as demo:
            page = Page(browser, demo.host)
            page.aim_at("attic")
            first_url = demo.stage()["video_url"]
            wait_until(lambda: page.find("#url").get_property("value") == first_url)
        with Demo(tmp_path / "second", PAIR, port=reservation.port) as demo:
            attic, url = demo.devices["attic"], demo.stage()["video_url"]
            wait_until(lambda: attic.id in page.each("#links .card", "e.dataset.key"))
            assert page.each("#links .named", "e.title") == ["kitchen", "attic"]
            wait_until(lambda: page.find("#url").get_property("value") == url)
            attic.wait_for_state("playing")
            page.click("#stop")
            attic.wait_for_state("idle")


def test_from_another_machine_the_page_is_the_same_and_acts_only_with_the_token(
    tmp_path, network, unavailable
):
    laptop, projector = network.add_host(), network.add_host()
    opened = contextlib.contextmanager(browser_or_skip)(tmp_path, unavailable, projector)
    with opened as browser, Demo(tmp_path / "demo", PAIR, "--lan", host=laptop) as demo:
        token = demo.wait_for_line("Token for its controls: ")
        assert f"Dashboard: http://{laptop.wifi_address}:{demo.host.api_port}/" in demo.output()
        page = Page(browser, demo.host, laptop.wifi_address)
        page.wait_for("#headline", "attic has no link, yet plays on, thanks to kitchen")
        assert look_at(1).colour in page.looks()["attic"][0]
        fetch = "fetch('api/v1/group').then((answer) => answer.text()).then(arguments[0])"
        assert MANIFEST not in browser.execute_async_script(fetch), "a guest learns of no video"

        page.click('[aria-label="Cut the link of kitchen"]')
        page.wait_for("#outcome", "token")
        assert demo.host.status()["uplink"]["override_mbps"] is None
        page.press(token, Keys.ESCAPE)
        page.click('[aria-label="Cut the link of kitchen"]')
        page.wait_for(link("kitchen"), "Link cut")


def test_devices_that_come_and_go_keep_their_books_and_controls_keeps_its_aim(lab, browser):
    url = lab.origin.add_synthetic("film", duration_s=600, ladder_mbps=(0.4,))
    viewer, backpack = lab.device("viewer", None, SHORT), lab.device("backpack", 5, CONSENT)
    lab.start()
    page = Page(browser, viewer)
    viewer.play(url)
    viewer.wait_until(lambda status: status["playback"]["bytes_from_peers"] > 200_000)
    page.aim_at("backpack")

    browser.execute_script("window.now = performance.now(); performance.now = () => window.now")
    backpack.kill()
    page.wait_for(link("backpack"), "Out of range")

    def as_in_the_ledger():
        (account,) = viewer.get("ledger")["accounts"]
        _, took, balance = page.balances()["viewer"]
        took_bytes, owed = float(took.split()[0]) * 1e6, float(balance.lstrip("\u2212"))
        is_same = took_bytes == pytest.approx(account["bytes_taken"], abs=51_000)
        return is_same and owed == pytest.approx(account["paid"] / MICRO, abs=0.0051)

    wait_until(as_in_the_ledger, explain=lambda: f"{page.balances()} {viewer.get('ledger')}")
    assert "backpack" in page.balances()

    browser.execute_script("window.now += 46_000")
    wait_until(lambda: "backpack" not in page.text("#links"))
    assert page.each("#target :checked", "e.text") == ["backpack (out of range)"]
    page.click("#stop")
    page.wait_for("#outcome", "backpack: That device is not in the group")
    assert viewer.status()["playback"]["state"] != "idle"
    assert as_in_the_ledger()

    page.click("#cooperation")
    page.wait_for("#cooperation", "off")
    backpack.start()
    page.wait_for("#cooperation", "mixed")
    assert page.find("#cooperation").get_attribute("aria-checked") == "mixed"
    looks = page.looks()
    page.click("#cooperation")
    page.wait_for("#cooperation", "off")

    page = Page(browser, backpack)
    wait_until(lambda: page.looks() == looks)


def test_the_page_says_what_became_of_a_command_and_what_a_peer_is_doing(lab, browser):
    root = lab.origin.root
    lab.origin.add_synthetic("film", duration_s=600, ladder_mbps=(0.4,))
    host, peer = lab.device("host", 5, SHORT), lab.device("peer", None, CONSENT | SHORT)
    lab.start()
    page = Page(browser, host)
    page.aim_at("peer")
    for button in ("#cut", "#link-form button"):
        browser.execute_script("document.getElementById('outcome').replaceChildren()")
        page.click(button)
        page.wait_for("#outcome", "peer: This device has no link")
    page.find("#url").send_keys(lab.origin.url("no-such-film.mpd"), Keys.ENTER)
    page.wait_for("#outcome", "peer: The video failed")

    page.aim_at("host")
    page.click("#link-form button")
    page.wait_for(link("host"), "capped at 1 Mbps")
    page.click('[aria-label="Restore the link of host"]')
    wait_until(lambda: "capped" not in page.text(link("host")))
    assert host.status()["uplink"]["limit_mbps"] == 5

    with broadcast(root / "film", root / "live", segment_s=1, age_s=20):
        for device in (host, peer):
            device.play(lab.origin.url(f"live/{MANIFEST}"))
        page.wait_for(screen("peer"), "s behind")
        page.wait_for(screen("peer"), "MB saved")

        def gave_in_both_places():
            gave = page.balances()["host"][0]
            return gave != "0 MB" and f"gave {gave}" in page.text(link("host"))

        wait_until(gave_in_both_places)
