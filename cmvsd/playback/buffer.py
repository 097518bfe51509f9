"""The segments that have arrived and are not yet played, put in order."""

from collections.abc import Callable
from dataclasses import replace

from cmvsd.media.presentation import LoadedSegment, Role


class SegmentBuffer:
    """The node bounds its size, by buying only so far ahead of the playhead.

    Audio travels with the segment in which it starts and may reach into later ones, so the last
    audio outlives its segment as `earlier`.
    """

    def __init__(self) -> None:
        self.head = 0  # the segment that is playing, or is awaited
        self.earlier: LoadedSegment | None = None
        self._held: dict[int, LoadedSegment] = {}

    def add(self, loaded: LoadedSegment) -> None:
        if loaded.segment.index >= self.head:
            self._held.setdefault(loaded.segment.index, loaded)

    def get(self, index: int) -> LoadedSegment | None:
        return self._held.get(index)

    def end_s(self) -> float | None:
        """Where the unbroken stretch that begins at the head ends."""
        index = self.head
        while index in self._held:
            index += 1
        return self._held[index - 1].segment.end_s if index > self.head else None

    def advance(self) -> None:
        """Free the head, which must be held."""
        self.earlier = _sound_of(self._held.pop(self.head)) or self.earlier
        self.head += 1

    def seek(self, index: int) -> frozenset[int]:
        """Make `index` the head, and return the segments that are still held."""
        if index < self.head:
            self._held.clear()
            self.earlier = None
        else:
            self._skip_to(index)
        self.head = index
        return frozenset(self._held)

    def discard(self, unwanted: Callable[[LoadedSegment], bool]) -> frozenset[int] | None:
        """Return the segments that are still held, or None if none was unwanted."""
        before = len(self._held)
        self._held = {n: loaded for n, loaded in self._held.items() if not unwanted(loaded)}
        return frozenset(self._held) if len(self._held) < before else None

    def convert(self, convert: Callable[[LoadedSegment], LoadedSegment | None]) -> frozenset[int]:
        """Replace or drop each segment, and return those that are still held."""
        converted = ((index, convert(loaded)) for index, loaded in self._held.items())
        self._held = {index: loaded for index, loaded in converted if loaded}
        return frozenset(self._held)

    def _skip_to(self, index: int) -> None:
        first = index  # of the unbroken stretch that leads up to it
        while first - 1 in self._held:
            first -= 1
        sound_known = first == self.head
        if not sound_known:
            self.earlier = None
        for passed in range(first, index):
            if sound := _sound_of(self._held[passed]):
                self.earlier, sound_known = sound, True
        self._held = {n: loaded for n, loaded in self._held.items() if n >= index}
        entry = self._held.get(index)
        if entry and entry.segment.audio and not sound_known:
            del self._held[index]  # to be fetched again as an entry, with the sound that it lacks


def _sound_of(loaded: LoadedSegment) -> LoadedSegment | None:
    if not any(role is Role.AUDIO for role, _ in loaded.pieces):
        return None
    audio = tuple(piece for piece in loaded.pieces if piece[0] in (Role.AUDIO_INIT, Role.AUDIO))
    return replace(loaded, pieces=audio)
