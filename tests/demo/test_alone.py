"""What the dashboard says of streaming alone, against what real daemons say of themselves.

The bitrate is held against a second run, with cooperation off. A stall of a few seconds comes in
one run and not in the next, so the time stalled is held against the twins' own count.
"""

import json
import statistics
import subprocess
import sys

import pytest

from cmvsd.demo.children import die_with_parent
from cmvsd.demo.clip import ensure_clip
from cmvsd.demo.programme import clip_for
from cmvsd.demo.scenario_file import built_in, load_scenario
from tests.lab.browser import emulate, open_browser, why_no_browser

TOLERANCE = 0.15
LAG_S = 2  # by which the page may be behind a stall that is under way
ALONE = "return [...document.querySelectorAll('#gain .alone b')].map((b) => b.innerText)"


def demo(*words):
    return subprocess.Popen(
        [sys.executable, "-m", "cmvsd", "demo", "--headless", "--json", "--port", "0", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=die_with_parent(),
    )


def totals(scenario, statuses):
    viewers = {role.name for role in scenario.viewers}
    played = [status["playback"] for status in statuses if status["device"]["name"] in viewers]
    assert len(played) == len(viewers)
    assert not any(playback["segments_from_peers"] for playback in played)
    return (
        statistics.mean(playback["mean_bitrate_mbps"] for playback in played),
        sum(scenario.duration_s if p["startup_s"] is None else p["stall_s"] for p in played),
    )


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", built_in())
def test_the_dashboard_is_right_about_streaming_alone(name, tmp_path, unavailable):
    if reason := why_no_browser():
        unavailable(reason)
    scenario = load_scenario(built_in()[name])
    ensure_clip(clip_for(scenario.duration_s))
    (apart := tmp_path / "apart.toml").write_text("[group]\ncooperate = false\n")
    with (
        open_browser(tmp_path / "profile") as browser,
        demo(name, "--compare") as shown,
        demo(name, "-c", apart) as reference,
    ):
        emulate(browser, 1280, 720, motion=False)
        browser.get(next(line.split()[1] for line in shown.stderr if line.startswith("Dashboard:")))
        statuses, told = shown.communicate()
        twins = json.loads(statuses)["alone"]
        said = browser.execute_script(ALONE)  # the page keeps its last figures
        others = json.loads(reference.communicate()[0])["devices"]

    said_mbps, said_s = (float(words.split()[0]) for words in said)
    (_, twins_s), (others_mbps, others_s) = totals(scenario, twins), totals(scenario, others)
    print(f"{name}: the page says {said}; a second run, {others_mbps:.2f} Mbps, {others_s:.1f} s")
    print(told[told.rfind(f"{scenario.title}, after") :])  # for docs/performance.md
    assert said_mbps == pytest.approx(others_mbps, rel=TOLERANCE)
    assert said_s == pytest.approx(twins_s, rel=TOLERANCE, abs=LAG_S * len(twins))
