"""Downloads a job's parts over the uplink, verifying them as they stream past."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import urljoin

import aiohttp
from yarl import URL

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Body, Part, Role
from cmvsd.media.verify import Verifier
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES
from cmvsd.net.requester.faults import FetchError, status_error, transport_error
from cmvsd.net.requester.origins import Origins, web_url
from cmvsd.net.requester.response import Extract, arrived_bytes, let_gather
from cmvsd.net.requester.uplink import BarredAddressError, Uplink
from cmvsd.node.contract.messages import Fault

MAX_REDIRECTS = 8
MAX_CONCURRENT_PARTS = 6  # as many connections as a browser opens to one host
MAX_SKIP_BYTES = 32 * 2**20  # in one job, on the way to its ranges, where a server ignores Range
FAILOVER_S = 3.0  # to wait for an answer, where there is another URL to try
_STALLED_S = 1.0
_REDIRECTS = (301, 302, 303, 307, 308)
_TRANSPORT_ERRORS = (aiohttp.ClientError, aiohttp.http.HttpProcessingError, OSError, ValueError)


class Sink(Protocol):
    """Where verified bytes go: into memory, or across the WiFi."""

    async def begin(self, number: int, url: str) -> None:
        """A part starts, or starts again."""

    async def write(self, number: int, data: bytes) -> None: ...


class Collector:
    def __init__(self) -> None:
        self._parts: dict[int, tuple[str, list[bytes]]] = {}

    async def begin(self, number: int, url: str) -> None:
        self._parts[number] = (url, [])

    async def write(self, number: int, data: bytes) -> None:
        self._parts[number][1].append(data)

    def bodies(self) -> tuple[Body, ...]:
        return tuple(Body(b"".join(data), url) for _, (url, data) in sorted(self._parts.items()))


@dataclass(frozen=True, slots=True)
class Limits:
    max_bytes: int  # of the bodies together, decompressed
    spare_bytes: int = MAX_SKIP_BYTES  # that may cross the uplink on top, to be thrown away
    guarded: bool = False


@dataclass(slots=True)
class _Attempt:
    """One part from one URL."""

    number: int
    part: Part
    active_at: float
    url: URL | None = None  # after redirects, and with any login, which aiohttp's would lack
    size_bytes: int = 0
    payload_bytes: int = 0


class Download:
    def __init__(
        self, uplink: Uplink, origins: Origins, parts: tuple[Part, ...], limits: Limits
    ) -> None:
        self.size_bytes = 0  # over the uplink
        self.payload_bytes = 0
        self.skipped_host: str | None = None  # a server that ignored Range
        self.progressed: Callable[[], None] = lambda: None
        self._uplink = uplink
        self._origins = origins
        self._parts = parts
        self._limits = limits
        self._stated: dict[int, int] = {}
        self._wasted_bytes = 0

    @property
    def total_bytes(self) -> int | None:
        if len(self._stated) < len(self._parts):
            return None
        return self._wasted_bytes + sum(self._stated.values())

    async def run(self, sink: Sink) -> None:
        """Raises FetchError."""
        queue = enumerate(self._parts)

        async def work() -> None:
            for number, part in queue:
                await self._fetch(number, part, sink)

        try:
            async with asyncio.TaskGroup() as workers:
                for _ in range(min(len(self._parts), MAX_CONCURRENT_PARTS)):
                    workers.create_task(work())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def _fetch(self, number: int, part: Part, sink: Sink) -> None:
        urls = self._origins.ranked(part.resource.urls)
        errors: list[FetchError] = []
        for place, url in enumerate(urls, 1):
            attempt = _Attempt(number, part, time.monotonic())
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
            else:
                self._stated[number] = attempt.size_bytes
                return
        # Where one mirror is only busy or out of reach, a retry may yet succeed.
        raise min(errors, key=lambda error: error.fault not in (Fault.BUSY, Fault.LINK, Fault.DNS))

    async def _try(self, text: str, attempt: _Attempt, sink: Sink, wait_s: float | None) -> None:
        url = web_url(text)
        for _ in range(MAX_REDIRECTS + 1):
            try:
                response = await self._request(url, attempt.part, wait_s)
                attempt.url, counted = url, attempt.size_bytes
                try:
                    if response.status in (200, 203, 206):
                        return await self._read(response, attempt, sink)
                    if response.status not in _REDIRECTS or "Location" not in response.headers:
                        raise status_error(response)
                finally:
                    self._count(attempt, arrived_bytes(response) - (attempt.size_bytes - counted))
                    response.release()
                url = web_url(urljoin(str(url), response.headers["Location"]))
            except MediaError as error:
                raise FetchError(Fault.NOT_MEDIA, str(error)) from None
            except _TRANSPORT_ERRORS as error:
                if isinstance(getattr(error, "os_error", None), BarredAddressError):
                    raise _forbidden(url, "is a private address", "allow_networks") from None
                raise transport_error(error, str(url.host)) from None
        raise FetchError(Fault.DENIED, f"{url.host} redirects in circles. Check the URL.")

    async def _request(self, url: URL, part: Part, wait_s: float | None) -> aiohttp.ClientResponse:
        uplink, guarded = self._uplink, self._limits.guarded
        if guarded and not uplink.guard.permits_host(str(url.raw_host)):
            raise _forbidden(url, "is not among its allowed hosts", "allow_hosts")
        self._check_size()
        headers = {"Accept-Encoding": "gzip" if part.role is Role.MANIFEST else "identity"}
        if wanted := part.resource.byte_range:
            headers = {"Accept-Encoding": "identity", "Range": f"bytes={wanted[0]}-{wanted[1]}"}
        await uplink.shaper.spend(1)  # a cut link sends no request either
        async with asyncio.timeout(wait_s):
            session = uplink.session(guarded=guarded)
            return await session.get(url, headers=headers, allow_redirects=False)

    async def _read(self, response: aiohttp.ClientResponse, attempt: _Attempt, sink: Sink) -> None:
        extract = self._plan(response, attempt)
        shaper, verifier = self._uplink.shaper, Verifier(attempt.part.role)
        held: list[bytes] = []  # nothing leaves until it is known to be media
        began_at = time.monotonic()
        await sink.begin(attempt.number, str(attempt.url))
        while not extract.satisfied:
            data = await response.content.read(shaper.slice_bytes(MAX_CHUNK_BYTES))
            if not data:
                break
            await shaper.spend(len(data))
            self._count(attempt, len(data))
            self._check_size()
            for piece in extract.feed(data):
                verifier.feed(piece)
                attempt.payload_bytes += len(piece)
                self.payload_bytes += len(piece)
                self._check_size()
                held.append(piece)
                while held and verifier.recognised:
                    await sink.write(attempt.number, held.pop(0))
            self.progressed()
            if shaper.limit_mbps is None and not extract.satisfied:
                await let_gather(response, began_at)
        extract.finish()
        verifier.finish()
        for piece in held:
            await sink.write(attempt.number, piece)

    def _plan(self, response: aiohttp.ClientResponse, attempt: _Attempt) -> Extract:
        """Refuse, from the headers alone, what is not worth the data."""
        extract, limits = Extract(response, attempt.part.resource.byte_range), self._limits
        if extract.skip_bytes:
            self.skipped_host = response.url.host
            needed = self.size_bytes + (extract.expected_bytes or extract.skip_bytes)
            if needed > limits.max_bytes + limits.spare_bytes:
                raise FetchError(
                    Fault.DENIED,
                    f"{response.url.host} ignores Range requests, so each segment would cost "
                    f"{needed / 1e6:.0f} MB of data. Serve the video from one that honours them.",
                )
        # A manifest is left to the verifier, which can say what the large file is instead.
        elif attempt.part.role is not Role.MANIFEST and (
            self.payload_bytes + (extract.payload_bytes or 0) > limits.max_bytes
        ):
            raise self._too_large()
        if extract.expected_bytes is not None:
            self._stated[attempt.number] = attempt.size_bytes + extract.expected_bytes
        return extract

    def _count(self, attempt: _Attempt, size_bytes: int) -> None:
        if size_bytes > 0:
            attempt.size_bytes += size_bytes
            attempt.active_at = time.monotonic()
            self.size_bytes += size_bytes

    def _check_size(self) -> None:
        limits = self._limits
        spare_bytes = limits.spare_bytes if self.skipped_host or not limits.guarded else 0
        if (
            self.payload_bytes > limits.max_bytes
            or self.size_bytes > limits.max_bytes + spare_bytes
        ):
            raise self._too_large()

    def _too_large(self) -> FetchError:
        return FetchError(
            Fault.TOO_LARGE,
            f"The file is larger than the {self._limits.max_bytes:,} bytes allowed for it. "
            "Check that the URL is a DASH manifest's, and that it states the true bitrates.",
        )


def _forbidden(url: URL, why: str, key: str) -> FetchError:
    return FetchError(
        Fault.FORBIDDEN,
        f"The helper will not fetch from {url.host}, which {why}. "
        f"Its owner can add it to sharing.{key}.",
    )
