"""What this device would bid at one moment, on any link: the valuation's answer, in wire terms."""

from dataclasses import dataclass, replace
from functools import cached_property

from cmvsd.auction.market import Offer, Outlook, Pick, Row, Valuation, Want
from cmvsd.auction.valuations import valuation_for
from cmvsd.node.buying.forecast import Forecast
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import row_cost
from cmvsd.node.contract.messages import MAX_KBPS, MAX_PRICE, MICRO, BidRow, Lot, Terms


@dataclass(frozen=True, slots=True)
class Choice:
    """A row of a bid, with the segments behind it, which the auctioneer is not told."""

    row: BidRow
    picks: tuple[Pick, ...]


class Offers:
    def __init__(
        self, context: Context, suppliers: Suppliers, forecast: Forecast, links: list[Peer]
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self.forecast = forecast
        self.links = links

    @cached_property
    def by_link(self) -> dict[str, Offer]:
        return {link.id: self._suppliers.terms(link).offer() for link in self.links}

    def bid(self, helper: str, terms: Terms) -> tuple[Choice, ...]:
        """The truthful bid (Propositions 1 and 2), or nothing if no row could win."""
        offer = terms.offer()
        if (outlook := self._outlook(helper, offer)) is None:
            return ()
        wants = {want.index: want for want in outlook.wants}
        choices = [
            self._choice(row, wants, helper) for row in self._valuation().bid(offer, outlook)
        ]
        while choices and choices[-1].row.price <= row_cost(terms, choices[-1].row):
            choices.pop()
        return tuple(choices)

    def rent_per_mb(self, own_terms: Terms) -> float:
        offer = own_terms.offer()
        outlook = self._outlook(self._context.id, offer)
        return self._valuation().rent_per_mb(offer, outlook) if outlook else 0.0

    def _valuation(self) -> Valuation:
        settings = self._context.settings
        return valuation_for(settings.valuation, settings.bitrate_policy, settings.quality_desire)

    def _outlook(self, helper: str, offer: Offer) -> Outlook | None:
        if not self.forecast.wants or helper not in self.by_link:
            return None
        peers, own_id = self._context.peers, self._context.id
        cooperating = self._context.settings.cooperating
        rivals = [peer for peer in peers.values() if peer.watching and cooperating]
        offers = {
            k: v
            for k, v in self.by_link.items()
            if k == helper or not (peers[k].doubted or self.forecast.is_refused(k))
        }
        if own_id in offers and self._suppliers.own_is_on_trial():
            offers[own_id] = _at_least(offers[own_id], offer.rate_mbps)
        return self.forecast.outlook(helper, offers, rivals)

    def _choice(self, row: Row, wants: dict[int, Want], helper: str) -> Choice:
        lots = tuple(_lot(wants[pick.index], pick.level) for pick in row.picks)
        price = round(min(max(row.value * MICRO, 0), MAX_PRICE))
        picks = tuple(self.forecast.on_full_ladder(pick, helper) for pick in row.picks)
        return Choice(BidRow(lots, price), picks)


def _at_least(link: Offer, rate_mbps: float) -> Offer:
    """A link not yet measured may be as good as the one on offer, and a moment's wait is free."""
    speedup = max(1.0, rate_mbps / link.rate_mbps)
    return replace(link, rate_mbps=link.rate_mbps * speedup, queued_s=link.queued_s / speedup)


def _lot(want: Want, level: int) -> Lot:
    bitrate_kbps = round(want.ladder[level].bitrate_mbps * 1000)
    return Lot(min(max(bitrate_kbps, 1), MAX_KBPS), want.sizes_bytes[level])
