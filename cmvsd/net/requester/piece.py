"""The bytes that one lot wants of one part, out of as many answers as the origin takes for them.

A part is asked for whole, or as a range that will be joined with other links'. A range needs more
of the origin: a 206 for just those bytes, with the file's size and a strong validator.

Either may come in several short answers (RFC 9110, 15.3.7). These must all describe the file alike.
"""

import aiohttp

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.presentation import Edition, HeadPart, Part
from cmvsd.net.requester.editions import (
    content_range,
    edition_marks,
    edition_of,
    is_broadcast,
    size_in_refusal,
    strong_validator,
)
from cmvsd.net.requester.faults import changed_error, no_ranges_error
from cmvsd.net.requester.response import Extract, check_not_a_page, check_same_file
from cmvsd.node.contract.ranges import ByteRange, Extent

ENDLESS_HEAD_BYTES = 512  # a radio station would take seconds to send a whole head


class Piece:
    def __init__(self, part: Part, wanted: ByteRange | None) -> None:
        """`wanted` is None for the whole part."""
        self.part = part
        self.size_bytes = 0  # that have come
        self.file_bytes = 0  # until the origin has stated them
        self.ranged = False  # the origin has answered with a range
        self.edition = Edition()
        self.answered = False
        self.complete = False
        self._wanted = wanted
        self._span = part.resource.byte_range  # where the part lies in its file, unless it is all
        self._offset = self._span[0] if self._span else 0
        self._start = wanted.start if wanted else 0
        self._chunks: list[bytes] = []
        self._part_bytes: int | None = None
        self._validator = ""
        self._marks: tuple[str, ...] = ()  # of the first answer
        self._check: ArrivingPart | None = None  # to give up a wrong file at its first bytes
        self._length_agrees = True  # so the body in hand is what its header says

    @property
    def is_range(self) -> bool:
        return self._wanted is not None

    @property
    def extent(self) -> Extent:
        return Extent(self._start, self.size_bytes, self._part_bytes, self._validator)

    @property
    def left_bytes(self) -> int | None:
        """Returns how many are still to come, if that is known."""
        if self._part_bytes is None:
            return None
        stop = self._part_bytes
        if self._wanted:
            stop = min(stop, self._wanted.stop)
        return max(0, stop - self._start - self.size_bytes)

    @property
    def is_usable(self) -> bool:
        """Returns whether it is worth handing over, though its download may have broken off."""
        if self.complete:
            return True
        names_edition = self._validator != "" and self._part_bytes is not None
        return names_edition and self._length_agrees and self.size_bytes > 0

    def next_range(self) -> tuple[int, int | None] | None:
        """Returns the first and last byte of the file to ask for, or None for all of it."""
        first = self._offset + self._start + self.size_bytes
        if self._wanted:
            return first, self._offset + self._wanted.stop - 1
        if self._span:
            return first, self._span[1]
        if first:
            return first, None
        return None

    def ends_before(self, response: aiohttp.ClientResponse) -> bool:
        """Take in a 416. Returns whether it only means that the size was guessed too large."""
        if self.size_bytes and self._part_bytes is None:  # short answers have reached the end
            if size_in_refusal(response) not in (None, self._offset + self.size_bytes):
                raise changed_error(str(response.url.host))
            self._finish()
        elif self._wanted and not self._span:
            if self.size_bytes or self._start == 0:
                raise no_ranges_error(str(response.url.host))
            self._part_bytes = size_in_refusal(response)
            self.answered = self.complete = True
        return self.complete

    def begin(self, response: aiohttp.ClientResponse) -> Extract:
        """Take in an answer's header. Raises FetchError or MediaError."""
        sent_range = self.next_range() is not None
        turned_whole = self.is_range and not self._is_as_asked(response)
        if turned_whole:
            self._turn_whole(response)
        extract = Extract(response, self.next_range())
        check_same_file(response, extract, self.part)
        if isinstance(self.part, HeadPart) and (is_broadcast(response) or not extract.file_bytes):
            extract.file_bytes = 0
            extract.take_only(ENDLESS_HEAD_BYTES)
        if self.answered:
            self._check_same_edition(response, extract)
        else:
            self._describe(response, extract)
            ignored_range = turned_whole or (sent_range and not extract.partial)
            if not ignored_range and not extract.compressed:
                self._validator = self._validator_of(response)
        self._length_agrees = response.content_length is not None
        return extract

    def add(self, data: bytes) -> None:
        """Raises MediaError."""
        if self._check:
            self._check.feed(data)
        self._chunks.append(data)
        self.size_bytes += len(data)

    def end_answer(self, extract: Extract) -> None:
        """Take in the end of a body. If that was short, the piece stays incomplete."""
        self._length_agrees = True
        if extract.satisfied or extract.ends_file:
            self._finish()

    def data(self) -> bytes:
        return b"".join(self._chunks)

    def _is_as_asked(self, response: aiohttp.ClientResponse) -> bool:
        stated, asked = content_range(response), self.next_range()
        assert asked is not None
        first, last = asked
        if stated is None or stated.file_bytes is None or last is None:
            return False
        return (
            stated.first == first
            and stated.last <= min(last, stated.file_bytes - 1)
            and response.content_length in (None, stated.size_bytes)
            and response.headers.get("Content-Encoding", "identity").lower() == "identity"
            and strong_validator(response) != ""
        )

    def _turn_whole(self, response: aiohttp.ClientResponse) -> None:
        """Keep an answer that cannot be joined as the whole part, if it is that. Or else raise.

        Only the lot that holds byte 0 does so, or every link would bring the same file.
        """
        from_byte_0 = self._start == 0 and self.size_bytes == 0 and not self._span
        keep = from_byte_0 and _is_whole_file(response)
        # Some origins call their video text/html, so the label decides only if the bytes cannot.
        bytes_are_checked = keep and not self.part.cipher
        if response.status != 206 and not bytes_are_checked:
            check_not_a_page(response)
        if not keep:
            raise no_ranges_error(str(response.url.host))
        self._wanted = None

    def _describe(self, response: aiohttp.ClientResponse, extract: Extract) -> None:
        self.answered = True
        self.file_bytes = extract.file_bytes
        self.ranged, self.edition = extract.partial, edition_of(response)
        self._marks = edition_marks(response)
        if self.file_bytes:
            stop = self.file_bytes
            if self._span:
                stop = min(stop, self._span[1] + 1)
            self._part_bytes = max(0, stop - self._offset)
        if not self._wanted and not self.part.cipher:
            self._check = ArrivingPart(self.part)

    def _validator_of(self, response: aiohttp.ClientResponse) -> str:
        """The size of a file is part of its edition, also where the part is only a range of it."""
        validator = strong_validator(response)
        if validator and self._span:
            return f"{self.file_bytes} {validator}"
        return validator

    def _check_same_edition(self, response: aiohttp.ClientResponse, extract: Extract) -> None:
        same_file = extract.file_bytes == self.file_bytes and edition_marks(response) == self._marks
        follows_on = extract.partial and not extract.skip_bytes and not extract.compressed
        if not same_file or not follows_on:
            raise changed_error(str(response.url.host))

    def _finish(self) -> None:
        if self._check:
            self._chunks, self._check = [self._check.finish()], None
        if self._wanted is None:
            self._part_bytes = self.size_bytes
        self.complete = True


def _is_whole_file(response: aiohttp.ClientResponse) -> bool:
    if response.status != 206:
        return True
    stated = content_range(response)
    return stated is not None and stated.size_bytes == stated.file_bytes
