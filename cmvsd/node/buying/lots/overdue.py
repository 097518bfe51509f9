"""Takes late lots back, so that their missing bytes are wanted again."""

from collections.abc import Callable, Iterable

from cmvsd.auction.market import Offer
from cmvsd.auction.turns import SLIP_S
from cmvsd.auction.worth import arrival_s
from cmvsd.node.buying.lots.purchase import Purchase, State
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import Fault

PATIENCE_SHARE = 0.25  # of the time until a lot is due, by which it may be late as well
RECHECK_S = 0.25
USUAL_UNANSWERED = 3  # lots of one segment, as when links die; each further one gets more time


class Overdue:
    def __init__(self, context: Context, suppliers: Suppliers, purchases: Purchases) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases

    def take_back(
        self, lots: Iterable[tuple[Purchase, float]], links: Callable[[], dict[str, Offer]]
    ) -> None:
        """Each lot comes with the time until it is due. `links` gives those that could step in.

        A late lot goes on if no other link would be quicker.
        """
        late = [lot for lot, due_s in lots if self._is_late(lot, due_s)]
        if not late:
            return
        self._context.wake_at(self._context.now + RECHECK_S)
        offers = links()
        for lot in late:  # a link that is late itself counts for what it has shown
            if lot.helper in offers and lot.received_bytes:
                offers[lot.helper] = offers[lot.helper].slowed_to(self._proven_mbps(lot))
            else:
                offers.pop(lot.helper, None)
        for lot in sorted(late, key=self._proven_mbps):
            others = [offer for link, offer in offers.items() if link != lot.helper]
            if lot.state is State.HEDGED or not others:
                continue
            if lot.waiting:  # the origin is slow, and may be no quicker through another link
                self._purchases.hedge(lot)
            elif _elsewhere_s(lot, others) < self._remaining_s(lot):
                offers.pop(lot.helper, None)
                self._take_back(lot)

    def _take_back(self, lot: Purchase) -> None:
        if lot.shared:  # its holder rests, or the same copy would be asked for again
            self._purchases.fail(lot, Failure(Fault.WIFI, "A copy was too slow to cross the WiFi."))
            return
        if lot.draft and not lot.answered:
            lot.draft.unanswered_lots += 1
        self._suppliers.doubt(lot.helper, self._proven_mbps(lot))
        self._purchases.cancel(lot)

    def _proven_mbps(self, lot: Purchase) -> float:
        return lot.received_bytes * 8e-6 / max(self._context.now - lot.starts_at, SLIP_S)

    def _is_late(self, lot: Purchase, due_s: float) -> bool:
        context = self._context
        patience_s = SLIP_S + PATIENCE_SHARE * due_s
        if not _is_divisible(lot):  # all that has come of it would be lost
            patience_s += PATIENCE_SHARE * (lot.promised_at - lot.starts_at)
        if lot.draft:  # or a tiny lot is taken back for ever, before a slow origin is told apart
            patience_s += SLIP_S * max(0, lot.draft.unanswered_lots - USUAL_UNANSWERED)
        context.wake_at(lot.starts_at + patience_s)
        context.wake_at(lot.promised_at + patience_s)
        if not (lot.quiet or context.is_due(lot.starts_at + patience_s)):
            return False
        return context.now + self._remaining_s(lot) > lot.promised_at + patience_s

    def _remaining_s(self, lot: Purchase) -> float:
        """The worst of the helper's word, the pace so far, and as long again as it is late."""
        now = self._context.now
        if lot.shared:  # a copy shows no progress
            return lot.remaining_s(now)
        at_pace_s = _missing_mbit(lot) / lot.pace_mbps(now)
        return max(lot.remaining_s(now), at_pace_s, now - lot.promised_at)


def _missing_mbit(lot: Purchase) -> float:
    return max(0, lot.size_bytes - lot.received_bytes) * 8e-6


def _is_divisible(lot: Purchase) -> bool:
    return any(claim.of.divisible for claim in lot.claims)


def _elsewhere_s(lot: Purchase, others: list[Offer]) -> float:
    """Returns how soon these links could bring what the lot lacks."""
    if not _is_divisible(lot):
        return min(arrival_s(link, lot.size_bytes) for link in others)
    free_s = min(arrival_s(link, 0) for link in others)
    return free_s + _missing_mbit(lot) / sum(link.rate_mbps for link in others)
