"""The buying side of a device: takes each purchase to its end, in the buffer or back to market."""

from functools import partial

from cmvsd.auction.market import Reserve
from cmvsd.errors import Notice
from cmvsd.node.buying.bidder import Bidder
from cmvsd.node.buying.catalogue import Catalogue
from cmvsd.node.buying.copies import Copies
from cmvsd.node.buying.demand import Demand
from cmvsd.node.buying.documents import Documents
from cmvsd.node.buying.payments import Payments
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.setbacks import Setbacks
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.buying.video.following import Following
from cmvsd.node.buying.video.schedule import Schedule
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.actions import Enqueue, Rejoin, VideoFailed
from cmvsd.node.contract.events import (
    Delivered,
    DeliveryFailed,
    Failure,
    FetchSized,
    Opened,
    Refreshed,
    Reopened,
)
from cmvsd.node.contract.messages import Failed, Fault
from cmvsd.node.selling.shelf import Shelf

_BROKEN_OFF = "The live stream broke off, as when its encoder restarts, and was joined again."
_LEFT_BEHIND = "The live stream had moved on, so {:.0f} s of it were skipped."


class Viewer:
    def __init__(
        self,
        context: Context,
        suppliers: Suppliers,
        books: Books,
        penalties: Penalties,
        shelf: Shelf,
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._penalties = penalties
        self.payments = Payments(books, penalties)
        self.purchases = Purchases(context, suppliers, self.payments, penalties)
        self.documents = Documents(context, suppliers, self.purchases)
        self.bidder = Bidder(context, suppliers, self.purchases, penalties)
        self.demand = Demand(context, suppliers, self.purchases, self.bidder)
        self.schedule: Schedule | None = None
        self._shelf = shelf
        self.copies: Copies | None = None
        self._following: Following | None = None
        self._setbacks: Setbacks | None = None
        self._rejoining = False

    @property
    def watching(self) -> bool:
        """There is something left to fetch."""
        return not self.schedule.complete if self.schedule else bool(self.documents.requests)

    def notices(self) -> list[Notice]:
        if self.schedule is None:
            return []
        notices = self.schedule.admission.notices(self._suppliers.willing())
        return notices + (self._following.notices() if self._following else [])

    def reserve(self) -> Reserve:
        return self.bidder.offers(self.schedule).reserve() if self.schedule else Reserve()

    def open(self, opened: Opened) -> None:
        self.stop()
        self.schedule = Schedule(self._context, opened)
        catalogue = Catalogue(self._context, self.schedule, opened, self._penalties)
        self.copies = Copies(self._context, self.schedule, catalogue, self.purchases, self._shelf)
        if window := opened.presentation.window:
            self._following = Following(self._context, self.schedule, window)
        self._setbacks = Setbacks(
            self._context, self.schedule, self._following, self._suppliers, self.purchases
        )
        self.demand.follow(self.schedule)

    def on_reopened(self, event: Reopened) -> None:
        if self.schedule:
            self.schedule.admission.on_reopened(event)
            self.demand.reconsider()

    def on_refreshed(self, event: Refreshed) -> None:
        if self.schedule and self._following:
            self._following.on_refreshed(event)
            for purchase in list(self.purchases.open.values()):
                if purchase.index is not None and purchase.index not in self.schedule.slots:
                    self.purchases.cancel(purchase)
            self.demand.reconsider()

    def stop(self) -> None:
        self.documents.clear()
        for purchase in list(self.purchases.open.values()):
            self.purchases.cancel(purchase)
        self.schedule = self.copies = self._following = self._setbacks = None
        self._shelf.items.clear()
        self._rejoining = False
        self.demand.follow(None)
        for code in ("segment-missing", "live-skipped"):  # they would be taken for the next video's
            self._context.withdraw(code, "")

    def seek(self, index: int, kept: frozenset[int]) -> None:
        if (schedule := self.schedule) is None:
            return
        self._rejoining = False
        schedule.seek(index, kept)
        self.demand.follow(schedule)
        # With the new place not at hand, whatever is under way would only be in front of it.
        for purchase in list(self.purchases.open.values()):
            if purchase.index is None:
                continue
            slot = schedule.slots.get(purchase.index)
            if index not in kept or slot is None or slot.level is not None:
                self.purchases.cancel(purchase)

    def on_delivered(self, event: Delivered) -> None:
        price = self.payments.on_delivered(event.job, event.carried_bytes)
        purchase = self.purchases.open.get(event.job)
        if purchase is None:
            return
        self.purchases.finish(purchase)
        if purchase.index is None:
            self.documents.on_delivered(purchase, event)
        elif schedule := self.schedule:
            index, level, slot = purchase.index, purchase.level, schedule.slots[purchase.index]
            loaded = schedule.assembly.store(slot, level, purchase.parts, event.bodies)
            schedule.learn_size(index, level, event.size_bytes)
            enqueue = Enqueue(loaded, purchase.helper, event.size_bytes, price, purchase.shared)
            self._context.actions.append(enqueue)
            if self.copies:
                self.copies.on_delivered(purchase, loaded, event.size_bytes)
            for rival in self.purchases.of(index):
                self.purchases.outrun(rival)
            schedule.failures.resolve(index)
            if not purchase.shared:
                schedule.admission.on_delivered(purchase.helper, purchase.ordered_at, event.cookies)
            if self._following:
                self._following.on_delivered()

    def on_sized(self, event: FetchSized) -> None:
        purchase = self.purchases.open.get(event.job)
        if purchase is None or purchase.index is None or self.schedule is None:
            return
        if event.size_bytes not in (0, purchase.size_bytes):
            self.purchases.resize(purchase, event.size_bytes)
            self.schedule.expect_size(purchase.index, purchase.level, event.size_bytes)

    def on_delivery_failed(self, event: DeliveryFailed) -> None:
        if purchase := self.purchases.open.get(event.job):
            failure = event.failure
            if purchase.shared and failure.fault is not Fault.WIFI:  # its holder has checked it
                self._penalties.strike(purchase.helper, "delivered something other than the video")
                failure = Failure(Fault.WIFI, failure.detail)
            self._fail(purchase, failure)
            if failure.fault is Fault.FORGED:
                self._penalties.set_aside(purchase.helper, "changed what it carried")
                self.forget(purchase.helper)
        self.payments.on_broken(event.job, event.carried_bytes)

    def on_failed(self, helper: Peer, failed: Failed) -> None:
        purchase = self.purchases.open.get(failed.job)
        if purchase and purchase.helper == helper.id:
            self._fail(purchase, Failure(failed.fault, failed.detail))

    def forget(self, helper: str) -> None:
        """Nothing more is to come from this helper."""
        self.bidder.forget(helper)
        for purchase in [p for p in self.purchases.open.values() if p.helper == helper]:
            if purchase.job in self.purchases.open:
                self._fail(purchase, Failure(Fault.REFUSED, "It has left."))

    def advance(self) -> list[Peer]:
        """Returns the auctioneers that must now be told of demand."""
        for purchase in self.purchases.expired():
            if purchase.job in self.purchases.open:
                self._fail(purchase, Failure(Fault.WIFI, "It did not deliver in time."))
        self.documents.advance()
        if schedule := self.schedule:
            schedule.advance()
            if self._setbacks and (reason := self._setbacks.advance()):
                self._give_up(reason)
        if self.schedule and self._following:
            self._keep_up(self.schedule, self._following)
        self.bidder.advance()
        if self.copies and self.schedule:
            self.copies.advance(partial(self.bidder.offers, self.schedule))
        return self.demand.advance(self.schedule)

    def _keep_up(self, schedule: Schedule, following: Following) -> None:
        window = schedule.presentation.window
        if reason := following.verdict():
            self._give_up(reason)
            return
        following.advance([link.id for link in self._suppliers.willing()])
        if window and schedule.is_left_behind and following.knows_edge and not self._rejoining:
            self._rejoining = True
            skipped_s = schedule.presentation.segment(window.start).start_s - schedule.position_s()
            # Positions run on across a restart, so how much it lost is not known.
            message = _LEFT_BEHIND.format(skipped_s) if skipped_s >= 1 else _BROKEN_OFF
            self._context.warn("live-skipped", "", message)
            self._context.actions.append(Rejoin(window.start))

    def _give_up(self, reason: str) -> None:
        self.stop()
        self._context.actions.append(VideoFailed(reason))

    def _fail(self, purchase: Purchase, failure: Failure) -> None:
        self.purchases.fail(purchase, failure)
        if purchase.index is None:
            self.documents.on_failed(purchase, failure)
        elif self._setbacks and not purchase.shared:
            self._setbacks.on_failed(purchase.index, purchase, failure)
