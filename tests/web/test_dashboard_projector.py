"""The page on a projector, with reports that the tests write, so that each state holds still."""

import re
from pathlib import Path

import pytest
from selenium.webdriver import Keys

from cmvsd.daemon.peer_reports import conform
from cmvsd.demo.looks import look_at
from tests.lab.browser import emulate
from tests.lab.dashboard import Page, browser_or_skip

CLASHES = Path(__file__).with_name("clashes.js").read_text()
FRONT, BACK = "raspberrypi-lecture-hall-front", "raspberrypi-lecture-hall-back"
ROOM_ABOVE_BUTTONS = (
    "e.closest('.card').lastChild.getBoundingClientRect().top - e.getBoundingClientRect().bottom"
)
TUNING = {"cooperating": True, "quality_desire": 1, "segments": 1, "price_per_gb": 10}


@pytest.fixture
def browser(tmp_path, unavailable):
    yield from browser_or_skip(tmp_path, unavailable)


@pytest.fixture
def page(lab, browser):
    return Page(browser, lab.device("host", 5).start())


def report(name, state="playing", limit_mbps=None, cooperating=True, **brought_bytes):
    """Returns a device's report. It has just got one segment, of which each link brought a part."""
    uplink = {"up": True, "rate_mbps": 3, "limit_mbps": limit_mbps, "override_mbps": limit_mbps}
    status = {"device": {"id": name, "name": name}, "cooperating": cooperating, "uplink": uplink}
    status["playback"] = {"state": state, "bitrate_mbps": 2.2, "buffer_s": 9}
    shares = [{"helper": helper, "size_bytes": size} for helper, size in brought_bytes.items()]
    segment = {"age_s": 1, "size_bytes": sum(brought_bytes.values()), "shares": shares}
    history = {"segments": [segment] if shares else []}
    return conform({"controllable": True, "status": status, "history": history}) | {"age_s": 0}


def answer(own, *peers, auction=None, **stage):
    own |= {"tuning": TUNING, "auction": auction}
    return {"devices": [own, *peers], "access": "open", "stage": stage or None}


def test_together_is_green_only_where_it_is_the_better_figure(page):
    def colours(bitrate_mbps, stall_s):
        twin = {"name": "a", "bitrate_mbps": bitrate_mbps, "stall_s": stall_s}
        twin |= {"alone_bitrate_mbps": 2, "alone_stall_s": 36}
        page.answer_with(answer(report("a"), twins=[twin]))
        return page.each("#gain .together b", "getComputedStyle(e).color")

    green, red, plain = "rgb(8, 117, 79)", "rgb(194, 31, 48)", "rgb(17, 26, 43)"
    assert colours(3, 67) == [green, red]
    assert colours(1, 5) == [red, green]
    assert colours(2.01, 36.2) == [plain, plain]


def test_a_sentence_names_all_the_help_that_goes_on_and_none_that_has_ended(page):
    screen = '[aria-label="The screen of a"] .source'
    page.answer_with(answer(report("a", a=900, b=100), report("b", "idle")))
    assert page.text(screen) == "own link + b"

    with_copy = report("a", a=900)
    (copy,) = report("a", b=100)["history"]["segments"]
    with_copy["history"]["segments"].append(copy | {"shared": True})
    page.answer_with(answer(with_copy, report("b")))
    assert page.text(screen).startswith("own link +")

    page.answer_with(answer(report("a", limit_mbps=0, b=100), report("b", "idle")))
    assert page.text("#headline") == "a has no link, yet plays on, thanks to b"
    apart = report("a", "playing", 0, False, b=100), report("b", "idle", None, False)
    page.answer_with(answer(*apart))
    assert page.text("#headline") == "Cooperation is off: a plays from its buffer"


def test_the_colours_are_those_of_the_videos_and_do_not_depend_on_who_came_first(page):
    names = [f"pi {number}" for number in range(13)]
    cast = [{"name": name} for name in names]
    page.answer_with(answer(*map(report, reversed(names)), cast=cast))
    for place, name in enumerate(names):
        assert re.search("#[0-9a-f]{6}", page.looks()[name][0])[0] == look_at(place).colour

    seen = []
    for order in (names[:8], names[7::-1]):
        page.browser.refresh()
        for count in (2, 8):
            page.answer_with(answer(*map(report, order[:count])))
        seen.append(page.looks())
    assert seen[0] == seen[1]
    assert len({colour for colour, _ in seen[0].values()}) == 8


def test_names_can_be_told_apart_and_the_board_stands_still(page):
    bid = {"size_bytes": 1_250_000, "price": 0.229, "cost": 0.04, "weight": 0.59, "won": False}
    bids = [bid | {"bidder": name, "payment": 0.1, "bitrates_mbps": [5]} for name in (FRONT, BACK)]
    bids[0]["won"] = True
    auction = {"age_s": 0, "k": 1, "bids": bids}
    helpers = {"kitchen-television": 500, "hallway-television": 400}

    def group(limit_mbps, caption, **brought_bytes):
        viewers = (report(name, "playing", limit_mbps, **brought_bytes) for name in (FRONT, BACK))
        idle = (report(name, "idle") for name in helpers)
        return answer(*viewers, *idle, auction=auction, caption=caption)

    tops = "[e.closest('.card').offsetTop, e.getBoundingClientRect().top]"
    for size in ((1920, 1080), (1024, 768), (360, 740)):
        emulate(page.browser, *size, motion=False)
        page.answer_with(group(None, "Short."))
        before = page.each(".actions button:last-child", tops)
        for limit_mbps in (1.5, 0):
            page.answer_with(group(limit_mbps, "A long caption, which goes on. " * 6, **helpers))
            assert page.each(".actions button:last-child", tops) == before, size
            assert page.browser.execute_script(CLASHES) == [], size
            assert min(page.each(".cap", ROOM_ABOVE_BUTTONS), default=0) >= 0, size
        assert "have no link, yet play on, thanks to" in page.text("#headline")

        shown = page.each(".named", "[e.title, e.innerText, e.scrollWidth <= e.clientWidth]")
        alike = {tuple(each) for each in shown if each[0] in (FRONT, BACK)}
        assert alike == {(FRONT, "\u2026front", True), (BACK, "\u2026back", True)}, size


def test_only_the_start_that_long_names_share_is_left_out(page):
    cases = {
        "kitchen kite hall": "kitchen kite hall",
        "raspberrypi raspberrypi2": "~pi ~pi2",
        "livingroom-1 livingroom-2 attic": "~1 ~2 attic",
        "raspberrypi-room-9 raspberrypi-room-10": "~room-9 ~room-10",
        "livingroom-1 livingroom-2 diningroom-1 diningroom-2": "liv~1 liv~2 din~1 din~2",
    }
    script = """const [names, done] = arguments;
        import("/static/names.js").then(({ labelsOf }) => done(labelsOf(names)));"""
    for names, labels in cases.items():
        found = page.browser.execute_async_script(script, names.split())
        assert found == labels.replace("~", "\u2026").split()


def test_a_video_that_is_still_opening_is_not_called_done(page):
    page.browser.execute_script(
        """const real = window.fetch;
        const opening = { ok: true, json: async () => ({ opening: true }) };
        window.fetch = async (url, how) => (url.endsWith("play") ? opening : real(url, how));"""
    )
    page.aim_at("host")
    page.find("#url").send_keys("http://127.0.0.1/film.mpd", Keys.ENTER)
    page.wait_for("#outcome", "The video is still opening on host.")


def test_escape_closes_controls_from_anywhere_and_the_theme_outlasts_a_reload(page):
    page.click("#show-controls")
    page.click("#theme")
    page.press(Keys.ESCAPE)
    assert not page.find("#controls").is_displayed()
    page.browser.refresh()
    page.wait_for("#links", "host")
    assert page.each("html", "getComputedStyle(e).colorScheme") == ["dark"]
