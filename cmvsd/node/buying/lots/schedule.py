"""One video's segments: which are held, which there is room for, and where the playhead is."""

import math

from cmvsd.media.presentation import (
    MAX_SEGMENT_BYTES,
    LoadedSegment,
    Presentation,
    Segment,
    start_of,
)
from cmvsd.media.tracks.gaps import omissions
from cmvsd.node.buying.lots.assembly import Assembly
from cmvsd.node.buying.lots.companions import Companions
from cmvsd.node.buying.lots.slot import Slot, lists
from cmvsd.node.buying.origins.admission import Admission
from cmvsd.node.buying.origins.failures import GAP_LEAD_S, Failures
from cmvsd.node.common.context import Context
from cmvsd.node.contract.events import Opened

MAX_BUFFER_BYTES = 96 * 2**20  # whatever `max_buffer_s` says: a Pi Zero 2 W has 512 MB
MAX_WINDOW = 256  # segments
GRACE_SEGMENTS = 2  # an origin keeps a live segment for a while after it stops listing it
COMFORT_S = 8.0  # with less than this to play, or than two segments, a viewer bids everywhere
UNWATCHED_S = 110.0  # of a pause, so that even the last download has ended within two minutes
_EPSILON_S = 1e-6


class Schedule:
    def __init__(self, context: Context, opened: Opened) -> None:
        self._context = context
        self.presentation = presentation = opened.presentation
        self.admission = Admission(context, opened)
        self.failures = Failures(context)
        self.assembly = Assembly(context, self.admission, self.failures)
        self.companions = Companions(context.id)
        self.slots: dict[int, Slot] = {}  # consecutive, from the one at the playhead
        self.played: float | None = None  # of the segment before the first slot
        self.revision = 0  # changes when there may be something new to bid for
        self._entry = start_of(presentation)
        self._next = self._entry  # the first segment after the slots
        self._gap = self._entry  # every slot before this one is held
        self._upcoming: Segment | None = None
        self._position_s = presentation.segment(self._entry).start_s
        self._moving_since: float | None = None
        self._stopped_at = context.now  # when the picture last stopped
        self._paused_at: float | None = None  # or last sought since then
        self._size_ratio = 1.0  # real sizes to those that the manifest implies

    @property
    def complete(self) -> bool:
        """Nothing is left to fetch."""
        return (
            self.first_missing() is None
            and self.presentation.final
            and self._next >= len(self.presentation)
        )

    @property
    def segment_s(self) -> float:
        """The mean length of a segment."""
        if window := self.presentation.window:
            return window.segment_s
        return self.presentation.duration_s / len(self.presentation)

    @property
    def is_dry(self) -> bool:
        """The picture has stopped, with nothing to play."""
        return self._moving_since is None and self.playable_until_s() - self._position_s < 1.0

    @property
    def is_comfortable(self) -> bool:
        return self.playable_until_s() - self.position_s() >= max(COMFORT_S, 2 * self.segment_s)

    @property
    def is_resting(self) -> bool:
        """The picture is paused, and the buffer has no room for what is on offer."""
        full = self.first_missing() is None and self._next < len(self.presentation)
        return full and self._moving_since is None

    @property
    def unwatched_at(self) -> float:
        """When nobody is taken to be watching any more, so that nothing may be fetched."""
        return math.inf if self._paused_at is None else self._paused_at + UNWATCHED_S

    @property
    def is_left_behind(self) -> bool:
        """The viewer wants to go on, and a live stream no longer has the next segment to fetch."""
        window = self.presentation.window
        if window is None or (self._moving_since is None and not self.is_dry):
            return False
        if missing := self.first_missing():
            # No fresh copy lists it, so once it has failed there are no better URLs to be had.
            index = missing.segment.index
            return index < window.first - (0 if self.failures.concern(index) else GRACE_SEGMENTS)
        return self._next < window.first

    def holds_any_after(self, index: int) -> bool:
        return any(n > index and slot.size_bytes for n, slot in self.slots.items())

    def follow(self, presentation: Presentation) -> None:
        """Take a live stream's next state. If it has ended, that may be short of the last one."""
        self.presentation, self._upcoming = presentation, None
        for index, slot in list(self.slots.items()):
            if index >= len(presentation):
                del self.slots[index]
                self._next = min(self._next, index)
            elif lists(presentation, slot.segment):
                slot.source = presentation
        self.revision += 1

    def retime(self, presentation: Presentation) -> None:
        """Take the same segments with their times stretched. Nothing that is on order is lost."""
        self._position_s = (
            self.position_s() * presentation.duration_s / self.presentation.duration_s
        )
        self._moving_since = self._moving_since and self._context.now
        self.presentation, self._upcoming, self.played = presentation, None, None
        for index, slot in self.slots.items():
            slot.source, slot.segment = presentation, presentation.segment(index)
            slot.ladder = tuple(track.bitrate_mbps for track in slot.segment.ladder)
            if slot.draft:
                slot.draft.segment = slot.segment
        # Slots that were listed by the old times may lie far beyond the buffer's limit.
        limit_s = self._position_s + self._context.settings.max_buffer_s
        for index, slot in reversed(list(self.slots.items())[2:]):
            if slot.segment.end_s <= limit_s or slot.level is not None or slot.draft:
                break
            del self.slots[index]
            self._next = index
        self.revision += 1

    def first_missing(self) -> Slot | None:
        while (slot := self.slots.get(self._gap)) and slot.level is not None:
            self._gap += 1
        return slot

    def playable_until_s(self) -> float:
        if missing := self.first_missing():
            return missing.segment.start_s
        last = next(reversed(self.slots.values()), None)
        return last.segment.end_s if last else self._position_s

    def position_s(self) -> float:
        if self._moving_since is None:
            return self._position_s
        running_s = self._position_s + self._context.now - self._moving_since
        return max(self._position_s, min(running_s, self.playable_until_s()))

    def is_waiting_for(self, slot: Slot) -> bool:
        """Whether the picture has stopped at this segment. A decoder stops a little early."""
        return self._moving_since is None and slot.segment.start_s - self._position_s < 1.0

    def neglected_s(self, slot: Slot) -> float:
        """Returns how long the picture has waited at this segment since a lot of it last ended."""
        if not self.is_waiting_for(slot):
            return 0.0
        return self._context.now - max(self._stopped_at, slot.listed_at, slot.served_at)

    def levels(self, slot: Slot, link: str) -> list[int]:
        """Returns those at which this link may still try the segment. There is at least one."""
        bad = self.failures.bad_levels(slot.segment.index, link)
        within = self._context.ceiling.levels(slot.segment.ladder)
        served = [level for level in range(len(slot.ladder)) if level not in bad]
        levels = [level for level in served if level in within] or served[:1] or list(within)
        return [level for level in levels if level < slot.below] or levels[:1]

    def on_playhead(self, position_s: float, moving: bool, *, paused: bool = False) -> None:
        if not paused:
            self._paused_at = None
        elif self._paused_at is None:
            self._paused_at = self._context.now
        if self._moving_since is not None:
            self._stopped_at = self._context.now
        self._position_s = position_s
        self._moving_since = self._context.now if moving else None

    def seek(self, index: int, kept: frozenset[int]) -> None:
        old, self.slots = self.slots, {}
        self._entry = self._next = self._gap = index
        self._upcoming = None
        self._position_s = self.presentation.segment(index).start_s
        self._moving_since = self.played = None
        if self._paused_at is not None:
            self._paused_at = self._context.now
        self.failures.clear()
        while self._next <= min(max(kept, default=-1), len(self.presentation) - 1):
            number = self._next
            self._extend(self.presentation.segment(number))
            if number in kept:
                self.slots[number] = old.get(number) or self.slots[number]
                self.slots[number].level = self.slots[number].level or 0
        self.advance()
        # With the new place not at hand, whatever is under way would only be in front of it.
        for number, slot in self.slots.items():
            goes_on = index in kept and slot.level is None and number in old
            slot.draft = old[number].draft if goes_on and old[number].entry == slot.entry else None

    def sizes_bytes(self, segment: Segment) -> tuple[int, ...]:
        """The best guess at each level's size."""
        scale = self.slots[segment.index].size_ratio or self._size_ratio
        sizes = tuple([round(size * scale) or 1 for size in segment.sizes_bytes])
        if max(sizes) > MAX_SEGMENT_BYTES:
            return tuple(min(size, MAX_SEGMENT_BYTES) for size in sizes)
        return sizes

    def omit_track(self, index: int) -> bool:
        """Whether an absent segment is soon due, and is now to be tried in another form."""
        slot = self.slots.get(index)
        if (
            not slot
            or slot.level is not None
            or slot.segment.start_s > self.position_s() + GAP_LEAD_S
        ):
            return False
        tries = omissions(slot.source, index, entry=slot.entry)
        return self.failures.omit_next(slot.segment, tries)

    def expect_size(self, index: int, level: int, size_bytes: int) -> None:
        """A busy scene is large at every level."""
        slot = self.slots[index]
        slot.size_ratio = max(size_bytes / max(slot.segment.sizes_bytes[level], 1), 0.6)

    def learn_size(self, index: int, level: int, size_bytes: int) -> None:
        slot = self.slots[index]
        slot.size_bytes = size_bytes
        ratio = size_bytes / max(slot.segment.sizes_bytes[level], 1)
        # A still scene says little about the next one, so the guess never falls far.
        self._size_ratio += 0.2 * (min(max(ratio, 0.6), 4.0) - self._size_ratio)

    def skip(self, index: int) -> LoadedSegment:
        slot = self.slots[index]
        slot.level, slot.draft = 0, None
        return LoadedSegment(slot.segment, 0, ())

    def advance(self) -> None:
        """Drop the slots that are played, and add those that now have room."""
        position_s = self.position_s()
        while self.slots:
            index, slot = next(iter(self.slots.items()))
            if slot.level is None or slot.segment.end_s > position_s + _EPSILON_S:
                break
            self.played = slot.ladder[slot.level]
            self._gap = max(self._gap, index + 1)
            del self.slots[index]
            self.failures.resolve(index)
        first_listed = self.presentation.window.first if self.presentation.window else 0
        while first_listed <= self._next < len(self.presentation) and len(self.slots) < MAX_WINDOW:
            segment = self._upcoming = self._upcoming or self.presentation.segment(self._next)
            wait_s = segment.end_s - position_s - self._context.settings.max_buffer_s
            if len(self.slots) >= 2 and (wait_s > _EPSILON_S or not self._fits(segment)):
                if self._moving_since is not None and position_s < self.playable_until_s():
                    first = next(iter(self.slots.values())).segment
                    wait_s = wait_s if wait_s > _EPSILON_S else first.end_s - position_s
                    self._context.wake_at(self._context.now + max(wait_s, 0.001))
                break
            self._extend(segment)

    def _fits(self, segment: Segment) -> bool:
        """Whether memory allows one more slot, if every open one is filled at the top level."""
        sizes = (slot.size_bytes or slot.segment.sizes_bytes[-1] for slot in self.slots.values())
        return sum(sizes) + segment.sizes_bytes[-1] <= MAX_BUFFER_BYTES

    def _extend(self, segment: Segment) -> None:
        ladder = tuple(track.bitrate_mbps for track in segment.ladder)
        entry = self._next == self._entry
        self.slots[self._next] = Slot(segment, ladder, self.presentation, self._context.now, entry)
        self._next += 1
        self._upcoming = None
        self.revision += 1
