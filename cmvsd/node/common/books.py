"""Accounts with peers, and the rule that nothing is acknowledged before it is on disk."""

from collections import deque
from dataclasses import replace

from cmvsd.node.common.context import Context
from cmvsd.node.contract.actions import Record
from cmvsd.node.contract.messages import MAX_TOTAL, Receipt
from cmvsd.node.contract.records import Account, Stored, Usage

MAX_ACCOUNTS = 4096  # beyond this, a receipt from a device never traded with opens none
MAX_UNWRITTEN = 256  # records awaiting a disk that does not answer; older ones are merged


class Books:
    def __init__(self, context: Context, stored: Stored) -> None:
        self._context = context
        self._rebuilt = stored.rebuilt
        self.accounts = {account.peer: account for account in stored.accounts}
        self._durable = dict(self.accounts)
        self._changed: dict[str, None] = {}  # a set that keeps its order, so that runs replay
        self._urgent = False
        self._usage = stored.usage
        self._serial = 0
        self._unwritten: deque[tuple[int, tuple[Account, ...]]] = deque()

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
            self._reconcile(peer, receipt.earned)
        account = self.account(peer)
        increase = receipt.paid - account.earned
        if increase <= 0:
            return 0
        written_off = min(max(receipt.settled - account.forgiven, 0), increase)
        self._update(replace(account, earned=receipt.paid, forgiven=account.forgiven + written_off))
        return increase - written_off

    def send_receipt(self, peer: str) -> None:
        account = self._durable.get(peer)
        if account and (account.paid or account.earned) and peer in self._context.peers:
            paid = min(account.paid, MAX_TOTAL)  # past it only by settling a peer's absurd receipt
            self._context.send(peer, Receipt(paid, account.settled, account.earned))

    def write(self, usage: Usage, *, urgent: bool) -> int:
        """Emit a `Record` if anything has changed. Returns the serial that covers all so far."""
        if self._changed or urgent or usage != self._usage:
            accounts = tuple(self.accounts[peer] for peer in self._changed)
            self._serial += 1
            self._context.actions.append(
                Record(self._serial, accounts, usage, urgent or self._urgent)
            )
            if len(self._unwritten) >= MAX_UNWRITTEN:
                merged = {a.peer: a for a in (*self._unwritten.pop()[1], *accounts)}
                accounts = tuple(merged.values())
            self._unwritten.append((self._serial, accounts))
            self._changed.clear()
            self._usage, self._urgent = usage, False
        return self._serial

    def on_recorded(self, serial: int) -> None:
        paid: dict[str, None] = {}
        while self._unwritten and self._unwritten[0][0] <= serial:
            for account in self._unwritten.popleft()[1]:
                before = self._durable.get(account.peer)
                if account.paid > (before.paid if before else 0):
                    paid[account.peer] = None
                self._durable[account.peer] = account
        for peer in paid:
            self.send_receipt(peer)

    def _reconcile(self, peer: str, claimed: int) -> None:
        """The peer holds a receipt for more than these books ever paid it."""
        account, name = self.account(peer), self._context.peers[peer].name
        if self._rebuilt and not account.paid and not account.earned:
            self._update(replace(account, paid=claimed))
            self._context.warn(
                "books-restored",
                peer,
                f"The ledger was lost, so the balance with {name} is taken from its books. "
                "Check it with `cmvsd ledger`.",
            )
        else:
            self._context.warn(
                "books-disagree",
                peer,
                f"{name} claims more than this device ever paid it, and the claim is ignored. "
                "If this device's ledger came from a backup, stop cmvsd and move the ledger "
                "away: a new one takes the peers' totals.",
            )

    def _update(self, account: Account) -> None:
        peer = self._context.peers.get(account.peer)
        if peer and peer.name != account.name:
            account = replace(account, name=peer.name)
        self.accounts[account.peer] = account
        self._changed[account.peer] = None
