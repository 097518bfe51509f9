"""Watches that those who take this device's data pay for it."""

from dataclasses import dataclass, field

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.recent import Recent

PAYMENT_TERM_S = 15.0  # a batched commit, and one repeat of a lost receipt
# A client that cancels just before the end gets most of the bytes free. Rescues and seeks waste
# some too, so this much may go unbilled, and each billed byte excuses one more.
MAX_UNBILLED_BYTES = 48 * 2**20


@dataclass(slots=True)
class _Invoice:
    amount: int
    size_bytes: int
    due_at: float


@dataclass(slots=True)
class _Debtor:
    open: dict[int, _Invoice] = field(default_factory=dict)  # by job, oldest first
    overdue: int = 0
    held: int = 0  # for copies that are on their way
    credit: int = 0  # paid, and not yet matched to an invoice
    unbilled_bytes: int = 0


class Invoices:
    def __init__(self, context: Context, penalties: Penalties) -> None:
        self._context = context
        self._penalties = penalties
        self._debtors: Recent[str, _Debtor] = Recent(MAX_REMEMBERED)

    def outstanding(self, peer: str) -> int:
        """Delivered or held, and not yet in any receipt."""
        debtor = self._debtors.get(peer)
        if debtor is None:
            return 0
        billed = debtor.overdue + sum(invoice.amount for invoice in debtor.open.values())
        return max(0, billed - debtor.credit) + debtor.held

    def hold(self, peer: str, amount: int) -> None:
        """A negative amount releases it."""
        debtor = self._debtor(peer)
        debtor.held = max(0, debtor.held + amount)

    def bill(self, peer: str, job: int, amount: int, size_bytes: int) -> None:
        debtor = self._debtor(peer)
        debtor.open[job] = _Invoice(amount, size_bytes, self._context.now + PAYMENT_TERM_S)
        debtor.unbilled_bytes = max(0, debtor.unbilled_bytes - size_bytes)

    def void(self, peer: str, job: int) -> None:
        """Its cancellation crossed the delivery."""
        if invoice := self._debtor(peer).open.pop(job, None):
            self.waste(peer, 2 * invoice.size_bytes)  # and take back what `bill` excused

    def waste(self, peer: str, size_bytes: int) -> None:
        debtor = self._debtor(peer)
        debtor.unbilled_bytes += size_bytes
        if debtor.unbilled_bytes > MAX_UNBILLED_BYTES:
            debtor.unbilled_bytes = MAX_UNBILLED_BYTES // 2
            self._penalties.set_aside(peer, "ordered far more data than it accepted")

    def on_payment(self, peer: str, amount: int) -> None:
        self._debtor(peer).credit += amount

    def write_off(self, peer: str) -> None:
        """Forgive what is overdue, such as deliveries that the peer forgot in a crash."""
        if debtor := self._debtors.get(peer):
            debtor.credit = max(0, debtor.credit - debtor.overdue)
            debtor.overdue = 0

    def on_joined(self, peer: str) -> None:
        """It could not pay while it was away."""
        for invoice in self._debtor(peer).open.values():
            invoice.due_at = self._context.now + PAYMENT_TERM_S

    def advance(self) -> None:
        for peer, debtor in self._debtors.items():
            while debtor.open:
                job, invoice = next(iter(debtor.open.items()))
                if debtor.credit >= invoice.amount:
                    debtor.credit -= invoice.amount
                elif peer in self._context.peers and self._context.reached(invoice.due_at):
                    debtor.overdue += invoice.amount
                    self._penalties.strike(peer, "did not pay for what it received")
                else:
                    break
                del debtor.open[job]

    def _debtor(self, peer: str) -> _Debtor:
        debtor = self._debtors[peer] = self._debtors.get(peer) or _Debtor()
        return debtor
