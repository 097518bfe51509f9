"""One video that is being watched: takes its purchases into the buffer, or back to market."""

from collections.abc import Sequence
from functools import partial

from cmvsd.errors import Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Body, Role
from cmvsd.node.buying.bidding.bidder import Bidder
from cmvsd.node.buying.bidding.demand import Demand
from cmvsd.node.buying.bidding.offers import Offers
from cmvsd.node.buying.following import Following
from cmvsd.node.buying.lots.draft import Draft
from cmvsd.node.buying.lots.overdue import Overdue
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.lots.slot import Slot
from cmvsd.node.buying.lots.step_down import step_down
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.buying.setbacks import Setbacks
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.actions import Enqueue, Rejoin
from cmvsd.node.contract.credentials import Cookie
from cmvsd.node.contract.events import Failure, Opened, Refreshed
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.ranges import Extent
from cmvsd.node.sharing.catalogue import Catalogue
from cmvsd.node.sharing.copies import Copies
from cmvsd.node.sharing.shelf import Shelf

_BROKEN_OFF = "The live stream broke off, as when its encoder restarts, and was joined again."
_LEFT_BEHIND = "The live stream had moved on, so {:.0f} s of it were skipped."
_TOO_LARGE = Failure(
    Fault.TOO_LARGE,
    f"A segment is over {MAX_SEGMENT_BYTES // 2**20} MiB. Lower viewer.max_height, or try another "
    "video.",
)


class Watching:
    def __init__(
        self,
        context: Context,
        opened: Opened,
        suppliers: Suppliers,
        purchases: Purchases,
        bidder: Bidder,
        penalties: Penalties,
        shelf: Shelf,
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._bidder = bidder
        self.schedule = schedule = Schedule(context, opened)
        self.demand = Demand(context, suppliers, purchases, bidder)
        catalogue = Catalogue(context, schedule, opened, penalties)
        self.copies = Copies(context, schedule, catalogue, purchases, shelf)
        window = opened.presentation.window
        self._following = Following(context, schedule, window) if window else None
        self._setbacks = Setbacks(context, schedule, self._following, suppliers, purchases)
        self._overdue = Overdue(context, suppliers, purchases)
        self._rejoining = False
        self.asleep = False  # it has been paused for so long that nothing is fetched

    def notices(self) -> list[Notice]:
        notices = self.schedule.admission.notices(self._suppliers.willing())
        return notices + (self._following.notices() if self._following else [])

    def seek(self, index: int, kept: frozenset[int]) -> None:
        self._rejoining = False
        self.schedule.seek(index, kept)
        self._bidder.follow(self.schedule)
        self.demand.reconsider()

    def on_refreshed(self, event: Refreshed) -> None:
        if self._following:
            self._following.on_refreshed(event)
            self.demand.reconsider()

    def on_progressed(self, purchase: Purchase, *, joinable: bool) -> None:
        """A lot's answers have begun, or have gone on."""
        slot, draft = self._slot_of(purchase), purchase.draft
        if slot is None or draft is None:
            return
        if purchase.answered:
            self.schedule.failures.on_served(slot.segment.index, purchase.helper)
        if not joinable:
            self._stop_dividing(draft)
        if all(each.stated for part, each in draft.wanted.items() if part.role is Role.VIDEO):
            self.schedule.expect_size(slot.segment.index, draft.level, draft.size_bytes)
        if draft.size_bytes > MAX_SEGMENT_BYTES:
            self._purchases.cancel(purchase)
            self.on_failed(purchase, _TOO_LARGE)
            slot.draft = None

    def on_delivered(self, purchase: Purchase, cookies: tuple[Cookie, ...]) -> None:
        if self._slot_of(purchase) and not purchase.shared:  # it may be of the last video
            self.schedule.admission.on_delivered(purchase.helper, purchase.ordered_at, cookies)

    def on_failed(self, purchase: Purchase, failure: Failure) -> None:
        slot, draft = self._slot_of(purchase), purchase.draft
        if slot is None or draft is None or purchase.shared:
            return
        if failure.fault is Fault.NO_RANGES:
            self._stop_dividing(draft)
        else:
            self._setbacks.on_failed(slot, draft, purchase, failure)

    def on_ended(
        self,
        purchase: Purchase,
        bodies: Sequence[Body],
        extents: Sequence[Extent | None],
        price: int,
    ) -> None:
        """Take what a lot has brought, however it ended."""
        same_edition = self._purchases.gather(purchase, bodies, extents)
        slot, draft = self._slot_of(purchase), purchase.draft
        if slot is None or draft is None:
            return
        size_bytes = sum(extent.size_bytes for extent in extents if extent)
        draft.prices[purchase.helper] += price
        if purchase.auction is not None:
            draft.auctions[purchase.helper].append(purchase.auction)
        draft.cost += price if purchase.shared else purchase.tariff.terms.cost(size_bytes)
        slot.served_at = self._context.now
        if not same_edition:
            self._stop_dividing(draft)
        if draft.complete:
            self._finish(slot, draft, purchase)

    def advance(self) -> tuple[str | None, list[Peer]]:
        """Returns why the video cannot go on, if so, and the auctioneers to tell of demand."""
        schedule = self.schedule
        self._sleep_or_wake()
        if self.asleep:
            return None, []
        schedule.advance()
        if reason := self._setbacks.advance() or self._keep_up():
            return reason, []
        look = partial(self._bidder.offers, schedule)
        self.copies.advance(look)
        self._overdue.take_back(self._watched_lots(), lambda: look().by_link)
        self._clear_up()
        auctioneers = []
        if self.demand.is_stale(schedule):
            self._revise_drafts(look())
            self._clear_up()
            auctioneers = self.demand.look(schedule, look())
        self.demand.wake(schedule)
        return None, auctioneers

    def _sleep_or_wake(self) -> None:
        self._context.wake_at(self.schedule.unwatched_at)
        unwatched = self._context.is_due(self.schedule.unwatched_at)
        if unwatched and not self.asleep:
            self._bidder.follow(None)
            for purchase in list(self._purchases.open.values()):
                if purchase.draft:
                    self._purchases.cancel(purchase)
        elif self.asleep and not unwatched:
            self._bidder.follow(self.schedule)
            self.demand.reconsider()
            if self._following:
                self._following.on_resumed()
        self.asleep = unwatched

    def _slot_of(self, purchase: Purchase) -> Slot | None:
        """Returns its segment's, unless the draft that it was for has been given up."""
        slot = self.schedule.slots.get(purchase.draft.segment.index) if purchase.draft else None
        return slot if slot and slot.draft is purchase.draft else None

    def _stop_dividing(self, draft: Draft) -> None:
        """Its origin's ranges cannot be joined, so every one that is on order is in vain."""
        self.schedule.assembly.stop_dividing(draft, self.schedule.slots.values())
        for lot in list(self._purchases.open.values()):
            claimed = all(claim.of.is_claimed_by(lot.job) for claim in lot.claims)
            if lot.draft and not lot.draft.divisible and not claimed:
                self._purchases.cancel(lot)
        self.demand.reconsider()

    def _finish(self, slot: Slot, draft: Draft, last: Purchase) -> None:
        schedule, index = self.schedule, slot.segment.index
        try:
            loaded = schedule.assembly.finish(slot, draft)
        except MediaError as error:
            if schedule.assembly.on_spoilt(draft):
                self._stop_dividing(draft)
            else:
                self._setbacks.on_failed(slot, draft, last, Failure(Fault.NOT_MEDIA, str(error)))
            slot.draft = None
            return
        schedule.learn_size(index, draft.level, draft.size_bytes)
        self._context.actions.append(Enqueue(loaded, draft.shares(), draft.shared))
        self.copies.on_finished(draft, loaded)
        schedule.failures.resolve(index)
        if self._following:
            self._following.on_delivered()

    def _watched_lots(self) -> list[tuple[Purchase, float]]:
        """Returns each lot with the time until it is due."""
        position_s = self.schedule.position_s()
        return [
            (purchase, max(0.0, purchase.draft.segment.start_s - position_s))
            for purchase in self._purchases.open.values()
            if purchase.draft
        ]

    def _revise_drafts(self, offers: Offers) -> None:
        """Give up each level that would come too late, or that no link may fetch any more."""
        if not offers.links:
            return
        schedule = self.schedule
        pool_mbps = self.copies.pool_mbps = offers.share_mbps(with_companions=False)
        if offers.valuation.steps_down:
            step_down(schedule, self._purchases, pool_mbps, self._context.now)
        for slot in schedule.slots.values():
            draft = slot.draft
            if draft and draft.unordered_bytes:
                allowed = (schedule.levels(slot, link.id) for link in offers.links)
                if not any(draft.level in levels for levels in allowed):
                    slot.draft = None

    def _clear_up(self) -> None:
        """Cancel the lots of drafts that are gone, and free the level of blank ones."""
        for purchase in list(self._purchases.open.values()):
            if purchase.draft and self._slot_of(purchase) is None:
                self._purchases.cancel(purchase)
        for slot in self.schedule.slots.values():
            draft = slot.draft
            if draft and draft.is_blank and not self._purchases.is_under_way(draft):
                slot.draft = None
                self.schedule.revision += 1

    def _keep_up(self) -> str | None:
        """Follow a live stream. Returns why that cannot go on, if it cannot."""
        schedule, following = self.schedule, self._following
        if following is None:
            return None
        if reason := following.verdict():
            return reason
        following.advance([link.id for link in self._suppliers.willing()])
        window = schedule.presentation.window
        if window and schedule.is_left_behind and following.knows_edge and not self._rejoining:
            self._rejoining = True
            skipped_s = schedule.presentation.segment(window.start).start_s - schedule.position_s()
            # Positions run on across a restart, so how much it lost is not known.
            message = _LEFT_BEHIND.format(skipped_s) if skipped_s >= 1 else _BROKEN_OFF
            self._context.warn("live-skipped", "", message)
            self._context.actions.append(Rejoin(window.start))
        return None
