"""`--screen browser`: holds what the player feeds for whoever asks, at an address with a secret.

One viewer at a time moves the playhead: the remote's `Page`, or a `Reader`.
"""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.errors import Notice
from cmvsd.media.presentation import LoadedSegment, Presentation
from cmvsd.media.subtitles.cues import Cue, Subtitling
from cmvsd.playback.browser.page import Order, Page, PageReport
from cmvsd.playback.browser.playhead import Playhead
from cmvsd.playback.browser.reader import Reader
from cmvsd.playback.browser.store import Store
from cmvsd.playback.feed.frames import EPSILON_S
from cmvsd.playback.feed.stream import Scene
from cmvsd.playback.feed.subtitles import Script
from cmvsd.playback.output import Key, Listener

ABSENT_S = 15.0  # a viewer that is not heard of for this long has gone
MAX_CUES = 50  # in one answer to the page
_TICK_S = 0.5
_SECRET_BYTES = 16


@dataclass(frozen=True, slots=True)
class PageAnswer:
    order: Order | None  # None until the video is open
    volume_percent: int
    cues: list[Cue]  # the subtitles from now on for a while, in the times of the page's video


class HlsOutput:
    def __init__(
        self, listener: Listener, on_key: Callable[[Key], None], on_seek: Callable[[float], None]
    ) -> None:
        self.secret = secrets.token_urlsafe(_SECRET_BYTES)
        self.store = Store(self._warn, listener.failed)
        self.playhead = Playhead(self.store, listener, on_key, on_seek)
        self.viewer: Page | Reader | None = None
        self.timeline = 0  # it changes when the numbers of the segments come to mean other times
        self.longest_s = 0.0  # of a live stream's segments
        self._loop = asyncio.get_running_loop()
        self._changed = asyncio.Event()
        self._shape: object = None  # of the timeline
        self._cued: tuple[float, LoadedSegment | None] | None = None
        self._serial = 0  # of the last order to any page before this one
        self._heard_at = 0.0
        self._volume_percent = 100
        self._script = Script(Subtitling())
        self._notices: dict[str, Notice] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._trial: asyncio.Task[object] | None = None

    @property
    def path(self) -> str:
        return f"/watch/{self.secret}/stream.m3u8"

    # The `BrowserOutput`.

    def prepare(self) -> None:
        self._drop_video()
        self._notices.clear()

    def cue(self, position_s: float, earlier: LoadedSegment | None) -> None:
        """It takes effect with the `follow` that comes next, which tells the segments' times."""
        self._cued = position_s, earlier

    def follow(self, presentation: Presentation | None) -> None:
        if presentation is None:
            self._drop_video()
            self._hand_to(None)
            self.secret = secrets.token_urlsafe(_SECRET_BYTES)
            return
        before, self.playhead.presentation = self.playhead.presentation, presentation
        if self._cued is not None:
            (position_s, earlier), self._cued = self._cued, None
            is_new = before is None or (presentation.window is None and presentation is not before)
            self._begin(presentation, position_s, earlier, is_new=is_new)
        self._wake()

    def feed(self, loaded: LoadedSegment) -> None:
        self.store.add(loaded)
        self.longest_s = max(self.longest_s, loaded.segment.duration_s)
        if self._trial is None and self.store.entries:
            # Only its frames may show that a browser cannot play the video.
            self._trial = asyncio.create_task(self.store.pack(self.store.entries[0]))
            self.hear()
        if self._timer is None:
            self._timer = self._loop.call_later(_TICK_S, self._on_tick)
        self._wake()

    def set_paused(self, paused: bool) -> None:
        self.playhead.paused, self.playhead.abandoned = paused, False
        self.hear()
        if isinstance(self.viewer, Page):
            self.viewer.set_paused(paused)
        self._wake()

    def set_volume(self, percent: int) -> None:
        self._volume_percent = percent

    def show_subtitles(self, subtitling: Subtitling) -> None:
        self._script = Script(subtitling)

    def stop(self) -> None:
        """The address outlasts the video's end, so that the viewer can go back."""
        self.store.clear()
        self.playhead.ended, self.playhead.paused = True, False
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        self._wake()

    def notices(self) -> tuple[Notice, ...]:
        return tuple(self._notices.values())

    async def wait_stopped(self) -> None:
        self.follow(None)

    # For the viewers.

    def report(self, report: PageReport) -> PageAnswer | None:
        """Returns None if the page is not the viewer."""
        page = self._page_named(report.page)
        if report.state == "gone":
            if page is not None:
                self._hand_to(None)
                self.playhead.abandon()
            return None
        if page is None:
            if self._has_viewer() and not report.insists:
                return None
            page = self._hand_to_page(report.page)
        self.hear()
        if self.playhead.presentation is None:
            return PageAnswer(None, self._volume_percent, [])
        page.take(report, self._loop.time())
        self._wake()
        return PageAnswer(page.order, self._volume_percent, self._cues(page))

    def reader_for(self, number: int) -> Reader | None:
        """Returns the player that asks for this segment, or None if it can trail the page."""
        if isinstance(self.viewer, Reader):
            return self.viewer
        is_at_hand = self.store.first <= number <= self.store.next + 1
        if self._has_viewer() and is_at_hand and not (self.playhead.paused or self.playhead.ended):
            return None
        reader = Reader(self.store, self.playhead, self._loop.time())
        self._hand_to(reader)
        return reader

    def hear(self) -> None:
        """The viewer has shown that it is there."""
        self._heard_at = self._loop.time()

    async def changed(self) -> None:
        """Returns when anything may have changed that a request waits for."""
        await self._changed.wait()

    def _begin(
        self,
        presentation: Presentation,
        position_s: float,
        earlier: LoadedSegment | None,
        *,
        is_new: bool,
    ) -> None:
        window = presentation.window
        if is_new:
            self.store.forget_video()
            # Another quality or language has the same timeline, so a player can read on.
            shape = "live" if window else (len(presentation), round(presentation.duration_s, 1))
            if shape != self._shape:
                self.timeline += 1
            self._shape = shape
            self.longest_s = window.segment_s if window else 0.0
        index = presentation.index_at(position_s + EPSILON_S)
        self.store.begin(index, earlier, live=window is not None)
        self.playhead.cue(position_s)
        self.hear()
        if isinstance(self.viewer, Reader):
            self.viewer.restart()
        elif self.viewer and is_new:
            self.viewer.reload(position_s)
        elif self.viewer and not self.playhead.is_viewers_doing:
            self.viewer.seek(position_s)

    def _drop_video(self) -> None:
        self.stop()
        self.store.forget_video()
        self.playhead.presentation = self._cued = self._trial = None
        self.playhead.ended = False
        self._script = Script(Subtitling())

    def _page_named(self, name: str) -> Page | None:
        if isinstance(self.viewer, Page) and self.viewer.name == name:
            return self.viewer
        return None

    def _hand_to_page(self, name: str) -> Page:
        self._hand_to(None)
        if self.playhead.abandoned:
            self.playhead.set_paused(False)
        if self.playhead.ended and not self.store.live:
            self.playhead.seek(0.0)
        page = Page(name, self.store, self.playhead, self._serial + 1)
        self._hand_to(page)
        return page

    def _hand_to(self, viewer: Page | Reader | None) -> None:
        if isinstance(self.viewer, Page):
            self._serial = self.viewer.order.serial
        self.viewer = viewer
        self.hear()
        self._wake()

    def _has_viewer(self) -> bool:
        if isinstance(self.viewer, Reader) and not self.viewer.is_idle:
            return True
        return self.viewer is not None and not self._is_silent()

    def _is_silent(self) -> bool:
        return self._loop.time() - self._heard_at > ABSENT_S

    def _cues(self, page: Page) -> list[Cue]:
        position_s, origin_s = self.playhead.position_s, page.load.origin_s
        entry = self.store.at(position_s)
        if entry is None or origin_s is None:
            return []
        segment = entry.segment
        offset_s = self.store.timestamp_offsets_s.get(segment.period, 0.0)
        cues = self._script.around(Scene(segment.start_s, segment, offset_s))
        return [cue.moved(-origin_s) for cue in cues if cue.end_s > position_s][:MAX_CUES]

    def _on_tick(self) -> None:
        self._timer = self._loop.call_later(_TICK_S, self._on_tick)
        if isinstance(self.viewer, Reader):
            self.viewer.advance(self._loop.time())
        if self._is_silent() and not self._has_viewer():
            self.playhead.abandon()

    def _warn(self, notice: Notice) -> None:
        self._notices[notice.code] = notice

    def _wake(self) -> None:
        self._changed.set()
        self._changed.clear()
