"""Reading parts of remote files without doing I/O: a reader yields what it needs to be fetched."""

from collections.abc import Generator, Sequence
from typing import TypeVar

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import (
    MAX_DOCUMENT_BYTES,
    MAX_PARTS,
    Body,
    Edition,
    Part,
    Resource,
    Role,
)

# Indexes come over a metered link before the first picture. A film in ten levels takes 11 requests
# and 500 kB.
MAX_INDEX_REQUESTS = 4_000
MAX_INDEX_BYTES = 32 * 2**20

T = TypeVar("T")
Reading = Generator[tuple[Part, ...], tuple[Body, ...], T]

PROBE_BYTES = 4096  # holds the usual head of a file, and an index of 250 segments
MAX_PLAIN_INDEX_BYTES = 24 * 2**20  # the `moov` of a film of two hours has 3 to 8 MB
_PLAIN_PIECE_BYTES = MAX_DOCUMENT_BYTES // 2


class RemoteFile:
    """Remembers the first and the latest ranges that it read, so as not to pay for them twice."""

    def __init__(self, urls: tuple[str, ...], head: Body | None = None) -> None:
        """A plain file comes with its `head`. Its size is then known, and it is read anywhere."""
        self.urls = urls
        self.size_bytes = head.file_bytes if head else 0
        self.edition = head.edition if head else Edition()
        self._pieces: list[tuple[int, bytes, bool]] = []  # offset, data, whether the file ends
        if head:
            self._pieces.append((0, head.data, len(head.data) >= head.file_bytes))

    def read(self, offset: int, least: int, wanted: int = 0) -> Reading[bytes]:
        """At least `least` bytes from `offset`, unless the file ends sooner.

        If they must be fetched, `wanted` are. Except in a plain file, `offset` is the start of a
        box or an element, since nothing else would pass its check.
        """
        for start, data, at_end in reversed(self._pieces):
            if start <= offset <= start + len(data) - (0 if at_end else least):
                return data[offset - start : offset - start + max(least, wanted)]
        size = max(least, wanted)
        most = MAX_PLAIN_INDEX_BYTES if self.size_bytes else MAX_DOCUMENT_BYTES
        if size > most or offset >= (self.size_bytes or 2**62):
            raise MediaError(
                f"The video's index is over {most // 2**20} MiB, or points beyond the end of its "
                "file. Try another video."
            )
        stop = min(offset + size, self.size_bytes or offset + size)
        step = _PLAIN_PIECE_BYTES if self.size_bytes else size
        spans = ((first, min(first + step, stop) - 1) for first in range(offset, stop, step))
        bodies = yield tuple(
            Part(
                Role.INDEX,
                Resource(self.urls, span),
                file_bytes=self.size_bytes,
                edition=self.edition,
            )
            for span in spans
        )
        data = b"".join(body.data for body in bodies)[:size]
        self._pieces = [*self._pieces[:2], *self._pieces[2:][-1:], (offset, data, len(data) < size)]
        return data


def together(readers: Sequence[Reading[T]]) -> Reading[list[T]]:
    """Run readers side by side, so that they share round trips. Results are in their order."""
    results: dict[int, T] = {}
    answers: dict[int, tuple[Body, ...] | None] = dict.fromkeys(range(len(readers)))
    while answers:
        asked: dict[int, tuple[Part, ...]] = {}
        for number, answer in answers.items():
            try:
                reader = readers[number]
                asked[number] = next(reader) if answer is None else reader.send(answer)
            except StopIteration as done:
                results[number] = done.value
        parts = list(dict.fromkeys(part for request in asked.values() for part in request))
        bodies: dict[Part, Body] = {}
        for start in range(0, len(parts), MAX_PARTS):
            batch = tuple(parts[start : start + MAX_PARTS])
            bodies.update(zip(batch, (yield batch), strict=True))
        answers = {n: tuple(bodies[part] for part in request) for n, request in asked.items()}
    return [results[number] for number in range(len(readers))]


def within_budget(reader: Reading[T]) -> Reading[T]:
    requests = size_bytes = 0
    try:
        parts = next(reader)
        while True:
            spans = [part.resource.byte_range or (0, 0) for part in parts]
            requests += len(spans)
            size_bytes += sum(last - first + 1 for first, last in spans)
            if requests > MAX_INDEX_REQUESTS or size_bytes > MAX_INDEX_BYTES:
                raise MediaError(
                    f"The video's indexes take over {MAX_INDEX_REQUESTS:,} requests or "
                    f"{MAX_INDEX_BYTES // 2**20} MiB. Lower viewer.max_height, or try another."
                )
            parts = reader.send((yield parts))
    except StopIteration as done:
        result: T = done.value
        return result
