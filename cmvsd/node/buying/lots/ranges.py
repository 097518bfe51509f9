"""Which bytes of one part have come, and which are on order.

Two editions of a file are never joined. Pieces are kept together only if the origin gave the same
size and the same strong validator for each (RFC 9110, 15.3.7.3).
"""

from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Body, Part
from cmvsd.node.contract.ranges import ByteRange, Extent

CRUMB_BYTES = 4000  # fewer are not worth a request of their own
_WHOLE = ByteRange(0, MAX_SEGMENT_BYTES)


@dataclass(frozen=True, slots=True)
class Piece:
    link: str
    part: Part  # as that link asked for it
    extent: Extent
    body: Body

    @property
    def range(self) -> ByteRange:
        return ByteRange(self.extent.start, self.extent.start + self.extent.size_bytes)


class PartRanges:
    def __init__(self, part: Part, guess_bytes: int, *, divisible: bool) -> None:
        span = part.resource.byte_range
        self.part = part
        self.size_bytes = span[1] - span[0] + 1 if span else max(guess_bytes, 1)
        self.stated = span is not None  # whether that size is more than a guess
        self.divisible = divisible
        self.pieces: list[Piece] = []  # in their order
        self._edition: tuple[int, str] | None = None  # the size and validator that came first
        self._claims: dict[int, ByteRange] = {}  # by job

    @property
    def complete(self) -> bool:
        return bool(self.pieces) and not self.missing_bytes

    @property
    def missing_bytes(self) -> int:
        """Those that no finished request has brought."""
        gaps = _gaps((piece.range for piece in self.pieces), self.size_bytes)
        return sum(gap.size_bytes for gap in gaps)

    @property
    def unordered_bytes(self) -> int:
        return sum(gap.size_bytes for gap in self._unordered())

    def claim(self, job: int, most_bytes: int) -> tuple[ByteRange | None, int]:
        """Order the earliest bytes that nobody is fetching. There must be some.

        Returns their range, or None for the whole part, and how many are expected.
        """
        gap = self._unordered()[0]
        if gap.size_bytes <= most_bytes + CRUMB_BYTES or not self.divisible:
            most_bytes = gap.size_bytes
        if most_bytes == self.size_bytes:
            self._claims[job] = _WHOLE
            return None, self.size_bytes
        taken = ByteRange(gap.start, gap.start + most_bytes)
        self._claims[job] = taken
        return taken, taken.size_bytes

    def reclaim(self, job: int, taken: ByteRange | None) -> None:
        """Give a job back the bytes that it was released from. None stands for the whole part."""
        self._claims[job] = taken or _WHOLE

    def release(self, job: int) -> None:
        """What this job has not brought is wanted again."""
        self._claims.pop(job, None)

    def learn(self, job: int, extent: Extent) -> bool:
        """Take in an answer's header. Returns False if ranges of this part cannot be joined."""
        if extent.part_bytes is None:
            return True
        if not self.pieces:  # once a piece is held, its edition has the last word
            self.size_bytes, self.stated = max(extent.part_bytes, 1), True
        if not extent.validator:
            if extent.start == 0 and job in self._claims:  # so the whole file is on its way
                self._claims[job] = _WHOLE
            return extent.start > 0 or not self.divisible
        edition = (extent.part_bytes, extent.validator)
        self._edition = self._edition or edition
        return edition == self._edition or not self.divisible

    def add(self, job: int, piece: Piece) -> bool:
        """Returns False if the piece is of another edition than those that are held."""
        extent = piece.extent
        if self.complete:
            return True
        if extent.is_whole:
            self.pieces, self.size_bytes, self.stated = [piece], extent.size_bytes, True
            return True
        joinable = self.learn(job, extent)
        if not extent.size_bytes:  # the file ends before its range
            if not self.stated:
                self.size_bytes = min(self.size_bytes, extent.start)
            return extent.start >= self.size_bytes
        if joinable and self.divisible and extent.validator:
            self.pieces = sorted([*self.pieces, piece], key=lambda each: each.extent.start)
        return joinable

    def stop_dividing(self) -> None:
        """From now on it is fetched whole, and what has come of it in ranges is dropped."""
        self.divisible = False
        if not self.complete:
            self.pieces = []
        self._claims = {job: taken for job, taken in self._claims.items() if taken == _WHOLE}

    def is_claimed_by(self, job: int) -> bool:
        return job in self._claims

    def chunks(self) -> list[tuple[int, bytes]]:
        """Returns the data of each piece, with its offset in the part."""
        return [(piece.extent.start, piece.body.data) for piece in self.pieces]

    def bytes_by_link(self) -> Iterable[tuple[str, int]]:
        """Yields what each piece adds to those before it."""
        reached = 0
        for piece in self.pieces:
            start, stop = piece.range
            yield piece.link, max(0, stop - max(start, reached))
            reached = max(reached, stop)

    def _unordered(self) -> list[ByteRange]:
        if self.complete or (self._claims and not self.divisible):
            return []
        taken = (*(piece.range for piece in self.pieces), *self._claims.values())
        return _gaps(taken, self.size_bytes)


def _gaps(taken: Iterable[ByteRange], size_bytes: int) -> list[ByteRange]:
    gaps, reached = [], 0
    for start, stop in sorted(taken):
        if reached < min(start, size_bytes):
            gaps.append(ByteRange(reached, min(start, size_bytes)))
        reached = max(reached, stop)
    if reached < size_bytes:
        gaps.append(ByteRange(reached, size_bytes))
    return gaps
