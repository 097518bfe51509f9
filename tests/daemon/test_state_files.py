import asyncio
import json
import math
from dataclasses import replace

import pytest

from cmvsd.daemon import recent
from cmvsd.daemon.recent import Recent
from cmvsd.daemon.state_file import StateFile
from cmvsd.daemon.volume import Volume
from cmvsd.playback.report import PlayerReport
from tests.playback.fakes import VirtualLoop

PLAYING = PlayerReport("playing", 12.0, 600.0, 0, 0, 0, 0, 0, 0, 0, None)
VIDEO = {"url": "http://a.test/", "title": "A", "position_s": 1, "duration_s": 9, "live": False}


def volume_in(folder):
    return Volume(folder, lambda _: None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_of_each_file_opens_whole(tmp_path, encoding):
    (tmp_path / "volume.json").write_text('{"version": 1,\r\n"percent": 0}', encoding)
    (tmp_path / "recent.json").write_text(json.dumps({"version": 1, "videos": [VIDEO]}), encoding)
    assert volume_in(tmp_path).percent == 0
    assert Recent(tmp_path).json() == {"videos": [VIDEO]}


@pytest.mark.parametrize(
    "text", ["", "[]", "[" * 10**5, '{"version": 1, "percent": 900}', '{"version": 2}'], ids=len
)
async def test_an_unusable_file_is_reported_and_kept(tmp_path, text):
    (tmp_path / "volume.json").write_text(text)
    volume = volume_in(tmp_path)
    assert (volume.percent, [n.code for n in volume.file.notices()]) == (100, ["volume-file"])
    volume.set(30)
    await volume.file.flush()
    assert (volume_in(tmp_path).percent, volume.file.notices()) == (30, [])
    assert (tmp_path / "volume.unread").read_text() == text


@pytest.mark.parametrize(
    "damage",
    [{"url": "javascript:1"}, {"url": 5}, {"title": []}, {"position_s": math.nan}, {"more": 1}],
    ids=str,
)
async def test_a_damaged_video_is_reported_and_clearing_leaves_no_copy(tmp_path, damage):
    (tmp_path / "recent.json").write_text(json.dumps({"version": 1, "videos": [VIDEO | damage]}))
    videos = Recent(tmp_path)
    assert videos.json() == {"videos": []}
    assert "is damaged" in videos.file.notices()[0].message
    videos.begin("http://b.test/", None, PLAYING)
    await videos.file.flush()
    await videos.clear()
    assert list(tmp_path.iterdir()) == []


async def test_a_failed_write_is_reported_and_made_good(tmp_path):
    volume = volume_in(tmp_path / "gone")
    volume.set(30)
    await volume.file.flush()
    assert "cannot be written" in volume.file.notices()[0].message
    (tmp_path / "gone").mkdir()
    await volume.file.flush()
    assert (volume_in(tmp_path / "gone").percent, volume.file.notices()) == (30, [])


async def test_the_newest_come_first_and_each_once(tmp_path):
    videos = Recent(tmp_path)
    for number in (*range(30), 25):
        videos.begin(f"http://a.test/{number}", None, replace(PLAYING, live=number == 25))
    listed = videos.json()["videos"]
    assert [int(v["url"][14:]) for v in listed] == [25, 29, 28, 27, 26, *range(24, 9, -1)]
    assert [(v["live"], v["position_s"]) for v in listed[:2]] == [(True, 0), (False, 12)]


def test_playing_writes_seldom_and_is_never_far_ahead_of_the_disk(tmp_path, monkeypatch):
    written_s = [0.0]

    async def at_once(function, *arguments):
        function(*arguments)

    def write(_, text):
        written_s.append(json.loads(text)["videos"][0]["position_s"])

    async def watch():
        videos = Recent(tmp_path)
        videos.begin("http://a.test/", None, PLAYING)
        for second in range(600):
            videos.follow(replace(PLAYING, position_s=second))
            await asyncio.sleep(1)
            assert second - written_s[-1] <= recent.SAVE_EVERY_S + 1

    monkeypatch.setattr(asyncio, "to_thread", at_once)
    monkeypatch.setattr(StateFile, "_write", write)
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(watch())
    assert len(written_s) <= 2 + 600 / recent.SAVE_EVERY_S


async def test_a_video_that_plays_only_from_its_start_is_not_offered_for_resuming(tmp_path):
    recent = Recent(tmp_path)
    recent.begin("http://a.test/", None, replace(PLAYING, resumable=False))
    await recent.file.flush()
    assert Recent(tmp_path).json()["videos"][0]["position_s"] == 0
