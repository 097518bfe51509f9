"""Each version's daemons are taken through the same steps, and what they answer is compared."""

import json
import re
import shutil

from tests.lab.lab import Lab
from tests.lab.waiting import wait_until
from tests.release.comparing import assert_fields_kept, assert_kept, without_retired_keys
from tests.release.versions import CHECKOUT

TWIN = {"name": "a", "bitrate_mbps": 1, "stall_s": 0, "alone_bitrate_mbps": 1, "alone_stall_s": 2}
STAGE = {"title": "A", "caption": "B", "video_url": "http://127.0.0.1/film.mpd", "twins": [TWIN]}
ARGUMENTS = {
    "seek": {"position_s": 1},
    "volume": {"percent": 40},
    "subtitles": {"language": None},
    "link": {"limit_mbps": None},
    "tune": {"cooperating": True, "quality_desire": 2, "segments": 2, "price_per_gb": 9},
    "ledger/settle": {"peer": "viewer"},
    "stage": STAGE,
}


def paths_of(pattern, page):
    """The paths that a route stands for: its alternatives, or else those that the page names."""
    variable = re.fullmatch(r"(.*?)\{\w+:(.*)\}", pattern)
    if not variable:
        return [pattern]
    start, rule = variable.groups()
    if re.fullmatch(r"[\w|]+", rule):
        return [start + word for word in rule.split("|")]
    named = [m[0] for m in re.finditer(f"{start.lstrip('/')}(?:{rule})", page)]
    return [f"/{path}" for path in named]


def metrics_in(text):
    for line in text.splitlines():
        if line.startswith("# TYPE"):
            yield line
        elif not line.startswith("#"):
            labels = re.findall(r'(\w+)="([^"]*)"', line)
            names = sorted(f"{k}={v}" if k == "state" else k for k, v in labels)
            name = re.match(r"\w+", line)[0]
            yield from (f"{name}{{{label}}}" for label in ["", *names])


def busy_pair(lab, version):
    """A helper and a viewer with something in every list: trades, history, a stage, a warning."""
    helper = lab.device("helper", 50)
    viewer = lab.device("viewer", None, {"viewer": {"max_buffer_s": 4}})
    helper.python = viewer.python = version.python
    lab.start()
    url = lab.origin.add_synthetic("film", duration_s=120, ladder_mbps=(0.05, 0.1))
    viewer.play(url)
    viewer.wait_for_state("playing")
    helper.wait_until(lambda status: status["peers"][0]["balance"] > 0)
    helper.configure({"sharing": {"enabled": False}})
    helper.post("config/reload")

    def filled():
        seen = helper.get("group")["devices"]
        if len(seen) < 2 or not all(each["history"]["samples"] for each in seen):
            return False
        return seen[1]["history"]["segments"] and seen[1]["status"]["warnings"]

    wait_until(filled, explain=lab.describe)
    wait_until(lambda: len(viewer.get("group")["devices"]) == 2, explain=lab.describe)
    return helper, viewer, url


def observe(version, routes, folder):
    seen = {"routes": [], "json": {}, "metrics": [], "commands": {}}

    def ask(device, method, pattern, path, arguments=None):
        body = json.dumps(arguments or {}) if method == "POST" else None
        status, headers, answer = device.request(method, path, body)
        kind = headers.get_content_type()
        name = f"{method} {pattern if '.' in path else path}"  # the page's files may be renamed
        seen["routes"].append(f"{name} answers {status} with {kind}")
        if kind == "application/json":
            document = json.loads(answer)
            if "devices" in document:  # a peer's report is not made by the same code as its own
                document["peers' devices"] = document["devices"][1:]
                del document["devices"][1:]
            seen["json"].setdefault(name, []).append(document)
        elif path == "/metrics":
            seen["metrics"] += metrics_in(answer.decode())

    with Lab(folder) as lab:
        helper, viewer, url = busy_pair(lab, version)
        page = helper.request("GET", "/")[2].decode()
        calls = [(m, pattern, path) for m, pattern in routes for path in paths_of(pattern, page)]
        helper.post("stage", **STAGE)
        for call in (call for call in calls if call[0] == "GET"):
            ask(helper, *call)
            ask(viewer, *call)
        ask(helper, "GET", "/missing", "/missing")
        for words in ("status", "ledger", "config show", "doctor"):
            seen["commands"][words] = json.loads(viewer.cli(*words.split(), "--json").stdout)
        seen["columns"] = viewer.cli("ledger", "--csv").stdout.splitlines()[0].split(",")

        helper.configure({"device": {"name": "renamed"}, "viewer": {"max_height": 720}})
        arguments = ARGUMENTS | {"play": {"url": url}}
        posts = [call for call in calls if call[0] != "GET"]
        for call in sorted(posts, key=lambda call: call[2].endswith("/stop")):
            ask(helper, *call, arguments.get(call[2].removeprefix("/api/v1/")))
    return seen


def test_every_route_json_field_config_key_and_metric_is_still_there(release, tmp_path, subtests):
    routes = release.probe("routes")
    old = observe(release, routes, tmp_path / "release")
    new = observe(CHECKOUT, routes, tmp_path / "checkout")
    refused = [each for each in old["routes"] if " 200 " not in each and "/missing" not in each]
    assert not refused, "Give these routes their ARGUMENTS."
    configs = old["json"]["GET /api/v1/config"]
    configs[:] = map(without_retired_keys, configs)
    old["commands"]["config show"] = without_retired_keys(old["commands"]["config show"])
    for part in ("routes", "metrics"):
        with subtests.test(part):
            assert_kept(old[part], new[part])
    for part in ("json", "commands"):
        with subtests.test(part):
            assert_fields_kept(old[part], new[part])
    assert new["columns"][: len(old["columns"])] == old["columns"]


def test_the_demo_keeps_its_json_fields(release, tmp_path, unavailable):
    if not shutil.which("ffmpeg"):
        unavailable("ffmpeg is not installed")
    (tmp_path / "one.toml").write_text('[[device]]\nname = "one"\nuplink_mbps = 20\n')
    words = ("demo", "one.toml", "--headless", "--compare", "--duration", 1, "--port", 0, "--json")
    old, new = (json.loads(version.cli(*words, cwd=tmp_path)) for version in (release, CHECKOUT))
    for status in (*old["devices"], *old["alone"]):
        status["warnings"].clear()  # they come and go; the test above brings one about
    assert_fields_kept(old, new)
