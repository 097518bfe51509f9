"""Opens one video through the node, and opens it again for any link that the origin refuses."""

import asyncio
import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

from cmvsd.errors import CmvsdError
from cmvsd.media.choice import Preferences
from cmvsd.media.opening import Indexes, open_presentation
from cmvsd.media.presentation import Body, Part, Role
from cmvsd.media.reading import Reading
from cmvsd.node.contract import events
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched
from cmvsd.node.contract.credentials import ANY_HOST, Access

log = logging.getLogger(__name__)

T = TypeVar("T")

_requests = itertools.count()  # across videos, so that a late answer finds no taker


class Unreached(CmvsdError):
    """The origin has not answered, so it has not refused either."""


class Opener:
    def __init__(
        self,
        url: str,
        access: Access,
        preferences: Preferences,
        emit: Callable[[events.Event], None],
    ) -> None:
        self._url = url
        self._access = access
        self._preferences = preferences
        self._emit = emit
        self._indexes: Indexes = {}
        self.latest: events.Opened | None = None  # its URLs are the last to expire
        self._answers: dict[int, asyncio.Future[DocumentFetched | DocumentFailed]] = {}
        self._reopenings: dict[str, asyncio.Task[None]] = {}

    async def open(self, link: str | None = None) -> events.Opened:
        """Through this link, or through any. Raises CmvsdError."""
        reading = open_presentation(self._url, self._preferences, self._indexes)
        access, opener = self._access, link
        step = await _advance(reading, None)
        while isinstance(step, tuple):
            answers = await self._fetch(step, access, link)
            access = access.with_cookies(cookie for answer in answers for cookie in answer.cookies)
            if step[0].role is Role.MANIFEST:
                opener = answers[0].link
                if (private := answers[0].private) is not None:
                    access = replace(access, private_host=ANY_HOST if private else None)
            step = await _advance(reading, tuple(answer.body for answer in answers))
        self.latest = events.Opened(step, access, opener)
        return self.latest

    async def fetch_aside(self, parts: tuple[Part, ...]) -> tuple[Body, ...]:
        """What the open video can do without. Raises CmvsdError."""
        access = self.latest.access if self.latest else self._access
        return tuple(answer.body for answer in await self._fetch(parts, access, None, aside=True))

    async def read_aside(self, reading: Reading[T]) -> T:
        step = await _advance(reading, None)
        while isinstance(step, tuple):
            step = await _advance(reading, await self.fetch_aside(step))
        return step

    def reopen(self, link: str) -> None:
        self._reopenings[link] = asyncio.create_task(self._reopen(link))

    def answer(self, outcome: DocumentFetched | DocumentFailed) -> None:
        if (answer := self._answers.pop(outcome.request, None)) and not answer.done():
            answer.set_result(outcome)

    def close(self) -> None:
        for task in self._reopenings.values():
            task.cancel()

    async def _reopen(self, link: str) -> None:
        try:
            event = events.Reopened(link, await self.open(link))
        except CmvsdError as error:
            log.debug("The video cannot be opened again through %s. %s", link, error)
            event = events.Reopened(link, None, answered=not isinstance(error, Unreached))
        self._emit(event)

    async def _fetch(
        self, parts: tuple[Part, ...], access: Access, link: str | None, aside: bool = False
    ) -> list[DocumentFetched]:
        awaited = []
        for part in parts:
            request = next(_requests)
            awaited.append(asyncio.get_running_loop().create_future())
            self._answers[request] = awaited[-1]
            self._emit(events.DocumentWanted(request, part, access, link, aside=aside))
        answers = []
        for future in awaited:
            answer = await future
            if isinstance(answer, DocumentFailed):
                raise (CmvsdError if answer.answered else Unreached)(answer.reason)
            answers.append(answer)
        return answers


async def _advance(reading: Reading[T], bodies: tuple[Body, ...] | None) -> tuple[Part, ...] | T:
    """Parsing a long manifest takes seconds on a Pi, and heartbeats must go on meanwhile."""

    def step() -> tuple[Part, ...] | T:
        try:
            return next(reading) if bodies is None else reading.send(bodies)
        except StopIteration as done:
            return cast(T, done.value)

    try:
        return await asyncio.to_thread(step)
    except CmvsdError:
        raise
    except Exception:
        log.exception("Internal error while opening a manifest.")
        raise CmvsdError(
            "cmvsd met an internal error in this manifest. Its log has the details."
        ) from None
