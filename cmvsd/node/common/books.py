"""Accounts with peers, and the receipts that keep both sides' books alike.

A receipt waits until its payment is on disk. If the disk does not answer, it goes without, or the
peer would stop helping. Each bears a seal, which the peer shows again when the two meet. So a
device whose disk has failed learns what it had paid, and need not take the peer's word for that.
"""

import hmac
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from cmvsd.node.common.context import Context
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.messages import MAX_TOTAL, Receipt
from cmvsd.node.contract.records import Account, Stored, Usage

MAX_ACCOUNTS = 4096  # beyond this, a receipt from a device never traded with opens none
DISK_WAIT_S = 5.0  # well within the time that a peer allows for payment


@dataclass(frozen=True, slots=True)
class _Unwritten:
    serial: int
    accounts: tuple[Account, ...]
    since: float


class Books:
    def __init__(self, context: Context, stored: Stored, secret: bytes) -> None:
        self._context = context
        self._secret = secret
        self._rebuilt = stored.rebuilt
        self.accounts = {account.peer: account for account in stored.accounts}
        self._receipted = dict(self.accounts)  # as far as receipts may tell
        self._changed: dict[str, None] = {}  # a set that keeps its order, so that runs replay
        self._urgent = False
        self._usage = stored.usage
        self._serial = 0
        self._unwritten: deque[_Unwritten] = deque()

    def account(self, peer: str) -> Account:
        return self.accounts.get(peer) or Account(peer)

    def pay(self, peer: str, amount: int, size_bytes: int) -> None:
        account = self.account(peer)
        taken = account.bytes_taken + size_bytes
        self._update(replace(account, paid=account.paid + amount, bytes_taken=taken))

    def gave(self, peer: str, size_bytes: int) -> None:
        account = self.account(peer)
        self._update(replace(account, bytes_given=account.bytes_given + size_bytes))

    def settle(self, peer: str) -> None:
        """Write off the peer's debt by paying it as much, which its own books then learn."""
        account = self.account(peer)
        if (debt := account.balance) > 0:
            self._update(replace(account, paid=account.paid + debt, settled=account.settled + debt))
            self._urgent = True

    def on_receipt(self, peer: str, receipt: Receipt) -> int:
        """Returns how much the peer has newly paid for downloads."""
        if peer not in self.accounts and len(self.accounts) >= MAX_ACCOUNTS:
            return 0
        if receipt.earned > self.account(peer).paid:
            self._reconcile(peer, receipt)
        account = self.account(peer)
        increase = receipt.paid - account.earned
        if increase < 0 or (increase == 0 and receipt.seal == account.seal):
            return 0
        written_off = min(max(receipt.settled - account.forgiven, 0), increase)
        forgiven = account.forgiven + written_off
        self._update(replace(account, earned=receipt.paid, forgiven=forgiven, seal=receipt.seal))
        return increase - written_off

    def send_receipt(self, peer: str) -> None:
        account, receipted = self.account(peer), self._receipted.get(peer) or Account(peer)
        if (receipted.paid or account.earned) and peer in self._context.peers:
            paid = min(receipted.paid, MAX_TOTAL)  # past it only by settling an absurd receipt
            seal = self._seal(peer, paid)
            receipt = Receipt(paid, receipted.settled, account.earned, seal, account.seal)
            self._context.send(peer, receipt)

    def advance(self) -> None:
        while self._unwritten and self._context.is_due(self._unwritten[0].since + DISK_WAIT_S):
            self.on_recorded(self._unwritten[0].serial)
        if self._unwritten:
            self._context.wake_at(self._unwritten[0].since + DISK_WAIT_S)

    def write(self, usage: Usage, under_way: Callable[[], Usage], *, urgent: bool) -> int:
        """Emit a `Record` if anything has changed. Returns the serial that covers all so far."""
        if self._changed or urgent or usage != self._usage:
            accounts = tuple(self.accounts[peer] for peer in self._changed)
            self._serial += 1
            self._context.actions.append(
                Record(self._serial, accounts, usage, urgent or self._urgent, under_way())
            )
            if accounts:
                self._unwritten.append(_Unwritten(self._serial, accounts, self._context.now))
                self._context.wake_at(self._context.now + DISK_WAIT_S)
            self._changed.clear()
            self._usage, self._urgent = usage, False
        return self._serial

    def on_recorded(self, serial: int) -> None:
        paid: dict[str, None] = {}
        while self._unwritten and self._unwritten[0].serial <= serial:
            for account in self._unwritten.popleft().accounts:
                before = self._receipted.get(account.peer)
                if account.paid > (before.paid if before else 0):
                    paid[account.peer] = None
                self._receipted[account.peer] = account
        for peer in paid:
            self.send_receipt(peer)

    def _seal(self, peer: str, paid: int) -> int:
        """Returns a code of these figures (RFC 2104) that nobody can make without the secret."""
        if not paid:
            return 0
        text = f"receipt {self._context.id} {peer} {paid}"
        return int.from_bytes(hmac.digest(self._secret, text.encode(), "sha256")) % MAX_TOTAL

    def _reconcile(self, peer: str, receipt: Receipt) -> None:
        """The peer holds a receipt for more than these books ever paid it."""
        account, name = self.account(peer), self._context.peers[peer].name
        sealed = receipt.earned_seal == self._seal(peer, receipt.earned)
        if sealed or (self._rebuilt and not account.paid and not account.earned):
            self._update(replace(account, paid=receipt.earned))
            self._context.warn(
                "books-restored",
                peer,
                f"The ledger had lost payments to {name}, so the balance is taken from its books. "
                "Check it with `cmvsd ledger`.",
            )
        else:
            self._context.warn(
                "books-disagree",
                peer,
                f"{name} claims more than this device ever paid it, and the claim is ignored. "
                "If it is right, stop cmvsd and move the ledger away: a new one takes the peers' "
                "totals.",
            )

    def _update(self, account: Account) -> None:
        peer = self._context.peers.get(account.peer)
        if peer and peer.name != account.name:
            account = replace(account, name=peer.name)
        self.accounts[account.peer] = account
        self._changed[account.peer] = None
