"""Pays helpers for all that they carried, however a job ended.

A viewer pays by its own count of its tunnels' bytes. When a job breaks off, some bytes have crossed
the helper's uplink and never reach the viewer. It takes the helper's word for those, within limits.
"""

from dataclasses import dataclass

from cmvsd.node.common.books import Books
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import Tariff
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.messages import Bill

MAX_UNSEEN_BYTES = 512 * 1024  # of one job, and never more than the viewer saw of it
MAX_TABS = 1024  # a tab outlives a job that broke off, since its bill may yet come


@dataclass(slots=True)
class _Tab:
    helper: str
    tariff: Tariff
    counted_bytes: int = 0
    billed_bytes: int = 0
    paid_bytes: int = 0
    blamed: bool = False  # the job broke on the helper's way to the origin


class Payments:
    def __init__(self, books: Books, penalties: Penalties) -> None:
        self._books = books
        self._penalties = penalties
        self._tabs: Recent[int, _Tab] = Recent(MAX_TABS)  # by job; the own link has none

    def open(self, job: int, helper: str, tariff: Tariff) -> None:
        self._tabs[job] = _Tab(helper, tariff)

    def blame(self, job: int) -> None:
        if tab := self._tabs.get(job):
            tab.blamed = True

    def on_delivered(self, job: int, carried_bytes: int) -> int:
        """Returns the job's price."""
        tab = self._tabs.pop(job, None)
        if tab is None:
            return 0
        tab.counted_bytes = carried_bytes
        self._pay(tab)
        self._penalties.on_delivered(tab.helper, carried_bytes)
        return tab.tariff.charge(tab.paid_bytes)

    def on_broken(self, job: int, carried_bytes: int, kept_bytes: int) -> int:
        """Returns the job's price so far. The bytes that are kept of it are no loss."""
        tab = self._tabs.get(job)
        if tab is None:
            return 0
        tab.counted_bytes = carried_bytes
        self._pay(tab)
        if tab.blamed and carried_bytes > kept_bytes:
            self._penalties.on_loss(tab.helper, carried_bytes - kept_bytes)
        return tab.tariff.charge(tab.paid_bytes)

    def on_bill(self, helper: str, bill: Bill) -> None:
        tab = self._tabs.get(bill.job)
        if tab and tab.helper == helper:
            tab.billed_bytes = bill.size_bytes
            self._pay(tab)

    def _pay(self, tab: _Tab) -> None:
        """Pays what is still due. The count and the bill may come in either order."""
        credible_bytes = tab.counted_bytes + min(tab.counted_bytes, MAX_UNSEEN_BYTES)
        due_bytes = max(tab.counted_bytes, min(tab.billed_bytes, credible_bytes))
        if due_bytes > tab.paid_bytes:
            amount = tab.tariff.charge(due_bytes) - tab.tariff.charge(tab.paid_bytes)
            self._books.pay(tab.helper, amount, due_bytes - tab.paid_bytes)
            tab.paid_bytes = due_bytes
