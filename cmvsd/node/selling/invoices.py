"""Watches that those who take this device's data pay for it."""

from collections import deque
from dataclasses import dataclass, field

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.recent import Recent

PAYMENT_TERM_S = 15.0  # a batched commit, and one repeat of a lost receipt
# An honest client misses what was in flight when a connection broke. So much unpaid is one strike.
STRIKE_BYTES = 512 * 1024


@dataclass(slots=True)
class _Invoice:
    amount: int
    size_bytes: int
    due_at: float


@dataclass(slots=True)
class _Debtor:
    open: deque[_Invoice] = field(default_factory=deque)  # oldest first
    overdue: int = 0
    held: int = 0  # for copies that are on their way
    credit: int = 0  # paid, and not yet matched to an invoice
    unpaid_bytes: int = 0  # since its last strike


class Invoices:
    def __init__(self, context: Context, penalties: Penalties) -> None:
        self._context = context
        self._penalties = penalties
        self._debtors: Recent[str, _Debtor] = Recent(MAX_REMEMBERED)

    def outstanding(self, peer: str) -> int:
        """Carried or held, and not yet in any receipt."""
        debtor = self._debtors.get(peer)
        if debtor is None:
            return 0
        billed = debtor.overdue + sum(invoice.amount for invoice in debtor.open)
        return max(0, billed - debtor.credit) + debtor.held

    def hold(self, peer: str, amount: int) -> None:
        """A negative amount releases it."""
        debtor = self._debtor(peer)
        debtor.held = max(0, debtor.held + amount)

    def bill(self, peer: str, amount: int, size_bytes: int) -> None:
        due_at = self._context.now + PAYMENT_TERM_S
        self._debtor(peer).open.append(_Invoice(amount, size_bytes, due_at))

    def note(self, peer: str, amount: int) -> None:
        """It counts towards the credit limit, but to leave it unpaid is no offence."""
        self._debtor(peer).overdue += amount

    def on_payment(self, peer: str, amount: int) -> None:
        self._debtor(peer).credit += amount

    def write_off(self, peer: str) -> None:
        """Forgive what is overdue, such as deliveries that the peer forgot in a crash."""
        if debtor := self._debtors.get(peer):
            debtor.credit = max(0, debtor.credit - debtor.overdue)
            debtor.overdue = 0

    def on_joined(self, peer: str) -> None:
        """It could not pay while it was away."""
        for invoice in self._debtor(peer).open:
            invoice.due_at = self._context.now + PAYMENT_TERM_S

    def advance(self) -> None:
        for peer, debtor in self._debtors.items():
            while debtor.open:
                invoice = debtor.open[0]
                if debtor.credit >= invoice.amount:
                    debtor.credit -= invoice.amount
                elif peer in self._context.peers and self._context.is_due(invoice.due_at):
                    self._on_overdue(peer, debtor, invoice)
                else:
                    self._context.wake_at(invoice.due_at)
                    break
                debtor.open.popleft()

    def _on_overdue(self, peer: str, debtor: _Debtor, invoice: _Invoice) -> None:
        unpaid = invoice.amount - debtor.credit
        debtor.credit = 0
        debtor.overdue += unpaid
        debtor.unpaid_bytes += invoice.size_bytes * unpaid // invoice.amount
        if debtor.unpaid_bytes >= STRIKE_BYTES:
            debtor.unpaid_bytes = 0
            self._penalties.strike(peer, "did not pay for what was carried for it")

    def _debtor(self, peer: str) -> _Debtor:
        debtor = self._debtors[peer] = self._debtors.get(peer) or _Debtor()
        return debtor
