"""Subtitles keep up with a live stream."""

import re
from asyncio import sleep

import pytest

from cmvsd.media.presentation import Body, Role
from tests.daemon.live.channels import Channel, Playlists
from tests.daemon.live.rig import virtual, watching
from tests.media.making import element, level
from tests.media.subtitles.writing import webvtt


class Subtitled(Channel):
    """Each segment has a cue that says its number."""

    def document(self, name, numbers):
        words = level("en", self._template(numbers))
        text = element("AdaptationSet", words, mimeType="text/vtt", lang="en")
        return super().document(name, numbers).replace("</Period>", text + "</Period>")

    def get(self, url):
        body = super().get(url)
        if body and (name := re.search(r"/en-(\w+)\.", url)):
            numbers = [] if name[1] == "init" else [int(name[1])]
            return Body(webvtt([(2 * n - 2, 2 * n, str(n)) for n in numbers]).encode(), url)
        return body


class SubtitledPlaylists(Playlists):
    breaks = (60, 70)

    def document(self, name, numbers):
        media = '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="a",LANGUAGE="en",URI="en"'
        return super().document(name, numbers) + f"\n{media}" * (name == "manifest")

    def get(self, url):
        body = super().get(url)
        if body and (name := re.search(r"/en-([0-9]+)\.", url)):
            return Body(webvtt([(0, 2, name[1])]).encode(), url)
        return body


def record(viewer):
    shown = []
    viewer.viewing.player._output.show_subtitles = shown.append
    return shown


def playing(viewer):
    """The segment on the screen, and its number."""
    ahead = (e for e in viewer.enqueued if e.segment.end_s > viewer.playback.position_s)
    loaded = min(ahead, key=lambda each: each.segment.index)
    return loaded.segment, re.search(rb"-([0-9]+)\.", dict(loaded.pieces)[Role.VIDEO])[1].decode()


async def check_in_step(viewer, shown, seconds):
    for _ in range(seconds):
        await sleep(1)
        position_s = viewer.playback.position_s
        _, number = playing(viewer)
        cues = [cue for sheet in shown[-1].sheets for cue in sheet.cues]
        assert [cue.text for cue in cues if cue.start_s <= position_s < cue.end_s] == [number]
        assert len(cues) < 20


@pytest.mark.parametrize("form", ["timeline", "number"])
@virtual
async def test_each_piece_is_fetched_once_and_in_time_though_its_url_keeps_changing(form):
    stream = Subtitled(form)
    stream.token_life_s = 3600
    async with watching(stream, subtitles="en") as viewer:
        shown = record(viewer)
        await sleep(1)
        await check_in_step(viewer, shown, 60)
        asked = [url.partition("?")[0] for role, url in viewer.asked if role is Role.SUBTITLES]
        pieces = [url for url in asked if "init" not in url]
        assert len(pieces) == len(set(pieces)) >= 30
        assert not viewer.warnings


@virtual
async def test_a_playlists_pieces_are_held_in_time_and_for_their_own_period():
    async with watching(SubtitledPlaylists("hls"), subtitles="en") as viewer:
        shown, periods = record(viewer), set()
        await sleep(1)
        for _ in range(60):
            await sleep(1)
            segment, number = playing(viewer)
            held = [sheet.period for sheet in shown[-1].sheets if sheet.cues[0].text == number]
            assert held == [segment.period]
            periods.add(segment.period)
        assert len(periods) == 3
        assert not viewer.warnings
