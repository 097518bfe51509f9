"""The jobs that this device has ordered, from peers or from itself, until each is over."""

from collections.abc import Sequence

from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Body
from cmvsd.node.buying.lots.draft import Draft
from cmvsd.node.buying.lots.payments import Payments
from cmvsd.node.buying.lots.purchase import Purchase, State
from cmvsd.node.buying.lots.ranges import Piece
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import MAX_LENT_SKIP_BYTES, size_limit
from cmvsd.node.contract.actions import Expect, Fetch, Forget
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import PATH_FAULTS, Cancel, Done, Fault, Progress, Stage
from cmvsd.node.contract.ranges import Extent

QUIET_S = 2.2  # without word of a job, after which it is not counted on
LOST_S = 8.0  # and after which it is given up
PATIENCE = 10  # times the promised duration, however much the helper has to say
PATIENCE_S = 60.0
MAX_OWN_SKIP_BYTES = 32 * 2**20  # in one job, where the origin ignores Range


class Purchases:
    def __init__(
        self, context: Context, suppliers: Suppliers, payments: Payments, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._payments = payments
        self._penalties = penalties
        self.open: dict[int, Purchase] = {}
        self._cancelled: dict[int, Purchase] = {}
        self.revision = 0  # changes when something may have to be bought again

    def of(self, draft: Draft | None) -> list[Purchase]:
        return [each for each in self.open.values() if draft and each.draft is draft]

    def is_under_way(self, draft: Draft) -> bool:
        """Whether any more of it is to come without a further order."""
        return any(each.draft is draft for each in (*self.open.values(), *self._cancelled.values()))

    def fetch(self, purchase: Purchase, access: Access, most_bytes: int = MAX_SEGMENT_BYTES) -> int:
        """Open a download. Returns the most that its answers may hold.

        Where a link sells several lots at once, one may queue for long. Its requests then wait for
        their turn, or each would hold a connection to the origin meanwhile.
        """
        max_bytes, skip_bytes = most_bytes, MAX_OWN_SKIP_BYTES
        if purchase.helper != self._context.id:
            spans = (part.resource.byte_range for part in purchase.parts)
            skip_bytes = min(sum(span[0] for span in spans if span), MAX_LENT_SKIP_BYTES)
            max_bytes = min(size_limit(purchase.size_bytes) + skip_bytes, most_bytes)
        ranges = tuple(claim.range for claim in purchase.claims)
        link, job = purchase.helper, purchase.job
        purchase.fetch = Fetch(link, job, purchase.parts, access, max_bytes, skip_bytes, ranges)
        self._add(purchase)
        if purchase.tariff.terms.k > 1:
            purchase.state = State.HELD_BACK
        else:
            self._context.actions.append(purchase.fetch)
        return max_bytes

    def lease(self, purchase: Purchase, access: Access, renews: int | None) -> None:
        """Open a stream, or let the one that began with another job draw on this one."""
        link, job = purchase.helper, purchase.job
        purchase.fetch = Fetch(
            link, job, purchase.parts, access, purchase.size_bytes, renews=renews
        )
        self._add(purchase)
        self._context.actions.append(purchase.fetch)

    def expect(self, purchase: Purchase, max_bytes: int) -> None:
        """Open a copy."""
        self._add(purchase)
        expect = Expect(purchase.helper, purchase.job, purchase.parts, max_bytes)
        self._context.actions.append(expect)

    def on_progress(self, helper: str, progress: Progress) -> None:
        now = self._context.now
        for estimate in progress.jobs:
            purchase = self.open.get(estimate.job)
            if purchase is None or purchase.helper != helper:
                continue
            purchase.heard_at, purchase.quiet = now, False
            purchase.arrives_at = now + estimate.remaining_ms / 1000
            purchase.waiting = estimate.stage is Stage.WAITING
            begun = estimate.stage is not Stage.QUEUED
            if purchase.state is State.HELD_BACK and purchase.fetch and begun:
                purchase.state = State.OPEN
                self._context.actions.append(purchase.fetch)

    def on_extents(self, purchase: Purchase, extents: Sequence[Extent | None]) -> bool:
        """Take in what has come so far. Returns False if ranges of it cannot be joined."""
        purchase.received_bytes = sum(extent.size_bytes for extent in extents if extent)
        if extents and all(extents) and not purchase.answered:
            if purchase.draft:
                waited_s = max(0.0, self._context.now - purchase.starts_at)
                purchase.draft.origin_wait_s = waited_s if purchase.waiting else 0.0
                purchase.draft.unanswered_lots = 0
            if purchase.waiting or purchase.state is State.HEDGED:
                self._excuse_wait(purchase)
            purchase.answered, purchase.waiting = True, False
            self._settle_hedges(purchase)
        size_bytes, joinable = 0, True
        for claim, extent in zip(purchase.claims, extents, strict=False):
            before_bytes = claim.of.size_bytes
            if extent:
                joinable &= claim.of.learn(purchase.job, extent)
            if claim.of.size_bytes != before_bytes:
                self.revision += 1
            if claim.range and claim.of.divisible:
                size_bytes += max(0, min(claim.range.stop, claim.of.size_bytes) - claim.range.start)
            else:
                size_bytes += claim.of.size_bytes
        if purchase.claims:
            purchase.size_bytes = size_bytes
        return joinable

    def take(self, job: int) -> Purchase | None:
        """The network has ended this job. Returns its purchase, cancelled or not."""
        return self.open.get(job) or self._cancelled.pop(job, None)

    def gather(
        self, purchase: Purchase, bodies: Sequence[Body], extents: Sequence[Extent | None]
    ) -> bool:
        """Keep what an ended job has brought. Returns False if it is of another edition."""
        self._cancelled.pop(purchase.job, None)
        self._release(purchase)
        fits = True
        for claim, part, body, extent in zip(
            purchase.claims, purchase.parts, bodies, extents, strict=False
        ):
            if extent:
                fits &= claim.of.add(purchase.job, Piece(purchase.helper, part, extent, body))
        return fits

    def finish(self, purchase: Purchase) -> None:
        """Close a job that was delivered."""
        if self.open.pop(purchase.job, None):
            self._suppliers.on_delivered(purchase.helper)
            if not purchase.shared:
                self._context.send(purchase.helper, Done(purchase.job))

    def hedge(self, purchase: Purchase) -> None:
        purchase.state = State.HEDGED
        self._release(purchase)

    def cancel(self, purchase: Purchase) -> None:
        """A download keeps its claims until the network has handed over what came of it."""
        if self.open.pop(purchase.job, None) is None:
            return
        if purchase.shared or purchase.state is State.HELD_BACK:
            self._release(purchase)
        else:
            self._cancelled[purchase.job] = purchase
        purchase.state = State.CANCELLED
        self._context.send(purchase.helper, Cancel(purchase.job))
        self._context.actions.append(Forget(purchase.job))

    def fail(self, purchase: Purchase, failure: Failure) -> None:
        self.cancel(purchase)
        if failure.fault in PATH_FAULTS:
            self._payments.blame(purchase.job)
        if failure.fault is Fault.WIFI:
            self._penalties.broke_promise(purchase.helper)
        if not purchase.aside:
            self._suppliers.on_failed(purchase.helper, failure)

    def expired(self) -> list[Purchase]:
        """Marks the jobs that have gone quiet, and returns those to give up."""
        context, lost = self._context, []
        for purchase in self.open.values():
            quiet_at = purchase.heard_at + QUIET_S
            patience_s = PATIENCE * (purchase.promised_at - purchase.ordered_at) + PATIENCE_S
            lost_at = min(purchase.heard_at + LOST_S, purchase.ordered_at + patience_s)
            purchase.quiet = context.is_due(quiet_at)
            if context.is_due(lost_at):
                lost.append(purchase)
            context.wake_at(quiet_at)
            context.wake_at(lost_at)
        return lost

    def _excuse_wait(self, lot: Purchase) -> None:
        """Move a lot's promise by its wait for the origin, or it would be taken back at once.

        Its link has taken on other lots meanwhile, and those that flow now slow each other.
        """
        now = self._context.now
        takes_s = lot.promised_at - lot.starts_at
        lot.starts_at = max(lot.starts_at, now)
        lot.promised_at = lot.starts_at + takes_s
        for other in self.open.values():
            if other.helper == lot.helper and other.answered:
                lot.promised_at += max(0.0, other.promised_at - now)
                other.promised_at += takes_s
        lot.arrives_at = lot.promised_at

    def _settle_hedges(self, winner: Purchase) -> None:
        """Of two lots for the same bytes, the first to be answered goes on, and the other not."""
        was_hedged = winner.state is State.HEDGED
        if was_hedged:
            winner.state = State.OPEN
            for claim in winner.claims:
                claim.of.reclaim(winner.job, claim.range)
            self.revision += 1
        for other in list(self.open.values()):
            racing = other.state is State.HEDGED or (was_hedged and not other.answered)
            if racing and other.overlaps(winner):
                self.cancel(other)

    def _add(self, purchase: Purchase) -> None:
        purchase.heard_at, purchase.arrives_at = purchase.ordered_at, purchase.promised_at
        self.open[purchase.job] = purchase
        self.revision += 1
        if purchase.helper != self._context.id:
            self._payments.open(purchase.job, purchase.helper, purchase.tariff)

    def _release(self, purchase: Purchase) -> None:
        self.revision += 1
        for claim in purchase.claims:
            claim.of.release(purchase.job)
