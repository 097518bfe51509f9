"""Takes copies of the segments that others download, and offers them this viewer's own."""

import math
from collections.abc import Callable

from cmvsd.auction.copies import Copy, is_worth_taking
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Body, LoadedSegment
from cmvsd.node.buying.catalogue import Catalogue, Offered, without_keys
from cmvsd.node.buying.demand import RECONSIDER_S
from cmvsd.node.buying.offers import Offers
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.video.schedule import MAX_BUFFER_BYTES, Schedule
from cmvsd.node.buying.video.slot import Slot
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import copy_tariff, size_limit
from cmvsd.node.contract.actions import Expect
from cmvsd.node.contract.messages import (
    MAX_HOLDINGS,
    MAX_PRICE,
    MICRO,
    CopyOrder,
    Holding,
    Holdings,
)
from cmvsd.node.selling.shelf import Item, Shelf

RACE_S = 0.5  # within which two companions may order one segment, unaware of each other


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
        self._considered: tuple[float, int, tuple[int, ...]] | None = None
        self._reconsider_at = -math.inf

    def news(self) -> object:
        """Changes when the video's other viewers must hear at once of this one's holdings."""
        viewers = [peer.id for peer in self.catalogue.viewers()]
        return viewers and (viewers, [purchase.job for purchase in self._downloads()])

    def holdings(self, peer: Peer) -> Holdings | None:
        """What it could use of the segments that are here, or on their way."""
        companions, shelf, now = self._companions, self._shelf, self._context.now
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
        for purchase in self._downloads():
            if (slot := self._schedule.slots.get(purchase.index or 0)) and not purchase.quiet:
                size_bytes, ready_ms = purchase.size_bytes, to_ms(purchase.remaining_s(now)) or 1
                price = shelf.price(purchase.tariff.terms.cost(size_bytes), size_bytes, viewers)
                name = self.catalogue.names(slot)[purchase.level]
                offers.append((name, size_bytes, ready_ms, price))
        segments = tuple(Holding(*offer) for offer in offers if offer[-1] <= MAX_PRICE)
        # At its credit limit it is no companion, and so is not waited for.
        if not shelf.can_afford(peer, max((holding.price for holding in segments), default=0)):
            return None
        return self.catalogue.holdings(segments[-MAX_HOLDINGS:])

    def on_delivered(self, purchase: Purchase, loaded: LoadedSegment, size_bytes: int) -> None:
        companions, index = self._companions, loaded.segment.index
        if purchase.shared:
            companions.on_copied(size_bytes, self._context.now - purchase.ordered_at)
        if not self.catalogue.video or not self._context.settings.sharing:
            return
        parts = self._schedule.slots[index].parts(loaded.level, purchase.parts)
        held = without_keys(parts)
        if len(held) == len(loaded.pieces) and all(data for _, data in loaded.pieces):
            pieces = zip(held, loaded.pieces, strict=True)
            bodies = tuple(Body(data, part.resource.urls[0]) for part, (_, data) in pieces)
            tariff, shared = purchase.tariff, purchase.shared
            cost = tariff.charge(size_bytes) if shared else tariff.terms.cost(size_bytes)
            name, duration_s = self.catalogue.name(parts), loaded.segment.duration_s
            prefixes_bytes = tuple(len(part.prefix) for part in held)
            item = Item(name, bodies, prefixes_bytes, size_bytes, duration_s, cost, not shared)
            self._shelf.items[index] = item

    def advance(self, look: Callable[[], Offers]) -> None:
        if self._companions.places or self._companions.awaited or self.catalogue.viewers():
            self._reconsider(look)
        if self._shelf.items:
            room_s = self._context.settings.max_buffer_s if len(self._context.peers) > 1 else 0.0
            coming_bytes = sum(purchase.size_bytes for purchase in self._purchases.open.values())
            self._shelf.trim(self._schedule.slots, room_s, MAX_BUFFER_BYTES - coming_bytes)

    def _reconsider(self, look: Callable[[], Offers]) -> None:
        context, companions = self._context, self._companions
        heard_at = max((peer.holdings_at for peer in self.catalogue.viewers()), default=0.0)
        state = (heard_at, self._schedule.revision, tuple(self._purchases.open))
        lacking = self._schedule.first_missing() is not None
        if state == self._considered and not (lacking and context.reached(self._reconsider_at)):
            return
        self._reconsider_at = context.now + RECONSIDER_S
        if lacking:
            context.reached(self._reconsider_at)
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
        busy, under_way = bool(crossing), {purchase.index for purchase in crossing}
        slots = [self._schedule.slots[index] for index in sorted(offered.keys() - under_way)]
        offers = None
        for slot in (slot for slot in slots if slot.level is None):
            index, offers = slot.segment.index, offers or look()
            if not (best := self._best(slot, offered, offers, free_s)):
                continue
            offer, copy = best
            if not self._gives_way(index, offer, copy):
                continue
            if not (busy or offer.holding.ready_ms):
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
                and self._context.reached(holder.resting_until)
                and is_worth_taking(copy, want, links, offers.share_mbps(copy.from_companion))
            ):
                return offer, copy
        return None

    def _gives_way(self, index: int, offer: Offered, copy: Copy) -> bool:
        """Cancels this viewer's own downloads of the segment, if the copy makes them needless."""
        now = self._context.now
        own = [p for p in self._downloads() if p.index == index and not p.quiet]
        if not own:
            return True
        if offer.holding.ready_ms:
            # Of two that began together, the higher level goes on, or else the lower id. By id
            # alone, busy links would keep winning at the level that they can still bring in time.
            theirs = (-offer.level, offer.holder.id)
            needless = all(
                now - p.ordered_at < RACE_S and theirs < (-p.level, self._context.id) for p in own
            )
        else:
            needless = min(p.remaining_s(now) for p in own) > copy.arrival_s + RACE_S
        for purchase in own if needless else ():
            self._purchases.cancel(purchase)
        return needless

    def _order(self, slot: Slot, offer: Offered, copy: Copy) -> None:
        context, index, holding = self._context, slot.segment.index, offer.holding
        held = without_keys(slot.parts(offer.level))
        parts = without_keys(self._schedule.assembly.to_fetch(slot, offer.level))
        if not parts:
            return
        purchase = Purchase(
            context.new_id(),
            offer.holder.id,
            parts,
            copy_tariff(holding.price),
            context.now,
            context.now + copy.arrival_s,
            index,
            offer.level,
            holding.size_bytes,
            shared=True,
        )
        max_bytes = size_limit(holding.size_bytes) + MAX_DOCUMENT_BYTES
        self._purchases.add(purchase, Expect(offer.holder.id, purchase.job, parts, max_bytes))
        places = tuple(map(held.index, parts))
        context.send(offer.holder.id, CopyOrder(purchase.job, holding.name, places, holding.price))

    def _downloads(self) -> list[Purchase]:
        return [p for p in self._purchases.open.values() if p.index is not None and not p.shared]
