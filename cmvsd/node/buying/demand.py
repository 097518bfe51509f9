"""Decides which auctioneers to ask for an invitation, since an idle one does not poll."""

import math

from cmvsd.node.buying.bidder import Bidder
from cmvsd.node.buying.forecast import is_comfortable
from cmvsd.node.buying.purchases import Purchases
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.buying.video.schedule import Schedule
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer

RECONSIDER_S = 0.4  # how often links that were passed over are weighed again
RECONSIDER_SLACK_S = 0.2
STRANDED_S = 2.0  # after which the links that were asked in vain are not counted on
_TOO_DEAR = (
    "The video waits, because every link asks more for the next segment than it is worth. "
    "Raise viewer.quality_desire here, or ask a link's owner to lower sharing.price_per_gb, "
    "sharing.energy_price_per_hour or, if they are watching, viewer.quality_desire."
)


class Demand:
    def __init__(
        self, context: Context, suppliers: Suppliers, purchases: Purchases, bidder: Bidder
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._bidder = bidder
        self._considered: tuple[int, int, int] | None = None  # the revisions at the last look
        self._reconsider_at = -math.inf
        self._stranded_since = math.inf

    def reconsider(self) -> None:
        self._considered = None

    def follow(self, schedule: Schedule | None) -> None:
        """Buy for another video, or for another place in it, or for none."""
        self._bidder.follow(schedule)
        self._stranded_since = math.inf

    def advance(self, schedule: Schedule | None) -> list[Peer]:
        """Returns the auctioneers that must now be told of demand."""
        context = self._context
        if schedule is None or schedule.first_missing() is None:
            self._stranded_since = math.inf
            return []
        revisions = (schedule.revision, self._purchases.revision, self._bidder.revision)
        if revisions == self._considered and not self._is_due():
            return []
        self._considered, self._reconsider_at = revisions, context.now + RECONSIDER_S
        self._is_due()

        offers = self._bidder.offers(schedule)
        offers.forecast.abandon_slipping(offers.by_link)
        needy = not is_comfortable(schedule)
        links = [
            link
            for link in offers.links
            if not link.asked
            and (needy or link.outbid_until <= context.now)
            and offers.bid(link.id, self._suppliers.terms(link))
        ]
        if not links:
            self._break_deadlock(schedule, offers.links)
        return links

    def _is_due(self) -> bool:
        return self._context.reached(self._reconsider_at, RECONSIDER_SLACK_S)

    def _break_deadlock(self, schedule: Schedule, links: list[Peer]) -> None:
        """Acts when the picture waits, and nothing is under way that could move it."""
        now, missing = self._context.now, schedule.first_missing()
        if not (missing and schedule.is_waiting_for(missing)) or self._purchases.open:
            self._stranded_since = math.inf
            return
        self._stranded_since = min(self._stranded_since, now)
        stranded = now - self._stranded_since >= STRANDED_S
        asked = [link for link in links if link.asked]
        for link in asked:  # one that quotes well and never sells must not keep it from the others
            link.doubted |= stranded
        if stranded or not asked:  # a step down may cost more than any segment is worth
            schedule.played = None
        missing.stranded |= stranded
        tried_all = 0 < len(links) == len(self._suppliers.willing())
        too_dear = stranded and tried_all and not asked
        if too_dear and not schedule.failures.concern(missing.segment.index):
            self._context.warn("no-link", "segment price", _TOO_DEAR, STRANDED_S)
