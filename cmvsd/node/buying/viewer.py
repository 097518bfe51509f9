"""The buying side of a device: takes each purchase to its end, in the buffer or back to market."""

from cmvsd.media.presentation import Presentation, Role
from cmvsd.node.buying.bidder import Bidder
from cmvsd.node.buying.demand import Demand
from cmvsd.node.buying.documents import Documents
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.schedule import Schedule
from cmvsd.node.buying.suppliers import PATH_FAULTS, Suppliers
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.actions import Enqueue, VideoFailed
from cmvsd.node.contract.events import Delivered, DeliveryFailed
from cmvsd.node.contract.messages import Failed, Fault


class Viewer:
    def __init__(
        self, context: Context, suppliers: Suppliers, books: Books, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._penalties = penalties
        self.purchases = Purchases(context, suppliers, books, penalties)
        self.documents = Documents(context, suppliers, self.purchases)
        self.bidder = Bidder(context, suppliers, self.purchases, penalties)
        self.demand = Demand(context, suppliers, self.purchases, self.bidder)
        self.schedule: Schedule | None = None

    @property
    def watching(self) -> bool:
        """There is something left to fetch."""
        return bool(self.documents.requests) or not (
            self.schedule is None or self.schedule.complete
        )

    def open(self, presentation: Presentation) -> None:
        self.stop()
        self.schedule = Schedule(self._context, presentation)
        self.demand.follow(self.schedule)

    def stop(self) -> None:
        self.documents.clear()
        for purchase in list(self.purchases.open.values()):
            self.purchases.cancel(purchase)
        self.schedule = None
        self.demand.follow(None)

    def seek(self, index: int, kept: frozenset[int]) -> None:
        if (schedule := self.schedule) is None:
            return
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
        purchase = self.purchases.open.get(event.job)
        if purchase is None:
            return
        price = self.purchases.pay(purchase, event.size_bytes)
        if purchase.index is None:
            self.documents.on_delivered(purchase, event.bodies[0])
        elif schedule := self.schedule:
            index, level = purchase.index, purchase.level
            loaded = schedule.store(index, level, purchase.parts, event.bodies)
            schedule.learn_size(index, level, event.size_bytes)
            self._context.actions.append(Enqueue(loaded, purchase.helper, event.size_bytes, price))
            for rival in self._copies(index):
                self.purchases.outrun(rival)
            failed = schedule.failures.resolve(index)
            if purchase.helper not in failed:  # or the origin was at fault, and has recovered
                for helper in failed:
                    self._penalties.broke_promise(helper)

    def on_delivery_failed(self, event: DeliveryFailed) -> None:
        if purchase := self.purchases.open.get(event.job):
            if event.fault is Fault.WIFI:
                self._fail(purchase, _wifi_failure(purchase, "The transfer over WiFi broke off."))
            else:  # an honest helper checks what it forwards, and reports a bad origin itself
                self._penalties.strike(purchase.helper, "delivered something other than the video")
                self._fail(purchase, _wifi_failure(purchase, "What arrived was not the video."))

    def on_failed(self, helper: Peer, failed: Failed) -> None:
        purchase = self.purchases.open.get(failed.job)
        if purchase and purchase.helper == helper.id:
            self._fail(purchase, failed)

    def forget(self, helper: str) -> None:
        """Nothing more is to come from this helper."""
        self.bidder.forget(helper)
        for purchase in [p for p in self.purchases.open.values() if p.helper == helper]:
            if purchase.job in self.purchases.open:
                self._fail(purchase, Failed(purchase.job, Fault.REFUSED, "It has left.", 0))

    def advance(self) -> list[Peer]:
        """Returns the auctioneers that must now be told of demand."""
        for purchase in self.purchases.expired():
            if purchase.job in self.purchases.open:
                self._fail(purchase, _wifi_failure(purchase, "It did not deliver in time."))
        self.documents.advance()
        if schedule := self.schedule:
            schedule.advance()
            missing = schedule.first_missing()
            reason = schedule.failures.verdict(missing.segment.index) if missing else None
            # What is in the buffer still plays, and only the player knows when that has ended.
            if reason and missing and schedule.is_waiting_for(missing):
                if schedule.failures.reprieve(missing.segment.index):
                    self.demand.reconsider()
                else:
                    self.stop()
                    self._context.actions.append(VideoFailed(reason))
        self.bidder.advance()
        return self.demand.advance(self.schedule)

    def _fail(self, purchase: Purchase, failed: Failed) -> None:
        self.purchases.fail(purchase, failed)
        if purchase.index is None:
            self.documents.on_failed(purchase, failed)
        elif failed.fault not in PATH_FAULTS and (schedule := self.schedule):
            segment = schedule.slots[purchase.index].segment
            if failed.fault is Fault.NOT_FOUND and segment.optional:
                has_audio = any(part.role is Role.AUDIO for part in purchase.parts)
                if not (has_audio and schedule.failures.drop_audio(segment.index)):
                    self._skip(schedule, segment.index)
                return
            reason = self._suppliers.explain(purchase.helper, failed)
            if failed.fault is Fault.NOT_MEDIA:  # other links would hide a SIM with no credit
                self._context.warn("download-failing", purchase.helper, reason)
            links = len(self._suppliers.willing())
            schedule.failures.note(
                segment, purchase.level, purchase.helper, failed.fault, reason, links
            )

    def _skip(self, schedule: Schedule, index: int) -> None:
        for rival in self._copies(index):
            self.purchases.cancel(rival)
        self._context.actions.append(Enqueue(schedule.skip(index), self._context.id, 0, 0))

    def _copies(self, index: int) -> list[Purchase]:
        return [purchase for purchase in self.purchases.open.values() if purchase.index == index]


def _wifi_failure(purchase: Purchase, detail: str) -> Failed:
    return Failed(purchase.job, Fault.WIFI, detail, 0)
