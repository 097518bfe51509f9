"""Takes in the streams that helpers push: only those expected, and only once each."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from cmvsd.media.checks.parts import Check, verifier_for
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_URLS, Role
from cmvsd.net.channel.connection import IDLE_S, Connection
from cmvsd.net.channel.frames import MAX_OPENING_BYTES, Begin, Chunk, End, Push, Verdict
from cmvsd.net.channel.wire import WireError
from cmvsd.net.requester.faults import FetchError
from cmvsd.net.requester.origins import web_url
from cmvsd.node.contract.actions import Expect
from cmvsd.node.contract.credentials import latest
from cmvsd.node.contract.events import Delivered, DeliveryFailed, Event
from cmvsd.node.contract.messages import Fault

MAX_STREAMS = 96
MAX_STREAMS_PER_PEER = 24  # two segments, and each level's index


@dataclass(slots=True)
class _Piece:
    begin: Begin
    verifier: Check
    data: bytearray = field(default_factory=bytearray)


class _Assembly:
    """One job's parts as they arrive. Raises MediaError, WireError or FetchError at junk."""

    def __init__(self, expected: Expect) -> None:
        self._size_bytes = 0  # skipped ones included
        self._expected = expected
        self._pieces: dict[int, _Piece] = {}
        self._beginnings: Counter[int] = Counter()

    def begin(self, begin: Begin) -> None:
        self._beginnings[begin.part] += 1
        if begin.part >= len(self._expected.parts) or self._beginnings[begin.part] > MAX_URLS:
            raise WireError("began a part that was not ordered")
        if earlier := self._pieces.get(begin.part):
            self._size_bytes -= len(earlier.data) + earlier.begin.skipped_bytes
        part = self._expected.parts[begin.part]
        before_bytes = (part.resource.byte_range or (0, 0))[0]
        if begin.skipped_bytes > before_bytes and part.role is not Role.PAGE:
            raise WireError("charged for bytes that do not lie before the range")
        self._size_bytes += begin.skipped_bytes
        web_url(begin.url)  # a manifest's relative addresses are resolved against it
        self._pieces[begin.part] = _Piece(begin, verifier_for(part))

    def add(self, chunk: Chunk) -> None:
        piece = self._pieces.get(chunk.part)
        if piece is None:
            raise WireError("sent a part that it had not begun")
        self._size_bytes += len(chunk.data)
        if self._size_bytes > self._expected.max_bytes:
            raise FetchError(Fault.TOO_LARGE, "The helper sent more than was agreed.")
        piece.verifier.feed(chunk.data)
        piece.data += chunk.data

    def finish(self) -> Delivered:
        begins = [piece.begin for piece in self._pieces.values()]
        bodies = []
        for number, part in enumerate(self._expected.parts):
            piece = self._pieces.pop(number, None)
            if piece is None:
                raise WireError("left out a part")
            piece.verifier.finish()
            wanted = part.resource.byte_range
            if wanted and len(piece.data) > wanted[1] - wanted[0] + 1:
                raise FetchError(Fault.TOO_LARGE, "The helper sent more than the range.")
            bodies.append(piece.begin.body(bytes(piece.data)))
        cookies = latest(cookie for begin in begins for cookie in begin.cookies)
        skipped_bytes = sum(begin.skipped_bytes for begin in begins)
        size_bytes = self._size_bytes - skipped_bytes
        return Delivered(self._expected.job, size_bytes, tuple(bodies), cookies, skipped_bytes)


class Receiver:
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
        """Receive one job after another, until one does not end well. May raise what broke it."""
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
        if outcome:
            self._emit(outcome)
        return accepted


async def _assemble(connection: Connection, expected: Expect) -> Delivered | DeliveryFailed | None:
    """None if the helper gave up, since it then sends the reason itself."""
    assembly = _Assembly(expected)
    try:
        while True:
            match await connection.receive():
                case Chunk() as chunk:
                    assembly.add(chunk)
                case Begin() as begin:
                    assembly.begin(begin)
                case End(complete=True):
                    return assembly.finish()
                case End():
                    return None
                case _:
                    raise WireError("sent a message that does not belong in a stream")
    except OSError:
        fault = Fault.WIFI
    except FetchError as error:
        fault = Fault.TOO_LARGE if error.fault is Fault.TOO_LARGE else Fault.NOT_MEDIA
    except (MediaError, WireError):
        fault = Fault.NOT_MEDIA
    return DeliveryFailed(expected.job, fault)
