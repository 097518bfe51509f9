"""The page in headless Chromium, against real daemons."""

import html
import os
from pathlib import Path

import pytest
from selenium.common import NoAlertPresentException
from selenium.webdriver import ActionChains, Keys

from cmvsd.daemon.peer_reports import conform
from cmvsd.demo.broadcast import broadcast
from cmvsd.demo.clip import MANIFEST
from tests.lab.axe import axe_findings, why_no_axe
from tests.lab.browser import emulate
from tests.lab.dashboard import Page, browser_or_skip
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until

MARKUP = "<img src=x onerror=alert(1)>"
CONSENT = {"api": {"allow_remote_control": True}}
CLASHES = Path(__file__).with_name("clashes.js").read_text()
LOOKS = [(*size, scheme) for size in ((360, 740), (1440, 900)) for scheme in ("light", "dark")]


@pytest.fixture
def browser(tmp_path, unavailable):
    yield from browser_or_skip(tmp_path, unavailable)


def test_a_presenter_plays_cuts_a_link_and_outlasts_a_restart(lab, browser):
    url = lab.origin.add_synthetic("film", duration_s=240, ladder_mbps=(0.1, 0.2))
    manifest = lab.origin.root / "film" / url.rpartition("/")[2]
    about = f"<ProgramInformation><Title>Film {html.escape(MARKUP)}</Title></ProgramInformation>"
    manifest.write_text(manifest.read_text().replace("<Period", f"{about}<Period", 1))
    viewer = lab.device("viewer", 5, {"viewer": {"max_buffer_s": 8}})
    dearer = {"sharing": {"price_per_gb": 60}}  # so that the viewer's own link is its first choice
    helper = lab.device(MARKUP, 5, CONSENT | dearer)
    lab.start()
    page = Page(browser, viewer)
    screen = '[aria-label="The screen of viewer"]'

    page.enter("#show-controls")
    page.enter("#url", url)
    viewer.wait_for_state("playing")
    page.wait_for(screen, "via its own link")
    page.wait_for(screen, f"Film {MARKUP}")

    page.enter('[aria-label="Cut the link of viewer"]')
    page.wait_for('[aria-label="The link of viewer"]', "Link cut")
    page.wait_for(screen, f"via {MARKUP}")
    page.wait_for("#headline", f"viewer has no link, yet plays on, thanks to {MARKUP}")
    page.find(f'.ribbon[data-key="{helper.id} {viewer.id}"]')
    emulate(browser, 1280, 720, motion=True)
    wait_until(lambda: browser.find_elements("css selector", ".packet"), interval_s=0.3)
    emulate(browser, 1280, 720, motion=False)
    assert viewer.status()["playback"]["segments_from_peers"] > 0
    page.wait_for("#gain", "came through peers")
    assert "Mbps" not in page.text("#gain"), "nothing here measures streaming alone"
    assert not browser.find_elements("css selector", "img:not(.brand img)")
    with pytest.raises(NoAlertPresentException):
        browser.switch_to.alert.dismiss()
    assert page.complaints() == []

    viewer.kill()
    wait_until(page.find("#offline").is_displayed)
    viewer.start("--play", url)
    wait_until(lambda: not page.find("#offline").is_displayed())
    page.wait_for(screen, "via its own link")
    page.wait_for("#balances", MARKUP)

    # Chromium itself reports each poll that finds no daemon, and no page can prevent that.
    assert [line for line in page.complaints() if "api/v1/group - Failed to load" not in line] == []
    requests = page.requests()
    assert f"{page.url}api/v1/group" in requests
    assert [request for request in requests if not request.startswith(page.url)] == []


def test_copies_show_as_data_saved_and_not_as_traffic_of_a_link(lab, browser):
    url = lab.origin.add_synthetic("film", duration_s=240, ladder_mbps=(0.2,))
    short = {"viewer": {"max_buffer_s": 8}}
    giver, taker = lab.device("giver", 5, short), lab.device("taker", None, short)
    lab.start()
    page = Page(browser, giver)  # so that the taker's figures come in a peer's report
    for viewer in (giver, taker):
        viewer.play(url)
    page.wait_for("#headline", "giver and taker share what they watch, and save")
    page.wait_for("#saved", "MB saved")
    page.wait_for('[aria-label="The screen of taker"]', "MB saved")
    page.wait_for("#trades", "copy to")
    page.find(f'.ribbon.copy[data-key="{giver.id} {taker.id} copy"]')
    from_link = f'.ribbon[data-key="{giver.id} {taker.id}"]'
    wait_until(lambda: not browser.find_elements("css selector", from_link), interval_s=0.5)
    assert page.complaints() == []


def test_each_link_is_shown_with_its_share_and_each_bid_with_its_size(lab, browser):
    page = Page(browser, lab.device("host", 5).start())
    answer = page.device.get("group")
    own, host = answer["devices"][0], page.device.id
    shares = [
        {"helper": host, "size_bytes": 500_000, "price": 0},
        {"helper": "hall", "size_bytes": 300_000, "price": 0.03},
        {"helper": "attic", "size_bytes": 200_000, "price": 0.0004},
        {"helper": "shed", "size_bytes": 0, "price": 0.02},
    ]
    segment = {"age_s": 1, "index": 0, "bitrate_mbps": 4, "size_bytes": 1_000_000, "helper": host}
    own["history"]["segments"] = [segment | {"price": 0.0504, "shared": False, "shares": shares}]
    own["status"]["playback"] |= {"state": "playing", "bitrate_mbps": 4}
    small = {"bidder": "hall", "size_bytes": 100_000, "price": 0.05, "cost": 0.01, "weight": 1}
    large = {"bidder": "attic", "size_bytes": 400_000, "price": 0.12, "cost": 0.04, "weight": 0.25}
    bids = [large | {"won": False, "payment": 0}, small | {"won": True, "payment": 0.03}]
    own["auction"] = {"age_s": 0, "k": 1, "bids": [bid | {"bitrates_mbps": [1]} for bid in bids]}
    for name in ("hall", "attic", "shed"):
        status = {"device": {"id": name, "name": name}, "uplink": {"up": True, "rate_mbps": 1}}
        status["cooperating"] = True
        answer["devices"].append(conform({"status": status}) | {"age_s": 0})
    page.answer_with(answer)

    def words(selector):
        return " ".join(page.text(selector).split())

    page.wait_for("#carried", "0.5 MB came through peers: 50%")
    page.wait_for('[aria-label="The screen of host"]', "own link +")
    assert page.each(".source [title]", "e.title") == ["hall", "attic"]
    assert words("#trades ul") == (
        "hall for host 300 kB 0.030 attic for host 200 kB 0.0004 shed for host 0 kB 0.020"
    )
    ribbons = dict(
        page.each(".ribbon", "[e.dataset.key, parseFloat(e.firstChild.style.strokeWidth)]")
    )
    widths = {key.split()[0]: width / ribbons[f"{host} {host}"] for key, width in ribbons.items()}
    assert widths == pytest.approx({host: 1, "hall": 0.6, "attic": 0.4}, abs=0.01)
    pieces = page.each("path.stem", "e.getTotalLength()")
    assert [piece / sum(pieces) for piece in pieces] == pytest.approx([0.5, 0.3, 0.2], abs=0.02)

    page.wait_for("#auction", "wins 100 kB from")
    assert "bids 0.120 for 400 kB, counts 25%" in words("#auction")
    winner, loser = page.each(".bar .score", "Number(e.style.getPropertyValue('--share'))")
    assert winner == pytest.approx(2 * loser), "the bars compare as the bids were ranked"
    assert page.complaints() == []

    own["status"]["peers"] = [{"id": name, "name": name} for name in ("hall", "attic", "shed")]
    browser.get(f"{page.url}remote")
    script = """const [report, done] = arguments;
        import("/static/remote-help.js").then(({ showHelp }) => {
          showHelp(report);
          done(document.getElementById("help").textContent);
        });"""
    assert browser.execute_async_script(script, own).startswith("hall and attic are helping.")


def test_a_click_on_a_trade_freezes_the_panel_on_its_auction(lab, browser):
    url = lab.origin.add_synthetic("film", duration_s=240, ladder_mbps=(0.2,))
    short = {"viewer": {"max_buffer_s": 8}}
    seller, buyer = lab.device("seller", 5), lab.device("buyer", None, short)
    other = lab.device("other", None)
    lab.start()
    buyer.play(url)

    def click_a_trade(device):
        page = Page(browser, device)
        ActionChains(browser).move_to_element(page.find("#headline")).perform()
        emulate(browser, 1440, 900, motion=False)
        page.wait_for("#trades", "seller")
        ActionChains(browser).move_to_element(page.find("#trade-list")).perform()
        page.find("#trade-list button").click()
        page.wait_for("#auction", "buyer paid")
        return page

    page = click_a_trade(seller)
    page.wait_for("#auction", "from seller as the only bidder")
    frozen, held = page.text("#auction"), seller.status()["auctions"]["held"]
    seller.wait_until(lambda status: status["auctions"]["held"] > held)
    page.poll(2)
    assert page.text("#auction") == frozen
    if folder := os.environ.get("CMVSD_SCREENSHOTS"):
        page.save_picture(Path(folder, "trade.png"))
    page.enter("#freeze")
    assert "latest auction" in page.text("#auction").lower()
    page.press(Keys.ENTER)
    assert "frozen auction" in page.text("#auction").lower()
    assert page.complaints() == []

    click_a_trade(buyer).wait_for("#auction", "from seller as the only bidder")
    click_a_trade(other).wait_for("#auction", "Only those two saw the bids")


def test_the_controls_work_by_keyboard_and_only_with_consent(lab, browser):
    url = lab.origin.add_synthetic("film", duration_s=600, segment_s=2, ladder_mbps=(0.05,))
    host = lab.device("host", 5, {"api": {"token": "correct-horse"}})
    willing = lab.device("willing", 5, CONSENT)
    private = lab.device("private", 5)
    lab.start()
    page = Page(browser, host)
    page.wait_for("#links", "private")
    page.wait_for("#links", "willing")

    page.enter("#cooperation")
    page.wait_for("#outcome", "token")
    page.press("correct-horse")
    page.tab_to("#target")
    page.press("willing")
    page.enter("#url", url)
    willing.wait_for_state("playing")
    page.enter("#pause")
    willing.wait_for_state("paused")
    page.enter("#resume")
    willing.wait_for_state("playing")
    page.enter("#position", "400")
    willing.wait_until(lambda status: status["playback"]["position_s"] >= 398)
    page.enter("#cap", "0.5")
    willing.wait_until(lambda status: status["uplink"]["limit_mbps"] == 0.5)
    page.enter("#restore")
    willing.wait_until(lambda status: status["uplink"]["limit_mbps"] == 5)
    page.enter('[name="quality_desire"]', "2", Keys.TAB, "3", Keys.TAB, "40")
    tuned = {"cooperating": True, "quality_desire": 2, "segments": 3, "price_per_gb": 40}
    wait_until(lambda: willing.get("report")["tuning"] == tuned)
    page.enter("#stop")
    willing.wait_for_state("idle")
    page.enter("#cooperation")
    for device in (host, willing):
        device.wait_until(lambda status: not status["cooperating"])

    page.tab_to("#target")
    page.press("private")
    page.enter("#cut")
    page.wait_for("#outcome", "api.allow_remote_control")
    assert private.status()["uplink"]["limit_mbps"] == 5
    assert private.status()["cooperating"]


def test_peers_that_come_go_and_talk_nonsense_neither_break_nor_grow_the_page(lab, browser):
    page = Page(browser, lab.device("host", 5).start())
    answer = page.device.get("group")
    hollow = {"status": {"peers": [{}], "warnings": [{}]}}
    history = {"samples": [{}], "segments": [{}, {"shares": [{}, {"size_bytes": 1}]}]}
    stranger = conform(hollow | {"history": history}) | {"age_s": 0}
    answer["devices"].append(stranger)
    browser.execute_script(
        """const [answer] = arguments;
        let polls = 0;
        performance.now = () => polls * 600_000;
        window.fetch = async () => {
          answer.devices[1].status.device.id = `peer ${++polls}`;
          return { ok: true, json: async () => structuredClone(answer) };
        };""",
        answer,
    )

    def footprint():
        browser.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
        counts = browser.execute_cdp_cmd("Memory.getDOMCounters", {})
        return counts["nodes"] + counts["jsEventListeners"]

    page.poll(3)
    before = footprint()
    page.poll(40)
    wait_until(lambda: footprint() < before + 40, explain=lambda: f"{before} to {footprint()}")
    assert len(browser.find_elements("css selector", "#links .card")) == 2
    assert page.complaints() == []
    for leak in ("NaN", "null", "undefined"):
        assert leak not in page.text("body")


@pytest.mark.parametrize(
    "thorough", [False, pytest.param(True, marks=[pytest.mark.slow, pytest.mark.timeout(1200)])]
)
def test_in_no_state_does_text_overlap_or_get_cut_off(lab, browser, unavailable, thorough):
    """With CMVSD_SCREENSHOTS set to a folder, it also leaves a picture of each state there."""
    if thorough and (reason := why_no_axe()):
        unavailable(reason)
    root, faults = lab.origin.root, []
    url = lab.origin.add_synthetic("film", duration_s=600, ladder_mbps=(0.1,))
    short = {"viewer": {"max_buffer_s": 4}}
    host = lab.device("living-room", 5, short)
    peer = lab.device("the-raspberry-pi-under-the-kitchen-television", 5, CONSENT | short)
    lab.start()
    page = Page(browser, host)
    screen = '[aria-label="The screen of living-room"]'

    def look(state):
        for width, height, scheme in LOOKS if thorough else LOOKS[:1]:
            emulate(browser, width, height, scheme, motion=False)
            page.settle()
            found = browser.execute_script(CLASHES) + (axe_findings(browser) if thorough else [])
            faults.extend(f"{state}, {width} px, {scheme}: {fault}" for fault in found)
            if folder := os.environ.get("CMVSD_SCREENSHOTS"):
                page.save_picture(Path(folder, f"{state}-{width}-{scheme}.png"))

    page.wait_for("#links", "kitchen")
    look("idle")

    host.post("link", limit_mbps=0)
    for device in (host, peer):
        device.play_own(url)
    page.wait_for("#headline", "has no link, yet plays on")
    look("playing")

    peer.post("link", limit_mbps=0)
    page.wait_for(screen, "Stalled")
    look("stalled")

    for device in (host, peer):
        device.post("link", limit_mbps=None)
    with broadcast(root / "film", root / "live", segment_s=1, age_s=20):
        for device in (host, peer):
            device.play(lab.origin.url(f"live/{MANIFEST}"))
        page.wait_for(screen, "s behind")
        twin = {"name": "living-room", "bitrate_mbps": 14.2, "stall_s": 0}
        twin |= {"alone_bitrate_mbps": 10.9, "alone_stall_s": 119.5}
        host.post("stage", title="A live match", caption="Both watch one stream.", twins=[twin])
        page.wait_for("#gain", "10.9 Mbps")
        look("live")

    for device in (host, peer):
        device.post("stop")
    with pytest.raises(ApiError):
        host.play(lab.origin.url("no-such-film/manifest.mpd"))
    page.wait_for("#headline", "could not play")
    look("failed")

    peer.kill()
    page.wait_for("#links", "Out of range")
    look("peer-away")

    def reload_with_fetch(body):
        source = f"window.fetch = () => {body}"
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": source})
        browser.refresh()

    host.freeze()
    page.wait_for("#offline", "These figures are old")
    look("away")
    host.thaw()

    reload_with_fetch("new Promise(() => {})")
    page.wait_for("#headline", "Connecting")
    look("connecting")

    reload_with_fetch("Promise.reject()")
    page.wait_for("#offline", "Check that cmvsd is running")
    look("never-answered")
    assert not faults, "\n".join(faults)
