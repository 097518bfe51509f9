"""Where a download's verified bytes go: into memory, or across the WiFi."""

from typing import Protocol

from cmvsd.media.presentation import Body
from cmvsd.net.channel.frames import Begin


class Sink(Protocol):
    async def begin(self, begin: Begin) -> None:
        """A part starts, or starts again."""

    async def write(self, number: int, data: bytes) -> None: ...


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
