"""Keeps up with a live stream: when to refresh its manifest, and what to say if that fails.

One copy is refreshed for all links, once for each segment that the stream should have grown by.
A link that has URLs of its own is refreshed only after that copy has grown.
"""

import math

from cmvsd.errors import Notice
from cmvsd.media.presentation import Window
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.common.context import Context
from cmvsd.node.contract.actions import Refresh
from cmvsd.node.contract.events import Refreshed

MIN_INTERVAL_S = 0.5
IDLE_INTERVAL_S = 10.0  # while the viewer pauses, or a stream that stands still cannot be reached
STUCK_SEGMENTS = 4  # without growth, after which the viewer is told
GIVE_UP_S = 60.0  # of an origin that answers, but not with the stream


class Following:
    def __init__(self, context: Context, schedule: Schedule, window: Window) -> None:
        self._context = context
        self._schedule = schedule
        self._interval_s = max(window.segment_s, MIN_INTERVAL_S)
        self._asked_at = self._grown_at = self._refreshed_at = context.now
        self._due_at = context.now + self._interval_s
        self._awaited: set[str | None] = set()  # None is the common copy
        self._link_asked_at: dict[str, float] = {}
        self._doubt = False
        self._failure = ""  # of the last refresh
        self._refused_since = self._lost_since = math.inf

    @property
    def knows_edge(self) -> bool:
        """False after a pause or an outage, until the next refresh."""
        age_s = self._context.now - self._refreshed_at
        return self._schedule.presentation.final or age_s <= self._interval_s

    def doubt(self) -> None:
        """The origin has refused a segment, so the next refresh must ask the origin."""
        self._doubt = True

    def on_refreshed(self, event: Refreshed) -> None:
        self._awaited.discard(event.link)
        schedule, now = self._schedule, self._context.now
        count = len(schedule.presentation)
        schedule.admission.on_refreshed(event)
        if event.link is not None:
            return
        self._failure = event.failure
        self._refused_since = min(self._refused_since, now) if event.refused else math.inf
        if event.presentation:
            self._refreshed_at = now
            schedule.follow(event.presentation)
        presentation = schedule.presentation
        if len(presentation) > count:
            self._grown_at = now
            wait_s = presentation.segment(len(presentation) - 1).duration_s
            self._interval_s = max(schedule.segment_s, MIN_INTERVAL_S)
        else:
            # A stream whose source has died is asked ever less often, as each answer costs data.
            late_s = (now - self._grown_at) / (2 * STUCK_SEGMENTS)
            if not event.presentation:
                late_s = min(late_s, IDLE_INTERVAL_S)
            wait_s = max(self._interval_s / 2, late_s)
        self._due_at = self._asked_at + max(wait_s, MIN_INTERVAL_S)

    def on_resumed(self) -> None:
        """Nobody has looked for a while, which is no sign that the stream has stood still."""
        self._grown_at = self._due_at = self._context.now
        self._refused_since = self._lost_since = math.inf

    def on_delivered(self) -> None:
        self._lost_since = math.inf

    def is_hopeless(self) -> bool:
        """Call it when the picture waits for a segment that is lost, with none after it."""
        self._lost_since = min(self._lost_since, self._context.now)
        return self._context.now - self._lost_since >= GIVE_UP_S

    def verdict(self) -> str | None:
        if self._context.now - self._refused_since < GIVE_UP_S or not self._schedule.is_dry:
            return None
        return f"The live stream is gone. {self._failure}"

    def notices(self) -> list[Notice]:
        still_s = self._asked_at - self._grown_at
        if self._schedule.presentation.final or still_s < STUCK_SEGMENTS * self._interval_s:
            return []
        cause = self._failure or "Its source may be down. It plays on when the stream does."
        return [Notice("live-stuck", f"The live stream has not grown for {still_s:.0f} s. {cause}")]

    def advance(self, links: list[str]) -> None:
        """`links` are those that can be asked."""
        context, schedule = self._context, self._schedule
        for link in schedule.admission.outdated(links):
            due_at = self._link_asked_at.get(link, -math.inf) + self._interval_s / 2
            context.wake_at(due_at)
            if link not in self._awaited and context.is_due(due_at):
                self._link_asked_at[link] = context.now
                self._ask(Refresh(link))
        if schedule.presentation.final or None in self._awaited:
            return
        due_at = self._due_at
        if schedule.is_resting:
            due_at = max(due_at, self._asked_at + IDLE_INTERVAL_S)
        context.wake_at(due_at)
        if context.is_due(due_at):
            # Counted from when it was due, or each late timer would take from the buffer for good.
            self._asked_at = due_at if context.now - due_at < MIN_INTERVAL_S else context.now
            self._ask(Refresh(None, self._doubt))
            self._doubt = False

    def _ask(self, refresh: Refresh) -> None:
        self._awaited.add(refresh.link)
        self._context.actions.append(refresh)
