"""Videos in turn on a real daemon: the queue, lists, and links that fail."""

import json
import math
import socket

import pytest

from tests.lab.cdn import Habits
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until


@pytest.fixture
def den(lab):
    return lab.device("den", math.inf).start()


@pytest.fixture
def silent_origin():
    """Accepts connections, and never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


def film(lab, name, duration_s=600, **options):
    return lab.origin.add_synthetic(name, duration_s=duration_s, segment_s=1, **options)


def serve_list(lab, tmp_path, name, text):
    folder = tmp_path / name.replace(".", "-")
    folder.mkdir()
    (folder / name).write_text(text)
    return lab.origin.add_folder(folder.name, folder, name)


def playing(device, duration_s):
    def is_that_film(status):
        playback = status["playback"]
        return (playback["state"], playback["duration_s"]) == ("playing", duration_s)

    return device.wait_until(is_that_film)


def messages(status, code):
    return [warning["message"] for warning in status["warnings"] if warning["code"] == code]


def queued(device):
    return [video["url"] for video in device.get("queue")["videos"]]


def test_several_links_play_in_turn_and_one_that_fails_is_passed_over(lab, den):
    urls = [film(lab, "one", 2), lab.origin.url("gone/video.mpd"), film(lab, "two", 500)]
    last = film(lab, "three")
    assert den.cli("play", *urls, last).returncode == 0
    status = playing(den, 500)
    (skipped,) = messages(status, "queue-skipped")
    assert "was passed over" in skipped
    assert "404" in skipped
    assert (status["playback"]["queued"], queued(den)) == (1, [last])
    assert den.cli("next").returncode == 0
    assert playing(den, 600)["playback"]["queued"] == 0
    refused = den.cli("next")
    assert (refused.returncode, "queue is empty" in refused.stderr) == (1, True)


def test_a_list_plays_in_turn_with_its_titles(lab, den, tmp_path):
    first, second = film(lab, "one", 500), film(lab, "two")
    inner = serve_list(lab, tmp_path, "in.pls", f"[playlist]\nFile1={second}\nTitle1=Two\n")
    outer = f"#EXTM3U\n#EXTINF:-1,One\n../one/manifest.mpd\nrtsp://127.0.0.1/x\n{inner}\n{first}\n"
    den.play(serve_list(lab, tmp_path, "evening.m3u", outer))
    playback = playing(den, 500)["playback"]
    assert (playback["title"], playback["queued"]) == ("One", 3)
    den.post("next")
    status = playing(den, 600)
    assert (status["playback"]["title"], queued(den)) == ("Two", [first])
    assert "not a web address" in messages(status, "queue-skipped")[0]


def test_a_list_that_names_itself_ends(lab, den, tmp_path):
    with pytest.raises(ApiError, match="may name itself"):
        den.play(serve_list(lab, tmp_path, "loop.m3u", "#EXTM3U\nloop.m3u\n"))


def test_failures_in_a_row_do_not_use_up_the_queue(lab, den):
    with pytest.raises(ApiError, match="404"):
        den.post("play", urls=[lab.origin.url(f"gone/{n}.mpd") for n in range(3)])
    den.post("queue/add", urls=[lab.origin.url(f"gone/{n}.mpd") for n in range(15)])
    with pytest.raises(ApiError, match="404"):
        den.post("next")
    assert len(queued(den)) == 4


def test_the_queue_outlasts_a_restart_but_holds_no_login(lab, den):
    url = film(lab, "one")
    added = den.cli("queue", "add", url.replace("//", "//me:hunter2@"), "-H", "X-Pass: hunter2")
    assert "cmvsd next" in added.stdout
    assert den.cli("queue", "add", url, "not a link").returncode == 1
    den.stop()
    assert "hunter2" not in (den.state_dir / "queue.json").read_text()
    den.start()
    assert json.loads(den.cli("queue", "--json").stdout) == {
        "videos": [{"url": url, "title": None}]
    }
    assert den.status()["playback"]["state"] == "idle"
    den.post("next")
    playing(den, 600)
    den.post("queue/add", url=url)
    assert den.cli("queue", "clear").returncode == 0
    assert not (den.state_dir / "queue.json").exists()


@pytest.mark.parametrize("helped", [False, True], ids=["own link", "helper"])
def test_a_mistyped_link_leaves_the_film_and_the_queue_as_they_were(lab, helped):
    if helped:
        lab.device("helper", math.inf)
    den = lab.device("den", None if helped else math.inf)
    lab.start()
    urls = [film(lab, "one"), film(lab, "two", 500)]
    den.post("play", urls=urls)
    playing(den, 600)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = f"http://127.0.0.1:{closed.getsockname()[1]}/video.mpd"
        for wrong in lab.origin.url("one/vidoe.mpd"), nobody, "htp:/x":
            with pytest.raises(ApiError):
                den.play(wrong)
    with pytest.raises(ApiError, match="only 500 s long"):
        den.post("play", url=urls[1], position_s=550)
    status = den.status()
    assert (status["playback"]["duration_s"], status["playback"]["error"]) == (600, None)
    assert (queued(den), messages(status, "play-failed")) == (urls[1:], [])
    den.post("seek", position_s=300)
    den.wait_until(lambda status: status["playback"]["position_s"] > 301)


def test_a_silent_origin_is_named_while_the_film_plays_on(lab, den, silent_origin):
    den.play(film(lab, "one"))
    playing(den, 600)
    assert den.play(f"http://{silent_origin}/video.mpd") == {"opening": True}
    status = den.wait_until(lambda status: messages(status, "origin-slow"))
    assert silent_origin.replace(":", " port ") in messages(status, "origin-slow")[0]
    assert status["playback"]["duration_s"] == 600
    den.post("seek", position_s=300)
    den.wait_until(lambda status: status["playback"]["position_s"] > 301)
    den.post("stop")
    den.wait_until(lambda status: not status["warnings"])


def test_a_link_that_is_opening_outlasts_the_end_of_the_film_before(lab, den):
    slow = film(lab, "slow", habits=Habits(delay_s=3))
    den.play(film(lab, "short", 2))
    den.play(slow)
    assert den.status()["playback"]["duration_s"] == 600


def test_a_half_watched_link_offers_its_place_and_keeps_it(lab, den):
    def place_s():
        return den.get("recent")["videos"][0]["position_s"]

    url = film(lab, "one")
    den.post("play", url=url, position_s=250)
    playing(den, 600)
    den.post("stop")
    left_s = place_s()
    assert "cmvsd seek 4:" in den.cli("play", url).stdout
    playback = den.wait_until(lambda status: status["playback"]["position_s"] > 1)["playback"]
    assert playback["position_s"] < 200
    assert playback["resume_position_s"] == left_s
    den.post("stop")
    assert place_s() == left_s

    den.play(url)
    den.post("seek", position_s=100)
    assert den.status()["playback"]["resume_position_s"] is None
    wait_until(lambda: 100 <= place_s() < 200)
    den.post("play", url=url, position_s=0)
    assert place_s() < 100


def test_an_outage_does_not_use_up_the_queue(lab, den):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        urls = [f"http://127.0.0.1:{closed.getsockname()[1]}/{n}.mpd" for n in range(2)]
        den.play(film(lab, "one"))
        den.post("queue/add", urls=urls)
        with pytest.raises(ApiError, match=r"1\.mpd' cannot be played"):
            den.post("next")
        assert queued(den) == urls
        den.post("queue/add", url=film(lab, "two", 500))
        den.post("next")
    assert playing(den, 500)["playback"]["queued"] == 0


def test_the_queue_goes_on_if_the_film_ends_while_a_wrong_link_is_tried(lab, den):
    wrong = film(lab, "slow", habits=Habits(delay_s=4)).replace("manifest", "manifets")
    den.post("play", urls=[film(lab, "short", 2), film(lab, "two", 500)])
    with pytest.raises(ApiError, match="404"):
        den.play(wrong)
    playing(den, 500)


def test_a_video_leaves_the_queue_only_once_it_has_opened(lab, den, silent_origin):
    urls = [f"http://{silent_origin}/video.mpd", film(lab, "two", 500)]
    den.post("play", urls=[film(lab, "short", 1), *urls])
    wait_until(lambda: f"Opening http://{silent_origin}" in den.log())
    assert queued(den) == urls
    den.post("next")
    assert playing(den, 500)["playback"]["queued"] == 0
