"""Which bytes of a part a request asks for, and which it has brought."""

from dataclasses import dataclass
from typing import NamedTuple


class ByteRange(NamedTuple):
    """It counts from the start of a part, which may itself be a range of a file."""

    start: int
    stop: int  # exclusive

    @property
    def size_bytes(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True, slots=True)
class Extent:
    """What has come of one request."""

    start: int
    size_bytes: int
    part_bytes: int | None  # the size of the whole part, if the origin has stated it
    validator: str = ""  # names the file's edition; without one, it is joined with nothing

    @property
    def is_whole(self) -> bool:
        return self.start == 0 and self.size_bytes == self.part_bytes
