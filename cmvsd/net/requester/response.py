"""The bytes that were asked for, out of a response as an origin really sends it."""

import asyncio
import contextlib
import email.utils
import re
import zlib
from collections.abc import Iterator

import aiohttp

from cmvsd.media.errors import MediaError
from cmvsd.net.links import FetchError
from cmvsd.node.contract.messages import Fault

_CONTENT_RANGE = re.compile(
    r"(?i)\s*bytes[ =]\s*([0-9]{1,19})-([0-9]{1,19})(?:/([0-9]{1,18})\s*|/.*)?"
)
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_INFLATED_BYTES = 256 * 1024  # at a time
_MAX_DATE_S = 2**38
_MAX_DISCARDED_BYTES = 16 * 1024
_DISCARD_S = 0.3  # about what a new connection would take


class Extract:
    """Undoes compression, and cuts out the wanted range where the server sent more than that."""

    def __init__(self, response: aiohttp.ClientResponse, wanted: tuple[int, int] | None) -> None:
        self._host = response.url.host
        encoding = response.headers.get("Content-Encoding", "").strip().lower()
        if encoding in ("br", "zstd", "compress"):
            raise self._refusal(f"compressed the file with {encoding}, unasked")
        compressed = encoding in ("gzip", "x-gzip", "deflate")
        self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB) if compressed else None
        first, last = wanted or (0, None)
        sent_from = self._start_of(response)
        self.file_bytes = _file_bytes(response) if wanted and not compressed else 0
        if sent_from > first:
            raise self._refusal("sent another part of the file than was asked for")
        self.skip_bytes = self._to_skip = first - sent_from
        self._to_take = None if last is None else last - first + 1
        self.expected_bytes = response.content_length  # over the uplink
        self.payload_bytes = None  # where it is known
        if self.expected_bytes is not None and not compressed:
            if last is not None:
                self.expected_bytes = min(self.expected_bytes, last + 1 - sent_from)
            self.payload_bytes = max(0, self.expected_bytes - self.skip_bytes)

    @property
    def satisfied(self) -> bool:
        return self._to_take == 0

    def feed(self, data: bytes) -> Iterator[bytes]:
        for piece in self._inflate(data) if self._inflater else (data,):
            if self._to_skip:
                skipped = min(self._to_skip, len(piece))
                self._to_skip -= skipped
                piece = piece[skipped:]
            if self._to_take is not None:
                piece = piece[: self._to_take]
                self._to_take -= len(piece)
            if piece:
                yield piece
            if self.satisfied:
                return

    def finish(self) -> None:
        if self._inflater and not self._inflater.eof and not self.satisfied:
            raise FetchError(Fault.LINK, f"A file from {self._host} was cut short. Try again.")
        if self._to_skip:
            detail = f"A file on {self._host} is shorter than the manifest says. Try another video."
            raise FetchError(Fault.NOT_FOUND, detail)

    def _inflate(self, data: bytes) -> Iterator[bytes]:
        """In pieces, so that a small bomb meets the job's limit before it fills the memory."""
        assert self._inflater
        try:
            while not self._inflater.eof:
                piece = self._inflater.decompress(data, _INFLATED_BYTES)
                if not piece:
                    return
                yield piece
                data = self._inflater.unconsumed_tail
        except zlib.error:
            raise self._refusal("sent a file that is not compressed as it says") from None

    def _start_of(self, response: aiohttp.ClientResponse) -> int:
        if response.status != 206:
            return 0
        if stated := _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "")):
            return int(stated[1])
        raise self._refusal("sent part of a file without saying which")

    def _refusal(self, what: str) -> FetchError:
        return FetchError(Fault.DENIED, f"{self._host} {what}. Try the video on another server.")


def _file_bytes(response: aiohttp.ClientResponse) -> int:
    """The size of the whole file, or 0 if the response does not say."""
    if response.status != 206:
        return min(response.content_length or 0, 2**62)
    stated = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))
    return int((stated and stated[3]) or 0)


async def discard(response: aiohttp.ClientResponse) -> None:
    """Read a short body that nobody wants, since an unread one costs its connection."""
    if (response.content_length or 0) <= _MAX_DISCARDED_BYTES:
        with contextlib.suppress(TimeoutError, aiohttp.ClientError):
            async with asyncio.timeout(_DISCARD_S):
                while response.content.total_bytes <= _MAX_DISCARDED_BYTES:
                    if not await response.content.readany():
                        break


def date_of(response: aiohttp.ClientResponse) -> int:
    """In seconds since 1970, or 0. A live stream goes by it, since a Pi has no date of its own."""
    try:
        date = email.utils.parsedate_tz(response.headers.get("Date", "")[:64])
        return min(max(0, email.utils.mktime_tz(date)), _MAX_DATE_S) if date else 0
    except (ValueError, OverflowError):
        return 0


def ends_by_closing(response: aiohttp.ClientResponse) -> bool:
    """Whether only the end of its connection marks the end of its body (RFC 9112, 6.3)."""
    chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
    return response.content_length is None and not chunked


def check_same_file(response: aiohttp.ClientResponse, extract: Extract, file_bytes: int) -> None:
    """A range from the middle of a plain file could be anything, so the file's size must be right.

    That catches a carrier's page, and a file that was replaced. Raises MediaError.
    """
    if extract.file_bytes == file_bytes:
        return
    if response.content_type == "text/html":
        raise MediaError(
            "The server sent an HTML page in place of the video. "
            "Check that the SIM has credit and that the network needs no login."
        )
    raise MediaError("The file has changed on the server since it was opened. Play it again.")
