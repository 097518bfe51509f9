import asyncio
import functools
import subprocess
import sys
from asyncio import sleep

import pytest

from cmvsd.playback.player import Player
from tests.playback.fakes import EvenPresentation, VirtualLoop


def in_virtual_time(test):
    """Runs `test(player, video, heard)` with a five-segment video that has just been opened."""

    async def main():
        heard = []
        player = Player("none", (), lambda at, moving: heard.append((round(at, 3), moving)))
        video = EvenPresentation(5)
        player.prepare()
        player.open(video)
        await test(player, video, heard)
        await player.close()

    @functools.wraps(test, assigned=("__name__", "__doc__"))
    def run():
        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            runner.run(main())

    del run.__wrapped__
    return run


def add(player, video, *indices, level=0):
    for index in indices:
        player.add(video.loaded(index, level))


@in_virtual_time
async def test_segments_in_any_order_play_in_real_time(player, video, heard):
    add(player, video, 4, 1, 3, 2, level=1)
    await sleep(1.5)
    report = player.report()
    assert (report.state, report.startup_s, report.buffer_s) == ("starting", None, 0)
    add(player, video, 0)
    await sleep(3)
    report = player.report()
    assert report.state == "playing"
    assert (report.position_s, report.buffer_s, report.startup_s) == pytest.approx((3, 7, 1.5))
    assert (report.bitrate_mbps, report.mean_bitrate_mbps) == pytest.approx((3, 5 / 3))
    await sleep(7.1)
    report = player.report()
    assert (report.state, report.position_s, report.stalls, report.stall_s) == ("ended", 10, 0, 0)
    assert heard[:3] == [(0, True), (1, True), (2, True)]
    assert heard[-1] == (10, False)


@in_virtual_time
async def test_a_dry_buffer_is_a_stall_until_the_next_segment(player, video, heard):
    add(player, video, 0, 2)
    await sleep(5)
    report = player.report()
    assert (report.state, report.position_s, report.buffer_s) == ("stalled", 2, 0)
    assert heard[-1] == (2, False)
    add(player, video, 1)
    await sleep(1)
    report = player.report()
    assert (report.state, report.stalls) == ("playing", 1)
    assert (report.stall_s, report.position_s) == pytest.approx((3, 3))


@in_virtual_time
async def test_a_pause_holds_the_position_and_is_no_stall(player, video, heard):
    add(player, video, 0)
    await sleep(0.5)
    player.pause()
    await sleep(30)
    assert (player.report().state, heard[-1]) == ("paused", (0.5, False))
    player.resume()
    await sleep(2.5)
    player.pause()
    await sleep(30)
    player.resume()
    await sleep(1)
    report = player.report()
    assert (report.state, report.stalls, report.stall_s) == ("stalled", 1, pytest.approx(2))


@in_virtual_time
async def test_a_pause_before_the_manifest_arrives_holds(player, video, heard):
    player.prepare()
    player.pause()
    player.open(video)
    add(player, video, 0)
    await sleep(5)
    assert (player.report().state, player.report().position_s) == ("paused", 0)
    player.resume()
    await sleep(1)
    assert player.report().startup_s == pytest.approx(0)


@in_virtual_time
async def test_a_seek_keeps_what_lies_ahead_and_its_wait_is_no_stall(player, video, heard):
    add(player, video, 0, 1, 2, 4)
    await sleep(1)
    assert player.seek(2) == {2, 4}
    await sleep(1)
    assert player.report().position_s == pytest.approx(5)
    assert player.seek(0) == frozenset()
    await sleep(4)
    assert (player.report().state, heard[-1]) == ("starting", (0, False))
    add(player, video, 0)
    await sleep(1)
    report = player.report()
    assert (report.state, report.stall_s, report.startup_s) == ("playing", 0, 0)


@in_virtual_time
async def test_a_seek_after_the_end_plays_again(player, video, heard):
    add(player, video, *range(5))
    await sleep(11)
    assert player.seek(4) == frozenset()
    add(player, video, 4)
    await sleep(1)
    assert (player.report().state, player.report().position_s) == ("playing", pytest.approx(9))


@in_virtual_time
async def test_skipped_segments_take_no_time(player, video, heard):
    for index in (0, 2, 4):
        player.add(video.skipped(index))
    add(player, video, 1, 3)
    await sleep(4.01)
    report = player.report()
    assert (report.state, report.position_s, report.stalls) == ("ended", 10, 0)


@in_virtual_time
async def test_a_missing_last_segment_ends_a_stalled_video(player, video, heard):
    add(player, video, 0, 1, 2, 3)
    await sleep(9)
    player.add(video.skipped(4))
    assert player.report().state == "ended"


@in_virtual_time
async def test_figures_stay_after_a_stop_and_go_with_the_next_video(player, video, heard):
    add(player, video, 0)
    await sleep(3)
    player.stop()
    add(player, video, 1)
    await sleep(3)
    report = player.report()
    assert (report.state, report.position_s, report.stall_s) == ("idle", 2, pytest.approx(1))
    player.prepare()
    assert (player.report().state, player.report().stall_s) == ("starting", 0)


@in_virtual_time
async def test_a_failure_stops_the_picture_and_is_told_later(player, video, heard):
    add(player, video, 0)
    await sleep(0.5)
    player.fail("The origin is gone.")
    assert heard == [(0, True)]
    await sleep(5)
    assert heard == [(0, True), (0.5, False)]
    assert (player.report().state, player.report().error) == ("failed", "The origin is gone.")


def test_playing_without_a_picture_loads_nothing_of_vlc():
    script = (
        "import sys, cmvsd.playback.player;"
        "print(*sorted(m for m in sys.modules if m == 'vlc' or m.startswith('cmvsd.playback.')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    names = {name.rpartition(".")[2] for name in loaded}
    assert names == {"buffer", "output", "player", "raw", "report", "silent", "supply", "switch"}
