"""The blocks of a pooled file: those ahead of VLC's reading, and a few that it may come back to."""

import itertools
from collections.abc import Callable
from dataclasses import replace

from cmvsd.errors import CmvsdError
from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.raw import RawSource
from cmvsd.node.contract import events
from cmvsd.playback.raw.supply import CUSHION_S, Ahead, Playhead

SPARE_BYTES = 2 * 2**20  # of other blocks than those ahead
MAX_OPENING_BYTES = 16 * 2**20  # that VLC read to open the file, and reads again for each seek
MAX_GAP_BLOCKS = 8  # beyond which a held block is too far ahead to count towards the buffer
RETIME_RATIO = 1.2  # by which the bitrate may differ from the one that the node plans with
_DRIFT_S = 0.5  # by which the node's playhead may be out


class Blocks:
    """A `Supply`. The node buys the blocks from one place on, and that place follows VLC."""

    seekable = True
    live = False

    def __init__(self, source: RawSource, emit: Callable[[events.Event], None]) -> None:
        self.size_bytes = source.size_bytes
        self._source = source
        self._emit = emit
        self._block_bytes = source.block_bytes
        self._held: dict[int, bytes] = {}  # the one that was read longest ago is first
        self._first = 0  # of those that the node is to supply
        self._supplied: set[int] = set()  # that it will not buy again, so they must stay
        self._opening: set[int] = set()
        self._has_moved = False
        self._aimed = False  # since VLC opened the file, the node has been told where it plays
        self._told: events.PlayheadMoved | None = None

    def add(self, loaded: LoadedSegment) -> None:
        index = loaded.segment.index
        self._held[index] = b"".join(data for _, data in loaded.pieces)
        if index >= self._first:
            self._supplied.add(index)
        self._trim()

    def read(self, offset: int) -> bytes | None:
        if offset >= self.size_bytes:
            return b""
        index, inside = divmod(offset, self._block_bytes)
        if self._is_in_reach(index):
            self._advance(index - 1)
        elif index not in self._held:
            self._go_to(index)
        if index not in self._held:
            return None
        block = self._held[index] = self._held.pop(index)
        if not block:
            raise CmvsdError("The server no longer has all of this file. Play it again.")
        if not self._has_moved and len(self._opening) * self._block_bytes < MAX_OPENING_BYTES:
            self._opening.add(index)
        return block[inside:]

    def ahead(self, offset: int) -> Ahead:
        index = offset // self._block_bytes
        if index == self._first - 1:  # the offset is an estimate, which may lag across a seek
            index += 1
        stop = min(self._first_missing(index) * self._block_bytes, self.size_bytes)
        return Ahead(max(0, stop - offset), stop == self.size_bytes)

    def follow(self, playhead: Playhead) -> None:
        self._retime(playhead.bitrate_mbps)
        index = playhead.offset // self._block_bytes
        if playhead.moving:
            if not self._aimed and not self._is_in_reach(index + 1) and index in self._held:
                self._go_to(index)
            self._has_moved = self._aimed = True
        position_s = self._source.time_s(self._planned_offset(playhead))
        self._tell(events.PlayheadMoved(position_s, playhead.moving, playhead.paused))

    def rewind(self) -> None:
        self._aimed = False

    def go_on(self) -> bool:
        return False

    def _planned_offset(self, playhead: Playhead) -> int:
        """Returns the place from which the node is to count the buffer."""
        offset = self._first * self._block_bytes
        if self._is_in_reach(playhead.offset // self._block_bytes + 1):
            offset = max(offset, playhead.offset)
        missing = self._first_missing(self._first)
        gap_bytes = missing * self._block_bytes - offset
        is_near = missing <= self._first + 1 or self._source.time_s(gap_bytes) <= CUSHION_S
        if is_near and missing < len(self._source) and not (playhead.moving or playhead.paused):
            return missing * self._block_bytes  # the picture waits for it
        return offset

    def _first_missing(self, start: int) -> int:
        return next(index for index in itertools.count(start) if index not in self._held)

    def _is_in_reach(self, index: int) -> bool:
        """Whether the node has supplied all the blocks up to this one, or is to supply it next."""
        return index >= self._first and self._supplied.issuperset(range(self._first, index))

    def _advance(self, index: int) -> None:
        if index > self._first:
            self._supplied.difference_update(range(self._first, index))
            self._first = index
            self._trim()

    def _go_to(self, index: int) -> None:
        self._first, self._supplied, self._told = index, set(), None
        last = index
        for later in sorted(held for held in self._held if held >= index):
            if later - last > MAX_GAP_BLOCKS:
                break
            self._supplied.add(last := later)
        self._trim()
        self._emit(events.Sought(index, frozenset(self._supplied)))

    def _trim(self) -> None:
        spare = [n for n in self._held if n not in self._supplied and n not in self._opening]
        for index in spare[: -(SPARE_BYTES // self._block_bytes)]:
            del self._held[index]

    def _retime(self, bitrate_mbps: float) -> None:
        planned_mbps = self._source.bitrate_mbps
        agrees = planned_mbps / RETIME_RATIO < bitrate_mbps < planned_mbps * RETIME_RATIO
        if bitrate_mbps and not agrees:
            self._source, self._told = replace(self._source, bitrate_mbps=bitrate_mbps), None
            self._emit(events.Retimed(self._source))

    def _tell(self, playhead: events.PlayheadMoved) -> None:
        told = self._told
        allowed_s = _DRIFT_S if playhead.moving else 0.0
        if (
            told is None
            or (told.moving, told.paused) != (playhead.moving, playhead.paused)
            or abs(told.position_s - playhead.position_s) > allowed_s
        ):
            self._told = playhead
            self._emit(playhead)
