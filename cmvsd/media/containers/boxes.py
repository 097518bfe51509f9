"""Walking the boxes of an MP4 file (ISO/IEC 14496-12, 4.2) without trusting their sizes."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from cmvsd.media.errors import MediaError

Buffer = bytes | bytearray | memoryview

MAX_BOXES = 20_000  # side by side; a segment with a fragment per frame has about 2,000

_HEADER = struct.Struct(">I4s")


class Box(NamedTuple):
    """Where a box lies in the data that was walked."""

    kind: bytes  # such as b"moof"
    start: int
    body: int  # the first byte after the size and the kind
    end: int  # exclusive

    @property
    def size(self) -> int:
        return self.end - self.start

    @property
    def name(self) -> str:
        return self.kind.decode("latin-1")


def read_header(data: Buffer, start: int, end: int) -> Box | None:
    """The box that begins at `start`, or None if its header does not fit before `end`.

    The box itself may reach past `end`. One of size 0 ("to the end of the file") ends at `end`.
    """
    if end - start < 8:
        return None
    size, kind = _HEADER.unpack_from(data, start)
    # Apple's metadata boxes begin with a copyright sign.
    if not (kind.removeprefix(b"\xa9").isascii() and kind.decode("latin-1").isprintable()):
        raise broken("it has other data where a box should begin")
    body = start + 8
    if size == 1:
        if end - start < 16:
            return None
        size = int.from_bytes(data[body : body + 8], "big")
        body += 8
    elif size == 0:
        size = end - start
    box = Box(kind, start, body, start + size)
    if box.end < body:
        raise broken(f"its '{box.name}' box is shorter than its own header")
    return box


def iter_boxes(data: Buffer, start: int = 0, end: int | None = None) -> Iterator[Box]:
    """The boxes that lie side by side in `data[start:end]`, which they must fill exactly."""
    end = len(data) if end is None else min(end, len(data))
    count = 0
    while start < end:
        box = read_header(data, start, end)
        if box is None:
            if end - start == 4 and not any(data[start:end]):
                return  # QuickTime ends some lists with a zero word
            raise broken("it is truncated inside the header of a box")
        if box.end > end:
            raise broken(f"its '{box.name}' box is truncated")
        count += 1
        if count > MAX_BOXES:
            raise broken(f"it has more than {MAX_BOXES:,} boxes in a row")
        yield box
        start = box.end


def children(data: Buffer, parent: Box, skip: int = 0) -> Iterator[Box]:
    """The boxes inside `parent`, after `skip` bytes of its own fields."""
    return iter_boxes(data, parent.body + skip, parent.end)


def find(data: Buffer, path: str, within: Box | None = None) -> Box | None:
    """The first box at a path such as "moov/trak/mdia", from the top or from `within`."""
    kind, _, rest = path.partition("/")
    wanted = kind.encode("latin-1")
    for box in iter_boxes(data) if within is None else children(data, within):
        if box.kind == wanted and (found := find(data, rest, box) if rest else box):
            return found
    return None


def find_all(data: Buffer, parent: Box, kind: bytes) -> Iterator[Box]:
    return (box for box in children(data, parent) if box.kind == kind)


def require(data: Buffer, path: str, within: Box | None = None) -> Box:
    """As `find`, for a box that must be there."""
    box = find(data, path, within)
    if box is None:
        raise broken(f"it has no '{path}' box")
    return box


def fields(data: Buffer, box: Box, layout: str, offset: int = 0) -> tuple[int, ...]:
    """Big-endian integers, in `struct` notation, from `offset` bytes into the body of `box`."""
    layout = ">" + layout
    if box.body + offset + struct.calcsize(layout) > min(box.end, len(data)):
        raise broken(f"its '{box.name}' box is too short for its fields")
    return struct.unpack_from(layout, data, box.body + offset)


def pack(kind: bytes, *contents: bytes) -> bytes:
    return b"".join([_HEADER.pack(8 + sum(map(len, contents)), kind), *contents])


def broken(reason: str) -> MediaError:
    return MediaError(f"The MP4 data is broken: {reason}. Try again, or try another video.")
