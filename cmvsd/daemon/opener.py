"""Opens one video through the node, opens it again for any link that the origin refuses, and
refreshes it if it is live.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cmvsd.daemon.documents import Answer, Documents
from cmvsd.daemon.parsing import advance, opening, refreshing
from cmvsd.daemon.sources import as_what_it_is, with_page_headers
from cmvsd.errors import CmvsdError
from cmvsd.media.choice import Preferences
from cmvsd.media.errors import ListEntry, ListError, NotAManifestError, NotBegunError
from cmvsd.media.live.follower import Follower
from cmvsd.media.presentation import Body, Part, Presentation, Role, SparePart
from cmvsd.media.reading import Reading, T
from cmvsd.media.source import Source
from cmvsd.node.contract import events
from cmvsd.node.contract.actions import DocumentFetched, Refresh
from cmvsd.node.contract.credentials import ANY_HOST, Access, Cookie, host_of, latest

if TYPE_CHECKING:
    from cmvsd.media.assembly import Indexes

log = logging.getLogger(__name__)

TIME_SERVER_S = 2.0
PICTURE_WAIT_S = 10.0  # after which a page is opened for further links, picture or not
BEGIN_TRIES = 10  # a second apart, at a live stream whose first segment is yet to come


class Unreached(CmvsdError):
    """The origin has not answered, so it has not refused either."""


class ListFound(Exception):
    """The URL leads to a list of videos. `access` is what a request for one of them may do."""

    def __init__(self, entries: Sequence[ListEntry], access: Access) -> None:
        self.entries = entries
        self.access = access


@dataclass(slots=True)
class _Copy:
    """One session with the origin."""

    follower: Follower
    access: Access
    only: str | None  # the link that it belongs to
    link: str | None = None  # that last fetched its manifest
    cookies: tuple[Cookie, ...] = ()  # set during its last reading


class Opener:
    def __init__(
        self,
        url: str,
        access: Access,
        preferences: Preferences,
        documents: Documents,
        emit: Callable[[events.Event], None],
    ) -> None:
        self._url = url
        self._access = access
        self._list_access = access
        self._preferences = preferences
        self._documents = documents
        self._emit = emit
        self._indexes: Indexes = {}
        self.latest: events.Opened | None = None  # its URLs are the last to expire
        self._aside_manifests: list[DocumentFetched] = []  # the last, which name what comes next
        self.source = Source()
        self.picture_started = asyncio.Event()
        self._page_turn = asyncio.Lock()
        self._page: DocumentFetched | None = None  # what yt-dlp last found
        self._inherited_page: DocumentFetched | None = None  # which spares a run of it
        self._aside = False  # another opening plays, whose links must not suffer for this one
        self._tasks: set[asyncio.Task[None]] = set()
        self._copies: dict[str | None, _Copy] = {}  # of a live stream; None has the common one
        self._live: Presentation | None = None  # its newest state

    def successor(self, preferences: Preferences) -> "Opener":
        """Returns one for the same video and other tracks, which need not learn it all again.

        A live stream's segments keep their numbers and their positions.
        """
        opener = Opener(self._url, self._access, preferences, self._documents, self._emit)
        opener.source, opener._indexes = replace(self.source), self._indexes
        opener._live, opener._inherited_page = self._live, self._page
        return opener

    async def begin(self, *, for_vlc: bool, aside: bool) -> events.Opened:
        """Opens the video for the first time. Raises CmvsdError, and ListFound."""
        self.source.for_vlc, self._aside = for_vlc, aside
        try:
            return await self.open()
        except ListError as error:
            raise ListFound(error.entries, self._list_access) from None
        finally:
            self._aside = False

    async def open(self, link: str | None = None) -> events.Opened:
        """Through this link, or through any. Raises CmvsdError."""
        for _ in range(BEGIN_TRIES - 1):
            with contextlib.suppress(NotBegunError):
                return await as_what_it_is(self.source, lambda: self._open(link))
            await asyncio.sleep(1)
        return await self._open(link)

    async def fetch_aside(self, parts: tuple[Part, ...]) -> tuple[Body, ...]:
        """What the open video can do without. Raises CmvsdError."""
        access = self.latest.access if self.latest else self._access
        access = _narrowed(access, self._aside_manifests, self._url)
        answers = await self._fetch(parts, access, aside=True)
        if parts[0].role is Role.MANIFEST:
            self._aside_manifests = answers
        return tuple(answer.body for answer in answers)

    async def read_aside(self, reading: Reading[T]) -> T:
        step = await advance(reading, None)
        while isinstance(step, tuple):
            step = await advance(reading, await self.fetch_aside(step))
        return step

    def reopen(self, link: str) -> None:
        self._start(self._reopen(link))

    def refresh(self, asked: Refresh) -> None:
        self._start(self._refresh(asked))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _reopen(self, link: str) -> None:
        try:
            event = events.Reopened(link, await self._open_again(link))
        except CmvsdError as error:
            log.debug("The video cannot be opened again through %s. %s", link, error)
            event = events.Reopened(link, None, answered=not isinstance(error, Unreached))
        self._emit(event)

    async def _open_again(self, link: str) -> events.Opened:
        """yt-dlp takes much of a Pi, so further links wait for the picture, and then take turns."""
        if self.source.role is not Role.PAGE:
            return await self.open(link)
        if self.latest and link != self.latest.link:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.picture_started.wait(), PICTURE_WAIT_S)
        async with self._page_turn:
            return await self.open(link)

    async def _open(self, link: str | None) -> events.Opened:
        copy = _Copy(
            Follower(asyncio.get_running_loop().time, self._live), self._access, link, link
        )
        reading = opening(self._url, self._preferences, self._indexes, copy.follower, self.source)
        try:
            presentation = await self._read(reading, copy)
        except ListError:
            self._list_access = copy.access
            raise
        if presentation.window:
            self._copies[link] = copy
            if link is None or self._live is None:
                self._live = presentation
        self.latest = events.Opened(presentation, copy.access, copy.link)
        return self.latest

    async def _refresh(self, asked: Refresh) -> None:
        link = asked.link
        try:
            presentation = await self._next_state(asked)
        except CmvsdError as error:
            refused = not isinstance(error, Unreached)
            self._emit(events.Refreshed(link, None, failure=str(error), refused=refused))
            return
        copy = self._copies[link]
        if link is None:
            self._live = presentation
            self.latest = events.Opened(presentation, copy.access, copy.link)
        self._emit(events.Refreshed(link, presentation, copy.link, copy.cookies))

    async def _next_state(self, asked: Refresh) -> Presentation:
        if copy := self._copies.get(asked.link):
            copy.follower.build_on(self._live)
            try:
                reading = refreshing(copy.follower, self._preferences, doubt=asked.doubt)
                return await self._read(reading, copy)
            except Unreached:
                raise
            except CmvsdError as error:
                # Where it was sent to may have expired, or have been signed for another link.
                log.debug("The live stream is opened afresh. %s", error)
        return (await self._open(asked.link)).presentation

    async def _read(self, reading: Reading[Presentation], copy: _Copy) -> Presentation:
        copy.cookies = ()
        step = first = await advance(reading, None)
        while isinstance(step, tuple):
            if step[0].role is Role.TIME:
                step = await advance(reading, (await self._ask_time(step, copy),))
                continue
            answers = await self._fetch_step(step, copy)
            cookies = [cookie for answer in answers for cookie in answer.cookies]
            copy.cookies = latest((*copy.cookies, *cookies))
            copy.access = copy.access.with_cookies(cookies)
            if isinstance(step[0], SparePart):
                copy.access = _narrowed(copy.access, answers, self._url)
                if copy.follower.after:  # a refresh, which asks for nothing else
                    copy.link = answers[0].link or copy.link
            elif step[0].role is Role.MANIFEST or step is first:
                copy.link = answers[0].link
                if (private := answers[0].private) is not None:
                    copy.access = replace(copy.access, private_host=ANY_HOST if private else None)
            page = step[0].role is Role.PAGE
            step = await advance(reading, tuple(answer.body for answer in answers))
            copy.access = with_page_headers(copy.access, self.source) if page else copy.access
        return step

    async def _fetch_step(self, parts: tuple[Part, ...], copy: _Copy) -> list[DocumentFetched]:
        is_page = parts[0].role is Role.PAGE
        if is_page and self._inherited_page:
            answers, self._inherited_page = [self._inherited_page], None
        else:
            answers = await self._fetch(parts, copy.access, copy.only, copy.link, aside=self._aside)
        if is_page:
            self._page = answers[0]
        return answers

    async def _ask_time(self, parts: tuple[Part, ...], copy: _Copy) -> Body:
        """The stream plays without it, by its manifest's date."""
        try:
            async with asyncio.timeout(TIME_SERVER_S):
                return (await self._fetch(parts, copy.access, aside=True))[0].body
        except (CmvsdError, TimeoutError) as error:
            log.info("The live stream's time server gave no time. %s", error)
            return Body(b"", "")

    async def _fetch(
        self,
        parts: tuple[Part, ...],
        access: Access,
        link: str | None = None,
        preferred: str | None = None,
        *,
        aside: bool = False,
    ) -> list[DocumentFetched]:
        with self._documents.asking(parts, access, link, preferred, aside=aside) as awaited:
            return [
                await _fetched(part, answer, awaited)
                for part, answer in zip(parts, awaited, strict=True)
            ]


async def _fetched(part: Part, awaited: Answer, siblings: list[Answer]) -> DocumentFetched:
    """Raises CmvsdError, unless it is a spare part whose absence its reader may be told of."""
    answer = await awaited
    if isinstance(answer, DocumentFetched):
        return answer
    if isinstance(part, SparePart) and (answer.answered or await _any_fetched(siblings)):
        return DocumentFetched(answer.request, Body(b"", "", failure=answer.reason), "")
    if answer.instead:
        raise NotAManifestError(answer.reason, answer.instead)
    raise (CmvsdError if answer.answered else Unreached)(answer.reason)


def _narrowed(access: Access, answers: list[DocumentFetched], url: str) -> Access:
    """A public manifest must not lead to a private address, even if a private one named it."""
    if access.private_host == ANY_HOST and not all(a.private or a.body.failure for a in answers):
        return replace(access, private_host=host_of(url))
    return access


async def _any_fetched(awaited: list[Answer]) -> bool:
    return any(isinstance(answer, DocumentFetched) for answer in await asyncio.gather(*awaited))
