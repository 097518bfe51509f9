"""The bytes of a source that is read in one answer: an endless stream, or a file with no ranges.

When the connection is made anew, a broadcast goes on from wherever it has got to, so VLC must open
it afresh: that is a new *take*. A file begins again, and what is already here is passed over, but
only if it comes again exactly. So two editions of it are never joined.

An answer of no stated length that closes may be either. Unless its pace has shown it to be a file,
it is asked for again: a file then begins as it did before, and so it has ended.
"""

import asyncio
import hashlib
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from cmvsd.media.errors import replaced_error
from cmvsd.media.presentation import Part, Resource, Role
from cmvsd.media.raw import MAX_WHOLE_BYTES, RawSource
from cmvsd.node.contract.actions import StreamBytes
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import Appetite, Event, StreamWanted
from cmvsd.playback.raw.supply import Ahead, Playhead

MAX_AHEAD_BYTES = 64 * 2**20
BLIND_AHEAD_BYTES = 2 * 2**20  # while the bitrate is not known
BEHIND_BYTES = 64 * 2**10  # VLC's child reads the start twice
READ_BYTES = 256 * 2**10
HANG_UP_S = 60.0  # of a pause; by then a helper has closed an idle tunnel anyway
REJOIN_S = 5.0  # that are left in the buffer when a broadcast is joined again after that
OUTRUN_S = 30.0  # no broadcast gets this far ahead of the clock
BRIEF_S = 1.0  # an answer that is over sooner was not sent as it was made
AWAY_S = 60.0  # after which a broadcast that has closed is taken to have ended
_COMPARED_BYTES = 32 * 2**10  # more than the headers that a broadcast repeats for each listener
_PLANNED_SHARE = 0.2  # by which the bitrate may differ from the one that the node was told


@dataclass(slots=True)
class _Take:
    began_at: float
    data: bytearray = field(default_factory=bytearray)
    start: int = 0  # the offset of `data`
    head: bytes = b""
    digest: "hashlib.blake2b" = field(default_factory=hashlib.blake2b)  # of all that has come
    whole: bool = False

    @property
    def stop(self) -> int:
        return self.start + len(self.data)

    def add(self, data: bytes) -> None:
        self.head += data[: _COMPARED_BYTES - len(self.head)]
        self.digest.update(data)
        self.data += data


class Stream:
    """A `Supply`."""

    def __init__(
        self, source: RawSource, access: Access, max_buffer_s: float, emit: Callable[[Event], None]
    ) -> None:
        self.size_bytes = source.size_bytes
        self._broadcast = source.broadcast
        self.max_buffer_s = max_buffer_s
        self._emit = emit
        self._now = asyncio.get_running_loop().time
        self._wanted = StreamWanted(Part(Role.STREAM, Resource((source.url,))), access)
        self._takes = deque([_Take(self._now())])  # VLC reads the first, and the last is filled
        self._connection: int | None = None
        self._repeat: _Take | None = None  # a new connection, until it has caught up
        self._is_file = bool(source.size_bytes) or not source.broadcast
        self._is_station = False  # its answers say so
        self._is_first_answer = True
        self._answered_at = 0.0  # on the latest connection
        self._closed_bytes = 0  # the length of the last answer that closed
        self._closed_at: float | None = None  # unless the broadcast has come back since
        self._asked_offset = 0
        self._paused_at = math.inf
        self._told = False

    @property
    def seekable(self) -> bool:
        return 0 < self.size_bytes <= MAX_WHOLE_BYTES and self._takes[0].start == 0

    @property
    def live(self) -> bool:
        return self._broadcast and not self.size_bytes

    def add(self, arrival: StreamBytes) -> None:
        """Raises CmvsdError."""
        is_new = arrival.connection != self._connection
        if self._takes[-1].whole:
            return
        if is_new and not arrival.data and self._takes[-1].stop and not self._is_file:
            self._await_return()  # an empty answer is none
            return
        if is_new:
            self._begin_answer(arrival)
        if self._repeat:
            self._pass_over(self._repeat, self._takes[-1], arrival.data)
        else:
            self._takes[-1].add(arrival.data)
        if not arrival.data:
            self._end_answer()
        elif not self._repeat and self._now() - self._answered_at >= BRIEF_S:
            self._closed_at = None

    def read(self, offset: int) -> bytes | None:
        take, self._asked_offset = self._takes[0], offset
        if not self._keeps_all(take):
            passed_bytes = max(0, min(offset - BEHIND_BYTES, take.stop) - take.start)
            del take.data[:passed_bytes]
            take.start += passed_bytes
        if offset < take.stop:
            return bytes(take.data[offset - take.start : offset - take.start + READ_BYTES])
        return b"" if self._is_over() or 0 < self.size_bytes <= offset else None

    def ahead(self, offset: int) -> Ahead:
        size_bytes = sum(take.stop for take in self._takes) - offset
        return Ahead(max(0, size_bytes), self._is_over())

    def follow(self, playhead: Playhead) -> None:
        now, wanted = self._now(), self._wanted
        self._paused_at = min(self._paused_at, now) if playhead.paused else math.inf
        bytes_per_s, last = playhead.bitrate_mbps * 125_000, self._takes[-1]
        if bytes_per_s and last.stop / bytes_per_s > now - last.began_at + OUTRUN_S:
            self._is_file = self._is_file or not self._is_station
        if self._closed_at is not None:
            if wanted.appetite is not Appetite.MORE:  # nobody is asking for it
                self._closed_at = now
            if self._is_file or now - self._closed_at >= AWAY_S:
                self._finish()
        appetite, mbps = self._appetite(playhead.offset, bytes_per_s), playhead.bitrate_mbps
        planned = math.isclose(mbps, wanted.bitrate_mbps, rel_tol=_PLANNED_SHARE)
        if appetite is not wanted.appetite or not (planned and self._told):
            self._wanted, self._told = (
                StreamWanted(wanted.part, wanted.access, appetite, mbps),
                True,
            )
            self._emit(self._wanted)

    def rewind(self) -> None:
        """What has been read is gone, and with it the headers. So it is all asked for again."""
        if self._takes[0].start or self.live:
            self._closed_at, self._closed_bytes = None, 0
            self._takes, self._connection = deque([_Take(self._now())]), None
            self._wanted = StreamWanted(self._wanted.part, self._wanted.access)
            self._emit(StreamWanted(self._wanted.part, self._wanted.access, Appetite.NONE))
            self._told = False

    def go_on(self) -> bool:
        if len(self._takes) == 1:
            return False
        self._takes.popleft()
        self._asked_offset = 0
        return True

    def _begin_answer(self, arrival: StreamBytes) -> None:
        if self.size_bytes and arrival.file_bytes not in (0, self.size_bytes):
            raise replaced_error()
        self._connection, self._repeat = arrival.connection, None
        self._answered_at, self._is_first_answer = self._now(), not self._takes[-1].stop
        if arrival.station and not self.size_bytes:
            self._is_station, self._is_file = True, False
        may_have_ended = self._closed_at is not None and not self._is_station
        if self._takes[-1].stop and (self._is_file or may_have_ended):
            self._repeat = _Take(self._now())
        elif self._takes[-1].stop:
            self._takes.append(_Take(self._now()))

    def _end_answer(self) -> None:
        size_bytes = self._takes[-1].stop
        came_at_once = self._is_first_answer and self._now() - self._answered_at < BRIEF_S
        # A file that is made anew for each request may differ in all but its length.
        if not self._is_station and (came_at_once or size_bytes == self._closed_bytes):
            self._is_file = True
        self._closed_bytes = size_bytes
        if self._is_file:
            self._finish()
        else:
            self._await_return()

    def _await_return(self) -> None:
        if self._closed_at is None:
            self._closed_at = self._now()

    def _finish(self) -> None:
        self._takes[-1].whole, self._repeat, self._closed_at = True, None, None
        if self._is_file and len(self._takes) == 1:
            self.size_bytes = self._takes[0].stop

    def _is_over(self) -> bool:
        """Whether the take that VLC reads will grow no more."""
        return self._takes[0].whole or len(self._takes) > 1

    def _keeps_all(self, take: _Take) -> bool:
        return not self.live and max(self.size_bytes, take.stop) <= MAX_WHOLE_BYTES

    def _appetite(self, offset: int, bytes_per_s: float) -> Appetite:
        if self._takes[-1].whole:
            return Appetite.NONE
        if self._now() - self._paused_at >= HANG_UP_S:
            return Appetite.NONE
        ahead_bytes = self.ahead(offset).size_bytes
        hung_up = self._wanted.appetite is Appetite.NONE and not self._is_file
        if hung_up and bytes_per_s and ahead_bytes > REJOIN_S * bytes_per_s:
            return Appetite.NONE
        room_s = max(self.max_buffer_s, REJOIN_S)
        room_bytes = min(room_s * bytes_per_s, MAX_AHEAD_BYTES) or BLIND_AHEAD_BYTES
        is_awaited = self._asked_offset >= self._takes[0].stop and not self._is_over()
        if ahead_bytes < room_bytes or is_awaited or self._repeat:
            return Appetite.MORE
        return Appetite.ENOUGH

    def _pass_over(self, repeat: _Take, take: _Take, data: bytes) -> None:
        """Take in bytes of a new connection that should repeat what this take has had."""
        had_bytes = take.stop - repeat.stop
        repeat.add(data[:had_bytes])
        if not take.head.startswith(repeat.head):
            if self.size_bytes:
                raise replaced_error()
            repeat.add(data[had_bytes:])  # it is a broadcast after all
            self._takes.append(repeat)
            self._repeat, self._is_file = None, False
        elif self._closed_at is not None:
            if repeat.head == take.head:
                self._is_file = True
                self._finish()
        elif repeat.stop == take.stop or not data:
            if repeat.digest.digest() != take.digest.digest():
                raise replaced_error()
            take.add(data[had_bytes:])
            self._repeat = None
        elif repeat.stop >= _COMPARED_BYTES:
            repeat.start, repeat.data = repeat.stop, bytearray()
