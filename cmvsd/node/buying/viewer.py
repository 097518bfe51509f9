"""The buying side of a device: takes each purchase to its end, in the buffer or back to market."""

from functools import partial

from cmvsd.auction.market import Reserve
from cmvsd.errors import Notice
from cmvsd.media.presentation import Role
from cmvsd.node.buying.bidder import Bidder
from cmvsd.node.buying.catalogue import Catalogue
from cmvsd.node.buying.copies import Copies
from cmvsd.node.buying.demand import Demand
from cmvsd.node.buying.documents import Documents
from cmvsd.node.buying.failures import STALE_S, Report
from cmvsd.node.buying.following import Following
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.schedule import Schedule
from cmvsd.node.buying.suppliers import PATH_FAULTS, UNREACHED, Suppliers
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import size_limit
from cmvsd.node.contract.actions import Enqueue, Rejoin, VideoFailed
from cmvsd.node.contract.events import Delivered, DeliveryFailed, Opened, Refreshed, Reopened
from cmvsd.node.contract.messages import Failed, Fault, Progress
from cmvsd.node.selling.shelf import Shelf

EARLY_FOR_S = 2.0  # after a live segment is listed, in which a 404 may only mean "not yet"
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
        self.purchases = Purchases(context, suppliers, books, penalties)
        self.documents = Documents(context, suppliers, self.purchases)
        self.bidder = Bidder(context, suppliers, self.purchases, penalties)
        self.demand = Demand(context, suppliers, self.purchases, self.bidder)
        self.schedule: Schedule | None = None
        self._shelf = shelf
        self.copies: Copies | None = None
        self._following: Following | None = None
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
        self.schedule = self.copies = self._following = None
        self._shelf.items.clear()
        self._rejoining = False
        self.demand.follow(None)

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
        purchase = self.purchases.open.get(event.job)
        if purchase is None:
            return
        price = self.purchases.pay(purchase, event)
        if purchase.index is None:
            self.documents.on_delivered(purchase, event)
        elif schedule := self.schedule:
            index, level = purchase.index, purchase.level
            loaded = schedule.store(index, level, purchase.parts, event.bodies)
            schedule.learn_size(index, level, event.size_bytes)
            enqueue = Enqueue(loaded, purchase.helper, event.size_bytes, price, purchase.shared)
            self._context.actions.append(enqueue)
            if self.copies:
                self.copies.on_delivered(purchase, loaded, event.size_bytes)
            for rival in self._orders_for(index):
                self.purchases.outrun(rival)
            schedule.failures.resolve(index)
            if not purchase.shared:
                schedule.admission.on_delivered(purchase.helper, purchase.ordered_at, event.cookies)
            if self._following:
                self._following.on_delivered()

    def on_progress(self, helper: Peer, progress: Progress) -> None:
        for purchase in self.purchases.on_progress(helper.id, progress):
            if self.schedule and purchase.index is not None:
                self.schedule.expect_size(purchase.index, purchase.level, purchase.size_bytes)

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
            for index in schedule.failures.absent():
                if schedule.presentation.final or schedule.holds_any_after(index):  # not just late
                    self._do_without(schedule, index)
            missing = schedule.first_missing()
            reason = schedule.failures.verdict(missing.segment.index) if missing else None
            # What is in the buffer still plays, and only the player knows when that has ended.
            if reason is not None and missing and schedule.is_waiting_for(missing):
                if schedule.failures.reprieve(missing.segment.index):
                    self.demand.reconsider()
                else:
                    self._on_lost(schedule, missing.segment.index, reason)
        if self.schedule and self._following:
            self._keep_up(self.schedule, self._following)
        self.bidder.advance()
        if self.copies and self.schedule:
            self.copies.advance(partial(self.bidder.offers, self.schedule))
        return self.demand.advance(self.schedule)

    def _on_lost(self, schedule: Schedule, index: int, reason: str) -> None:
        """The picture waits for this segment. A live one is missing only once a later has come."""
        cannot = f"The video cannot go on at {schedule.slots[index].segment.start_s:.0f} s."
        if self._following and (schedule.presentation.final or schedule.holds_any_after(index)):
            self._skip(schedule, index)
            self._context.warn("live-skipped", "", f"A live segment was skipped. {reason}")
            self._context.reached(self._context.now + STALE_S)
        elif self._following and not self._following.is_hopeless():
            self._context.warn("download-failing", "live", f"The live stream is late. {reason}", 5)
            self._context.reached(self._context.now + STALE_S)
        else:
            self._give_up(f"{cannot} {reason}")

    def _keep_up(self, schedule: Schedule, following: Following) -> None:
        window = schedule.presentation.window
        if reason := following.verdict():
            self._give_up(reason)
            return
        following.advance([link.id for link in self._suppliers.willing()])
        if window and schedule.is_left_behind and following.knows_edge and not self._rejoining:
            self._rejoining = True
            skipped_s = schedule.presentation.segment(window.start).start_s - schedule.position_s()
            self._context.warn("live-skipped", "", _LEFT_BEHIND.format(skipped_s))
            self._context.actions.append(Rejoin(window.start))

    def _give_up(self, reason: str) -> None:
        self.stop()
        self._context.actions.append(VideoFailed(reason))

    def _fail(self, purchase: Purchase, failed: Failed) -> None:
        self.purchases.fail(purchase, failed)
        if purchase.index is None:
            self.documents.on_failed(purchase, failed)
        elif self.schedule and not purchase.shared:
            self._weigh(self.schedule, purchase.index, purchase, failed)

    def _weigh(self, schedule: Schedule, index: int, purchase: Purchase, failed: Failed) -> None:
        """What a failure says of its link, and of its segment."""
        link, admission, fault = purchase.helper, schedule.admission, failed.fault
        reason = self._suppliers.explain(link, failed, admission.access(link))
        if fault is Fault.NOT_MEDIA:  # other links would hide a SIM with no credit
            self._context.warn("download-failing", link, reason)
            schedule.forget_keys()
        if fault in UNREACHED and link != self._context.id:
            admission.count_refusal(link, reason)  # a firewall's refusal looks like this
        if fault in PATH_FAULTS:
            return
        if fault is Fault.NOT_FOUND and self._following and not schedule.presentation.final:
            self._following.doubt()
            fresh = self._context.now - schedule.slots[index].listed_at < EARLY_FOR_S
            if fresh and admission.excuses(link):
                schedule.failures.put_off(index)
                return
        if fault is Fault.TOO_LARGE:
            schedule.expect_size(index, purchase.level, size_limit(purchase.size_bytes))
        elif fault is Fault.NOT_FOUND and schedule.failures.is_searching(index, link):
            pass  # its copy of the manifest was good a moment ago
        elif not admission.on_refused(link, purchase.ordered_at, fault, reason):
            return
        links = {willing.id for willing in admission.able(self._suppliers.willing())}
        # An own link that is down for now may still be the only one that the origin serves.
        own, opener = self._context.id, admission.opener
        witnesses = {own} if own in links or own == opener else links & {opener}
        segment = schedule.slots[index].segment
        if fault is Fault.NOT_FOUND and segment.optional and link in (witnesses or links):
            has_audio = any(part.role is Role.AUDIO for part in purchase.parts)
            if not (has_audio and schedule.failures.drop_audio(index)):
                self._skip(schedule, index)
        else:
            report = Report(link, purchase.level, fault, reason)
            schedule.failures.note(segment, report, links, witnesses)

    def _do_without(self, schedule: Schedule, index: int) -> None:
        """Leave a gap in one track, so that the other goes on."""
        if not self._orders_for(index) and schedule.omit_track(index):
            self.demand.reconsider()
            if not schedule.parts_to_fetch(index, 0):  # its sound came with an earlier segment
                loaded = schedule.store(index, 0, (), ())
                self._context.actions.append(Enqueue(loaded, self._context.id, 0, 0))
                schedule.failures.resolve(index)

    def _skip(self, schedule: Schedule, index: int) -> None:
        for rival in self._orders_for(index):
            self.purchases.cancel(rival)
        self._context.actions.append(Enqueue(schedule.skip(index), self._context.id, 0, 0))

    def _orders_for(self, index: int) -> list[Purchase]:
        return [purchase for purchase in self.purchases.open.values() if purchase.index == index]


def _wifi_failure(purchase: Purchase, detail: str) -> Failed:
    return Failed(purchase.job, Fault.WIFI, detail, 0)
