"""What a bidder sees when it values an offer, and when it counts a segment as late."""

import math
from collections.abc import Container
from dataclasses import replace
from functools import cached_property
from itertools import chain, takewhile

from cmvsd.auction.market import Offer, Outlook, Pick, Rival, Want
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.video.schedule import Schedule
from cmvsd.node.buying.video.slot import Slot
from cmvsd.node.common.context import Context

RESCUE_MARGIN_S = 1.0  # a segment due sooner than this after its arrival is at risk
SLIP_S = 0.5  # behind its promise, before a job is doubted
MAX_COPIES = 3
ABANDON_RATIO = 0.8  # starting again at the lowest level must take under this share of the time
COMFORT_S = 8.0  # with less than this to play, or than two segments, a viewer bids everywhere
MIN_TURN_S = 1.0  # so that no peer's word on its segments can shrink this viewer's bids far


def is_comfortable(schedule: Schedule) -> bool:
    return schedule.playable_until_s() - schedule.position_s() >= _comfort_s(schedule)


def _comfort_s(schedule: Schedule) -> float:
    return max(COMFORT_S, 2 * schedule.segment_s)


class Forecast:
    """The viewer's needs at one moment, from which an `Outlook` is cut for each offer."""

    def __init__(
        self, context: Context, schedule: Schedule, purchases: Purchases, on_hold: Container[int]
    ) -> None:
        self._context = context
        self._schedule = schedule
        self._purchases = purchases
        self._on_hold = on_hold
        self.companions = schedule.companions
        self._position_s = schedule.position_s()
        self._orders: dict[int, list[Purchase]] = {}
        for purchase in purchases.open.values():
            if purchase.index is not None:
                self._orders.setdefault(purchase.index, []).append(purchase)

    @cached_property
    def wants(self) -> list[Want]:
        wants = []
        before = self._schedule.played
        for slot in self._schedule.slots.values():
            lacked = slot.level is None and slot.segment.index not in self.companions.awaited
            if lacked and (want := self._want(slot, before)):
                wants.append(want)
            before = self._mbps(slot) or before
        return wants

    def own_want(self, slot: Slot) -> Want:
        """As if nothing were under way, and nobody else watched."""
        segment = slot.segment
        due_s = max(0.0, segment.start_s - self._position_s)
        sizes = self._schedule.sizes_bytes(segment)
        want = Want(segment.index, segment.duration_s, due_s, slot.ladder, sizes)
        return self._narrowed(want, self._context.id)

    def outlook(
        self, helper: str, offers: dict[str, Offer], rivals: tuple[Rival, ...], with_staked: bool
    ) -> Outlook | None:
        """`offers` has every usable link. None if nothing is wanted from this one."""
        schedule, own_id = self._schedule, self._context.id
        staked = {want.index: want for want in self.wants if self._is_held_from(helper, want)}
        wants = tuple(
            self._narrowed(want, helper)
            for want in takewhile(lambda want: not self._leaves(helper, want), self.wants)
            if (with_staked or want.index not in staked)
            and schedule.failures.allows(want.index, helper)
            and schedule.admission.lists(helper, want.index)
            and self._may_order(want.index, helper, sole=len(offers) == 1)
        )
        if not wants:
            return None
        bought = (slot.segment for slot in schedule.slots.values() if self._mbps(slot))
        lengths_s = [schedule.segment_s, *(rival.segment_s for rival in rivals)]
        lead_s = self.companions.lead_s(wants[0].index, self._position_s)
        position_s = self._position_s + lead_s
        return Outlook(
            wants=wants,
            buffer_s=max(0.0, schedule.playable_until_s() - position_s),
            bought_s=sum(max(0.0, s.end_s - max(s.start_s, position_s)) for s in bought),
            max_buffer_s=max(self._room_s() - lead_s, wants[0].duration_s),
            remaining_s=self._ahead_s() - lead_s if schedule.presentation.final else math.inf,
            own_offer=helper == own_id,
            own=None if helper == own_id else offers.get(own_id),
            others=tuple(offer for link, offer in offers.items() if link not in (helper, own_id)),
            rivals=rivals,
            turn_s=max(min(lengths_s), MIN_TURN_S),
            staked=tuple(staked.values()),
        )

    def on_full_ladder(self, pick: Pick, helper: str) -> Pick:
        """A want leaves out the levels that its link cannot get, so its numbering is its own."""
        levels = self._levels(pick.index, helper)
        return Pick(pick.index, levels[pick.level]) if levels else pick

    def is_failing(self, link: str) -> bool:
        """Whether it has gone quiet, or the origin refused it last time or for the next segment."""
        failures, admission = self._schedule.failures, self._schedule.admission
        refused = admission.has_refused(link) or failures.has_failed(self.wants[0].index, link)
        return refused or any(p.quiet and p.helper == link for p in chain(*self._orders.values()))

    def is_stranded_at(self, want: Want) -> bool:
        return self._schedule.slots[want.index].stranded

    def abandon_slipping(self, offers: dict[str, Offer]) -> None:
        """Cancel each only copy that has fallen behind, and could be smaller."""
        for index, (purchase, *others) in self._orders.items():
            slot = self._schedule.slots.get(index)
            if slot and not others and self._is_worth_abandoning(purchase, slot, offers):
                slot.abandoned = purchase.level
                self._purchases.cancel(purchase)

    def _is_worth_abandoning(self, copy: Purchase, slot: Slot, offers: dict[str, Offer]) -> bool:
        """Whether it will stall the picture, where its link would bring a small copy sooner.

        A helper is not paid for what is abandoned, so its download is left to be rescued if any
        other link could do that, unless its size has only just come out and little of it is in.
        """
        link, now = offers.get(copy.helper), self._context.now
        begun = now - copy.outgrown_at > SLIP_S
        spared = copy.waiting or (copy.helper != self._context.id and len(offers) > 1 and begun)
        if not (link and 0 < copy.level < slot.abandoned and self._has_slipped(copy)) or spared:
            return False
        afresh_s = link.latency_s + link.transfer_s(self._schedule.sizes_bytes(slot.segment)[0])
        late = copy.remaining_s(now) > slot.segment.start_s - self._position_s - RESCUE_MARGIN_S
        return late and afresh_s < ABANDON_RATIO * copy.remaining_s(now)

    def _is_held_from(self, link: str, want: Want) -> bool:
        """A bid counts on other links if it loses, so they must not pass over a pressing segment.

        Rounds that keep in step would do so again and again. Peers' links wait for one loss, or all
        would be asked for the same segment. The paper's valuation cannot tell which link is late.
        """
        if want.index not in self._on_hold:
            return False
        needed = link == self._context.id or self._schedule.slots[want.index].outbid
        pressing = needed and want.due_s < _comfort_s(self._schedule)
        return not (pressing and self._context.settings.valuation == "lookahead")

    def _leaves(self, link: str, want: Want) -> bool:
        segment = self._schedule.slots[want.index].segment
        return self.companions.leaves(link, segment, self._position_s)

    def _may_order(self, index: int, link: str, *, sole: bool) -> bool:
        """A link gets one try at a segment. A sole one gets two if the origin keeps it waiting."""
        copies = [copy for copy in self._orders.get(index, ()) if copy.helper == link]
        return not copies or (sole and len(copies) == 1 and copies[0].waiting)

    def _levels(self, index: int, link: str) -> list[int]:
        """Those still worth trying, or none for all."""
        bad = self._schedule.failures.bad_levels(index, link)
        ladder = self._schedule.slots[index].segment.ladder
        within = self._context.ceiling.levels(ladder)
        if not bad and len(within) == len(ladder):
            return []
        served = [level for level in range(len(ladder)) if level not in bad]
        return [level for level in served if level in within] or served[:1] or list(within)

    def _narrowed(self, want: Want, link: str) -> Want:
        if not (levels := self._levels(want.index, link)):
            return want
        ladder = tuple(want.ladder[i] for i in levels)
        return replace(want, ladder=ladder, sizes_bytes=tuple(want.sizes_bytes[i] for i in levels))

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

    def _mbps(self, slot: Slot) -> float | None:
        if slot.level is not None:
            return slot.ladder[slot.level]
        copies = self._orders.get(slot.segment.index)
        if copies and not copies[-1].quiet:
            return slot.ladder[copies[-1].level]
        return self.companions.awaited.get(slot.segment.index)

    def _has_slipped(self, purchase: Purchase) -> bool:
        """The paper's valuation neither rescues nor abandons."""
        now = self._context.now
        behind = now + purchase.remaining_s(now) > purchase.promised_at + SLIP_S
        outgrown = purchase.outgrown_at > -math.inf
        return self._context.settings.valuation == "lookahead" and (outgrown or behind)

    def _want(self, slot: Slot, before: float | None) -> Want | None:
        segment, schedule = slot.segment, self._schedule
        lead_s = self.companions.lead_s(segment.index, self._position_s)
        due_s = max(0.0, segment.start_s - self._position_s - lead_s)
        rival_s = None
        if live := [copy for copy in self._orders.get(segment.index, ()) if not copy.quiet]:
            rival_s = min(copy.remaining_s(self._context.now) for copy in live)
            # An outsized one is much to throw away, so it gets the chance to catch up.
            patient = due_s > COMFORT_S and any(copy.outgrown_at > -math.inf for copy in live)
            in_time = rival_s < (2 * due_s if patient else due_s - RESCUE_MARGIN_S)
            if in_time or len(live) >= MAX_COPIES or not all(map(self._has_slipped, live)):
                return None
        ladder, sizes = slot.ladder, schedule.sizes_bytes(segment)
        following = schedule.slots.get(segment.index + 1)
        after = self._mbps(following) if following else None
        return Want(segment.index, segment.duration_s, due_s, ladder, sizes, before, after, rival_s)
