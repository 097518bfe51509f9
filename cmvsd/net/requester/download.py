"""Downloads a job's parts through one link, verifying them as they arrive."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Body, Part, Role
from cmvsd.net.links import FetchError, wifi_error
from cmvsd.net.requester.cookies import cookies_set_by
from cmvsd.net.requester.faults import (
    ThrottledError,
    ignored_range_error,
    media_error,
    status_error,
    too_large_error,
    transport_error,
    withheld_error,
)
from cmvsd.net.requester.origins import web_url
from cmvsd.net.requester.requester import Exchange, Requester
from cmvsd.net.requester.response import (
    Extract,
    check_same_file,
    date_of,
    discard,
    ends_by_closing,
)
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.credentials import Cookie, latest
from cmvsd.node.contract.messages import Fault

MAX_REDIRECTS = 8
MAX_CONCURRENT_PARTS = 6  # as many connections as a browser opens to one host
FAILOVER_S = 3.0  # to wait for an answer, where there is another URL to try
MIN_PAUSE_S, MAX_PAUSE_S = 0.3, 2.0  # before a throttled part is asked for again
_STALLED_S = 1.0
_REDIRECTS = (301, 302, 303, 307, 308)
_TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)
_NO_MIRROR_HELPS = (Fault.WIFI, Fault.REFUSED, Fault.FORGED, Fault.TOO_LARGE)
_REFUSALS = (Fault.DENIED, Fault.NOT_FOUND, Fault.NOT_MEDIA)


@dataclass(slots=True, eq=False)
class _Attempt:
    """One part from one URL."""

    number: int
    part: Part
    active_at: float
    private: bool | None = None  # so far it has been to private addresses alone
    withheld: bool = False  # a request went without the owner's secrets
    size_bytes: int = 0  # of the bodies as they came
    payload_bytes: int = 0  # of the part
    skipped_bytes: int = 0


class Download:
    def __init__(self, requester: Requester, order: Fetch, sized: Callable[[int], None]) -> None:
        """`sized` is told the job's size, once the origin has stated that of every part."""
        self.skipped_host: str | None = None  # a server that ignored Range
        self.cookies: tuple[Cookie, ...] = ()  # that were set
        self.private = True  # all of it came from private addresses
        self._requester = requester
        self._order = order
        self._sized = sized
        self._bodies: dict[int, Body] = {}  # by part
        self._stated: dict[int, int] = {}  # likewise
        self._size_bytes = self._payload_bytes = self._skipped_bytes = 0  # as in `_Attempt`
        self._wasted_bytes = 0

    async def run(self) -> tuple[Body, ...]:
        """One body for each part. Raises FetchError.

        An origin that limits its clients may never serve all the parts side by side. So if it
        serves some, those that it throttles are asked for once more, one at a time.
        """
        parts = self._order.parts
        for number, part in enumerate(parts):
            if part.role is Role.KEY:
                await self._fetch(number, part)
        queue = (pair for pair in enumerate(parts) if pair[1].role is not Role.KEY)
        throttled: dict[int, ThrottledError] = {}

        async def work() -> None:
            for number, part in queue:
                try:
                    await self._fetch(number, part)
                except ThrottledError as error:
                    throttled[number] = error
                    if len(throttled) == len(parts) or error.retry_s > MAX_PAUSE_S:
                        raise

        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(min(len(parts), MAX_CONCURRENT_PARTS)):
                    workers.create_task(work())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        for number, refusal in sorted(throttled.items()):
            await asyncio.sleep(max(refusal.retry_s, MIN_PAUSE_S))
            await self._fetch(number, parts[number])
        return tuple(self._bodies.pop(number) for number in range(len(parts)))

    async def _fetch(self, number: int, part: Part) -> None:
        """From the first of its URLs that works."""
        origins = self._requester.origins
        urls = origins.ranked(part.resource.urls)
        errors: list[FetchError] = []
        for place, url in enumerate(urls, 1):
            attempt = _Attempt(number, part, time.monotonic())
            wait_s = FAILOVER_S if place < len(urls) else None
            try:
                self._bodies[number] = await self._follow(web_url(url), attempt, wait_s)
            except asyncio.CancelledError:
                if time.monotonic() - attempt.active_at > _STALLED_S:
                    origins.failed(url, Fault.LINK)
                raise
            except FetchError as error:
                if error.fault in _NO_MIRROR_HELPS:
                    raise
                for_want_of_login = attempt.withheld and error.fault in _REFUSALS
                errors.append(withheld_error(error) if for_want_of_login else error)
                origins.failed(url, error.fault)
                self._write_off(attempt)
            else:
                self.private &= bool(attempt.private)
                return
        # Where one mirror is only busy or out of reach, a retry may yet succeed.
        raise min(errors, key=lambda error: error.fault not in (Fault.BUSY, Fault.LINK, Fault.DNS))

    async def _follow(self, url: URL, attempt: _Attempt, wait_s: float | None) -> Body:
        """Request it, and then whatever it redirects to."""
        for _ in range(MAX_REDIRECTS + 1):
            may_be_private = attempt.private or self._order.access.may_be_private(str(url))
            exchange = Exchange(self._order.job, may_be_private)
            try:
                async with asyncio.timeout(wait_s):
                    response = await self._request(url, attempt, exchange)
                async with response:
                    attempt.private = exchange.private and attempt.private is not False
                    self.cookies = latest((*self.cookies, *cookies_set_by(response)))
                    if response.status in (200, 203, 206):
                        return await self._read(url, response, exchange, attempt)
                    await discard(response)
                    if response.status not in _REDIRECTS or "Location" not in response.headers:
                        raise status_error(response)
                url = web_url(urljoin(str(url), response.headers["Location"]))
            except MediaError as error:
                raise media_error(error) from None
            except _TRANSPORT_ERRORS as error:
                raise exchange.failure or transport_error(error, str(url.host)) from None
        raise FetchError(Fault.DENIED, f"{url.host} redirects in circles. Check the URL.")

    async def _request(
        self, url: URL, attempt: _Attempt, exchange: Exchange
    ) -> aiohttp.ClientResponse:
        self._check_size()
        if self._requester.closed:
            raise wifi_error()
        access, part = self._order.access.with_cookies(self.cookies), attempt.part
        headers = access.for_url(str(url))
        attempt.withheld |= access.withholds(str(url))
        if access.is_overheard(str(url)) or "authorization" in map(str.lower, headers):
            url = url.with_user(None)
        textual = part.role in (Role.MANIFEST, Role.SUBTITLES)
        headers["Accept-Encoding"] = "gzip" if textual else "identity"
        if wanted := part.resource.byte_range:
            headers |= {"Accept-Encoding": "identity", "Range": f"bytes={wanted[0]}-{wanted[1]}"}
        return await self._requester.get(url, headers, exchange)

    async def _read(
        self, url: URL, response: aiohttp.ClientResponse, exchange: Exchange, attempt: _Attempt
    ) -> Body:
        """`url` has any login, which the response's lacks."""
        part = attempt.part
        extract = self._plan(response, attempt)
        self._state(exchange, attempt, extract.expected_bytes)
        arriving = ArrivingPart(part, self._key_for(attempt))
        while not extract.satisfied and (data := await response.content.readany()):
            attempt.active_at = time.monotonic()
            attempt.size_bytes += len(data)
            self._size_bytes += len(data)
            for piece in extract.feed(data):
                arriving.feed(piece)
                attempt.payload_bytes += len(piece)
                self._payload_bytes += len(piece)
                self._check_size()
            self._check_size()
        if exchange.failure and ends_by_closing(response) and not extract.satisfied:
            raise exchange.failure
        extract.finish()
        data = arriving.finish()
        if extract.expected_bytes is None:
            self._state(exchange, attempt, attempt.size_bytes)
        date_s = date_of(response) if part.role is Role.MANIFEST else 0
        return Body(data, str(url), date_s or None, file_bytes=extract.file_bytes)

    def _key_for(self, attempt: _Attempt) -> bytes:
        if (cipher := attempt.part.cipher) is None:
            return b""
        earlier = self._order.parts[: attempt.number]
        keys = [self._bodies[n].data for n, part in enumerate(earlier) if part.role is Role.KEY]
        if not (cipher.key or keys):
            raise FetchError(Fault.DENIED, "An encrypted part was ordered without its key.")
        return cipher.key or keys[-1]

    def _plan(self, response: aiohttp.ClientResponse, attempt: _Attempt) -> Extract:
        """Refuse, from the headers alone, what is not worth the data."""
        order, part = self._order, attempt.part
        extract = Extract(response, part.resource.byte_range)
        if part.file_bytes:
            check_same_file(response, extract, part.file_bytes)
        if extract.skip_bytes:
            self.skipped_host, attempt.skipped_bytes = response.url.host, extract.skip_bytes
            self._skipped_bytes += extract.skip_bytes
            needed = self._size_bytes + (extract.expected_bytes or extract.skip_bytes)
            if self._skipped_bytes > order.max_skip_bytes or needed > order.max_bytes:
                raise ignored_range_error(str(response.url.host), needed)
        too_large = self._payload_bytes + (extract.payload_bytes or 0) > order.max_bytes
        # A manifest is left to the verifier, which can say what the large file is instead.
        if too_large and part.role is not Role.MANIFEST:
            raise too_large_error(order.max_bytes)
        return extract

    def _state(self, exchange: Exchange, attempt: _Attempt, size_bytes: int | None) -> None:
        """Tell the link and the node this answer's size, and the job's once that is known."""
        job_bytes = None
        if size_bytes is not None:
            self._stated[attempt.number] = size_bytes
            if len(self._stated) == len(self._order.parts):
                job_bytes = self._wasted_bytes + sum(self._stated.values())
                job_bytes = min(job_bytes, self._order.max_bytes)
                self._sized(job_bytes)
        exchange.expect(size_bytes, job_bytes)

    def _write_off(self, attempt: _Attempt) -> None:
        self._stated.pop(attempt.number, None)
        self._wasted_bytes += attempt.size_bytes
        self._payload_bytes -= attempt.payload_bytes
        self._skipped_bytes -= attempt.skipped_bytes

    def _check_size(self) -> None:
        size_bytes = max(self._payload_bytes + self._skipped_bytes, self._size_bytes)
        if size_bytes > self._order.max_bytes:
            raise too_large_error(self._order.max_bytes, self.skipped_host)
