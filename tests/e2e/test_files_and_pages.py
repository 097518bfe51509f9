"""Plain files and web pages, through real daemons, yt-dlp and VLC."""

import itertools
import json
import os
import shutil
import sys
import time
from collections import Counter
from pathlib import Path
from urllib.parse import urljoin

import pytest

from cmvsd.daemon.opener import PICTURE_WAIT_S
from cmvsd.demo.clip import MANIFEST
from cmvsd.net.pages.program import find_program
from tests.lab.cdn import Habits
from tests.lab.clips import synthetic_clip
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import APART, LAYOUTS, SECONDS, plain_file
from tests.playback.pattern import BEEP_FRAMES, FPS, WIDTHS, dash_clip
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


def test_a_page_plays_in_vlc_through_a_helper_with_no_yt_dlp(netlab, screen, tmp_path):
    netlab.origin_address = "11.0.0.1"  # public to the guard, but inside this test's namespaces
    netlab.network.internet.ip(f"addr add {netlab.origin_address}/32 dev lo")
    netlab.tls = True
    url = site(netlab, tmp_path / "site", {72: plain_file("index-last.mp4")})
    helper = netlab.device("helper", INFINITE)
    helper.configure({"sharing": {"allow_networks": None}})
    (tmp_path / "nothing").touch()
    helper.environment["PATH"] = os.defpath + ":/usr/sbin:/sbin"
    for folder in (Path(sys.executable).parent, *os.defpath.split(":")):
        if program := shutil.which("yt-dlp", path=folder):
            helper.host.files[program] = tmp_path / "nothing"
    viewer = watching(netlab, screen)
    netlab.start()
    viewer.play(url)
    status = viewer.wait_for_state("ended")
    check_played(screen)
    assert status["playback"]["title"].startswith(TITLE)
    wait_until(lambda: '"ended"' in json.dumps(helper.get("group")))
    assert "Jerry" not in json.dumps(helper.get("group"))
    owed = -status["peers"][0]["balance"]
    helper.wait_until(lambda s: s["peers"][0]["balance"] == owed)
    assert owed > 0
    with pytest.raises(ApiError, match="needs yt-dlp, which is not installed"):
        helper.play(url)


def test_a_pages_quality_changes_with_no_second_run_of_yt_dlp(lab, tmp_path):
    larger = plain_file("large.mp4", f"{LAYOUTS['index-first.mp4']} -s 256x144")
    url = site(lab, tmp_path / "site", {72: plain_file("index-last.mp4"), 144: larger})
    viewer = lab.device("viewer", INFINITE, {"viewer": {"max_height": 100}})
    starts = timed_yt_dlp(viewer, tmp_path / "bin")
    lab.start()
    viewer.play(url)
    viewer.post("pause")
    viewer.wait_until(lambda s: s["playback"]["heights"] == [72, 144])
    assert not any("144" in request.path for request in lab.origin.log() if request.status == 206)
    viewer.post("quality", height=144)
    wait_until(lambda: any("144" in r.path for r in lab.origin.log() if r.status == 206))
    assert len(starts.read_text().split()) == 1


def timed_yt_dlp(device, folder):
    """Returns a file that gets the date of each start of the device's yt-dlp."""
    folder.mkdir()
    starts = folder / "starts"
    script = f'#!/bin/sh\ndate +%s.%N >> "{starts}"\nexec "{find_program()}" "$@"\n'
    (folder / "yt-dlp").write_text(script)
    (folder / "yt-dlp").chmod(0o755)
    device.environment["PATH"] = f"{folder}:{os.environ['PATH']}"
    return starts


def test_a_page_bound_to_an_address_is_opened_once_for_each_link_after_the_picture(
    netlab, tmp_path
):
    netlab.tls = True
    helpers = [netlab.device(name, 1) for name in ("one", "two", "three")]
    viewer = netlab.device("viewer")
    starts = timed_yt_dlp(viewer, tmp_path / "bin")
    netlab.start()
    folder = synthetic_clip(tmp_path / "clip", duration_s=240, segment_s=2, ladder_mbps=(0.5, 2.4))
    (folder / "a.html").write_text(PAGE.format(f'<source src="{MANIFEST}">'))
    habits = Habits("session", bound=True, delay_s=0.2)
    asked_at = time.time()
    viewer.play(netlab.origin.add_folder("site", folder, "a.html", habits))

    def is_pooled():
        served = [r for r in netlab.origin.log() if r.status in (200, 206) and "chunk-" in r.path]
        counts = Counter(client for client, _ in {(r.client, r.path) for r in served})
        return all(counts[helper.host.uplink_address] >= 6 for helper in helpers)

    wait_until(is_pooled, 90, netlab.describe)
    first_at, *later = map(float, starts.read_text().split())
    picture_at = asked_at + viewer.status()["playback"]["startup_s"]
    print(f"picture {picture_at - asked_at:.1f} s, yt-dlp {[at - asked_at for at in later]}")
    assert len(later) == len(helpers) - 1
    assert min(later) > min(picture_at, first_at + PICTURE_WAIT_S)
    assert "set aside" not in viewer.log()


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
    lab.device("helper", INFINITE)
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


@pytest.mark.slow
def test_fragments_that_each_describe_themselves_play_in_vlc(lab, screen, tmp_path):
    """YouTube serves a stream so that has just ended. A script gives yt-dlp's account of it."""
    clip, folder = dash_clip(SECONDS, widths=WIDTHS[:1]), tmp_path / "site"
    folder.mkdir()
    for track, number in itertools.product((0, 1), range(SECONDS)):
        parts = clip / f"init-stream{track}.m4s", clip / f"chunk-stream{track}-{number + 1:05}.m4s"
        (folder / f"{track}-{number}.m4s").write_bytes(b"".join(x.read_bytes() for x in parts))
    (folder / "a.html").write_text(PAGE)
    url = lab.origin.add_folder("site", folder, "a.html")
    formats = [
        {"protocol": "http_dash_segments", "ext": "mp4", "target_duration": 1}
        | {"vcodec": vcodec, "acodec": acodec}
        | {"fragments": [{"url": urljoin(url, f"{track}-{n}.m4s")} for n in range(SECONDS)]}
        for track, (vcodec, acodec) in enumerate([("avc1", "none"), ("none", "mp4a.40.2")])
    ]
    (tmp_path / "yt-dlp").write_text(f"#!/bin/sh\necho '{json.dumps({'formats': formats})}'\n")
    (tmp_path / "yt-dlp").chmod(0o755)
    lab.device("helper", INFINITE)
    viewer = watching(lab, screen)
    viewer.environment["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    lab.start()
    viewer.play(url)
    viewer.wait_for_state("ended")
    check_played(screen)
