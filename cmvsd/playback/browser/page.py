"""Follows the remote's page, which says where its picture is, and does as it is told.

The page reports twice a second, and each answer is the order that stands. A report counts only if
it names that order, so one that was under way cannot undo a pause or a seek.

A *load* is one opening of the playlist by the page's video element. A browser takes a load's
segments for one unbroken stream with the same tracks. So at a gap or a change of tracks, the next
segment is withheld, and the page loads again once it has played up to there.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from cmvsd.media.codecs import Codec
from cmvsd.playback.browser.playhead import Playhead
from cmvsd.playback.browser.store import Entry, Store

PageState = Literal["playing", "paused", "waiting", "seeking", "ended", "failed", "gone"]

_TRUSTED_S = 2.0  # for which the picture is taken to move on without a report
_BACK_S, _FORWARD_S = 0.5, 5.0  # a longer step between two reports is a seek
_DRY_S = 0.75  # a decoder stops up to this far before the end of what it has
_INSET_S = 0.1  # Chromium never ends a seek to a time before a segment's first sound
_NEAR_S = 5.0  # a seek asks for no segment that begins further on than this
_BLOCKED_S, _STUCK_S = 1.0, 15.0


@dataclass(frozen=True, slots=True)
class PageReport:
    page: str  # a name that the page has made up for itself
    order: int  # the serial of the last one that it has carried out
    state: PageState
    time_s: float  # of its video element
    insists: bool = False  # its user has just asked for the video, so it takes it from any other


@dataclass(frozen=True, slots=True)
class Order:
    serial: int
    load: int  # the page loads the playlist again when this changes
    time_s: float | None  # where it is to seek to
    paused: bool


@dataclass(slots=True)
class Load:
    number: int
    start_s: float  # where the picture is to begin
    opening: bool = True  # the browser has not yet asked for the segment there
    origin_s: float | None = None  # the position at its time 0, once that is known
    first: int | None = None  # live, the number of its first segment
    last_asked: int | None = None
    last_served: Entry | None = None
    codecs: tuple[Codec, ...] = ()
    withheld: Entry | None = None

    @property
    def is_waiting(self) -> bool:
        """Tells whether a request is unanswered. Chromium begins no seek until it is."""
        return self.last_served is None or self.last_served.number != self.last_asked

    def admits(self, entry: Entry, codecs: tuple[Codec, ...]) -> bool:
        """Notes the segment as served or as withheld."""
        before = self.last_served
        is_next = before is not None and entry.number == before.number + 1
        has_gap = before is not None and is_next and not entry.follows(before.segment)
        if has_gap or not codecs or self.codecs not in ((), codecs):
            self.withheld = entry
            return False
        self.last_served, self.codecs, self.withheld = entry, codecs, None
        return True


class Page:
    def __init__(self, name: str, store: Store, playhead: Playhead, serial: int) -> None:
        """`serial` is above that of every order so far."""
        self.name = name
        self.order = Order(serial, serial, None, playhead.paused)
        self.load = Load(serial, 0.0)
        self._store = store
        self._playhead = playhead
        self._still_since: float | None = None
        self._starved_at = -math.inf  # when it last stood for want of a segment
        self._failed_at_s: float | None = None
        self.reload(playhead.position_s)

    def reload(self, position_s: float) -> None:
        serial = self.order.serial + 1
        self._playhead.position_s = position_s
        self._still_since = None
        if self._store.live:
            self.load = Load(serial, position_s)
            self.order = Order(serial, serial, None, self._playhead.paused)
        else:
            time_s = self._time_for(position_s)
            self.load = Load(serial, time_s, origin_s=0.0)
            self.order = Order(serial, serial, time_s, self._playhead.paused)

    def seek(self, position_s: float) -> None:
        if self._store.live or self.load.opening or self.load.is_waiting:
            self.reload(position_s)
        else:
            time_s = self._time_for(position_s)
            self.order = Order(
                self.order.serial + 1, self.load.number, time_s, self._playhead.paused
            )

    def set_paused(self, paused: bool) -> None:
        if self._store.live and not paused:
            self.reload(self._playhead.position_s)  # or the browser would skip the pause's length
        elif self._playhead.is_viewers_doing:
            self.order = replace(self.order, paused=paused)
        else:
            self.order = replace(self.order, serial=self.order.serial + 1, paused=paused)

    def take(self, report: PageReport, now: float) -> None:
        playhead, load = self._playhead, self.load
        if report.order != self.order.serial:
            return
        self.order = replace(self.order, time_s=None)
        if report.state == "failed":
            self._recover()
            return
        if report.state in ("paused", "playing", "waiting"):
            playhead.set_paused(report.state == "paused")
        if self.load is not load or load.opening or load.origin_s is None:
            return

        position_s = load.origin_s + report.time_s
        if report.state == "ended":
            playhead.position_s = position_s
            playhead.run_dry()
            return
        step_s = position_s - playhead.position_s
        if not self._store.live and not -_BACK_S < step_s < _FORWARD_S:
            playhead.seek(position_s)
            self._still_since = None
        if report.state == "playing":
            playhead.move(position_s, position_s + _TRUSTED_S)
        if report.state in ("playing", "paused"):
            self._still_since = None
        elif not playhead.ended:
            self._on_still(position_s, report.state == "seeking", now)

    def _on_still(self, position_s: float, is_seeking: bool, now: float) -> None:
        if self._still_since is None:
            self._still_since = now
        still_s = now - self._still_since
        if is_seeking and still_s >= _BLOCKED_S and not self._has_asked_near(position_s):
            self.reload(position_s)  # see `Load.is_waiting`
        elif (resumption_s := self._after_break(position_s)) is not None:
            self._go_on_at(resumption_s)
        elif self._store.at(position_s + _DRY_S) is None:
            self._starved_at = now
            if not is_seeking:
                self._playhead.run_dry()
        elif min(still_s, now - self._starved_at) >= _STUCK_S:
            self._recover()

    def _has_asked_near(self, position_s: float) -> bool:
        presentation, asked = self._playhead.presentation, self.load.last_asked
        if self._store.live or presentation is None or asked is None:
            return True
        is_behind = asked < presentation.index_at(position_s) - 1
        return not is_behind and presentation.segment(asked).start_s < position_s + _NEAR_S

    def _after_break(self, position_s: float) -> float | None:
        """Returns where the video goes on, if the load has been played up to a gap or a change."""
        entry = self._store.at(position_s + _DRY_S)
        if entry is None:
            return None
        if entry is self.load.withheld:
            return entry.segment.start_s if self.load.codecs else entry.segment.end_s
        if entry.segment.start_s > position_s + _DRY_S:
            return entry.segment.start_s
        return None

    def _recover(self) -> None:
        """Loads again, and passes over a segment on which the browser has failed twice."""
        position_s = self._playhead.position_s
        failed_at_s, self._failed_at_s = self._failed_at_s, position_s
        entry = self._store.at(position_s)
        if entry and failed_at_s is not None and abs(position_s - failed_at_s) < _DRY_S:
            position_s = entry.segment.end_s
        self._go_on_at(position_s)

    def _go_on_at(self, position_s: float) -> None:
        presentation = self._playhead.presentation
        if presentation and presentation.final and position_s >= presentation.duration_s:
            self._playhead.run_dry()
        else:
            self.reload(position_s)

    def _time_for(self, position_s: float) -> float:
        presentation = self._playhead.presentation
        if presentation is None or position_s <= 0:
            return 0.0
        segment = presentation.segment(presentation.index_at(position_s + _INSET_S))
        return max(position_s, segment.start_s + min(_INSET_S, segment.duration_s / 2))
