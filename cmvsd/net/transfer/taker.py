"""Takes in the copies that peers push: only those expected, and only once each."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from cmvsd.media.checks.parts import ArrivingPart
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Body, Part
from cmvsd.net.channel.connection import IDLE_S, Connection
from cmvsd.net.channel.frames import MAX_OPENING_BYTES, Chunk, End, Push, Verdict
from cmvsd.net.channel.wire import WireError
from cmvsd.node.contract.actions import Expect
from cmvsd.node.contract.events import Delivered, DeliveryFailed, Event, Failure
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.ranges import Extent

MAX_STREAMS = 96
MAX_STREAMS_PER_PEER = 8  # a holder gives two copies at once, and keeps one connection

_BROKEN = Failure(Fault.WIFI, "The transfer over WiFi broke off.")
_JUNK = Failure(Fault.NOT_MEDIA, "What arrived was not the video.")


class Taker:
    def __init__(self, emit: Callable[[Event], None]) -> None:
        self._emit = emit
        self._expected: dict[int, Expect] = {}
        self._arriving: dict[int, Connection] = {}
        self._streams: Counter[str] = Counter()

    def expect(self, expected: Expect) -> None:
        self.forget(expected.job)
        self._expected[expected.job] = expected

    def forget(self, job: int) -> None:
        self._expected.pop(job, None)
        if connection := self._arriving.pop(job, None):
            connection.abort()

    def awaits(self, helper: str) -> bool:
        return any(expected.helper == helper for expected in self._expected.values())

    async def serve(self, connection: Connection, push: Push) -> None:
        """Receive one copy after another, until one does not end well. May raise what broke it."""
        peer = connection.peer
        if self._streams[peer] >= MAX_STREAMS_PER_PEER or self._streams.total() >= MAX_STREAMS:
            return
        self._streams[peer] += 1
        try:
            while await self._receive(connection, push.job):
                async with asyncio.timeout(IDLE_S):
                    following = await connection.receive(MAX_OPENING_BYTES)
                if not isinstance(following, Push):
                    return
                push = following
        finally:
            self._streams -= Counter([peer])

    async def _receive(self, connection: Connection, job: int) -> bool:
        expected = self._expected.get(job)
        if expected is None or expected.helper != connection.peer or job in self._arriving:
            connection.send(Verdict(accepted=False))
            return False
        self._arriving[job] = connection
        outcome = await _assemble(connection, expected)
        if self._arriving.get(job) is not connection:  # forgotten meanwhile
            return False
        del self._arriving[job], self._expected[job]
        accepted = isinstance(outcome, Delivered)
        connection.send(Verdict(accepted))
        self._emit(outcome)
        return accepted


async def _assemble(connection: Connection, expected: Expect) -> Delivered | DeliveryFailed:
    bodies, size_bytes = [], 0
    try:
        for part in expected.parts:
            data = await _receive_part(connection, part, expected.max_bytes - size_bytes)
            bodies.append(Body(data, part.resource.urls[0]))
            size_bytes += len(data)
    except OSError:
        return DeliveryFailed(expected.job, _BROKEN)
    except (MediaError, WireError):
        return DeliveryFailed(expected.job, _JUNK)
    extents = tuple(Extent(0, len(body.data), len(body.data)) for body in bodies)
    return Delivered(expected.job, size_bytes, tuple(bodies), size_bytes, extents=extents)


async def _receive_part(connection: Connection, part: Part, max_bytes: int) -> bytes:
    """Raises OSError, MediaError or WireError."""
    if span := part.resource.byte_range:
        max_bytes = min(max_bytes, span[1] - span[0] + 1)
    arriving = ArrivingPart(replace(part, cipher=None))  # its holder has decrypted it
    while isinstance(frame := await connection.receive(), Chunk):
        max_bytes -= len(frame.data)
        if max_bytes < 0:
            raise WireError("sent more than was agreed")
        arriving.feed(frame.data)
    if not isinstance(frame, End):
        raise WireError("sent a message that does not belong in a copy")
    return arriving.finish()
