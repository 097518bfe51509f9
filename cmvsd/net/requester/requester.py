"""Downloads a job's parts over the uplink, verifying them as they stream past."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from cmvsd.media.checks.screen import Screen
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Part, Role
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES, Begin
from cmvsd.net.requester import bare
from cmvsd.net.requester.batches import read_batch
from cmvsd.net.requester.cookies import cookies_set_by
from cmvsd.net.requester.faults import (
    FetchError,
    ThrottledError,
    ignored_range_error,
    media_error,
    private_error,
    status_error,
    too_large_error,
    transport_error,
)
from cmvsd.net.requester.origins import Origins, web_url
from cmvsd.net.requester.response import Extract, arrived_bytes, date_of, discard
from cmvsd.net.requester.route import ROUTE, Route
from cmvsd.net.requester.sinks import Sink
from cmvsd.net.requester.uplink import Uplink
from cmvsd.node.contract.credentials import Cookie, Credentials, latest
from cmvsd.node.contract.messages import Fault

MAX_REDIRECTS = 8
MAX_CONCURRENT_PARTS = 6  # as many connections as a browser opens to one host
WAITING_S = 0.6  # longer than a round trip, and sooner than a link is taken for silent
FAILOVER_S = 3.0  # to wait for an answer, where there is another URL to try
MIN_PAUSE_S, MAX_PAUSE_S = 0.3, 2.0  # before a throttled part is asked for again
_STALLED_S = 1.0
_REDIRECTS = (301, 302, 303, 307, 308)
_TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)


@dataclass(frozen=True, slots=True)
class Limits:
    max_bytes: int  # of the bodies, decompressed; for a peer, of all that crosses the uplink too
    max_skip_bytes: int = 0  # on the way to its ranges, where a server ignores Range
    guarded: bool = False  # it is for a peer
    dash_only: bool = False  # see `Fetch`


@dataclass(slots=True, eq=False)
class _Attempt:
    """One part from one URL."""

    number: int
    part: Part
    active_at: float
    route: Route | None = None  # of its latest request, until the body begins
    private: bool | None = None  # so far it has been to private addresses alone
    size_bytes: int = 0
    payload_bytes: int = 0
    skipped_bytes: int = 0


class Download:
    def __init__(
        self,
        uplink: Uplink,
        origins: Origins,
        parts: tuple[Part, ...],
        limits: Limits,
        credentials: Credentials | None,
    ) -> None:
        self.size_bytes = 0  # over the uplink
        self.payload_bytes = 0
        self.skipped_bytes = 0
        self.skipped_host: str | None = None  # a server that ignored Range
        self.cookies: tuple[Cookie, ...] = ()  # that were set
        self.private = True  # all of it came from private addresses
        self.progressed: Callable[[], None] = lambda: None
        self._uplink = uplink
        self._origins = origins
        self._parts = parts
        self._limits = limits
        self._credentials = credentials or Credentials()
        self._stated: dict[int, int] = {}
        self._begun: set[int] = set()  # the parts that the sink has heard of
        self._keys: dict[int, bytes] = {}  # by part
        self._wasted_bytes = 0
        self._attempts: set[_Attempt] = set()

    @property
    def unanswered(self) -> bool:
        """Some part has yet to begin."""
        begun = len(self._stated) == len(self._parts)
        return not begun or any(attempt.route for attempt in self._attempts)

    @property
    def waiting(self) -> bool:
        """The link is free: the origin has every open request, and has long sent nothing."""
        since = time.monotonic() - WAITING_S
        return bool(self._attempts) and all(
            attempt.route and attempt.active_at <= since and attempt.route.is_acknowledged()
            for attempt in self._attempts
        )

    @property
    def total_bytes(self) -> int | None:
        if len(self._stated) < len(self._parts):
            return None
        return self._wasted_bytes + sum(self._stated.values())

    async def run(self, sink: Sink) -> None:
        """Raises FetchError.

        An origin that limits its clients may never serve all the parts side by side. So if it
        serves some, those that it throttles are asked for once more, one at a time.
        """
        for number, part in enumerate(self._parts):
            if part.role is Role.KEY:
                await self._fetch(number, part, sink)
        queue = (pair for pair in enumerate(self._parts) if pair[0] not in self._keys)
        throttled: dict[int, ThrottledError] = {}

        async def work() -> None:
            for number, part in queue:
                try:
                    await self._fetch(number, part, sink)
                except ThrottledError as error:
                    throttled[number] = error
                    hopeless = len(throttled) == len(self._parts)
                    if hopeless or error.retry_s > MAX_PAUSE_S or number in self._begun:
                        raise

        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(min(len(self._parts), MAX_CONCURRENT_PARTS)):
                    workers.create_task(work())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        for number, refusal in sorted(throttled.items()):
            await asyncio.sleep(max(refusal.retry_s, MIN_PAUSE_S))
            await self._fetch(number, self._parts[number], sink)

    async def _fetch(self, number: int, part: Part, sink: Sink) -> None:
        urls = self._origins.ranked(part.resource.urls)
        errors: list[FetchError] = []
        for place, url in enumerate(urls, 1):
            attempt = _Attempt(number, part, time.monotonic())
            self._attempts.add(attempt)
            try:
                await self._try(url, attempt, sink, FAILOVER_S if place < len(urls) else None)
            except asyncio.CancelledError:
                if time.monotonic() - attempt.active_at > _STALLED_S:
                    self._origins.failed(url, Fault.LINK)
                raise
            except FetchError as error:
                if error.fault in (Fault.WIFI, Fault.TOO_LARGE):
                    raise
                errors.append(error)
                self._origins.failed(url, error.fault)
                self._stated.pop(number, None)
                self._wasted_bytes += attempt.size_bytes
                self.payload_bytes -= attempt.payload_bytes
                self.skipped_bytes -= attempt.skipped_bytes
            else:
                self._stated[number] = attempt.size_bytes
                self.private &= bool(attempt.private)
                return
            finally:
                self._attempts.remove(attempt)
        # Where one mirror is only busy or out of reach, a retry may yet succeed.
        raise min(errors, key=lambda error: error.fault not in (Fault.BUSY, Fault.LINK, Fault.DNS))

    async def _try(self, text: str, attempt: _Attempt, sink: Sink, wait_s: float | None) -> None:
        url = web_url(text)
        for _ in range(MAX_REDIRECTS + 1):
            route = attempt.route = self._route(url, attempt)
            try:
                response = await self._request(url, route, attempt.part, wait_s)
                counted, public = attempt.size_bytes, self._uplink.is_public(route.address)
                attempt.private = attempt.private is not False and not public
                self.cookies = latest((*self.cookies, *cookies_set_by(response)))
                try:
                    if response.status in (200, 203, 206):
                        return await self._read(url, response, attempt, sink)
                    await discard(response)
                    if response.status not in _REDIRECTS or "Location" not in response.headers:
                        raise status_error(response)
                finally:
                    self._count(attempt, arrived_bytes(response) - (attempt.size_bytes - counted))
                    response.release()
                url = web_url(urljoin(str(url), response.headers["Location"]))
            except MediaError as error:
                raise media_error(error) from None
            except _TRANSPORT_ERRORS as error:
                if route.barred:
                    raise private_error(str(url.host), for_peer=self._limits.guarded) from None
                raise transport_error(error, str(url.host)) from None
        raise FetchError(Fault.DENIED, f"{url.host} redirects in circles. Check the URL.")

    def _route(self, url: URL, attempt: _Attempt) -> Route:
        trusted = attempt.private or self._credentials.may_be_private(str(url))
        return self._uplink.route(url, guarded=self._limits.guarded, trusted=trusted)

    async def _request(
        self, url: URL, route: Route, part: Part, wait_s: float | None
    ) -> aiohttp.ClientResponse:
        self._check_size()
        headers = self._credentials.with_cookies(self.cookies).for_url(str(url))
        if "authorization" in map(str.lower, headers):
            url = url.with_user(None)
        textual = part.role in (Role.MANIFEST, Role.SUBTITLES)
        headers["Accept-Encoding"] = "gzip" if textual else "identity"
        if wanted := part.resource.byte_range:
            headers |= {"Accept-Encoding": "identity", "Range": f"bytes={wanted[0]}-{wanted[1]}"}
        await self._uplink.shaper.spend(1)  # a cut link sends no request either
        ROUTE.set(route)
        async with asyncio.timeout(wait_s):
            session = self._uplink.session(guarded=self._limits.guarded)
            return await session.get(url, headers=headers, allow_redirects=False)

    async def _read(
        self, url: URL, response: aiohttp.ClientResponse, attempt: _Attempt, sink: Sink
    ) -> None:
        """`url` has any login, which the response's lacks."""
        extract = self._plan(response, attempt)
        if attempt.part.file_bytes and self._limits.guarded:
            await self._vouch(url, attempt)
        part, shaper = attempt.part, self._uplink.shaper
        count = partial(self._count_payload, attempt)
        screen = Screen(part, self._key_for(attempt), count, dash_only=self._limits.dash_only)
        began_at = time.monotonic()
        self._begun.add(attempt.number)
        date_s = date_of(response) if part.role is Role.MANIFEST else 0
        facts = (self.cookies, attempt.skipped_bytes, date_s, extract.file_bytes)
        await sink.begin(Begin(attempt.number, str(url), *facts))
        while not extract.satisfied:
            data = await read_batch(response, shaper.slice_bytes(MAX_CHUNK_BYTES), began_at)
            if not data:
                break
            attempt.route = None
            await shaper.spend(len(data))
            self._count(attempt, len(data))
            self._check_size()
            for piece in screen.feed(extract.feed(data)):
                await sink.write(attempt.number, piece)
            self.progressed()
        extract.finish()
        held = screen.finish()
        if part.role is Role.KEY:
            self._keys[attempt.number] = b"".join(held)
        for piece in held:
            await sink.write(attempt.number, piece)

    def _key_for(self, attempt: _Attempt) -> bytes:
        if (cipher := attempt.part.cipher) is None:
            return b""
        earlier = [key for number, key in self._keys.items() if number < attempt.number]
        if not (cipher.key or earlier):
            raise FetchError(Fault.DENIED, "An encrypted part was ordered without its key.")
        return cipher.key or earlier[-1]

    async def _vouch(self, url: URL, attempt: _Attempt) -> None:
        """Once for each file, see that it begins as media."""
        head = bare.head_part(str(url), attempt.part)
        if head not in self._origins.vouched:
            async with await self._request(url, self._route(url, attempt), head, None) as response:
                try:
                    await bare.check_head(response, head)
                finally:
                    self.size_bytes += arrived_bytes(response)
            self._origins.vouched.add(head)

    def _plan(self, response: aiohttp.ClientResponse, attempt: _Attempt) -> Extract:
        """Refuse, from the headers alone, what is not worth the data."""
        extract, limits = Extract(response, attempt.part.resource.byte_range), self._limits
        if attempt.part.file_bytes:
            bare.check_same_file(response, extract, attempt.part)
        if extract.skip_bytes:
            self.skipped_host, attempt.skipped_bytes = response.url.host, extract.skip_bytes
            self.skipped_bytes += extract.skip_bytes
            needed = self.size_bytes + (extract.expected_bytes or extract.skip_bytes)
            if self.skipped_bytes > limits.max_skip_bytes or needed > limits.max_bytes:
                raise ignored_range_error(str(response.url.host), needed)
        # A manifest is left to the verifier, which can say what the large file is instead.
        elif attempt.part.role is not Role.MANIFEST and (
            self.payload_bytes + (extract.payload_bytes or 0) > limits.max_bytes
        ):
            raise too_large_error(limits.max_bytes)
        if extract.expected_bytes is not None:
            self._stated[attempt.number] = attempt.size_bytes + extract.expected_bytes
        return extract

    def _count(self, attempt: _Attempt, size_bytes: int) -> None:
        if size_bytes > 0:
            attempt.size_bytes += size_bytes
            attempt.active_at = time.monotonic()
            self.size_bytes += size_bytes

    def _count_payload(self, attempt: _Attempt, size_bytes: int) -> None:
        attempt.payload_bytes += size_bytes
        self.payload_bytes += size_bytes
        self._check_size()

    def _check_size(self) -> None:
        if max(self.payload_bytes + self.skipped_bytes, self.size_bytes) > self._limits.max_bytes:
            raise too_large_error(self._limits.max_bytes, self.skipped_host)
