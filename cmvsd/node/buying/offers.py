"""What this device would bid at one moment, on any link: the valuation's answer, in wire terms."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Offer, Outlook, Pick, Reserve, Rival, Row, Valuation, Want
from cmvsd.auction.paper import Paper
from cmvsd.node.buying.forecast import Forecast
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import row_cost
from cmvsd.node.contract.messages import MAX_KBPS, MAX_PRICE, MICRO, BidRow, Lot, Terms

VALUATIONS: dict[str, type[Lookahead | Paper]] = {"lookahead": Lookahead, "paper": Paper}
MAX_TURN_S = 15.0  # so that no peer's word on its segments can drive this viewer's prices up far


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
        return {link.id: self._offer(link, self._suppliers.terms(link)) for link in self.links}

    def bid(self, helper: str, terms: Terms) -> tuple[Choice, ...]:
        """The truthful bid (Propositions 1 and 2), or nothing if no row could win."""
        offer = self._offer(self._context.peers[helper], terms)
        if helper == self._context.id and self._suppliers.own_is_untried():
            offer = _priced_as_fastest(offer, self.by_link.values())
        if (outlook := self._outlook(helper, offer)) is None:
            return ()
        wants = {want.index: want for want in outlook.wants}
        rows = self._valuation().bid(offer, outlook)
        choices = [self._choice(row, wants, helper) for row in rows]
        while choices and choices[-1].row.price <= row_cost(terms, choices[-1].row):
            choices.pop()
        first = outlook.wants[0]
        if not choices and outlook.own_offer and self.forecast.is_stranded_at(first):
            # Whatever its own link costs, that beats a picture which stands for good.
            cost = terms.cost(first.sizes_bytes[0]) + 1
            choices = [self._choice(Row((Pick(first.index, 0),), cost / MICRO), wants, helper)]
        return tuple(choices)

    def reserve(self) -> Reserve:
        own_id = self._context.id
        own = self.by_link.get(own_id)
        outlook = own and self._outlook(own_id, own, with_staked=True)
        return self._valuation().reserve(own, outlook) if own and outlook else Reserve()

    def share_mbps(self, with_companions: bool) -> float:
        """Of all links, in equal parts with its rivals, and with its companions too if so told."""
        places = {} if with_companions else self.forecast.companions.places
        rivals = sum(p.watching and p.id not in places for p in self._context.peers.values())
        return sum(offer.rate_mbps for offer in self.by_link.values()) / (1 + rivals)

    def _offer(self, link: Peer, terms: Terms) -> Offer:
        return terms.offer(kept=1 / self._suppliers.weights(link)[1] if link.watching else 0.0)

    def _valuation(self) -> Valuation:
        settings = self._context.settings
        return VALUATIONS[settings.valuation](settings.bitrate_policy, settings.quality_desire)

    def _outlook(self, helper: str, offer: Offer, *, with_staked: bool = False) -> Outlook | None:
        if not self.forecast.wants or helper not in self.by_link:
            return None
        peers, own_id = self._context.peers, self._context.id
        offers = {
            k: v
            for k, v in self.by_link.items()
            if k == helper or not (peers[k].doubted or self.forecast.is_failing(k))
        }
        if own_id in offers and self._suppliers.own_is_on_trial():
            offers[own_id] = _at_least(offers[own_id], offer.rate_mbps)
        offers |= self._companions_links(offers)
        places = self.forecast.companions.places
        watching = (p for p in peers.values() if p.watching and self._context.settings.cooperating)
        rivals = tuple(self._rival(p, offers.get(p.id)) for p in watching if p.id not in places)
        return self.forecast.outlook(helper, offers, rivals, with_staked)

    def _companions_links(self, offers: dict[str, Offer]) -> dict[str, Offer]:
        """They work for this viewer at no rent, as far as the WiFi carries the copies."""
        companions = self.forecast.companions
        links = {name: offers[name] for name in companions.places if name in offers}
        total_mbps = sum(link.rate_mbps for link in links.values())
        carried = companions.wifi_mbps / max(total_mbps, companions.wifi_mbps)
        own = offers.get(self._context.id)
        price = own.price_per_mbit if own else min(x.price_per_mbit for x in offers.values())
        return {
            name: Offer(x.k, 8 * price, 0.0, carried * x.rate_mbps, x.latency_s, x.queued_s)
            for name, x in links.items()
        }

    def _rival(self, peer: Peer, link: Offer | None) -> Rival:
        segment_s = min(peer.segment_s or self.forecast.wants[0].duration_s, MAX_TURN_S)
        return Rival(link.rate_mbps if link else 0.0, self._suppliers.weights(peer)[0], segment_s)

    def _choice(self, row: Row, wants: dict[int, Want], helper: str) -> Choice:
        lots = tuple(_lot(wants[pick.index], pick.level) for pick in row.picks)
        price = round(min(max(row.value * MICRO, 0), MAX_PRICE))
        picks = tuple(self.forecast.on_full_ladder(pick, helper) for pick in row.picks)
        return Choice(BidRow(lots, price), picks)


def _at_least(link: Offer, rate_mbps: float) -> Offer:
    """A link not yet measured may be as good as the one on offer, and a moment's wait is free."""
    speedup = max(1.0, rate_mbps / link.rate_mbps)
    return replace(link, rate_mbps=link.rate_mbps * speedup, queued_s=link.queued_s / speedup)


def _priced_as_fastest(link: Offer, links: Iterable[Offer]) -> Offer:
    """A guessed rate must not make a link look dear, or it would get no work to prove itself on."""
    fastest_mbps = max(each.rate_mbps for each in (link, *links))
    return replace(link, cost_per_s=link.cost_per_s * (link.rate_mbps / fastest_mbps))


def _lot(want: Want, level: int) -> Lot:
    bitrate_kbps = round(want.ladder[level] * 1000)
    return Lot(min(max(bitrate_kbps, 1), MAX_KBPS), want.sizes_bytes[level])
