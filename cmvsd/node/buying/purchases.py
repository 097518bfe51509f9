"""The jobs that this device has ordered, from peers or from itself, until each is over."""

import math
from dataclasses import dataclass

from cmvsd.media.presentation import Part
from cmvsd.node.buying.payments import Payments
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import SURPRISE, Tariff
from cmvsd.node.contract.actions import Expect, Fetch, Forget
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import PATH_FAULTS, Cancel, Done, Fault, Progress, Stage

QUIET_S = 2.2  # without word of a job, after which its segment is offered again
LOST_S = 8.0  # and after which the job is given up
PATIENCE = 10  # times the promised duration, however much the helper has to say
PATIENCE_S = 60.0


@dataclass(slots=True)
class Purchase:
    job: int
    helper: str
    parts: tuple[Part, ...]
    tariff: Tariff
    ordered_at: float
    promised_at: float  # the arrival that the helper's terms implied
    index: int | None = None  # None for a document
    level: int = 0
    size_bytes: int = 0  # expected, until the origin states it
    heard_at: float = 0.0
    arrives_at: float = 0.0  # by the helper's latest word
    outgrown_at: float = -math.inf  # when it proved far larger than expected
    quiet: bool = False
    waiting: bool = False  # for the origin
    shared: bool = False  # a copy of what the helper holds
    aside: bool = False  # see `DocumentWanted`
    held_back: Fetch | None = None  # until the helper's queue has come to it

    def resize(self, size_bytes: int, now: float) -> None:
        if size_bytes > SURPRISE * self.size_bytes:  # which the promise was not for
            extra_s = self.tariff.terms.offer().transfer_s(size_bytes - self.size_bytes)
            self.promised_at += extra_s
            self.arrives_at += extra_s
            self.outgrown_at = now
        self.size_bytes = size_bytes

    def remaining_s(self, now: float) -> float:
        """Until it arrives. A helper far behind its promise is no longer taken at its word."""
        if self.quiet:
            return math.inf
        overrun_s = now - self.promised_at - (self.promised_at - self.ordered_at) - 1.0
        return max(self.arrives_at - now, overrun_s, 0.0)


class Purchases:
    def __init__(
        self, context: Context, suppliers: Suppliers, payments: Payments, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._payments = payments
        self._penalties = penalties
        self.open: dict[int, Purchase] = {}
        self.revision = 0  # changes when something may have to be bought again

    def of(self, index: int) -> list[Purchase]:
        return [purchase for purchase in self.open.values() if purchase.index == index]

    def add(self, purchase: Purchase, action: Fetch | Expect) -> None:
        """Open a job, whose bytes this action gets.

        Where a link sells several lots at once, one may queue for long. Its requests then wait for
        their turn, or each would hold a connection to the origin meanwhile.
        """
        purchase.heard_at, purchase.arrives_at = purchase.ordered_at, purchase.promised_at
        self.open[purchase.job] = purchase
        if purchase.helper != self._context.id:
            self._payments.open(purchase.job, purchase.helper, purchase.tariff)
        if isinstance(action, Fetch) and purchase.tariff.terms.k > 1:
            purchase.held_back = action
        else:
            self._context.actions.append(action)

    def on_progress(self, helper: str, progress: Progress) -> None:
        now = self._context.now
        for estimate in progress.jobs:
            purchase = self.open.get(estimate.job)
            if purchase is None or purchase.helper != helper:
                continue
            purchase.heard_at, purchase.quiet = now, False
            purchase.arrives_at = now + estimate.remaining_ms / 1000
            purchase.waiting = estimate.stage is Stage.WAITING
            if purchase.held_back and estimate.stage is not Stage.QUEUED:
                self._context.actions.append(purchase.held_back)
                purchase.held_back = None

    def resize(self, purchase: Purchase, size_bytes: int) -> None:
        purchase.resize(size_bytes, self._context.now)
        if purchase.outgrown_at == self._context.now:
            self.revision += 1

    def finish(self, purchase: Purchase) -> None:
        """Close a job that was delivered."""
        del self.open[purchase.job]
        self._suppliers.on_delivered(purchase.helper)
        if not purchase.shared:
            self._context.send(purchase.helper, Done(purchase.job))

    def cancel(self, purchase: Purchase) -> None:
        del self.open[purchase.job]
        self.revision += 1
        self._context.send(purchase.helper, Cancel(purchase.job))
        self._context.actions.append(Forget(purchase.job))

    def outrun(self, purchase: Purchase) -> None:
        """Another copy came first."""
        self.cancel(purchase)
        if self._context.now > purchase.promised_at and not purchase.waiting:
            self._penalties.broke_promise(purchase.helper)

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
            if not purchase.quiet and context.reached(purchase.heard_at + QUIET_S):
                purchase.quiet = True
                self.revision += 1
            patience_s = PATIENCE * (purchase.promised_at - purchase.ordered_at) + PATIENCE_S
            if context.reached(min(purchase.heard_at + LOST_S, purchase.ordered_at + patience_s)):
                lost.append(purchase)
        return lost
