"""What a bidder sees when it values an offer."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

from cmvsd.auction.market import Offer, Outlook, Rival, Want
from cmvsd.node.buying.lots.purchase import Purchase, State
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.lots.slot import Slot
from cmvsd.node.common.context import Context

MAX_WANTS = 24  # a link that can bring none of so many in time is of no use
MIN_AWAITED_S = 0.9  # a picture needs several shorter segments, and links would idle between them
NEGLECT_S = 4.0  # of a stall with nothing on order, after which no later segment is bought


class Forecast:
    """The viewer's needs at one moment, from which an `Outlook` is cut for each offer."""

    def __init__(self, context: Context, schedule: Schedule, purchases: Purchases) -> None:
        self._context = context
        self._schedule = schedule
        self.companions = schedule.companions
        self.changes_at = math.inf  # when a segment that is left to a companion will be wanted
        self._position_s = schedule.position_s()
        self._lots: dict[int, list[Purchase]] = {}  # by segment
        for purchase in purchases.open.values():
            if purchase.draft:
                self._lots.setdefault(purchase.draft.segment.index, []).append(purchase)

    @cached_property
    def wants(self) -> list[Want]:
        return list(islice(self._all_wants(), MAX_WANTS))

    def passes_over(self, index: int) -> bool:
        """Returns whether this segment lies beyond one that the picture has long awaited in vain.

        One that the origin withholds is no reason to leave the links idle.
        """
        first = self.wants[0]
        if index == first.index or first.neglected_s < NEGLECT_S:
            return False
        return not self._schedule.failures.concern(first.index)

    def own_want(self, slot: Slot) -> Want:
        """Returns the want as if nothing were under way, and nobody else watched."""
        segment = slot.segment
        due_s = max(0.0, segment.start_s - self._position_s)
        sizes = self._schedule.sizes_bytes(segment)
        want = Want(segment.index, segment.duration_s, due_s, slot.ladder, sizes)
        return _narrowed(want, self._schedule.levels(slot, self._context.id))

    def outlook(
        self, link: str, offers: dict[str, Offer], rivals: tuple[Rival, ...], *, sole_link: bool
    ) -> Outlook | None:
        """`offers` has the links to count on. Returns None if nothing is wanted from this one."""
        schedule, own_id = self._schedule, self._context.id
        wants = tuple(self._for_link(want, link) for want in self.wants if self._suits(want, link))
        if not (sole_link or rivals) and (awaited := self._awaited_index()) is not None:
            wants = tuple(want for want in wants if want.index == awaited)
        if not wants:
            return None
        first = schedule.slots[wants[0].index]
        lead_s = self.companions.lead_s(first.segment.index, self._position_s)
        position_s = self._position_s + lead_s
        remaining_s = self._ahead_s() - lead_s if schedule.presentation.final else math.inf
        return Outlook(
            wants=wants,
            ladder=tuple(
                first.ladder[n] for n in self._context.ceiling.levels(first.segment.ladder)
            ),
            buffer_s=max(0.0, schedule.playable_until_s() - position_s),
            bought_s=self._bought_s(position_s),
            max_buffer_s=max(self._room_s() - lead_s, wants[0].duration_s),
            remaining_s=remaining_s,
            own_offer=link == own_id,
            own=None if link == own_id else offers.get(own_id),
            others=tuple(offer for name, offer in offers.items() if name not in (link, own_id)),
            rivals=rivals,
            sole_link=sole_link,
        )

    def level_of(self, index: int, link: str, choice: int) -> int:
        """A want leaves out the levels that its link may not take, so its numbering is its own."""
        slot = self._schedule.slots[index]
        return slot.draft.level if slot.draft else self._schedule.levels(slot, link)[choice]

    def is_refused(self, link: str) -> bool:
        """Whether the origin refused it last time, or for the next segment."""
        failures, admission = self._schedule.failures, self._schedule.admission
        return admission.has_refused(link) or failures.has_failed(self.wants[0].index, link)

    def _awaited_index(self) -> int | None:
        """Returns the segment that the picture waits for, if all links can work on it.

        They then begin no other. It would slow that one, and keep them from taking over a late lot.
        Among rivals a link that is left free would only be sold.
        """
        slot = self._schedule.first_missing()
        if not (
            slot and slot.draft and slot.draft.divisible and self._schedule.is_waiting_for(slot)
        ):
            return None
        if slot.segment.duration_s < MIN_AWAITED_S:
            return None
        lots = self._lots.get(slot.segment.index, ())
        flowing = any(not lot.waiting for lot in lots)
        return slot.segment.index if flowing else None

    def _all_wants(self) -> Iterator[Want]:
        before, ahead_bytes = self._schedule.played, 0
        for index, slot in self._schedule.slots.items():
            if slot.level is not None:
                before = slot.ladder[slot.level]
            elif draft := slot.draft:
                before, left_bytes = slot.ladder[draft.level], draft.unordered_bytes
                if not draft.shared:
                    received_bytes = sum(lot.received_bytes for lot in self._lots.get(index, ()))
                    ahead_bytes += max(0, draft.missing_bytes - left_bytes - received_bytes)
                if left_bytes:
                    yield self._want(slot, (before,), (left_bytes,), None, ahead_bytes)
            elif index in self.companions.awaited:
                before = self.companions.awaited[index]
            elif self._may_begin(slot):
                sizes = self._schedule.sizes_bytes(slot.segment)
                yield self._want(slot, slot.ladder, sizes, before, ahead_bytes)

    def _may_begin(self, slot: Slot) -> bool:
        begins_at = slot.listed_at + self.companions.delay_s(slot.segment)
        if self._context.is_due(begins_at):
            return True
        self.changes_at = min(self.changes_at, begins_at)
        return False

    def _want(
        self,
        slot: Slot,
        ladder: tuple[float, ...],
        sizes_bytes: tuple[int, ...],
        before: float | None,
        ahead_bytes: int,
    ) -> Want:
        segment, schedule = slot.segment, self._schedule
        lead_s = self.companions.lead_s(segment.index, self._position_s)
        due_s = max(0.0, segment.start_s - self._position_s - lead_s)
        neglected_s = 0.0 if segment.index in self._lots else schedule.neglected_s(slot)
        return Want(
            segment.index,
            segment.duration_s,
            due_s,
            ladder,
            sizes_bytes,
            before,
            ahead_bytes,
            schedule.assembly.is_divisible(slot),
            neglected_s,
            slot.draft.origin_wait_s if slot.draft else 0.0,
        )

    def _suits(self, want: Want, link: str) -> bool:
        schedule, index = self._schedule, want.index
        slot = schedule.slots[index]
        if not (schedule.failures.allows(index, link) and schedule.admission.lists(link, index)):
            return False
        if slot.draft is None:
            return not self.companions.leaves(link, slot.segment, self._position_s)
        lots = self._lots.get(index, ())
        if any(lot.helper == link and lot.state is State.HEDGED for lot in lots):
            return False
        return slot.draft.level in schedule.levels(slot, link)

    def _for_link(self, want: Want, link: str) -> Want:
        slot = self._schedule.slots[want.index]
        return want if slot.draft else _narrowed(want, self._schedule.levels(slot, link))

    def _bought_s(self, position_s: float) -> float:
        """Returns how much video after this position is held or ordered."""
        bought_s = 0.0
        for index, slot in self._schedule.slots.items():
            if slot.level is not None or index in self.companions.awaited:
                share = 1.0
            elif slot.draft:
                share = 1 - slot.draft.unordered_bytes / max(slot.draft.size_bytes, 1)
            else:
                continue
            segment = slot.segment
            bought_s += share * max(0.0, segment.end_s - max(segment.start_s, position_s))
        return bought_s

    def _ahead_s(self) -> float:
        return self._schedule.presentation.duration_s - self._position_s

    def _room_s(self) -> float:
        """The buffer's limit, or less where memory or a live stream's edge cuts it short."""
        limit_s = self._context.settings.max_buffer_s
        if not self._schedule.presentation.final:
            limit_s = min(limit_s, self._ahead_s() + self._schedule.segment_s)
        last = next(reversed(self._schedule.slots.values())).segment
        if last.index + 1 == len(self._schedule.presentation):
            return limit_s
        return min(limit_s, last.end_s + last.duration_s - self._position_s)


def _narrowed(want: Want, levels: list[int]) -> Want:
    if len(levels) == len(want.ladder):
        return want
    ladder = tuple(want.ladder[level] for level in levels)
    return replace(want, ladder=ladder, sizes_bytes=tuple(want.sizes_bytes[n] for n in levels))
