"""What this device would bid at one moment, on any link: the valuation's answer, in wire terms."""

from dataclasses import dataclass
from functools import cached_property

from cmvsd.auction.market import Offer, Pick, Row, Want
from cmvsd.auction.valuations import valuation_for
from cmvsd.node.context import Context
from cmvsd.node.messages import MAX_KBPS, MAX_PRICE, MICRO, BidRow, Lot, Terms
from cmvsd.node.outlook import Survey
from cmvsd.node.peers import Peers
from cmvsd.node.pricing import row_cost
from cmvsd.node.suppliers import Suppliers


@dataclass(frozen=True, slots=True)
class Choice:
    """A row of a bid, with the segments behind it, which the auctioneer is not told."""

    row: BidRow
    picks: tuple[Pick, ...]


class Prospects:
    def __init__(
        self, context: Context, peers: Peers, suppliers: Suppliers, survey: Survey
    ) -> None:
        self._context = context
        self._peers = peers
        self._suppliers = suppliers
        self.survey = survey
        self.links = suppliers.usable()

    @cached_property
    def offers(self) -> dict[str, Offer]:
        return {link.id: self._suppliers.terms(link).offer() for link in self.links}

    def bid(self, helper: str, terms: Terms) -> tuple[Choice, ...]:
        """The truthful bid (Propositions 1 and 2), or nothing if no row could win."""
        if not self.survey.wants or helper not in self.offers:
            return ()
        settings, peers = self._context.settings, self._peers
        rivals = [peer for peer in peers.values() if peer.watching and settings.cooperating]
        offers = {k: v for k, v in self.offers.items() if k == helper or not peers[k].doubted}
        outlook = self.survey.outlook(helper, offers, rivals)
        if outlook is None:
            return ()
        valuation = valuation_for(
            settings.valuation, settings.bitrate_policy, settings.quality_desire
        )
        wants = {want.index: want for want in outlook.wants}
        choices = [self._choice(row, wants) for row in valuation.bid(terms.offer(), outlook)]
        while choices and choices[-1].row.price <= row_cost(terms, choices[-1].row):
            choices.pop()
        return tuple(choices)

    def _choice(self, row: Row, wants: dict[int, Want]) -> Choice:
        lots = tuple(_lot(wants[pick.index], pick.level) for pick in row.picks)
        price = round(min(max(row.value * MICRO, 0), MAX_PRICE))
        return Choice(BidRow(lots, price), tuple(map(self.survey.on_full_ladder, row.picks)))


def _lot(want: Want, level: int) -> Lot:
    bitrate_kbps = round(want.ladder[level].bitrate_mbps * 1000)
    return Lot(min(max(bitrate_kbps, 1), MAX_KBPS), want.sizes_bytes[level])
