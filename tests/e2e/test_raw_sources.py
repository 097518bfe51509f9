"""Files and endless streams that VLC reads itself, through real daemons."""

import json
import math
import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.e2e.books import wait_for_agreement
from tests.lab.cdn import Habits
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import plain_file
from tests.media.making import base_url, box, mpd, video
from tests.playback.pattern import BEEP_FRAMES, FPS
from tests.playback.raw_files import FILMS, H264, SOUNDS, bilingual_film, raw_file, with_edits
from tests.playback.screen import PATIENT_ARGS

slow = pytest.mark.slow
NOISY = "-b:v 600k -minrate 600k -maxrate 600k -bufsize 600k -nal-hrd cbr"


def watching(lab, screen, link="own", **settings):
    """Returns a device with real VLC, on its own link or with none but a helper's."""
    if link == "helper":
        lab.device("helper", math.inf)
    config = {"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}, "viewer": settings}
    viewer = lab.device("viewer", math.inf if link == "own" else None, config)
    viewer.environment |= screen.environment
    lab.start()
    return viewer


def serve(lab, path, habits=None):
    return lab.origin.add_folder("film", path.parent, path.name, habits)


def playback(device):
    return device.status()["playback"]


def reach(device, position_s):
    def is_there(status):
        assert status["playback"]["state"] != "failed", device.explain()
        return status["playback"]["position_s"] >= position_s

    return device.wait_until(is_there)["playback"]


def first_number(screen, least=0):
    return wait_until(lambda: [n for n in screen.numbers() if n is not None and n >= least])[0]


@pytest.mark.parametrize(
    ("name", "link"),
    [
        (name, link)
        if (name, link) == ("film.mkv", "helper")
        else pytest.param(name, link, marks=slow)
        for name in FILMS | SOUNDS
        for link in ("own", "helper")
    ],
)
def test_a_file_plays_whole_with_true_figures(lab, screen, name, link):
    seconds = 7 if name == "fragments.mp4" else 4
    path, viewer = raw_file(name, seconds), watching(lab, screen, link)
    viewer.play(serve(lab, path))
    status = viewer.wait_for_state("ended")
    figures = status["playback"]
    if name in FILMS:
        screen.check_played(range(seconds * FPS))
        assert abs(screen.sound_lag_s()) < 0.2
    assert screen.sound_s() == pytest.approx(seconds, abs=0.4)
    assert figures["position_s"] == figures["duration_s"] == pytest.approx(seconds, abs=0.6)
    assert figures["bitrate_mbps"] == pytest.approx(path.stat().st_size * 8e-6 / seconds, rel=0.2)
    assert (figures["stalls"], figures["live"], status["warnings"]) == (0, False, [])
    assert figures["bytes_received"] == path.stat().st_size


@slow
@pytest.mark.parametrize("name", FILMS)
def test_a_film_resumes_and_is_sought_in(lab, screen, name):
    viewer = watching(lab, screen)
    viewer.post("play", url=serve(lab, raw_file(name, 40)), position_s=30)
    assert first_number(screen) / FPS == pytest.approx(30, abs=2)
    assert viewer.wait_for_state("playing")["playback"]["position_s"] == pytest.approx(31, abs=3)
    viewer.post("seek", position_s=10)
    shown = wait_until(lambda: [n for n in screen.numbers() if n is not None and n < 25 * FPS])
    assert shown[0] / FPS == pytest.approx(10, abs=2)
    assert viewer.wait_for_state("playing")["playback"]["position_s"] == pytest.approx(11, abs=3)


@slow
@pytest.mark.parametrize("name", SOUNDS)
def test_a_podcast_resumes_where_it_was_left(lab, screen, name):
    viewer = watching(lab, screen)
    viewer.post("play", url=serve(lab, raw_file(name, 40)), position_s=36)
    assert viewer.wait_for_state("ended")["playback"]["duration_s"] == pytest.approx(40, rel=0.15)
    assert screen.sound_s() == pytest.approx(4, abs=1.5 if name != "talk.aac" else 4)


@slow
def test_a_pause_holds_and_a_crash_costs_only_a_restart(lab, screen):
    viewer = watching(lab, screen)
    viewer.play(serve(lab, raw_file("film.mkv", 40)))
    reach(viewer, 1)
    viewer.post("pause")
    paused_s = viewer.wait_for_state("paused")["playback"]["position_s"]
    viewer.wait_until(lambda s: s["playback"]["buffer_s"] == pytest.approx(40 - paused_s, abs=0.7))
    viewer.post("resume")
    reach(viewer, 3)
    screen.check_played(range(screen.numbers()[-1] + 1))
    last = screen.frames()[-1]
    os.kill(last.pid, signal.SIGKILL)
    resumed = wait_until(lambda: [frame for frame in screen.frames() if frame.pid != last.pid])
    assert abs(resumed[0].number - last.number) <= 2 * FPS
    with pytest.raises(ApiError, match="only 40 s long"):
        viewer.post("seek", position_s=50)


@slow
@pytest.mark.parametrize(("name", "codec"), [("two.mkv", "srt"), ("two.mp4", "mov_text")])
def test_a_files_own_sound_and_subtitles_are_chosen_by_language(lab, screen, tmp_path, name, codec):
    viewer = watching(lab, screen, language="de", subtitles="fr")
    viewer.play(serve(lab, bilingual_film(tmp_path, name, codec)))
    figures = reach(viewer, 2)
    assert (figures["subtitles"], figures["subtitle_languages"]) == ("fre", ["fre"])
    lettered = len(screen.checksums())
    viewer.post("subtitles", language="off")
    viewer.wait_for_state("ended")
    assert screen.sound_s() > 6
    assert len(screen.beeps()) <= 1  # in an MP4, VLC may have begun with the other
    with_text = {checksum for _, checksum in screen.checksums()[10:lettered]}
    after = {checksum for _, checksum in screen.checksums()[-FPS:]}

    screen.clear()
    viewer.post("seek", position_s=0)
    wait_until(screen.frames)
    viewer.wait_for_state("ended")
    plain = {checksum for _, checksum in screen.checksums()}
    assert with_text
    assert with_text.isdisjoint(plain)
    assert len(after & plain) > len(after) / 2


@slow
@pytest.mark.parametrize("codec", ["", "-c:v libvpx-vp9 -deadline realtime -cpu-used 8"])
@pytest.mark.parametrize("stretches_s", [[(1.6, 4.4)], [(0, 2), (3.48, 5), (5.12, 6.5)]])
def test_what_an_edit_list_cuts_off_is_not_shown(lab, screen, tmp_path, stretches_s, codec):
    data = plain_file("index-last.mp4", f"{H264} -c:a aac {codec}").read_bytes()
    (tmp_path / "cut.mov").write_bytes(with_edits(data, stretches_s))
    viewer = watching(lab, screen)
    viewer.play(serve(lab, tmp_path / "cut.mov"))
    duration_s = viewer.wait_for_state("ended")["playback"]["duration_s"]
    kept = {n for a, b in stretches_s for n in range(round(a * FPS), round(b * FPS + 0.01))}
    assert set(screen.numbers()) <= kept
    lost = FPS if codec else 6  # VP9 goes to VLC in Matroska, where it begins at a key frame
    assert len(screen.numbers()) >= len(kept) - lost * len(stretches_s)
    assert len(screen.beeps()) <= sum(n % BEEP_FRAMES == 0 for n in kept)
    assert duration_s == pytest.approx(len(kept) / FPS, abs=0.1)


@slow
def test_a_file_is_pooled_over_all_links_and_shared_by_its_viewers(lab, screen):
    path = plain_file("noisy.mkv", f"{H264} -c:a aac {NOISY}", 18)
    for name in ("one", "two"):
        lab.device(name, 0.45)  # neither is enough alone
    later = lab.device("later")
    viewer = watching(lab, screen, link=None)
    url, size_bytes = serve(lab, path), path.stat().st_size
    viewer.play(url)
    reach(viewer, 3)
    later.play(url)
    status = viewer.wait_for_state("ended")
    screen.check_played(range(18 * FPS))
    taken = {peer["name"]: peer["bytes_taken"] for peer in status["peers"]}
    assert min(taken["one"], taken["two"]) > size_bytes / 5
    assert later.wait_for_state("ended")["playback"]["bytes_saved"] > size_bytes / 3
    wait_for_agreement(*lab.devices)


@slow
def test_a_file_that_is_replaced_by_one_of_the_same_size_is_not_joined_to_it(lab, screen, tmp_path):
    data = plain_file("noisy.mkv", f"{H264} -c:a aac {NOISY}", 18).read_bytes()
    (tmp_path / "film.mkv").write_bytes(data)
    viewer = watching(lab, screen, max_buffer_s=4)
    viewer.play(serve(lab, tmp_path / "film.mkv"))
    reach(viewer, 1)
    (tmp_path / "new.mkv").write_bytes(data[:100_000] + data[:100_000:-1] + b"\0")
    (tmp_path / "new.mkv").rename(tmp_path / "film.mkv")
    status = viewer.wait_until(lambda s: s["playback"]["state"] in ("ended", "failed"))
    assert "has changed on the server" in status["playback"]["error"]
    assert None not in screen.numbers()


@slow
@pytest.mark.parametrize("habits", [Habits(states_no_length=True), Habits(ignores_range=True)])
@pytest.mark.parametrize("name", ["film.mkv", "fast.mp4"])
def test_a_file_with_no_ranges_plays_over_one_link(lab, screen, name, habits):
    path = plain_file(name, f"{H264} -c:a aac {NOISY} -movflags faststart")
    viewer = watching(lab, screen, "helper")
    viewer.play(serve(lab, path, habits))
    figures = viewer.wait_for_state("ended")["playback"]
    screen.check_played(range(7 * FPS))
    assert (figures["bytes_from_peers"], figures["live"]) == (path.stat().st_size, False)
    wait_for_agreement(*lab.devices)
    screen.clear()
    viewer.post("seek", position_s=5)
    assert first_number(screen) / FPS == pytest.approx(5, abs=0.5)


@slow
def test_a_file_with_no_ranges_goes_on_where_it_was_when_its_link_dies(lab, screen):
    path = plain_file("noisy.mkv", f"{H264} -c:a aac {NOISY}", 18)
    first = lab.device("first", 1, {"sharing": {"price_per_gb": 1}})
    viewer = watching(lab, screen, "helper")
    viewer.play(serve(lab, path, Habits(states_no_length=True)))
    reach(viewer, 2)
    first.kill()
    viewer.wait_for_state("ended")
    numbers = screen.numbers()
    assert numbers == sorted(set(numbers))
    assert len(numbers) > 17 * FPS


@slow
def test_a_film_with_no_ranges_and_few_subtitles_keeps_its_position(lab, screen, tmp_path):
    viewer = watching(lab, screen)
    viewer.play(serve(lab, bilingual_film(tmp_path), Habits(ignores_range=True)))
    assert reach(viewer, 3)["position_s"] == pytest.approx(screen.numbers()[-1] / FPS, abs=1)
    status = viewer.wait_for_state("ended")
    assert (round(status["playback"]["position_s"]), status["warnings"]) == (7, [])


@slow
@pytest.mark.parametrize("name", ["film.mkv", "film.ts", "talk.mp3", "talk.ogg", "talk.flac"])
def test_a_start_past_the_end_is_refused(lab, screen, name):
    with pytest.raises(ApiError, match="Choose an earlier"):
        watching(lab, screen).post("play", url=serve(lab, raw_file(name, 4)), position_s=120)


def test_radio_is_paid_for_as_it_goes_and_moves_when_its_link_dies(lab, screen):
    first = lab.device("first", math.inf, {"sharing": {"price_per_gb": 1}})
    viewer = watching(lab, screen, "helper")
    viewer.play(serve(lab, _radio(), Habits(endless_s=60)))
    viewer.wait_until(lambda s: s["playback"]["paid"] > 0 and s["playback"]["state"] == "playing")
    assert playback(viewer)["live"]
    with pytest.raises(ApiError, match="endless stream"):
        viewer.post("seek", position_s=0)
    first.post("link", limit_mbps=0)
    viewer.wait_until(lambda s: all(peer["bytes_taken"] for peer in s["peers"]))
    heard_s = screen.sound_s()
    wait_until(lambda: screen.sound_s() > heard_s + 1, explain=lab.describe)
    viewer.post("stop")
    wait_for_agreement(*lab.devices)
    assert "set aside" not in first.log() + viewer.log()


@slow
def test_paused_radio_stops_spending_and_goes_on_when_it_is_resumed(lab, screen):
    viewer = watching(lab, screen, "helper", max_buffer_s=8)
    viewer.play(serve(lab, _radio(), Habits(endless_s=60)))
    reach(viewer, 5)
    viewer.post("pause")
    wait_until(lambda: any(r.size_bytes > 100_000 for r in lab.origin.log()), 120)  # it has hung up
    wait_for_agreement(*lab.devices)
    paused = viewer.status()
    assert paused["peers"][0]["bytes_taken"] < 30 * 32_000  # seconds of it
    viewer.post("resume")
    heard_s = screen.sound_s()
    reach(viewer, paused["playback"]["position_s"] + paused["playback"]["buffer_s"] + 4)
    assert screen.sound_s() - heard_s > paused["playback"]["buffer_s"] + 2
    assert "set aside" not in lab.devices[0].log() + viewer.log()


def _radio():
    return plain_file("radio.mp3", "-vn -c:a libmp3lame -b:a 256k -write_xing 0", 60)


@slow
@pytest.mark.parametrize("output", ["vlc", "none"])
def test_slow_radio_reports_its_true_bitrate(lab, screen, output):
    viewer = lab.device("viewer", math.inf, {"player": {"output": output}})
    viewer.environment |= screen.environment
    lab.start()
    viewer.play(serve(lab, raw_file("talk.mp3", 40), Habits(endless_s=40)))
    figures = reach(viewer, 9)
    assert (round(figures["bitrate_mbps"], 2), figures["stalls"]) == (0.03, 0)
    assert 0 < figures["buffer_s"] < 4
    assert (screen.sound_s() > 0) == (output == "vlc")


@slow
@pytest.mark.parametrize("link", ["own", "helper"])
def test_an_endless_transport_stream_plays_without_a_stall(lab, screen, link):
    path = plain_file("noisy.ts", f"{H264} -c:a aac {NOISY}", 18)
    viewer = watching(lab, screen, link)
    viewer.play(serve(lab, path, Habits(endless_s=18)))
    figures = reach(viewer, 10)
    screen.check_played(range(screen.numbers()[-1] + 1))
    assert figures["bitrate_mbps"] == pytest.approx(path.stat().st_size * 8e-6 / 18, rel=0.15)
    assert (figures["stalls"], figures["live"]) == (0, True)


def _disguises(address):
    """Files that name an address, each behind the signature of a file that VLC is given."""
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{address}/a.ts\n#EXT-X-ENDLIST\n"
    flash = (
        f'<manifest xmlns="http://ns.adobe.com/f4m/1.0"><streamType>live</streamType>'
        f'<bootstrapInfo id="a" url="{address}/a"/><media url="{address}/b" bootstrapInfoId="a"/>'
        "</manifest>"
    )
    texts = {
        "hls": playlist,
        "dash": mpd(base_url(f"{address}/"), video()),
        "hds": flash,
        "pls": f"[playlist]\nFile1={address}/a.mp3\n",
    }
    tag = b"ID3\4\0\0\0\0\0\0"
    packets = b"<!--" + b"G".ljust(188, b".") * 8 + b"-->"
    files = {f"{name}.mp3": tag + text.encode() for name, text in texts.items()}
    files["hds.ts"] = tag + flash.encode() + packets
    files["hls.ts"] = tag + playlist.encode() + packets
    target = f"{address}/a.mov\0".encode()
    reference = box("rdrf", bytes(4), b"url ", len(target).to_bytes(4, "big"), target)
    files["reference.mov"] = box("ftyp", b"qt  ", bytes(4)) + box(
        "moov", box("rmra", box("rmda", reference))
    )
    return files


@pytest.mark.parametrize("habits", [None, pytest.param(Habits(states_no_length=True), marks=slow)])
def test_vlc_opens_nothing_that_a_disguised_file_names(lab, screen, tmp_path, habits):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        (tmp_path / "files").mkdir()
        files = _disguises(f"http://127.0.0.1:{listener.getsockname()[1]}")
        folder_url = lab.origin.add_folder("files", tmp_path / "files", "", habits)
        viewer = watching(lab, screen)
        for name, data in files.items():
            (tmp_path / "files" / name).write_bytes(data)
            try:
                viewer.play(folder_url + name)
            except ApiError:
                assert playback(viewer)["state"] == "failed"
            viewer.wait_until(lambda s: s["playback"]["state"] in ("ended", "failed"))
        with pytest.raises(BlockingIOError):
            listener.accept()


@slow
def test_plain_vlc_would_open_what_such_a_file_names(screen, tmp_path):
    """This shows that the test above can fail."""
    script = "import sys, vlc; vlc.MediaPlayer(sys.argv[1]).play(); sys.stdin.read()"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        files = _disguises(f"http://127.0.0.1:{listener.getsockname()[1]}")
        (tmp_path / "a.mp3").write_bytes(files["hls.mp3"])
        command = ["env", "-u", "http_proxy", sys.executable, "-c", script, tmp_path / "a.mp3"]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as vlc:
            try:
                listener.accept()[0].close()
            finally:
                vlc.kill()


def test_inspect_says_that_vlc_reads_a_file(lab):
    device = lab.device("viewer", math.inf)
    summary = json.loads(
        device.cli("inspect", serve(lab, raw_file("film.mkv", 4)), "--json").stdout
    )
    assert (summary["outcome"], summary["refusal"]) == ("ok", None)
    assert summary["video"][0]["height"] == 72
    assert "is MP3. VLC reads this file" in device.cli("inspect", raw_file("talk.mp3", 4)).stdout
    film = device.cli("inspect", raw_file("film.mkv", 4)).stdout
    assert ("Matroska" in film, "webm" in film, "0.000" in film) == (True, False, False)
