"""The buying side of a device: pays for each job, and hands it to its video or its document."""

import math

from cmvsd.errors import Notice
from cmvsd.media.presentation import Role
from cmvsd.node.buying.bidding.bidder import Bidder
from cmvsd.node.buying.documents import Documents
from cmvsd.node.buying.listening import Listening
from cmvsd.node.buying.lots.payments import Payments
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.actions import VideoFailed
from cmvsd.node.contract.events import (
    Delivered,
    DeliveryFailed,
    Failure,
    FetchProgressed,
    Opened,
    Reopened,
    StreamClosed,
    Streamed,
    StreamWanted,
)
from cmvsd.node.contract.messages import Failed, Fault
from cmvsd.node.sharing.shelf import Shelf
from cmvsd.node.watching import Watching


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
        self._shelf = shelf
        self.payments = Payments(books, penalties)
        self.purchases = Purchases(context, suppliers, self.payments, penalties)
        self.documents = Documents(context, suppliers, self.purchases)
        self.bidder = Bidder(context, suppliers, self.purchases, penalties)
        self.video: Watching | None = None
        self._stream: Listening | None = None

    @property
    def watching(self) -> bool:
        """There is something left to fetch. A stream that has its link competes for no other."""
        if self._stream:
            return self._stream.lacks_link
        if self.video is None:
            return bool(self.documents.requests)
        return not (self.video.schedule.complete or self.video.asleep)

    def notices(self) -> list[Notice]:
        of_video = self.video.notices() if self.video else []
        return [*of_video, *self.documents.notices()]

    def spare_s(self) -> float:
        """Returns how much of the own link's time the picture can do without."""
        if self.video is None or self.video.asleep:
            return math.inf
        return self.bidder.offers(self.video.schedule).spare_s()

    def reconsider(self) -> None:
        """The links or the settings have changed."""
        if self.video:
            self.video.demand.reconsider()

    def open(self, opened: Opened) -> None:
        self.stop()
        self.video = Watching(
            self._context,
            opened,
            self._suppliers,
            self.purchases,
            self.bidder,
            self._penalties,
            self._shelf,
        )
        self.bidder.follow(self.video.schedule)

    def on_reopened(self, event: Reopened) -> None:
        if self.video:
            self.video.schedule.admission.on_reopened(event)
            self.reconsider()

    def on_stream_event(self, event: StreamWanted | Streamed | StreamClosed) -> None:
        match event:
            case StreamWanted() if self._stream:
                self._stream.wanted = event
            case StreamWanted():
                self._stream = Listening(self._context, self._suppliers, self.purchases, event)
            case Streamed() if self._stream:
                self._stream.on_streamed(event)
            case StreamClosed() if self._stream:
                self._stream.on_closed(event)

    def stop(self) -> None:
        if self._stream:
            self._stream.hang_up()
            self._stream = None
        for purchase in list(self.purchases.open.values()):
            if purchase.draft:
                self.purchases.cancel(purchase)
        self.video = None
        self._shelf.items.clear()
        self.bidder.follow(None)
        for code in ("segment-missing", "live-skipped"):  # they would be taken for the next video's
            self._context.withdraw(code, "")

    def on_progressed(self, event: FetchProgressed) -> None:
        if purchase := self.purchases.open.get(event.job):
            joinable = self.purchases.on_extents(purchase, event.extents)
            if purchase.draft and self.video:
                self.video.on_progressed(purchase, joinable=joinable)

    def on_delivered(self, event: Delivered) -> None:
        price = self.payments.on_delivered(event.job, event.carried_bytes)
        purchase = self.purchases.take(event.job)
        if purchase is None:
            return
        self.purchases.finish(purchase)
        if purchase.draft and self.video:
            self.video.on_delivered(purchase, event.cookies)
            self.video.on_ended(purchase, event.bodies, event.extents, price)
        elif self._stream and _is_lease(purchase):
            self._stream.on_spent(purchase, price)
        else:
            self.documents.on_delivered(purchase, event)

    def on_delivery_failed(self, event: DeliveryFailed) -> None:
        failure = event.failure
        if purchase := self.purchases.open.get(event.job):
            if purchase.shared and failure.fault is not Fault.WIFI:  # its holder has checked it
                self._penalties.strike(purchase.helper, "delivered something other than the video")
                failure = Failure(Fault.WIFI, failure.detail)
            self._fail(purchase, failure)
            if failure.fault is Fault.FORGED:
                self._penalties.set_aside(purchase.helper, "changed what it carried")
                self.forget(purchase.helper)
        kept_bytes = sum(each.size_bytes for each in event.extents if each and each.validator)
        purchase = self.purchases.take(event.job)
        if purchase and _is_lease(purchase):  # its bytes were passed on at once
            kept_bytes = event.carried_bytes
        price = self.payments.on_broken(event.job, event.carried_bytes, kept_bytes)
        if purchase and purchase.draft and self.video:
            self.video.on_ended(purchase, event.bodies, event.extents, price)
        elif purchase:
            self.documents.on_broken(purchase, event)

    def on_failed(self, helper: Peer, failed: Failed) -> None:
        purchase = self.purchases.open.get(failed.job)
        if purchase and purchase.helper == helper.id:
            self._fail(purchase, Failure(failed.fault, failed.detail))

    def forget(self, helper: str) -> None:
        """Nothing more is to come from this helper."""
        self.bidder.forget(helper)
        for purchase in [each for each in self.purchases.open.values() if each.helper == helper]:
            self._fail(purchase, Failure(Fault.REFUSED, "It has left."))

    def advance(self) -> list[Peer]:
        """Returns the auctioneers that must now be told of demand."""
        for purchase in self.purchases.expired():
            self._fail(purchase, Failure(Fault.WIFI, "It did not deliver in time."))
        self.documents.advance()
        reason = self._stream.advance() if self._stream else None
        auctioneers: list[Peer] = []
        if self.video:
            reason, auctioneers = self.video.advance()
        if reason:
            self.stop()
            self._context.actions.append(VideoFailed(reason))
        return auctioneers

    def _fail(self, purchase: Purchase, failure: Failure) -> None:
        if purchase.job not in self.purchases.open:  # an earlier failure has taken it along
            return
        self.purchases.fail(purchase, failure)
        if self._stream and _is_lease(purchase):
            self._stream.on_failed(purchase, failure)
        elif purchase.draft is None:
            self.documents.on_failed(purchase, failure)
        elif self.video:
            self.video.on_failed(purchase, failure)


def _is_lease(purchase: Purchase) -> bool:
    return purchase.parts[0].role is Role.STREAM
