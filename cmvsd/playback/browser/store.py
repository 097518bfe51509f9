"""The segments that can be served, by their Media Sequence Numbers.

They are the player's own, and not copies. Each is packed only when it is asked for, in a thread.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment, Role, Segment
from cmvsd.playback.browser.packager import EMPTY_SEGMENT, Packager, Packed
from cmvsd.playback.feed import faults

MAX_PLAYED_BYTES = 32 * 2**20  # of the segments that are kept behind the playhead
MAX_PACKED = 2  # segments that are kept packed, for a request that is repeated

_PLAYED_LIVE = 3  # RFC 8216, 6.2.2: a live playlist stays three target durations long
_TOUCHING_S = 0.05


@dataclass(frozen=True, slots=True)
class Entry:
    number: int
    loaded: LoadedSegment
    earlier: LoadedSegment | None  # see `Output.cue`
    discontinuity: int  # its Discontinuity Sequence Number, which only a live playlist uses

    @property
    def segment(self) -> Segment:
        return self.loaded.segment

    def follows(self, before: Segment) -> bool:
        """Tells whether it begins where the other ends."""
        return abs(self.segment.start_s - before.end_s) < _TOUCHING_S


class Store:
    """On demand, a segment's number is its index, and a skipped one leaves a hole. A live stream's
    are numbered as they come, since a number may never be used twice.
    """

    def __init__(self, warn: Callable[[Notice], None], fail: Callable[[str], None]) -> None:
        self.live = False
        self.entries: deque[Entry] = deque()
        self.first = 0  # those before this number are gone
        self.next = 0  # and those from this one on have not come
        self.last_index = -1  # of the last segment that came, even if it was skipped
        self.timestamp_offsets_s: dict[int, float] = {}  # by Period; see `Packed`
        self._warn = warn
        self._fail = fail
        self._earlier: LoadedSegment | None = None
        self._discontinuity = 0
        self._last_added: Segment | None = None
        self._packing = _Packing()
        self._packing_lock = asyncio.Lock()

    def forget_video(self) -> None:
        self.clear()
        self.timestamp_offsets_s.clear()
        self._packing = _Packing()

    def clear(self) -> None:
        self.entries.clear()
        self.first, self.last_index = self.next, -1
        self._earlier = self._last_added = None

    def begin(self, index: int, earlier: LoadedSegment | None, *, live: bool) -> None:
        """Drops everything, and expects the segments from this index on."""
        self.clear()
        self.live, self._earlier = live, earlier
        if live:
            self._packing = _Packing()
        else:
            self.first = self.next = index

    def add(self, loaded: LoadedSegment) -> None:
        segment = loaded.segment
        self.last_index = segment.index
        number = self.next if self.live else segment.index
        if not loaded.pieces:
            if not self.live:
                self.next = number + 1
            return
        before = self._last_added
        if before is None or (before.index + 1, before.period) != (segment.index, segment.period):
            self._discontinuity += 1
        self.entries.append(Entry(number, loaded, self._earlier, self._discontinuity))
        self.next, self._last_added = number + 1, segment
        if any(role is Role.AUDIO for role, _ in loaded.pieces):
            self._earlier = loaded

    def get(self, number: int) -> Entry | None:
        return next((entry for entry in self.entries if entry.number == number), None)

    def at(self, position_s: float) -> Entry | None:
        """Returns the segment that holds this position, or else the first one after it."""
        return next((entry for entry in self.entries if entry.segment.end_s > position_s), None)

    def release_before(self, position_s: float) -> None:
        """Drops what has been played, but for the last few segments."""
        played = [entry for entry in self.entries if entry.segment.end_s <= position_s]
        size_bytes = sum(_size_bytes(entry) for entry in played)
        kept = _PLAYED_LIVE if self.live else 1
        while len(played) > kept or (len(played) > 1 and size_bytes > MAX_PLAYED_BYTES):
            size_bytes -= _size_bytes(played.pop(0))
            self.first = self.entries.popleft().number + 1
        periods = {entry.segment.period for entry in self.entries}
        for period in self.timestamp_offsets_s.keys() - periods:
            del self.timestamp_offsets_s[period]

    async def pack(self, entry: Entry) -> Packed:
        """A segment that cannot be packed is empty, and is reported."""
        packing = self._packing
        async with self._packing_lock:
            packed, failure = await asyncio.to_thread(packing.pack, entry)
        if packing is self._packing:
            self.timestamp_offsets_s[entry.segment.period] = packed.timestamp_offset_s
            for notice in packed.notices:
                self._warn(notice)
            if failure:
                self._fail(failure)
        return packed

    async def pack_as_opening(self, entry: Entry, length_s: float) -> bytes:
        packager = Packager(entry.earlier)
        try:
            async with self._packing_lock:
                return await asyncio.to_thread(packager.pack_as_opening, entry.loaded, length_s)
        except CmvsdError:  # it is reported when the segment itself is packed
            return EMPTY_SEGMENT


class _Packing:
    """The state of packing one video, which one thread at a time uses."""

    def __init__(self) -> None:
        self._packager: Packager | None = None
        self._next_index = 0
        self._broken_in_a_row = 0
        self._packed: deque[tuple[int, Packed]] = deque(maxlen=MAX_PACKED)

    def pack(self, entry: Entry) -> tuple[Packed, str | None]:
        """Also returns why the video cannot go on, if it cannot."""
        segment = entry.segment
        for index, packed in self._packed:
            if index == segment.index:
                return packed, None
        if self._packager is None or segment.index != self._next_index:
            self._packager = Packager(entry.earlier)
        try:
            packed = self._packager.pack(entry.loaded)
        except MediaError as error:
            self._packager = None
            self._broken_in_a_row += 1
            if faults.is_hopeless(segment, self._broken_in_a_row):
                return Packed(EMPTY_SEGMENT, ()), str(error)
            packed = Packed(EMPTY_SEGMENT, (), notices=(faults.broken_segment(segment.start_s),))
        except CmvsdError as error:
            return Packed(EMPTY_SEGMENT, ()), str(error)
        else:
            self._broken_in_a_row = 0
        self._next_index = segment.index + 1
        self._packed.append((segment.index, packed))
        return packed, None


def _size_bytes(entry: Entry) -> int:
    return sum(len(data) for _, data in entry.loaded.pieces)
