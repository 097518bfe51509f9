"""Takes copies of the segments that others download, and offers them this viewer's own."""

import math
from collections.abc import Callable

from cmvsd.auction.copies import Copy, is_worth_taking
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, MAX_SEGMENT_BYTES, Body, LoadedSegment
from cmvsd.node.buying.bidding.demand import RECONSIDER_S
from cmvsd.node.buying.bidding.offers import Offers
from cmvsd.node.buying.lots.draft import Draft
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import MAX_BUFFER_BYTES, Schedule
from cmvsd.node.buying.lots.slot import Slot
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import copy_tariff, size_limit
from cmvsd.node.contract.messages import (
    MAX_HOLDINGS,
    MAX_PRICE,
    MICRO,
    CopyOrder,
    Holding,
    Holdings,
)
from cmvsd.node.selling.link_estimate import FLOOR_MBPS
from cmvsd.node.sharing.catalogue import Catalogue, Offered, without_keys
from cmvsd.node.sharing.shelf import Item, Shelf

RACE_S = 0.5  # within which two companions may begin one segment, unaware of each other


class Copies:
    def __init__(
        self,
        context: Context,
        schedule: Schedule,
        catalogue: Catalogue,
        purchases: Purchases,
        shelf: Shelf,
    ) -> None:
        self._context = context
        self._schedule = schedule
        self.catalogue = catalogue
        self._companions = schedule.companions
        self._purchases = purchases
        self._shelf = shelf
        self.pool_mbps = 0.0  # of the links, that this viewer and its companions can count on
        self._considered: tuple[float, int, tuple[int, ...]] | None = None
        self._reconsider_at = -math.inf

    def news(self) -> object:
        """Changes when the video's other viewers must hear at once of this one's holdings."""
        viewers = [peer.id for peer in self.catalogue.viewers()]
        return viewers and (
            viewers,
            [(draft.segment.index, draft.level) for draft in self._downloads()],
        )

    def holdings(self, peer: Peer) -> Holdings | None:
        """What it could use of the segments that are here, or on their way."""
        companions, shelf = self._companions, self._shelf
        if peer not in (others := self.catalogue.viewers()) or not shelf.gives_to(peer):
            return None
        first = place.next_index if (place := companions.places.get(peer.id)) else 0
        if window := self._schedule.presentation.window:
            # A live stream may use a URL again, once it has stopped listing it.
            if self._schedule.is_resting:
                return None
            first = max(first, window.first)
        viewers = len(others) + 1
        offers = [
            (item.name, item.size_bytes, 0, shelf.quote(item, viewers))
            for index, item in sorted(shelf.items.items())
            if index >= first
        ]
        for draft in self._downloads():
            ready_s, size_bytes = self._ready_s(draft), draft.size_bytes
            if draft.terms and ready_s < math.inf:
                price = shelf.price(draft.terms.cost(size_bytes), size_bytes, viewers)
                name = self.catalogue.names(self._schedule.slots[draft.segment.index])[draft.level]
                offers.append(
                    (name, min(size_bytes, MAX_SEGMENT_BYTES), to_ms(ready_s) or 1, price)
                )
        segments = tuple(Holding(*offer) for offer in offers if offer[-1] <= MAX_PRICE)
        # At its credit limit it is no companion, and so is not waited for.
        if not shelf.can_afford(peer, max((holding.price for holding in segments), default=0)):
            return None
        return self.catalogue.holdings(segments[-MAX_HOLDINGS:])

    def on_finished(self, draft: Draft, loaded: LoadedSegment) -> None:
        """Put a segment that has come on the shelf."""
        size_bytes = draft.size_bytes
        if draft.shared:
            self._companions.on_copied(size_bytes, self._context.now - draft.began_at)
        if not self.catalogue.video or not self._context.settings.sharing:
            return
        held = without_keys(draft.parts)
        if len(held) == len(loaded.pieces) and all(data for _, data in loaded.pieces):
            pieces = zip(held, loaded.pieces, strict=True)
            self._shelf.items[loaded.segment.index] = Item(
                name=self.catalogue.name(draft.parts),
                bodies=tuple(Body(data, part.resource.urls[0]) for part, (_, data) in pieces),
                prefixes_bytes=tuple(len(part.prefix) for part in held),
                size_bytes=size_bytes,
                duration_s=loaded.segment.duration_s,
                cost=draft.cost,
                downloaded=not draft.shared,
            )

    def advance(self, look: Callable[[], Offers]) -> None:
        if self._companions.places or self._companions.awaited or self.catalogue.viewers():
            self._reconsider(look)
        if self._shelf.items:
            room_s = self._context.settings.max_buffer_s if len(self._context.peers) > 1 else 0.0
            drafts = (slot.draft for slot in self._schedule.slots.values() if slot.draft)
            coming_bytes = sum(draft.size_bytes for draft in drafts)
            self._shelf.trim(self._schedule.slots, room_s, MAX_BUFFER_BYTES - coming_bytes)

    def _reconsider(self, look: Callable[[], Offers]) -> None:
        context, companions = self._context, self._companions
        heard_at = max((peer.holdings_at for peer in self.catalogue.viewers()), default=0.0)
        state = (heard_at, self._schedule.revision, tuple(self._purchases.open))
        lacking = self._schedule.first_missing() is not None
        stale = state != self._considered or (lacking and context.is_due(self._reconsider_at))
        if stale:
            self._reconsider_at = context.now + RECONSIDER_S
        if lacking:
            context.wake_at(self._reconsider_at)
        if not stale:
            return
        companions.on_given(self._shelf.given_mbps)
        awaited, places = set(companions.awaited), set(companions.places)
        self._choose(self.catalogue.survey(), look)
        self._considered = (*state[:2], tuple(self._purchases.open))
        if awaited - companions.awaited.keys() or places != companions.places.keys():
            self._purchases.revision += 1

    def _choose(self, offered: dict[int, list[Offered]], look: Callable[[], Offers]) -> None:
        """Leave to a copy each segment that it suits. They cross one at a time, as they are due."""
        now, awaited = self._context.now, {}
        crossing = [p for p in self._purchases.open.values() if p.shared and not p.quiet]
        free_s = max((purchase.remaining_s(now) for purchase in crossing), default=0.0)
        busy, under_way = (
            bool(crossing),
            {each.draft.segment.index for each in crossing if each.draft},
        )
        slots = [self._schedule.slots[index] for index in sorted(offered.keys() - under_way)]
        offers = None
        for slot in (slot for slot in slots if slot.level is None):
            index, offers = slot.segment.index, offers or look()
            if not (best := self._best(slot, offered, offers, free_s)):
                continue
            offer, copy = best
            at_once = not (busy or offer.holding.ready_ms)
            # A draft's own lots make the links look busy, and so the copy look good. Without this
            # limit, the viewer would give the draft up and begin it again without end.
            may_give_way = at_once or not slot.gave_way
            if slot.draft and not (may_give_way and self._gives_way(slot, slot.draft, offer, copy)):
                continue
            if at_once:
                self._order(slot, offer, copy)
                busy = True
            else:
                awaited[index] = copy.mbps
            free_s += self._companions.crossing_s(copy.size_bytes)
        self._companions.awaited = awaited

    def _best(
        self, slot: Slot, offered: dict[int, list[Offered]], offers: Offers, free_s: float
    ) -> tuple[Offered, Copy] | None:
        """Of those worth taking, the highest level, then the soonest, then the cheapest."""
        companions, index = self._companions, slot.segment.index
        want, links = offers.forecast.own_want(slot), list(offers.by_link.values())
        silent = {p.helper for p in self._purchases.open.values() if p.shared and p.quiet}
        for offer in sorted(offered[index], key=lambda o: (-o.level, o.ready_s, o.holding.price)):
            holder, size_bytes = offer.holder, offer.holding.size_bytes
            copy = Copy(
                slot.ladder[offer.level],
                size_bytes,
                offer.holding.price / MICRO,
                max(offer.ready_s, free_s) + companions.crossing_s(size_bytes),
                holder.id in companions.places,
            )
            usable = copy.mbps in want.ladder and holder.id not in silent
            if (
                usable
                and self._context.is_due(holder.resting_until)
                and is_worth_taking(copy, want, links, offers.share_mbps(copy.from_companion))
            ):
                return offer, copy
        return None

    def _gives_way(self, slot: Slot, draft: Draft, offer: Offered, copy: Copy) -> bool:
        """Gives up this viewer's own draft of the segment, if the copy makes it needless."""
        ready_s = self._ready_s(draft)
        if offer.holding.ready_ms and ready_s < math.inf:
            # Of two that began together, the higher level goes on, or else the lower id. By id
            # alone, busy links would keep winning at the level that they can still bring in time.
            theirs, ours = (-offer.level, offer.holder.id), (-draft.level, self._context.id)
            needless = self._context.now - draft.began_at < RACE_S and theirs < ours
        else:
            needless = ready_s > copy.arrival_s + RACE_S
        if needless:
            slot.draft, slot.gave_way = None, True
        return needless

    def _order(self, slot: Slot, offer: Offered, copy: Copy) -> None:
        context, holding, job = self._context, offer.holding, self._context.new_id()
        draft = self._schedule.assembly.begin(slot, offer.level, holding.size_bytes, shared=True)
        claims = draft.claim(job, MAX_SEGMENT_BYTES)
        if not claims:
            return
        purchase = Purchase(
            job,
            offer.holder.id,
            tuple(claim.of.part for claim in claims),
            copy_tariff(holding.price),
            ordered_at=context.now,
            starts_at=context.now,
            promised_at=context.now + copy.arrival_s,
            claims=claims,
            draft=draft,
            size_bytes=holding.size_bytes,
        )
        self._purchases.expect(purchase, size_limit(holding.size_bytes) + MAX_DOCUMENT_BYTES)
        places = tuple(map(without_keys(draft.parts).index, purchase.parts))
        context.send(offer.holder.id, CopyOrder(job, holding.name, places, holding.price))

    def _downloads(self) -> list[Draft]:
        drafts = (slot.draft for slot in self._schedule.slots.values() if slot.draft)
        return [draft for draft in drafts if not draft.shared]

    def _ready_s(self, draft: Draft) -> float:
        """Returns when a draft should be complete. It shares the links with all other drafts."""
        lots = self._purchases.of(draft)
        ordered_s = max((lot.remaining_s(self._context.now) for lot in lots), default=0.0)
        under_way = len(self._downloads()) + len(self._companions.awaited)
        rate_mbps = self.pool_mbps / max(under_way, 1)
        return ordered_s + draft.unordered_bytes * 8e-6 / max(rate_mbps, FLOOR_MBPS)
