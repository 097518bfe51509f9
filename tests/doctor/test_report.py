"""The file for a bug report."""

import json
import logging
import math
import re

import pytest

from cmvsd.doctor.anonymous import anonymous
from cmvsd.doctor.log_tail import LogTail
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until


@pytest.mark.parametrize(
    ("sentence", "published"),
    [
        ("Opening https://cdn.test/…/film.mpd", "Opening (a URL)"),
        ("'it's my \"pin\" 1234' is not a web address.", "(text) is not a web address."),
        ("cdn.example.com port 8443 did not answer.", "(a host) port 8443 did not answer."),
        ("Through pi: 8.8.8.8 and 2606:4700::1111.", "Through pi: (a host) and (a host)."),
        ("yt-dlp failed: [site] abc: Gone. Update it.", "yt-dlp failed: (its reason)"),
    ],
)
def test_what_names_a_video_is_taken_out(sentence, published):
    assert anonymous(sentence) == published


@pytest.mark.parametrize(
    "sentence",
    [
        "The group's key is in /etc/cmvsd/group.key, and the owner's in group.key_file.",
        "VLC 3.0.21 failed to open libvdpau_nvidia.so at 12.5 s.",
        "cmvsd.service reaches 10.42.0.7 at 17:20:01.",
    ],
)
def test_what_helps_to_find_a_fault_stays(sentence):
    assert anonymous(sentence) == sentence


def test_a_traceback_keeps_its_places_and_not_its_text():
    tail = LogTail()
    try:
        raise ValueError("secret\nsecond secret")
    except ValueError as error:
        trace = (ValueError, error, error.__traceback__)
        tail.handle(logging.LogRecord("cmvsd", logging.ERROR, "", 0, "It failed.", (), trace))
    text = "\n".join(tail.lines())
    assert "secret" not in text
    assert re.search(r'It failed.*test_report.py", line \d+.*ValueError', text, re.DOTALL)


def test_the_report_holds_the_log_and_the_auctions_and_no_secret(lab, tmp_path):
    config = {
        "api": {"token": "secret-token-of-the-api"},
        "player": {"vlc_args": ["--vout=dummy", "--video-title=Secret", "--http-pwd", "secret"]},
        "sharing": {"allow_hosts": ["secret.test"]},
    }
    den = lab.device("den", math.inf, config).start()
    url = lab.origin.add_synthetic("secret-film", duration_s=600) + "?secret=1"
    with pytest.raises(ApiError):
        den.play("my secret's words")
    folder = tmp_path / "list"
    folder.mkdir()
    (folder / "secret.m3u").write_text(f"#EXTM3U\n#EXTINF:1,The Secret\nsecret.mpd\n{url}\n")
    den.play(lab.origin.add_folder("secrets", folder, "secret.m3u"))
    den.wait_for_state("playing")
    wait_until(lambda: "was passed over" in den.log())

    path = tmp_path / "report.json"
    assert "report.json" in den.cli("doctor", "--report", str(path)).stderr
    text = path.read_text()
    assert not re.search(rf"(?i)secret(?![-_]missing)|://|{lab.group_key}", text)
    report = json.loads(text)
    assert report["versions"]["cmvsd"] == den.status()["device"]["version"]
    assert report["board"]["kernel"]
    assert report["config"]["player"]["vlc_args"][0] == "--vout=dummy"
    assert "queue-skipped" in [check["code"] for check in report["checks"]]
    assert any("Playback is playing" in line for line in report["log"])
    assert report["auctions"]["auctions"]

    den.stop()
    den.cli("doctor", "--report", str(path))
    assert json.loads(path.read_text())["status"] is None
    refused = den.cli("doctor", "--report", str(tmp_path / "nowhere/report.json"))
    assert (refused.returncode, "cannot be written" in refused.stderr) == (2, True)
