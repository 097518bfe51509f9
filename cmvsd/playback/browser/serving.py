"""Answers the requests for the playlist and for its segments.

A request waits for what is still being bought. The page's requests name their `load`, and a
player's name none.
"""

import asyncio
import contextlib
from collections.abc import Callable

from cmvsd.media.presentation import Presentation
from cmvsd.playback.browser import playlist
from cmvsd.playback.browser.output import HlsOutput
from cmvsd.playback.browser.packager import EMPTY_SEGMENT
from cmvsd.playback.browser.page import Load, Page
from cmvsd.playback.browser.reader import Reader
from cmvsd.playback.browser.store import Entry
from cmvsd.playback.feed.frames import EPSILON_S

# A player joins a live stream three segments from the playlist's end (RFC 8216, 6.3.3), and
# Chromium skips to there whenever more are new. So no more are listed ahead of a viewer.
_LISTED_AHEAD = 3
_OPENING_S = 0.5  # the length of what stands in for the first segment
_SEEK_DUE_S = 0.25  # by when a page that has opened the video will have begun to seek


class GoneError(Exception):
    """What was asked for is not going to come."""


class Request:
    def __init__(self, output: HlsOutput, load: int | None) -> None:
        self._output = output
        self._store = output.store
        self._playhead = output.playhead
        self._secret = output.secret
        self._load_number = load

    async def playlist(self) -> str:
        await self._wait_until(lambda: self._playhead.presentation is not None)
        if self._store.live:
            return await self._live_playlist()
        start_s = 0.0 if self._playhead.ended else self._playhead.position_s
        return await asyncio.to_thread(
            playlist.on_demand, self._presentation(), self._uri_maker(), start_s
        )

    async def segment(self, timeline: int, number: int) -> bytes:
        await self._wait_until(lambda: self._playhead.presentation is not None)
        if timeline != self._output.timeline:
            raise GoneError
        if self._store.live and self._store.get(number) is None:
            raise GoneError
        if not self._store.live and number >= len(self._presentation()):
            raise GoneError
        if self._load_number is not None:
            return await self._segment_for_page(self._load(), number)
        return await self._segment_for_player(timeline, number)

    async def _live_playlist(self) -> str:
        is_starved = self._store.at(self._playhead.position_s) is None
        if self._load_number is None and is_starved:  # so a player has no segment to ask for
            self._output.hear()
            if self._playhead.abandoned:
                self._playhead.set_paused(False)
        await self._wait_until(lambda: bool(self._listed()) or self._playhead.ended)
        if self._load_number is not None:
            # Chromium asks again at once for a playlist with nothing new in it.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._output.longest_s):
                    await self._wait_until(self._has_news)
        entries = self._listed()
        if not entries:
            raise GoneError
        return playlist.live(
            entries, self._uri_maker(), self._output.longest_s, ended=self._is_last(entries[-1])
        )

    def _listed(self) -> list[Entry]:
        store, viewer = self._store, self._output.viewer
        playing = store.at(self._playhead.position_s)
        first = store.first
        reached = (playing.number if playing else store.next) - 1
        if self._load_number is not None:
            load = self._load()
            if load.first is None:
                if playing is None:
                    return []
                load.first, load.origin_s = playing.number, playing.segment.start_s
            first = load.first
            reached = first - 1 if load.last_asked is None else load.last_asked
        elif isinstance(viewer, Reader):
            reached = max(reached, viewer.last_asked)
        elif viewer is not None:
            reached = store.next  # a player that trails the page
        return [e for e in store.entries if first <= e.number <= reached + _LISTED_AHEAD]

    def _has_news(self) -> bool:
        entries = self._listed()
        if not entries:
            return True
        return entries[-1].number != self._load().last_asked or self._is_last(entries[-1])

    def _is_last(self, entry: Entry) -> bool:
        presentation = self._presentation()
        has_all = presentation.final and self._store.last_index == len(presentation) - 1
        return has_all and entry is self._store.entries[-1]

    async def _segment_for_player(self, timeline: int, number: int) -> bytes:
        output, store = self._output, self._store
        reader = output.reader_for(number)
        seeks = 0
        if reader is not None:
            output.hear()
            reader.on_request(number)
            seeks = reader.seeks

        def is_settled() -> bool:
            if self._playhead.presentation is None:
                return False  # the quality or the language may be changing
            if output.timeline != timeline:
                raise GoneError
            if reader is not None and (output.viewer is not reader or reader.seeks != seeks):
                raise GoneError
            if reader is not None and not store.live and not reader.expects(number):
                reader.go_to(number)  # the daemon has gone elsewhere, and a player cannot follow
            if number < store.first:
                raise GoneError
            return number < store.next

        with reader.waits() if reader else contextlib.nullcontext():
            await self._wait_until(is_settled)
        entry = store.get(number)
        if entry is None:
            return EMPTY_SEGMENT
        packed = await store.pack(entry)
        if reader is not None and output.viewer is reader and store.get(number) is entry:
            output.hear()
            reader.on_served(entry, asyncio.get_running_loop().time())
        return packed.data

    async def _segment_for_page(self, load: Load, number: int) -> bytes:
        store = self._store
        if load.opening and not store.live:
            presentation = self._presentation()
            start = presentation.index_at(load.start_s + EPSILON_S)
            if number < start:
                return await self._stand_in(number, presentation.segment(0).duration_s)
        load.opening, load.last_asked = False, number
        await self._wait_until(lambda: store.get(number) is not None)
        entry = store.get(number)
        assert entry is not None
        packed = await store.pack(entry)
        if not load.admits(entry, packed.codecs):
            await self._wait_until(lambda: False)  # until the page loads again
        return packed.data

    async def _stand_in(self, number: int, first_duration_s: float) -> bytes:
        """Chromium ignores EXT-X-START, and can seek only once it has read the first segment.

        That is not worth buying, so a moment of the segment at the playhead stands in for it.
        """
        if number > 0:
            await asyncio.sleep(_SEEK_DUE_S)
            return EMPTY_SEGMENT
        await self._wait_until(lambda: self._store.at(self._playhead.position_s) is not None)
        entry = self._store.at(self._playhead.position_s)
        assert entry is not None
        return await self._store.pack_as_opening(entry, min(_OPENING_S, first_duration_s / 2))

    def _uri_maker(self) -> Callable[[int], str]:
        timeline = self._output.timeline
        query = "" if self._load_number is None else f"?load={self._load_number}"
        return lambda number: f"{timeline}-{number}.ts{query}"

    def _presentation(self) -> Presentation:
        if self._playhead.presentation is None:
            raise GoneError
        return self._playhead.presentation

    def _load(self) -> Load:
        page = self._output.viewer
        if not isinstance(page, Page) or page.load.number != self._load_number:
            raise GoneError
        return page.load

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        """Raises GoneError once the address or the page's load is no longer the current one."""
        while True:
            if self._output.secret != self._secret:
                raise GoneError
            if self._load_number is not None:
                self._load()
            if condition():
                return
            await self._output.changed()
