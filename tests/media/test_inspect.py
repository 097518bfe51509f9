"""The command itself, as a process."""

import asyncio
import json
import subprocess
import sys

import pytest

from cmvsd.demo.origin import Origin
from tests.media.files.plain_files import plain_file
from tests.media.making import audio, element, level, mpd, template, video

FILM = mpd(
    video(
        level("hd", width=1280, height=720, bandwidth=2_000_000),
        level("sd", width=640, height=360),
    ),
    audio(lang="en"),
)


@pytest.fixture
def inspect(tmp_path):
    def run(source, *options, config=""):
        (tmp_path / "cmvsd.toml").write_text(config)
        command = [sys.executable, "-m", "cmvsd", "inspect", "-c", "cmvsd.toml", source, *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_the_table_marks_what_this_device_would_play(inspect, tmp_path):
    (tmp_path / "film.mpd").write_text(FILM, encoding="utf-16")
    assert inspect("film.mpd", config="[viewer]\nmax_height = 480").stdout.splitlines() == [
        "On demand, 0:10",
        "",
        "   Track  Id   Mbps   Picture  Codec        Language  Segments",
        "*  video  sd  0.800   640x360  avc1.64001f                   5",
        "   video  hd  2.000  1280x720  avc1.64001f                   5",
        "*  audio  a   0.080            mp4a.40.2    en               5",
        "",
        "* marks what this device would play.",
    ]


def test_a_manifest_cannot_steer_the_terminal(inspect, tmp_path):
    (tmp_path / "film.mpd").write_text(mpd(video(level("[red]a&#10;b&#x9b;2J"))))
    assert "[red]a\ufffdb\ufffd2J" in inspect("film.mpd").stdout


@pytest.mark.parametrize(
    ("text", "outcome"),
    [(mpd(video(), type="dynamic"), "live"), (mpd(video(element("ContentProtection"))), "drm")],
    ids=["live", "drm"],
)
def test_live_and_drm_are_outcomes_and_not_failures(inspect, tmp_path, text, outcome):
    (tmp_path / "film.mpd").write_text(text)
    result = inspect("film.mpd", "--json")
    printed = json.loads(result.stdout)
    assert (result.returncode, printed["outcome"]) == (0, outcome)
    assert ("DRM" in printed["refusal"]) if outcome == "drm" else (printed["refusal"] is None)


def test_a_fault_matters_only_in_a_track_that_would_play(inspect, tmp_path):
    faulty = level("hd", template(media="$Frame$"), height=720, bandwidth=2_000_000)
    (tmp_path / "film.mpd").write_text(mpd(video(template(), level(height=360), faulty)))
    assert "unknown identifier $Frame$" in inspect("film.mpd").stderr
    printed = json.loads(inspect("film.mpd", "--json", config="viewer.max_height = 480").stdout)
    assert [track["segments"] for track in printed["video"]] == [5, None]


async def test_a_url_costs_one_request(inspect, tmp_path):
    (tmp_path / "film.mpd").write_text(FILM)
    served = []
    origin = Origin(tmp_path, served.append)
    site = f"http://127.0.0.1:{await origin.start('127.0.0.1')}"
    try:
        result = await asyncio.to_thread(inspect, f"{site}/film.mpd", "--json")
    finally:
        await origin.close()
    assert json.loads(result.stdout)["video"][0]["last"] == f"{site}/hd-5.m4s"
    assert [request.path for request in served] == ["/film.mpd"]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["missing.mpd"], 1, "missing.mpd cannot be read"),
        (["list.m3u8"], 1, "neither variants nor segments"),
        (["ftp://origin.test/film.mpd"], 2, "not a web address"),
    ],
)
def test_a_failure_is_one_sentence_on_standard_error(inspect, tmp_path, arguments, status, cause):
    (tmp_path / "list.m3u8").write_text("#EXTM3U\n")
    result = inspect(*arguments, "--json")
    assert (result.returncode, result.stdout) == (status, "")
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.lengthy
def test_a_plain_file_is_described_from_its_index(inspect):
    path = plain_file("index-last.mp4")
    summary = json.loads(inspect(path, "--json").stdout)
    (track,) = summary["video"]
    assert (summary["outcome"], round(summary["duration_s"])) == ("ok", 7)
    assert (track["addressing"], track["segments"], track["height"]) == ("file", 3, 72)
    assert track["codecs"].endswith(",mp4a")
    assert inspect(path).stdout.startswith("On demand, 0:07")
