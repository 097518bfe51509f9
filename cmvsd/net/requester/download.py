"""Downloads a job's parts, or ranges of them, through one link."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Body, Role
from cmvsd.net.links import FetchError, wifi_error
from cmvsd.net.requester.cookies import cookies_set_by
from cmvsd.net.requester.editions import origin_time_s
from cmvsd.net.requester.faults import (
    ThrottledError,
    ignored_range_error,
    media_error,
    no_ranges_error,
    status_error,
    too_large_error,
    transport_error,
    withheld_error,
)
from cmvsd.net.requester.origins import web_url
from cmvsd.net.requester.piece import Piece
from cmvsd.net.requester.requester import Exchange, Requester
from cmvsd.net.requester.response import Extract, discard, ends_by_closing
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.credentials import Cookie, latest
from cmvsd.node.contract.events import PROGRESS_S
from cmvsd.node.contract.messages import PATH_FAULTS, Fault
from cmvsd.node.contract.ranges import Extent

MAX_REDIRECTS = 8
MAX_ANSWERS = 4096  # for one part, from an origin that sends it in short pieces
MAX_CONCURRENT_PARTS = 6  # as many connections as a browser opens to one host
FAILOVER_S = 3.0  # to wait for an answer, where there is another URL to try
MIN_PAUSE_S, MAX_PAUSE_S = 0.3, 2.0  # before a throttled part is asked for again
_STALLED_S = 1.0
_REDIRECTS = (301, 302, 303, 307, 308)
_TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)
_NO_MIRROR_HELPS = (Fault.WIFI, Fault.REFUSED, Fault.FORGED, Fault.TOO_LARGE, Fault.NO_RANGES)
_REFUSALS = (Fault.DENIED, Fault.NOT_FOUND, Fault.NOT_MEDIA)


@dataclass(slots=True, eq=False)
class Attempt:
    """One part from one URL."""

    number: int
    piece: Piece
    url: URL  # after redirects, with any login
    active_at: float
    date_s: int = 0
    private: bool | None = None  # so far it has been to private addresses alone
    withheld: bool = False  # a request went without the owner's secrets
    size_bytes: int = 0  # of the bodies as they came
    skipped_bytes: int = 0
    stated_bytes: int | None = None  # that they will come to

    def body(self) -> Body:
        piece = self.piece
        date_s = self.date_s if piece.part.role in (Role.MANIFEST, Role.TIME) else 0
        file_bytes = piece.file_bytes if piece.part.resource.byte_range else 0
        return Body(
            piece.data(),
            str(self.url),
            date_s or None,
            file_bytes=file_bytes,
            ranged=piece.ranged,
            edition=piece.edition,
        )


Extents = tuple[Extent | None, ...]


class Download:
    def __init__(
        self, requester: Requester, order: Fetch, progressed: Callable[[Extents], None]
    ) -> None:
        self.skipped_host: str | None = None  # a server that ignored Range
        self.cookies: tuple[Cookie, ...] = ()  # that were set
        self.private = True  # all of it came from private addresses
        self._requester = requester
        self._order = order
        self._progressed = progressed
        self._attempts: dict[int, Attempt] = {}  # the latest for each part
        self._wasted_bytes = 0  # of the earlier ones
        self._reported_at = 0.0

    def take_results(self) -> tuple[tuple[Body, ...], Extents]:
        """Hands over what has come of each part, however the download ended."""
        attempts, self._attempts = self._attempts, {}
        bodies, extents = [], []
        for number in range(len(self._order.parts)):
            attempt = attempts.get(number)
            usable = attempt if attempt and attempt.piece.is_usable else None
            bodies.append(usable.body() if usable else Body(b"", ""))
            extents.append(usable.piece.extent if usable else None)
        return tuple(bodies), tuple(extents)

    async def run(self) -> None:
        """Raises FetchError.

        An origin that limits its clients may never serve all the parts side by side. So if it
        serves some, those that it throttles are asked for once more, one at a time.
        """
        count = len(self._order.parts)
        queue = iter(range(count))
        throttled: dict[int, ThrottledError] = {}

        async def work() -> None:
            for number in queue:
                try:
                    await self._fetch(number)
                except ThrottledError as error:
                    throttled[number] = error
                    if len(throttled) == count or error.retry_s > MAX_PAUSE_S:
                        raise

        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(min(count, MAX_CONCURRENT_PARTS)):
                    workers.create_task(work())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        for number, refusal in sorted(throttled.items()):
            await asyncio.sleep(max(refusal.retry_s, MIN_PAUSE_S))
            await self._fetch(number)

    async def _fetch(self, number: int) -> None:
        """From the first of its URLs that works."""
        part, origins = self._order.parts[number], self._requester.origins
        wanted = self._order.ranges[number] if self._order.ranges else None
        urls = origins.ranked(part.resource.urls)
        errors: list[FetchError] = []
        for place, url in enumerate(urls, 1):
            self._write_off(number)
            try:
                attempt = Attempt(number, Piece(part, wanted), web_url(url), time.monotonic())
                self._attempts[number] = attempt
                await self._complete(attempt, FAILOVER_S if place < len(urls) else None)
            except asyncio.CancelledError:
                if time.monotonic() - attempt.active_at > _STALLED_S:
                    origins.failed(url, Fault.LINK)
                raise
            except FetchError as error:
                errors.append(self._explained(error, number))
                if error.fault not in PATH_FAULTS:  # so what has come may be wrong too
                    self._write_off(number)
                if error.fault in _NO_MIRROR_HELPS:
                    raise
                origins.failed(url, error.fault)
            else:
                self.private &= bool(attempt.private)
                return
        # Where one mirror is only busy or out of reach, a retry may yet succeed.
        raise min(errors, key=lambda error: error.fault not in (Fault.BUSY, Fault.LINK, Fault.DNS))

    async def _complete(self, attempt: Attempt, wait_s: float | None) -> None:
        """Request it, whatever it redirects to, and whatever a short answer leaves out."""
        redirects = 0
        for _ in range(MAX_ANSWERS):
            if location := await self._exchange(attempt, wait_s):
                redirects += 1
                if redirects > MAX_REDIRECTS:
                    detail = f"{attempt.url.host} redirects in circles. Check the URL."
                    raise FetchError(Fault.DENIED, detail)
                attempt.url = location
            elif attempt.piece.complete:
                return
        raise FetchError(
            Fault.DENIED,
            f"{attempt.url.host} sends a file in over {MAX_ANSWERS:,} pieces. Try another server.",
        )

    async def _exchange(self, attempt: Attempt, wait_s: float | None) -> URL | None:
        """Make one request, and read its answer. Returns where that redirects to, if it does."""
        url = attempt.url
        may_be_private = attempt.private or self._order.access.may_be_private(str(url))
        exchange = Exchange(self._order.job, may_be_private)
        try:
            async with asyncio.timeout(wait_s):
                response = await self._request(url, attempt, exchange)
            async with response:
                attempt.private = exchange.private and attempt.private is not False
                self.cookies = latest((*self.cookies, *cookies_set_by(response)))
                if response.status in (200, 203, 206):
                    await self._read(response, exchange, attempt)
                    return None
                await discard(response)
                if response.status == 416 and attempt.piece.ends_before(response):
                    self._state(exchange, attempt, 0)
                    return None
                if response.status not in _REDIRECTS or "Location" not in response.headers:
                    raise status_error(response, attempt.piece.part.role)
            return web_url(urljoin(str(url), response.headers["Location"]))
        except MediaError as error:
            raise media_error(error) from None
        except _TRANSPORT_ERRORS as error:
            raise exchange.failure or transport_error(error, str(url.host)) from None

    async def _request(
        self, url: URL, attempt: Attempt, exchange: Exchange
    ) -> aiohttp.ClientResponse:
        self._check_size()
        if self._requester.closed:
            raise wifi_error()
        access, part = self._order.access.with_cookies(self.cookies), attempt.piece.part
        headers = access.for_url(str(url))
        attempt.withheld |= access.withholds(str(url))
        if access.is_overheard(str(url)) or "authorization" in map(str.lower, headers):
            url = url.with_user(None)
        textual = part.role in (Role.MANIFEST, Role.SUBTITLES)
        headers["Accept-Encoding"] = "gzip" if textual else "identity"
        if wanted := attempt.piece.next_range():
            last = "" if wanted[1] is None else wanted[1]
            headers |= {"Accept-Encoding": "identity", "Range": f"bytes={wanted[0]}-{last}"}
        return await self._requester.get(url, headers, exchange)

    async def _read(
        self, response: aiohttp.ClientResponse, exchange: Exchange, attempt: Attempt
    ) -> None:
        piece, asked_for_range = attempt.piece, attempt.piece.is_range
        extract = piece.begin(response)
        attempt.date_s = origin_time_s(response)
        self._report()
        try:
            self._check_stated(extract, attempt)
            self._state(exchange, attempt, extract.expected_bytes)
            while not extract.done and (data := await response.content.readany()):
                attempt.active_at = time.monotonic()
                attempt.size_bytes += len(data)
                for chunk in extract.feed(data):
                    piece.add(chunk)
                    self._check_size()
                self._check_size()
                if attempt.active_at - self._reported_at >= PROGRESS_S:
                    self._report()
            if exchange.failure and ends_by_closing(response) and not extract.satisfied:
                raise exchange.failure
            extract.finish()
        except FetchError as error:
            if asked_for_range and error.fault in (Fault.DENIED, Fault.TOO_LARGE):
                raise no_ranges_error(str(attempt.url.host)) from None  # it may yet come whole
            raise
        piece.end_answer(extract)
        if extract.expected_bytes is None:
            self._state(exchange, attempt, 0)

    def _explained(self, error: FetchError, number: int) -> FetchError:
        attempt = self._attempts.get(number)
        for_want_of_login = attempt and attempt.withheld and error.fault in _REFUSALS
        return withheld_error(error) if for_want_of_login else error

    def _check_stated(self, extract: Extract, attempt: Attempt) -> None:
        """Refuse, from the header alone, what is not worth the data."""
        order, attempts = self._order, self._attempts.values()
        if extract.skip_bytes:
            self.skipped_host, attempt.skipped_bytes = attempt.url.host, extract.skip_bytes
            needed_bytes = self._size_bytes() + (extract.expected_bytes or extract.skip_bytes)
            skipped_bytes = sum(each.skipped_bytes for each in attempts)
            if skipped_bytes > order.max_skip_bytes or needed_bytes > order.max_bytes:
                raise ignored_range_error(str(attempt.url.host), needed_bytes)
        too_large = self._size_bytes() + (attempt.piece.left_bytes or 0) > order.max_bytes
        # A manifest is left to the verifier, which can say what the large file is instead.
        if too_large and attempt.piece.part.role is not Role.MANIFEST:
            raise too_large_error(order.max_bytes)

    def _state(self, exchange: Exchange, attempt: Attempt, answer_bytes: int | None) -> None:
        """Tell the link how much of this answer is to come, and the job's size once known."""
        if answer_bytes is not None:
            left_bytes = max(answer_bytes, attempt.piece.left_bytes or 0)
            attempt.stated_bytes = attempt.size_bytes + left_bytes
        stated = [each.stated_bytes for each in self._attempts.values()]
        job_bytes = None
        if len(stated) == len(self._order.parts) and None not in stated:
            job_bytes = min(self._wasted_bytes + sum(filter(None, stated)), self._order.max_bytes)
        exchange.expect(answer_bytes, job_bytes)

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        attempts = map(self._attempts.get, range(len(self._order.parts)))
        self._progressed(
            tuple(a.piece.extent if a and a.piece.answered else None for a in attempts)
        )

    def _write_off(self, number: int) -> None:
        if attempt := self._attempts.pop(number, None):
            self._wasted_bytes += attempt.size_bytes

    def _size_bytes(self) -> int:
        """Of the bodies so far, as they came or decompressed, whichever is more."""
        attempts = self._attempts.values()
        clear_bytes = sum(each.piece.size_bytes for each in attempts)
        return max(clear_bytes, self._wasted_bytes + sum(each.size_bytes for each in attempts))

    def _check_size(self) -> None:
        if self._size_bytes() > self._order.max_bytes:
            raise too_large_error(self._order.max_bytes, self.skipped_host)
