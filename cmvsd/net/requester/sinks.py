"""Where a download's verified bytes go: into memory, or across the WiFi."""

from typing import Protocol

from cmvsd.media.presentation import Body
from cmvsd.net.channel.frames import MAX_CHUNK_BYTES, Begin


class Sink(Protocol):
    async def begin(self, begin: Begin) -> None:
        """A part starts, or starts again."""

    async def write(self, number: int, data: bytes) -> None: ...


async def send_whole(sink: Sink, begin: Begin, data: bytes) -> None:
    await sink.begin(begin)
    for start in range(0, len(data), MAX_CHUNK_BYTES):
        await sink.write(begin.part, data[start : start + MAX_CHUNK_BYTES])


class Collector:
    def __init__(self) -> None:
        self._parts: dict[int, tuple[Begin, list[bytes]]] = {}

    async def begin(self, begin: Begin) -> None:
        self._parts[begin.part] = (begin, [])

    async def write(self, number: int, data: bytes) -> None:
        self._parts[number][1].append(data)

    def bodies(self) -> tuple[Body, ...]:
        parts = (self._parts[number] for number in sorted(self._parts))
        return tuple(begin.body(b"".join(data)) for begin, data in parts)
