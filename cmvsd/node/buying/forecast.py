"""What a bidder sees when it values an offer, and when it counts a segment as late."""

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import cached_property

from cmvsd.auction.market import Offer, Outlook, Pick, Quality, Want
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.schedule import Schedule, Slot
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer

RESCUE_MARGIN_S = 1.0  # a segment due sooner than this after its arrival is at risk
SLIP_S = 0.5  # behind its promise, before a job is doubted
MAX_COPIES = 3
ABANDON_RATIO = 0.8  # starting again at the lowest level must take under this share of the time
COMFORT_S = 8.0  # with less than this to play, or than two segments, a viewer bids everywhere
MAX_TURN_S = 15.0  # so that no peer's word on its segments can drive this viewer's prices up far


def is_comfortable(schedule: Schedule) -> bool:
    buffer_s = schedule.playable_until_s() - schedule.position_s()
    return buffer_s >= max(COMFORT_S, 2 * schedule.segment_s)


class Forecast:
    """The viewer's needs at one moment, from which an `Outlook` is cut for each offer."""

    def __init__(
        self, context: Context, schedule: Schedule, purchases: Purchases, on_hold: Container[int]
    ) -> None:
        self._context = context
        self._schedule = schedule
        self._on_hold = on_hold
        self._position_s = schedule.position_s()
        self._copies: dict[int, list[Purchase]] = {}
        for purchase in purchases.open.values():
            if purchase.index is not None:
                self._copies.setdefault(purchase.index, []).append(purchase)

    @cached_property
    def wants(self) -> list[Want]:
        wants = []
        before = self._schedule.played
        for slot in self._schedule.slots.values():
            if slot.level is None and (want := self._want(slot, before)):
                wants.append(want)
            before = self._quality(slot) or before
        return wants

    def outlook(
        self, helper: str, offers: dict[str, Offer], rivals: Sequence[Peer]
    ) -> Outlook | None:
        """`offers` has every usable link. None if nothing is wanted from this one."""
        schedule, own_id = self._schedule, self._context.id
        wants = tuple(
            self._narrowed(want, helper)
            for want in self.wants
            if want.index not in self._on_hold
            and schedule.failures.allows(want.index, helper)
            and self._may_copy(want.index, helper, sole=len(offers) == 1)
        )
        if not wants:
            return None
        bought = (slot.segment for slot in schedule.slots.values() if self._quality(slot))
        lengths_s = [schedule.segment_s, *(rival.segment_s for rival in rivals if rival.segment_s)]
        return Outlook(
            wants=wants,
            buffer_s=max(0.0, schedule.playable_until_s() - self._position_s),
            bought_s=sum(s.end_s - max(s.start_s, self._position_s) for s in bought),
            max_buffer_s=self._room_s(),
            remaining_s=schedule.presentation.duration_s - self._position_s,
            own_offer=helper == own_id,
            own=None if helper == own_id else offers.get(own_id),
            others=tuple(offer for link, offer in offers.items() if link not in (helper, own_id)),
            viewers=1 + len(rivals),
            rivals_mbps=sum(offers[rival.id].rate_mbps for rival in rivals if rival.id in offers),
            turn_s=min(sum(lengths_s) / len(lengths_s), MAX_TURN_S),
            staked=tuple(want for want in self.wants if want.index in self._on_hold),
        )

    def on_full_ladder(self, pick: Pick, helper: str) -> Pick:
        """A want leaves out the levels that its link cannot get, so its numbering is its own."""
        levels = self._levels(pick.index, helper)
        return Pick(pick.index, levels[pick.level]) if levels else pick

    def is_refused(self, link: str) -> bool:
        """Whether the origin has turned it away last time, or from the next segment."""
        failures, admission = self._schedule.failures, self._schedule.admission
        return admission.has_refused(link) or failures.has_failed(self.wants[0].index, link)

    def slipping(self) -> list[Purchase]:
        """The only copies of their segments that have fallen behind, and could be smaller."""
        if self._context.settings.valuation != "lookahead":
            return []
        sole = (copies[0] for copies in self._copies.values() if len(copies) == 1)
        return [
            purchase
            for purchase in sole
            if purchase.level and not purchase.waiting and self._has_slipped(purchase)
        ]

    def is_worth_abandoning(self, purchase: Purchase, offers: dict[str, Offer]) -> bool:
        """Whether it will stall the picture, where its link would bring a small copy sooner.

        A helper is not paid for what is abandoned, so its download is left to be rescued if any
        other link could do that, unless its size has only just come out and little of it is in.
        """
        link = offers.get(purchase.helper)
        begun = self._context.now - purchase.outgrown_at > SLIP_S
        spared = purchase.helper != self._context.id and len(offers) > 1 and begun
        if link is None or spared or purchase.index is None:
            return False
        segment = self._schedule.slots[purchase.index].segment
        remaining_s = purchase.remaining_s(self._context.now)
        afresh_s = link.latency_s + link.transfer_s(self._schedule.sizes_bytes(segment)[0])
        late = remaining_s > segment.start_s - self._position_s - RESCUE_MARGIN_S
        return late and afresh_s < ABANDON_RATIO * remaining_s

    def _may_copy(self, index: int, link: str, *, sole: bool) -> bool:
        """A link gets one try at a segment. A sole one gets two if the origin keeps it waiting."""
        copies = [copy for copy in self._copies.get(index, ()) if copy.helper == link]
        return not copies or (sole and len(copies) == 1 and copies[0].waiting)

    def _levels(self, index: int, link: str) -> list[int]:
        """Those still worth trying, or none for all."""
        bad = self._schedule.failures.bad_levels(index, link)
        count = len(self._schedule.slots[index].ladder) if bad else 0
        return [level for level in range(count) if level not in bad]

    def _narrowed(self, want: Want, link: str) -> Want:
        if not (levels := self._levels(want.index, link)):
            return want
        ladder = tuple(want.ladder[i] for i in levels)
        return replace(want, ladder=ladder, sizes_bytes=tuple(want.sizes_bytes[i] for i in levels))

    def _room_s(self) -> float:
        """The buffer's limit, or less where memory has cut the window short."""
        limit_s = self._context.settings.max_buffer_s
        last = next(reversed(self._schedule.slots.values())).segment
        if last.index + 1 == len(self._schedule.presentation):
            return limit_s
        return min(limit_s, last.end_s + last.duration_s - self._position_s)

    def _quality(self, slot: Slot) -> Quality | None:
        if slot.level is not None:
            return slot.ladder[slot.level]
        copies = self._copies.get(slot.segment.index)
        return slot.ladder[copies[-1].level] if copies and not copies[-1].quiet else None

    def _has_slipped(self, purchase: Purchase) -> bool:
        now = self._context.now
        outgrown = purchase.outgrown_at > -math.inf
        return outgrown or now + purchase.remaining_s(now) > purchase.promised_at + SLIP_S

    def _want(self, slot: Slot, before: Quality | None) -> Want | None:
        segment, schedule = slot.segment, self._schedule
        due_s = max(0.0, segment.start_s - self._position_s)
        rival_s = None
        if live := [copy for copy in self._copies.get(segment.index, ()) if not copy.quiet]:
            rival_s = min(copy.remaining_s(self._context.now) for copy in live)
            if (
                self._context.settings.valuation != "lookahead"
                or rival_s < due_s - RESCUE_MARGIN_S
                or len(live) >= MAX_COPIES
                or not all(self._has_slipped(copy) for copy in live)
            ):
                return None
        ladder, sizes = slot.ladder, schedule.sizes_bytes(segment)
        following = schedule.slots.get(segment.index + 1)
        after = self._quality(following) if following else None
        return Want(segment.index, segment.duration_s, due_s, ladder, sizes, before, after, rival_s)
