"""The jobs that this device has ordered, from peers or from itself, until each is over."""

import math
from dataclasses import dataclass

from cmvsd.media.presentation import Part
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import SURPRISE, Tariff
from cmvsd.node.contract.actions import Expect, Forget
from cmvsd.node.contract.events import Delivered
from cmvsd.node.contract.messages import Cancel, Failed, Fault, Progress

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

    def resize(self, size_bytes: int, now: float) -> None:
        if size_bytes > SURPRISE * self.size_bytes:  # which the promise was not for
            extra_bytes = size_bytes - self.size_bytes
            self.promised_at += self.tariff.terms.offer().transfer_s(extra_bytes)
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
        self, context: Context, suppliers: Suppliers, books: Books, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._books = books
        self._penalties = penalties
        self.open: dict[int, Purchase] = {}
        self.revision = 0  # changes when something may have to be bought again

    def of(self, index: int) -> list[Purchase]:
        return [purchase for purchase in self.open.values() if purchase.index == index]

    def add(self, purchase: Purchase, located: tuple[Part, ...], max_bytes: int) -> None:
        """`located` are its parts, with the URLs that its link is given."""
        purchase.heard_at, purchase.arrives_at = purchase.ordered_at, purchase.promised_at
        self.open[purchase.job] = purchase
        if purchase.helper != self._context.id:
            expect = Expect(purchase.helper, purchase.job, located, max_bytes)
            self._context.actions.append(expect)

    def on_progress(self, helper: str, progress: Progress) -> list[Purchase]:
        """Returns those whose size it has corrected."""
        now, resized = self._context.now, []
        for estimate in progress.jobs:
            purchase = self.open.get(estimate.job)
            if purchase and purchase.helper == helper:
                purchase.heard_at, purchase.quiet = now, False
                purchase.arrives_at = now + estimate.remaining_ms / 1000
                purchase.waiting = estimate.waiting
                if purchase.size_bytes and estimate.size_bytes not in (0, purchase.size_bytes):
                    purchase.resize(estimate.size_bytes, now)
                    self.revision += purchase.outgrown_at == now
                    resized.append(purchase)
        return resized

    def pay(self, purchase: Purchase, delivered: Delivered) -> int:
        """Close a delivered job. Returns its price, which is nothing on this device's own link."""
        del self.open[purchase.job]
        self._suppliers.on_delivered(purchase.helper)
        if purchase.helper == self._context.id:
            return 0
        price = purchase.tariff.charge(delivered.size_bytes + delivered.skipped_bytes)
        self._books.pay(purchase.helper, price, delivered.size_bytes)
        return price

    def cancel(self, purchase: Purchase) -> None:
        del self.open[purchase.job]
        self.revision += 1
        self._context.send(purchase.helper, Cancel(purchase.job))
        if purchase.helper != self._context.id:
            self._context.actions.append(Forget(purchase.job))

    def outrun(self, purchase: Purchase) -> None:
        """Another copy came first."""
        self.cancel(purchase)
        if self._context.now > purchase.promised_at and not purchase.waiting:
            self._penalties.broke_promise(purchase.helper)

    def fail(self, purchase: Purchase, failed: Failed) -> None:
        self.cancel(purchase)
        if failed.fault is Fault.WIFI:
            self._penalties.broke_promise(purchase.helper)
        if not purchase.aside:
            self._suppliers.on_failed(purchase.helper, failed)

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
