"""Plain files and web pages, through real daemons, yt-dlp and VLC."""

import json
import signal

import pytest

from tests.lab.cdn import Habits
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import APART, LAYOUTS, SECONDS, plain_file
from tests.playback.pattern import BEEP_FRAMES, FPS
from tests.playback.screen import PATIENT_ARGS, Screen, why_no_vlc

INFINITE = float("inf")
MAIN_LAYOUTS = ("index-first.mp4", "index-last.mp4")
TITLE = "Tom & <b>Jerry</b>"
PAGE = """<!doctype html><html><head><title>Tom &amp; &lt;b&gt;Jerry&lt;/b&gt;</title></head>
<body><video controls>{}<track kind="subtitles" srclang="de" src="de.vtt"></video></body></html>"""


@pytest.fixture
def screen(tmp_path, unavailable):
    if reason := why_no_vlc():
        unavailable(reason)
    return Screen(tmp_path / "screen")


def watching(lab, screen, uplink_mbps=None):
    config = {"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}}
    viewer = lab.device("viewer", uplink_mbps, config)
    viewer.environment |= screen.environment
    return viewer


def check_played(screen):
    screen.check_played(range(SECONDS * FPS))
    assert len(screen.beeps()) >= SECONDS * FPS // BEEP_FRAMES
    assert screen.sound_s() == pytest.approx(SECONDS, abs=0.5)
    assert abs(screen.sound_lag_s()) < 0.2


def site(lab, folder, files):
    """A page with a <source> for each file, by its height. Returns the page's URL."""
    folder.mkdir()
    for height, path in files.items():
        (folder / f"{height}.mp4").symlink_to(path)
    sources = (f'<source src="{h}.mp4" type="video/mp4" res="{h}">' for h in files)
    (folder / "de.vtt").write_text("WEBVTT\n\n00:01.000 --> 00:02.000\nHallo\n")
    (folder / "watch.html").write_text(PAGE.format("".join(sources)))
    return lab.origin.add_folder(folder.name, folder, "watch.html")


@pytest.mark.parametrize(
    "name",
    [
        name if name in MAIN_LAYOUTS else pytest.param(name, marks=pytest.mark.slow)
        for name in (*LAYOUTS, APART)
    ],
)
def test_a_plain_file_plays_in_vlc_on_a_device_with_no_uplink(lab, screen, name):
    lab.device("helper", INFINITE)
    viewer = watching(lab, screen)
    lab.start()
    viewer.play(lab.origin.add_folder("film", plain_file(name).parent, name))
    playback = viewer.wait_for_state("ended")["playback"]
    check_played(screen)
    assert (playback["segments_own"], playback["segments_from_peers"]) == (0, 3)
    assert playback["title"] is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [APART, "mfra.mp4", "cues-last.webm"])
def test_a_seek_in_a_plain_file_lands_on_its_key_frame_with_its_sound(lab, screen, name):
    viewer = watching(lab, screen, INFINITE)
    lab.start()
    viewer.play(lab.origin.add_folder("film", plain_file(name).parent, name))
    viewer.wait_for_state("ended")
    screen.clear()
    viewer.post("seek", position_s=4)
    wait_until(screen.frames)
    viewer.wait_for_state("ended")
    screen.check_played(range(3 * FPS, SECONDS * FPS))
    assert abs(screen.sound_lag_s()) < 0.2


def test_one_large_file_is_pooled_over_all_links_and_fetched_once(lab):
    noisy = "-s 160x90 -c:v libx264 -preset ultrafast -g 25 -b:v 600k -minrate 600k -maxrate 600k"
    path = plain_file(
        "long.mp4", f"{noisy} -bufsize 600k -nal-hrd cbr -vf noise=alls=40:allf=t", 18
    )
    helpers = [lab.device(name, 0.45) for name in ("one", "two")]  # neither is enough alone
    viewer = lab.device("viewer")
    lab.start()
    viewer.play(lab.origin.add_folder("film", path.parent, path.name))
    status = viewer.wait_until(lambda s: s["playback"]["segments_from_peers"] == 6, 120)
    size_bytes = path.stat().st_size
    assert size_bytes > 1e6
    assert status["playback"]["bytes_received"] == pytest.approx(size_bytes, rel=0.03)
    assert all(peer["bytes_taken"] > size_bytes / 4 for peer in status["peers"])
    assert len(status["peers"]) == len(helpers)


def test_a_page_plays_through_yt_dlp_on_the_own_link(lab, tmp_path):
    larger = plain_file("large.mp4", f"{LAYOUTS['index-first.mp4']} -s 256x144")
    url = site(lab, tmp_path / "site", {72: plain_file("index-last.mp4"), 144: larger})
    viewer = lab.device("viewer", INFINITE)
    lab.start()
    viewer.post("play", url=url, headers={"Referer": "http://friend.test/", "Cookie": "me=1"})
    status = viewer.wait_until(lambda s: s["playback"]["segments_own"] == 3)
    viewer.wait_for_state("playing")
    assert status["playback"]["title"].startswith(TITLE)
    assert status["playback"]["subtitle_languages"] == ["de"]
    assert TITLE in viewer.cli("status").stdout
    requests = lab.origin.log()
    assert {request.headers["Referer"] for request in requests} == {"http://friend.test/"}
    assert {request.headers["Cookie"] for request in requests} == {"me=1"}
    assert all("Mozilla" in r.headers["User-Agent"] for r in requests if r.path.endswith(".mp4"))

    summary = json.loads(viewer.cli("inspect", url, "--json").stdout)
    assert summary["title"].startswith(TITLE)
    assert [(t["height"], t["chosen"]) for t in summary["video"]] == [(72, True), (144, True)]


def test_a_page_plays_in_vlc_through_a_helper_that_has_agreed(lab, screen, tmp_path):
    files = {72: plain_file("index-last.mp4")}
    url = site(lab, tmp_path / "site", files)
    helper = lab.device("helper", INFINITE)
    viewer = watching(lab, screen)
    lab.start()
    with pytest.raises(ApiError, match=r"SIM has credit.*sharing\.resolve_pages = true"):
        viewer.play(url)
    assert not any("Mozilla" in request.headers["User-Agent"] for request in lab.origin.log())

    helper.configure({"sharing": {"resolve_pages": True}})
    helper.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "Changed: sharing.resolve_pages" in helper.log())
    viewer.play(url)
    status = viewer.wait_for_state("ended")
    check_played(screen)
    assert status["playback"]["title"].startswith(TITLE)
    wait_until(lambda: '"ended"' in json.dumps(helper.get("group")))
    assert "Jerry" not in json.dumps(helper.get("group"))
    owed = -status["peers"][0]["balance"]
    helper.wait_until(lambda s: s["peers"][0]["balance"] == owed)
    assert owed > 0


@pytest.mark.slow
def test_a_page_that_leads_to_a_manifest_has_its_ladder(lab, tmp_path):
    film = lab.origin.add_synthetic("film", duration_s=8)
    (tmp_path / "a.html").write_text(PAGE.format(f'<source src="{film}">'))
    url = lab.origin.add_folder("site", tmp_path, "a.html")
    viewer = lab.device("viewer", INFINITE)
    lab.start()
    viewer.play(url)
    assert viewer.wait_for_state("ended")["playback"]["title"].startswith(TITLE)
    assert len(json.loads(viewer.cli("inspect", url, "--json").stdout)["video"]) > 1


@pytest.mark.slow
def test_a_page_is_opened_again_when_its_urls_expire(lab, tmp_path):
    film = lab.origin.add_synthetic("film", Habits("base_url", lifetime_s=9), duration_s=24)
    (tmp_path / "a.html").write_text(PAGE.format(f'<source src="{film}">'))
    lab.device("resolver", INFINITE, {"sharing": {"resolve_pages": True}})
    lab.device("other", INFINITE, {"sharing": {"price_per_gb": 1}})
    viewer = lab.device("viewer", config={"viewer": {"max_buffer_s": 6}})
    lab.start()
    viewer.play(lab.origin.add_folder("site", tmp_path, "a.html"))
    viewer.wait_for_state("ended", 120)
    pages = [request for request in lab.origin.log() if request.path.endswith(".html")]
    assert sum("Mozilla" in request.headers["User-Agent"] for request in pages) > 1


def test_a_carriers_portal_is_still_explained(lab):
    url = lab.origin.add_synthetic("film", Habits(only_address="192.0.2.1", refusal=200))
    viewer = lab.device("viewer", INFINITE)
    lab.start()
    with pytest.raises(ApiError, match=r"HTML page.*SIM has credit.*finds no video"):
        viewer.play(url)
