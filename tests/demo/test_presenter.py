"""Whatever a presenter does to `cmvsd demo --compare`, its figures stay true."""

import contextlib
import random
import statistics
import time

import pytest

from tests.demo.presenter import ACTIONS, Auditor, Presenter
from tests.lab.dashboard import Page, browser_or_skip
from tests.lab.demo import LIGHT, Demo
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until

pytestmark = pytest.mark.realtime
TOLERANCE = 0.15
DEVICES = """
[config.viewer]
max_buffer_s = 4
[[device]]
name = "window"
uplink_mbps = [2.0, 1.2]
step_s = 5
[[device]]
name = "aisle"
uplink_mbps = 0.8
[[device]]
name = "attic"
"""
ALL_BACK = "Everybody is back."


@pytest.fixture
def browser(tmp_path, unavailable):
    yield from browser_or_skip(tmp_path, unavailable)


def scenario(rng, trips, gap_s):
    """Returns a scenario in which a device leaves and joins again, so many times."""
    text, at_s = LIGHT + DEVICES, 0
    for _ in range(trips):
        name = rng.choice(["aisle", "attic"])
        for action, wait_s in (("leave", gap_s), ("join", gap_s / 3)):
            at_s += rng.uniform(0.5, 1.5) * wait_s
            text += f'[[event]]\nat_s = {at_s:.1f}\ndevice = "{name}"\naction = "{action}"\n'
    return f'{text}say = "{ALL_BACK}"\n'


@contextlib.contextmanager
def presented(folder, rng, text, *words, actions=ACTIONS):
    with Demo(folder / "demo", text, "--compare", *words) as demo:
        presenter = Presenter(demo, rng, actions)
        yield demo, presenter, Auditor(demo)
    presenter.finish()


def audit_for(auditor, duration_s, page=None):
    """Lets the demo run for a while, as a presenter who talks does."""
    until = time.monotonic() + duration_s
    while time.monotonic() < until:
        auditor.check_totals()
        if page:
            stalls = page.each("#gain .comparison:last-child b", "parseFloat(e.innerText)")
            _, took, _ = page.balances()["window"]
            on_page = dict(zip(("together", "alone"), stalls, strict=False))
            auditor.note(on_page | {"took": float(took.split()[0])})
        time.sleep(0.2)


def test_a_short_run_of_random_actions_keeps_the_totals_the_books_and_the_twins_true(tmp_path):
    rng = random.Random(1)
    with presented(tmp_path, rng, scenario(rng, 1, 8)) as (demo, presenter, auditor):
        wait_until(lambda: demo.host.get("report")["books"]["bytes_given"], 120)
        wait_until(lambda: any(twin["alone_stall_s"] for twin in demo.stage()["twins"]), 120)
        for _ in range(2 * len(ACTIONS)):
            presenter.act()
            auditor.check()
        demo.wait_for_line(ALL_BACK)
        demo.host.wait_for_peers(2, 120)
        auditor.check()
        assert auditor.ledgers_checked > 0


def test_a_twin_gets_its_viewers_config_and_queue_and_retries_what_only_it_failed(tmp_path):
    text = LIGHT + DEVICES.partition('[[device]]\nname = "attic"')[0]
    with Demo(tmp_path / "demo", text, "--compare") as demo:
        viewer, twin = demo.devices["aisle"], demo.twins["aisle"]
        twin.wait_for_state("playing")
        viewer.configure({"viewer": {"max_buffer_s": 7}})
        viewer.post("config/reload")
        wait_until(lambda: twin.get("config")["viewer"]["max_buffer_s"] == 7)
        assert twin.status()["peers"] == []

        url = demo.stage()["video_url"]
        viewer.post("queue/add", urls=[url, url])
        viewer.post("next")
        viewer.post("quality", height=72)
        viewer.post("seek", step_s=30)
        wait_until(lambda: twin.commands()[-5:] == viewer.commands()[-5:])
        twin.wait_until(lambda status: status["playback"]["queued"] == 1)

        twin.post("stop")
        with pytest.raises(ApiError):  # as if its link had been down when it was told to play
            twin.play(f"{demo.stage()['video_url']}.gone")
        twin.wait_until(lambda status: status["playback"]["state"] == "playing")


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_long_run_of_random_actions_keeps_the_page_true(tmp_path, browser, seed):
    rng = random.Random(seed)
    with presented(tmp_path, rng, scenario(rng, 3, 25)) as (demo, presenter, auditor):
        page = Page(browser, demo.host)
        for _ in range(6 * len(ACTIONS)):
            presenter.act()
            auditor.check()
            audit_for(auditor, rng.uniform(0, 3), page)
        print(auditor.ledgers_checked, "ledgers were checked.", demo.stage()["twins"])
        assert auditor.ledgers_checked > 25
        assert page.complaints() == []


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("seed", [5, 6, 7])
def test_with_cooperation_off_together_and_alone_agree(tmp_path, seed):
    rng = random.Random(seed)
    (apart := tmp_path / "apart.toml").write_text("[group]\ncooperate = false\n")
    actions = [action for action in ACTIONS if action != "cooperation"]
    # Each device has a link here. One that never plays would make any two runs agree.
    text = scenario(rng, 2, 35).replace('"attic"\n', '"attic"\nuplink_mbps = 0.4\n', 1)
    with presented(tmp_path, rng, text, "-c", apart, actions=actions) as (demo, presenter, auditor):
        for _ in range(5 * len(actions)):
            presenter.act()
            auditor.check()
            audit_for(auditor, rng.uniform(0, 4))
        twins = demo.stage()["twins"]
    for key, total in (("bitrate_mbps", statistics.mean), ("stall_s", sum)):
        together, alone = (total(twin[run + key] for twin in twins) for run in ("", "alone_"))
        print(f"{key}: together {together:.2f}, alone {alone:.2f}")
        assert together > 0
        assert together == pytest.approx(alone, rel=TOLERANCE)
