"""Decides which video plays: the links that the owner gives, and then the queue, in turn."""

import logging
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from cmvsd.daemon.attempt import Attempt
from cmvsd.daemon.opener import ListFound, Unreached
from cmvsd.daemon.queue import Entry, Queue, check_size, typed_entries
from cmvsd.daemon.viewing import Viewing
from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.errors import MediaError
from cmvsd.playback.switch import Screen

log = logging.getLogger(__name__)

MAX_LIST_DEPTH = 3  # a directory's list may name a station's, which names its servers
MAX_PASSED_OVER = 10  # in a row; a missing VLC must not use up the queue
MAX_WARNINGS = 5  # of videos that were passed over

_UNPLAYABLE = "{} cannot be played. {}"


class Lineup:
    def __init__(self, state_dir: Path, viewing: Viewing) -> None:
        self.queue = Queue(state_dir)
        self._viewing = viewing
        self._asked = Attempt("play-failed")  # by a command
        self._advancing = Attempt("play-failed")  # by the end of a video
        self._opening: Entry | None = None  # the last of the queue that was tried
        self._is_next_due = False  # the video has ended while another was being opened
        self._warnings: deque[Notice] = deque(maxlen=MAX_WARNINGS)
        self._passed_over = 0  # since a video last played
        viewing.on_over = self._on_over

    def play(
        self,
        urls: Sequence[str],
        headers: Mapping[str, str],
        position_s: float | None = None,
        screen: Screen = "device",
    ) -> None:
        """The video that plays, and the queue, give way only once one of these has opened."""
        try:
            entries = typed_entries(urls, headers)
        except MediaError as error:
            if self._viewing.player.report().state in ("idle", "ended", "failed"):
                self._viewing.fail(str(error))
            raise
        check_size(entries)
        self._begin(partial(self._play, entries, position_s, screen))

    def add(self, urls: Sequence[str], headers: Mapping[str, str]) -> None:
        self.queue.set([*self.queue.entries, *typed_entries(urls, headers)])

    def next(self) -> None:
        """Passes over a video of the queue that is still being opened."""
        if self._opening and self._is_busy and len(self.queue.entries) > 1:
            self.queue.replace(self._opening, ())
        if not self.queue.entries:
            raise CmvsdError("The queue is empty, so nothing comes next. Add a link to it.")
        self._begin(self._play_next)

    def stop(self) -> None:
        """The queue stays."""
        self._cancel()
        self._viewing.stop()

    async def opened(self) -> bool:
        """Waits a while, and returns whether the video has opened. Raises if it has failed."""
        if not await self._asked.wait():
            return False
        if error := self._viewing.player.report().error:
            raise CmvsdError(error)
        return True

    def notices(self) -> list[Notice]:
        failures = (*self._asked.notices(), *self._advancing.notices())
        return [*failures, *self._warnings, *self.queue.file.notices()]

    async def close(self) -> None:
        self._cancel()
        await self.queue.file.flush()

    @property
    def _is_busy(self) -> bool:
        return self._asked.is_running or self._advancing.is_running

    def _begin(self, work: Callable[[], Awaitable[None]]) -> None:
        self._cancel()
        self._asked.start(work)

    def _cancel(self) -> None:
        self._asked.cancel()
        self._advancing.cancel()
        self._warnings.clear()
        self._passed_over, self._is_next_due, self._opening = 0, False, None

    async def _play(self, entries: list[Entry], position_s: float | None, screen: Screen) -> None:
        replaced, is_alone = set(self.queue.entries), len(entries) == 1
        while True:
            entry = entries.pop(0)
            try:
                listed = await self._open(entry, position_s, screen)
                if not listed:
                    break
                check_size(listed[1:] + entries)
                entries[:0], is_alone = listed, False
            except CmvsdError as error:
                position_s = None  # it was a place in that video
                if not self._pass_over(entry, str(error), has_next=bool(entries)):
                    reason = str(error) if is_alone else _UNPLAYABLE.format(entry.name, error)
                    if self._is_next_due and self.queue.entries:
                        self._advancing.start(self._play_next)
                        raise CmvsdError(reason) from None
                    self._give_up(reason)
                    return
        added_meanwhile = [each for each in self.queue.entries if each not in replaced]
        self.queue.set(entries + added_meanwhile)

    async def _play_next(self) -> None:
        """An entry whose server was not reached leaves the queue only if a later one opens.

        Until then the fault may be the uplink's, which must not use the queue up.
        """
        unreached: set[Entry] = set()

        def untried() -> list[Entry]:
            return [each for each in self.queue.entries if each not in unreached]

        while entries := untried():
            entry = self._opening = entries[0]
            try:
                listed = await self._open(entry, None, self._viewing.screen)
                self.queue.replace(entry, listed)
                if not listed:
                    self.queue.set(untried())
                    return
            except CmvsdError as error:
                if isinstance(error, Unreached):
                    unreached.add(entry)
                else:
                    self.queue.replace(entry, ())
                if not self._pass_over(entry, str(error), has_next=bool(untried())):
                    self._give_up(_UNPLAYABLE.format(entry.name, error))
                    return

    async def _open(self, entry: Entry, position_s: float | None, screen: Screen) -> list[Entry]:
        """Starts the video, or returns the entries of the list that it has turned out to be."""
        try:
            await self._viewing.open(entry, position_s, screen)
        except ListFound as found:
            if entry.depth >= MAX_LIST_DEPTH:
                raise CmvsdError(
                    f"This list lies inside {MAX_LIST_DEPTH} others, and may name itself. "
                    "Open it as text, and give one of the URLs in it."
                ) from None
            return [entry.listed(each, found.access) for each in found.entries]
        return []

    def _pass_over(self, entry: Entry, reason: str, *, has_next: bool) -> bool:
        """Warns of a video that has failed, and returns True, if the next is to be tried."""
        if not has_next or self._passed_over >= MAX_PASSED_OVER:
            return False
        self._passed_over += 1
        self._warnings.append(Notice("queue-skipped", f"{entry.name} was passed over. {reason}"))
        return True

    def _give_up(self, reason: str) -> None:
        if self._viewing.is_under_way:
            raise CmvsdError(reason)
        self._viewing.fail(reason)
        log.error("%s", self._viewing.player.report().error)

    def _on_over(self, entry: Entry | None) -> None:
        if entry is None:  # the output has failed, and would for any video
            self._cancel()
            return
        report = self._viewing.player.report()
        if report.startup_s is not None:
            self._passed_over = 0
        if self._is_busy:
            self._is_next_due = report.error is None
            return
        if not self.queue.entries:
            return
        if report.error is None or self._pass_over(entry, report.error, has_next=True):
            self._advancing.start(self._play_next)
