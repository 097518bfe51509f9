"""The browser's output under a real player, in virtual time, with a scripted page or player."""

import asyncio
import concurrent.futures
import functools
import re
from asyncio import sleep
from dataclasses import replace

import pytest

from cmvsd.demo.clip import MANIFEST
from cmvsd.media.presentation import Role, Window
from cmvsd.playback.browser.output import ABSENT_S
from cmvsd.playback.browser.packager import EMPTY_SEGMENT
from cmvsd.playback.browser.page import PageReport
from cmvsd.playback.browser.reader import MAX_LAG_S
from cmvsd.playback.browser.serving import GoneError, Request
from cmvsd.playback.player import Player
from tests.lab.clips import synthetic_clip
from tests.playback.fakes import VirtualLoop
from tests.playback.pattern import Video

SEGMENTS, SEGMENT_S = 50, 2


class _Inline(concurrent.futures.ThreadPoolExecutor):
    """Virtual time would run on while a thread works."""

    def submit(self, function, *arguments):
        future = concurrent.futures.Future()
        future.set_result(function(*arguments))
        return future


class _Live:
    final = False
    window = Window(0, 10, 6.0, SEGMENT_S)

    def __init__(self, presentation):
        self._presentation = presentation

    def __getattr__(self, name):
        return getattr(self._presentation, name)

    def __len__(self):
        return len(self._presentation)


class Daemon:
    """It does for the player what the daemon does, but buys only what a test tells it to."""

    def __init__(self, video):
        self.video = video
        self.seeks_s = []
        self.player = Player("none", (), lambda *_: None, on_key=self._on_key, on_seek=self.seek)
        self.open(video.presentation)
        self.output = self.player.outputs.browser
        self.order = None

    def open(self, presentation):
        self.player.prepare("browser")
        self.player.open(presentation)

    @property
    def state(self):
        return self.player.report().state

    def seek(self, position_s):
        self.seeks_s.append(position_s)
        self.player.seek(self.video.presentation.index_at(position_s))

    def buy(self, *indices):
        for index in indices:
            self.player.add(self.video.loaded(index, entry=True))

    def report(self, state, time_s, page="phone", insists=False):
        """Reports as a page that has carried out the last order that it got."""
        serial = self.order.serial if self.order else 0
        answer = self.output.report(PageReport(page, serial, state, time_s, insists))
        self.order = answer.order if answer else self.order
        return answer

    def ask(self, number, *, as_page=False):
        request = Request(self.output, self.order.load if as_page else None)
        return asyncio.create_task(request.segment(self.output.timeline, number))

    async def playlist(self, *, as_page=False):
        return await Request(self.output, self.order.load if as_page else None).playlist()

    async def start_page(self, *indices):
        self.buy(*indices)
        self.report("paused", 0)
        for index in indices:
            await self.ask(index, as_page=True)
        self.report("playing", 0.5)

    def _on_key(self, key):
        assert key == "pause"
        (self.player.resume if self.state == "paused" else self.player.pause)()


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clip")
    return Video(synthetic_clip(folder, SEGMENTS * SEGMENT_S, SEGMENT_S, (0.01,)), MANIFEST)


def in_virtual_time(test):
    async def main(video):
        asyncio.get_running_loop().set_default_executor(_Inline())
        daemon = Daemon(video)
        async with asyncio.timeout(3600):
            await test(daemon)
        await daemon.player.close()

    @functools.wraps(test, assigned=("__name__", "__doc__"))
    def run(video):
        loop = VirtualLoop()
        loop.run_until_complete(main(video))
        loop.close()

    del run.__wrapped__
    return run


def numbers_in(playlist):
    return [int(number) for number in re.findall(r"-(\d+)\.ts", playlist)]


@in_virtual_time
async def test_the_playlist_names_the_whole_video_and_where_it_stands(daemon):
    daemon.seek(30)
    playlist = await daemon.playlist()
    assert numbers_in(playlist) == list(range(SEGMENTS))
    assert "#EXT-X-TARGETDURATION:2\n" in playlist
    assert "#EXT-X-START:TIME-OFFSET=30.000" in playlist
    assert playlist.endswith("#EXT-X-ENDLIST\n")


@in_virtual_time
async def test_a_video_that_nobody_opens_stands_still_and_is_paused(daemon):
    daemon.buy(*range(20))
    await sleep(ABSENT_S + 1)
    assert (daemon.state, daemon.player.report().position_s) == ("paused", 0)
    assert not daemon.report("paused", 0).order.paused


@in_virtual_time
async def test_a_page_that_falls_silent_is_paused_where_it_was(daemon):
    await daemon.start_page(*range(20))
    await sleep(ABSENT_S + 1)
    assert daemon.state == "paused"
    assert daemon.player.report().position_s < 3
    daemon.report("playing", 1)
    assert daemon.state == "playing"


@in_virtual_time
async def test_a_report_that_was_under_way_undoes_no_pause_and_no_seek(daemon):
    await daemon.start_page(0, 1)
    daemon.player.pause()
    daemon.player.seek(20)
    order = daemon.report("playing", 1).order
    assert (daemon.state, order.paused, int(order.time_s), daemon.seeks_s) == (
        "paused",
        True,
        40,
        [],
    )


@in_virtual_time
async def test_a_second_page_gets_the_video_only_if_it_insists(daemon):
    await daemon.start_page(0, 1)
    waiting = daemon.ask(2, as_page=True)
    assert daemon.report("paused", 0, "tablet") is None
    assert daemon.report("paused", 0, "tablet", insists=True).order.time_s == 0.5
    assert daemon.report("playing", 1) is None
    with pytest.raises(GoneError):
        await waiting


@in_virtual_time
async def test_a_page_that_has_played_all_that_came_is_stalled(daemon):
    await daemon.start_page(0, 1)
    for _ in range(60):
        daemon.report("waiting", 3.8)
        await sleep(0.5)
    assert daemon.state == "stalled"
    load = daemon.order.load
    daemon.buy(2)
    daemon.report("waiting", 3.8)
    daemon.report("playing", 4.1)
    assert (daemon.state, daemon.player.report().stalls, daemon.order.load) == ("playing", 1, load)


@in_virtual_time
async def test_a_seek_behind_a_request_that_will_never_be_answered_loads_again(daemon):
    await daemon.start_page(0, 1)
    waiting, load = daemon.ask(2, as_page=True), daemon.order.load
    for _ in range(4):
        await sleep(0.5)
        daemon.report("seeking", 61)
    assert (daemon.seeks_s, daemon.order.load > load) == ([61], True)
    with pytest.raises(GoneError):
        await waiting


@in_virtual_time
async def test_the_page_loads_again_after_a_skipped_segment_and_at_a_change_of_tracks(daemon):
    await daemon.start_page(0)
    daemon.player.add(replace(daemon.video.loaded(1), pieces=()))
    daemon.buy(2)
    assert daemon.report("waiting", 1.9).order.time_s == pytest.approx(4.1)

    whole = daemon.video.loaded(3)
    pieces = tuple(piece for piece in whole.pieces if piece[0] in (Role.AUDIO_INIT, Role.AUDIO))
    daemon.player.add(replace(whole, pieces=pieces))
    await daemon.ask(2, as_page=True)
    withheld = daemon.ask(3, as_page=True)
    await sleep(1)
    assert daemon.report("waiting", 5.9).order.time_s == pytest.approx(6.1)
    with pytest.raises(GoneError):
        await withheld
    assert await daemon.ask(3, as_page=True) != EMPTY_SEGMENT


@in_virtual_time
async def test_a_segment_that_the_browser_fails_on_twice_is_passed_over(daemon):
    await daemon.start_page(0, 1)
    assert daemon.report("failed", 0.5).order.time_s == 0.5
    assert daemon.report("failed", 0.5).order.time_s == pytest.approx(2.1)


@in_virtual_time
async def test_a_fast_player_pulls_the_playhead_and_little_is_kept(daemon):
    for number in range(SEGMENTS):
        request = daemon.ask(number)
        await sleep(0.01)
        daemon.buy(number)
        assert await request != EMPTY_SEGMENT
        assert len(daemon.output.store.entries) <= MAX_LAG_S / SEGMENT_S + 2
    await sleep(MAX_LAG_S + SEGMENT_S + 1)
    assert (daemon.state, daemon.seeks_s, len(daemon.output.store.entries)) == ("ended", [], 0)

    again = daemon.ask(0)
    await sleep(1)
    daemon.buy(0)
    await again
    assert (daemon.state, daemon.seeks_s) == ("playing", [0])


@in_virtual_time
async def test_a_players_seek_ends_its_earlier_request_and_its_silence_pauses(daemon):
    earlier, later = daemon.ask(0), daemon.ask(30)
    with pytest.raises(GoneError):
        await earlier
    daemon.buy(*range(30, 45))
    await later
    await sleep(ABSENT_S + 1)
    assert (daemon.state, daemon.player.report().position_s) == ("paused", 62)
    await daemon.ask(31)
    assert (daemon.state, daemon.seeks_s) == ("playing", [60])


@in_virtual_time
async def test_a_player_reads_on_when_the_same_video_is_opened_again(daemon):
    waiting = daemon.ask(30)
    await sleep(1)
    daemon.open(daemon.video.presentation)
    await sleep(1)
    daemon.buy(30)
    assert await waiting != EMPTY_SEGMENT


@in_virtual_time
async def test_a_live_playlist_slides_and_never_uses_a_number_twice(daemon):
    daemon.open(_Live(daemon.video.presentation))
    daemon.buy(*range(10, 30))
    assert numbers_in(await daemon.playlist()) == [0, 1, 2]
    for number in range(10):
        await daemon.ask(number)
        await sleep(SEGMENT_S)
    listed = numbers_in(await daemon.playlist())
    assert (listed[0] > 5, listed[-1]) == (True, 12)

    daemon.player.seek(40)
    daemon.buy(40, 41)
    playlist = await daemon.playlist()
    assert numbers_in(playlist) == [20, 21]
    assert "#EXT-X-MEDIA-SEQUENCE:20\n#EXT-X-DISCONTINUITY-SEQUENCE:2\n" in playlist


@in_virtual_time
async def test_a_live_player_that_waits_out_an_outage_is_not_taken_for_gone(daemon):
    daemon.open(_Live(daemon.video.presentation))
    daemon.buy(10)
    await daemon.ask(0)
    for _ in range(30):
        await sleep(SEGMENT_S)
        await daemon.playlist()
    assert daemon.state == "stalled"


@in_virtual_time
async def test_a_broken_last_segment_ends_the_video_with_a_warning(daemon):
    daemon.seek(96)
    await daemon.start_page()
    daemon.buy(48)
    last = daemon.video.loaded(49)
    daemon.player.add(replace(last, pieces=tuple((role, b"junk") for role, _ in last.pieces)))
    await daemon.ask(48, as_page=True)
    for _ in range(2):
        withheld = daemon.ask(49, as_page=True)
        await sleep(1)
        daemon.report("waiting", 98.1)
        withheld.cancel()
    assert daemon.state == "ended"
    assert [notice.code for notice in daemon.player.notices()] == ["segment-broken"]


@in_virtual_time
async def test_stopping_ends_the_secret_and_what_waits(daemon):
    path, waiting = daemon.output.path, daemon.ask(0)
    await sleep(1)
    daemon.player.stop()
    assert daemon.output.path != path
    with pytest.raises(GoneError):
        await waiting
