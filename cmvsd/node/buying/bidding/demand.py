"""Decides which auctioneers to ask for an invitation, since an idle one does not poll."""

import math
from dataclasses import replace

from cmvsd.node.buying.bidding.bidder import Bidder
from cmvsd.node.buying.bidding.offers import STRANDED_S, Offers
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.contract.messages import MAX_MS

RECONSIDER_S = 0.4  # how often links that were passed over are weighed again
RECONSIDER_SLACK_S = 0.2
WARN_S = STRANDED_S / 2  # before the own link is taken at any price, which would hide the cause
_TOO_DEAR = (
    "The video waits, because every link asks more for the next segment than it is worth. "
    "Raise viewer.quality_desire here, or ask a link's owner to lower sharing.price_per_gb or "
    "sharing.energy_price_per_hour."
)


class Demand:
    def __init__(
        self, context: Context, suppliers: Suppliers, purchases: Purchases, bidder: Bidder
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._bidder = bidder
        self._considered: tuple[int, int] | None = None  # the revisions at the last look
        self._reconsider_at = self._changes_at = -math.inf

    def reconsider(self) -> None:
        self._considered = None

    def is_stale(self, schedule: Schedule) -> bool:
        """Whether something is missing, and things have changed or aged since the last look."""
        if schedule.first_missing() is None:
            return False
        changed = (schedule.revision, self._purchases.revision) != self._considered
        return changed or self._context.is_due(min(self._reconsider_at, self._changes_at))

    def look(self, schedule: Schedule, offers: Offers) -> list[Peer]:
        """Returns the auctioneers that must now be told of demand."""
        self._considered = (schedule.revision, self._purchases.revision)
        self._reconsider_at = self._context.now + RECONSIDER_S
        links = [link for link in offers.links if self._is_worth_asking(link, schedule, offers)]
        self._changes_at = offers.forecast.changes_at
        for link in offers.links:
            if link is not self._context.own:
                self._suppliers.expect_invitation(link)
        if not links:
            self._warn_if_too_dear(schedule, offers)
        return links

    def wake(self, schedule: Schedule) -> None:
        if schedule.first_missing() is not None:
            self._context.wake_at(self._reconsider_at, RECONSIDER_SLACK_S)
            self._context.wake_at(self._changes_at)

    def _is_worth_asking(self, link: Peer, schedule: Schedule, offers: Offers) -> bool:
        """A link announces itself only when it is about to be free, so it is weighed as free."""
        staying_away = schedule.is_comfortable and not self._context.is_due(link.outbid_until)
        if link.asked or staying_away:
            return False
        terms = replace(self._suppliers.terms(link), queued_ms=0, turn_ms=MAX_MS)
        decision = offers.decide(link, terms)
        if not decision.choices:
            self._bidder.note_absence(link, decision.reason)
        return bool(decision.choices)

    def _warn_if_too_dear(self, schedule: Schedule, offers: Offers) -> None:
        missing = schedule.first_missing()
        if missing is None or self._purchases.open or schedule.neglected_s(missing) < WARN_S:
            return
        tried_all = 0 < len(offers.links) == len(self._suppliers.willing())
        asked = any(link.asked for link in offers.links)
        if tried_all and not asked and not schedule.failures.concern(missing.segment.index):
            self._context.warn("no-link", "segment price", _TOO_DEAR, 2 * STRANDED_S)
