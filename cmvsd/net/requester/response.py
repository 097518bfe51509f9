"""The bytes that were asked for, out of a response as an origin really sends it."""

import asyncio
import contextlib
import zlib
from collections.abc import Iterator

import aiohttp

from cmvsd.media.errors import page_error, replaced_error
from cmvsd.media.presentation import Part
from cmvsd.net.links import FetchError
from cmvsd.net.requester.editions import ContentRange, content_range, edition_of
from cmvsd.node.contract.messages import Fault

_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_INFLATED_BYTES = 256 * 1024  # at a time
_MAX_FILE_BYTES = 2**62
_MAX_DISCARDED_BYTES = 16 * 1024
_DISCARD_S = 0.3  # about what a new connection would take


class Extract:
    """Undoes compression, and cuts out the wanted range where the server sent more than that."""

    def __init__(
        self, response: aiohttp.ClientResponse, wanted: tuple[int, int | None] | None
    ) -> None:
        """`wanted` is the first byte and the last."""
        self._host = response.url.host
        encoding = response.headers.get("Content-Encoding", "").strip().lower()
        if encoding in ("br", "zstd", "compress"):
            raise self._refusal(f"compressed the file with {encoding}, unasked")
        self.compressed = encoding in ("gzip", "x-gzip", "deflate")
        self._inflater = zlib.decompressobj(_GZIP_OR_ZLIB) if self.compressed else None
        self._fed_bytes = 0

        # What the body is: a range of the file, or all of it.
        stated = self._stated_range(response)
        self.partial = stated is not None
        if stated:
            sent_from, file_bytes = stated.first, stated.file_bytes
            self.ends_file = file_bytes is not None and stated.last + 1 >= file_bytes
        else:
            sent_from, file_bytes = 0, response.content_length
            self.ends_file = True
        self.file_bytes = 0  # if they are not known
        self._named_bytes: int | None = None  # that Content-Range promises
        if not self.compressed:
            self.file_bytes = min(file_bytes or 0, _MAX_FILE_BYTES)
            self._named_bytes = stated.size_bytes if stated else None

        # What is wanted of it.
        first, last = wanted or (0, None)
        if sent_from > first or (stated and stated.last < first):
            raise self._refusal("sent another part of the file than was asked for")
        self.skip_bytes = self._to_skip = first - sent_from
        self._to_take: int | None = None
        self._has_surplus = False  # the body may go on after the last byte that is wanted
        self.expected_bytes = self._named_bytes or response.content_length  # over the link
        if last is not None:
            self._to_take = last - first + 1
            self._has_surplus = stated is None or stated.last > last
            if self.expected_bytes is not None and not self.compressed:
                self.expected_bytes = min(self.expected_bytes, last + 1 - sent_from)

    @property
    def satisfied(self) -> bool:
        return self._to_take == 0

    @property
    def done(self) -> bool:
        """Returns whether to stop reading. A range as asked is read out, to see that it ends."""
        return self.satisfied and self._has_surplus

    def take_only(self, size_bytes: int) -> None:
        """Stop reading after so many, before the first is fed."""
        self._to_take, self._has_surplus = size_bytes, True

    def feed(self, data: bytes) -> Iterator[bytes]:
        self._fed_bytes += len(data)
        if self._named_bytes is not None and self._fed_bytes > self._named_bytes:
            raise self._refusal("sent more than the range that it named")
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
        if self._named_bytes is not None and self._fed_bytes < self._named_bytes and not self.done:
            raise self._refusal("sent less than the range that it named")
        if self.compressed and not self.satisfied and not self.ends_file:
            raise self._refusal("compressed a piece of a file, so the rest cannot be asked for")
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

    def _stated_range(self, response: aiohttp.ClientResponse) -> ContentRange | None:
        """Returns None where the body is the whole file."""
        if response.status != 206:
            return None
        stated = content_range(response)
        if stated is None:
            raise self._refusal("sent part of a file without saying which")
        if self.compressed or response.content_length in (None, stated.size_bytes):
            return stated
        if response.content_length == stated.file_bytes:  # as some servers do, under a 206
            return None
        raise self._refusal("sent another length than the range that it named")

    def _refusal(self, what: str) -> FetchError:
        return FetchError(Fault.DENIED, f"{self._host} {what}. Try the video on another server.")


async def discard(response: aiohttp.ClientResponse) -> None:
    """Read a short body that nobody wants, since an unread one costs its connection."""
    if (response.content_length or 0) <= _MAX_DISCARDED_BYTES:
        with contextlib.suppress(TimeoutError, aiohttp.ClientError):
            async with asyncio.timeout(_DISCARD_S):
                while response.content.total_bytes <= _MAX_DISCARDED_BYTES:
                    if not await response.content.readany():
                        break


def ends_by_closing(response: aiohttp.ClientResponse) -> bool:
    """Whether only the end of its connection marks the end of its body (RFC 9112, 6.3)."""
    chunked = "chunked" in response.headers.get("Transfer-Encoding", "").lower()
    return response.content_length is None and not chunked


def check_same_file(response: aiohttp.ClientResponse, extract: Extract, part: Part) -> None:
    """A range of a plain file must have the size and the edition with which the file was opened.

    That catches a carrier's page, and a file that was replaced. Raises MediaError.
    """
    resized = part.file_bytes and extract.file_bytes != part.file_bytes
    if resized or part.edition.differs_from(edition_of(response)):
        check_not_a_page(response)
        raise replaced_error()


def check_not_a_page(response: aiohttp.ClientResponse) -> None:
    """For an answer that is not what was asked for. Raises MediaError."""
    if response.content_type == "text/html":
        raise page_error()
