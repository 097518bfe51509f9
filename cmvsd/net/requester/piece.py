"""The bytes that one lot wants of one part, out of as many answers as the origin takes for them.

A part is asked for whole, or as a range that will be joined with other links'. The second needs
more of the origin: a 206 for just those bytes, with the file's size and a strong validator.
"""

import aiohttp

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.presentation import Part
from cmvsd.net.requester.editions import content_range, size_in_refusal, strong_validator
from cmvsd.net.requester.faults import changed_error, no_ranges_error
from cmvsd.net.requester.response import Extract, check_not_a_page, check_same_file
from cmvsd.node.contract.ranges import ByteRange, Extent


class Piece:
    def __init__(self, part: Part, wanted: ByteRange | None) -> None:
        """`wanted` is None for the whole part."""
        self.part = part
        self.file_bytes = 0  # if this is a range and the origin has said
        self.answered = self.complete = False
        self._wanted = wanted
        self._offset = part.resource.byte_range[0] if part.resource.byte_range else 0
        self._chunks: list[bytes] = []
        self._size_bytes = 0
        self._part_bytes: int | None = None
        self._validator = ""
        self._check: ArrivingPart | None = None  # to give up a wrong file at its first bytes
        self._vouched = True  # its length shows that the body in hand is what its header says

    @property
    def is_range(self) -> bool:
        return self._wanted is not None

    @property
    def extent(self) -> Extent:
        start = self._wanted.start if self._wanted else 0
        return Extent(start, self._size_bytes, self._part_bytes, self._validator)

    @property
    def left_bytes(self) -> int | None:
        """How many are still to come, if that is known."""
        if self._part_bytes is None:
            return None
        stop = min(self._wanted.stop, self._part_bytes) if self._wanted else self._part_bytes
        return max(0, stop - self.extent.start - self._size_bytes)

    @property
    def is_usable(self) -> bool:
        """Whether it is worth handing over, though its download may have broken off."""
        joinable = self._validator and self._part_bytes is not None and self._vouched
        return self.complete or bool(joinable and self._size_bytes)

    def next_range(self) -> tuple[int, int | None] | None:
        """Returns the first and last byte of the file to ask for, or None for all of it."""
        first = self._offset + self.extent.start + self._size_bytes
        if self._wanted:
            return first, self._offset + self._wanted.stop - 1
        if span := self.part.resource.byte_range:
            return first, span[1]
        return (first, None) if first else None

    def ends_before(self, response: aiohttp.ClientResponse) -> bool:
        """Take in a 416. Returns whether it only means that the size was guessed too large."""
        if self._size_bytes and self._part_bytes is None:
            self._finish()
        elif self._wanted and not self.part.resource.byte_range:
            if self._size_bytes or not self._wanted.start:
                raise no_ranges_error(str(response.url.host))
            self._part_bytes = size_in_refusal(response)
            self.answered = self.complete = True
        return self.complete

    def begin(self, response: aiohttp.ClientResponse) -> Extract:
        """Take in an answer's header. Raises FetchError or MediaError."""
        if self._wanted and not self._is_as_asked(response):
            check_not_a_page(response)
            if self._wanted.start or self._size_bytes or self.part.resource.byte_range:
                raise no_ranges_error(str(response.url.host))
            if not _is_whole_file(response):
                raise no_ranges_error(str(response.url.host))
            self._wanted, ranged = None, False
        else:
            ranged = self.next_range() is not None
        extract = Extract(response, self.next_range())
        if self.part.file_bytes:
            check_same_file(response, extract, self.part.file_bytes)
        # The size of a file is part of its edition, also where the part is only a range of it.
        validator = "" if extract.compressed else strong_validator(response)
        if validator and self.part.resource.byte_range:
            validator = f"{extract.file_bytes} {validator}"
        if self.answered:
            same_edition = (extract.file_bytes, validator) == (self.file_bytes, self._validator)
            if not same_edition or extract.skip_bytes:
                raise changed_error(str(response.url.host))
        else:
            self.answered, self.file_bytes = True, extract.file_bytes
            self._part_bytes = self._size_of_part()
            self._validator = "" if ranged and not extract.partial else validator
            if not self._wanted and not self.part.cipher:
                self._check = ArrivingPart(self.part)
        self._vouched = response.content_length is not None
        return extract

    def add(self, data: bytes) -> None:
        """Raises MediaError."""
        if self._check:
            self._check.feed(data)
        self._chunks.append(data)
        self._size_bytes += len(data)

    def end_answer(self, extract: Extract) -> None:
        """A 206 may be shorter than was asked (RFC 9110, 15.3.7), and then more is to be asked."""
        self._vouched = True
        if extract.satisfied or not extract.partial or self.left_bytes == 0:
            self._finish()

    def data(self) -> bytes:
        return b"".join(self._chunks)

    def _finish(self) -> None:
        if self._check:
            self._chunks, self._check = [self._check.finish()], None
        if self._wanted is None:
            self._part_bytes = self._size_bytes
        self.complete = True

    def _size_of_part(self) -> int | None:
        if not self.file_bytes:
            return None
        span = self.part.resource.byte_range
        stop = min(span[1] + 1, self.file_bytes) if span else self.file_bytes
        return max(0, stop - self._offset)

    def _is_as_asked(self, response: aiohttp.ClientResponse) -> bool:
        stated, asked = content_range(response), self.next_range()
        if stated is None or stated.file_bytes is None or asked is None or asked[1] is None:
            return False
        return (
            stated.first == asked[0]
            and stated.last <= min(asked[1], stated.file_bytes - 1)
            and response.content_length in (None, stated.size_bytes)
            and response.headers.get("Content-Encoding", "identity").lower() == "identity"
            and bool(strong_validator(response))
        )


def _is_whole_file(response: aiohttp.ClientResponse) -> bool:
    stated = content_range(response)
    return response.status != 206 or (stated is not None and stated.size_bytes == stated.file_bytes)
