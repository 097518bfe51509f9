"""What this device would bid at one moment, on any link: the valuation's answer, in wire terms."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Offer, Outlook, Pick, Rival, Row, Valuation, Want
from cmvsd.auction.paper import Paper
from cmvsd.node.buying.bidding.forecast import Forecast
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import row_cost
from cmvsd.node.contract.messages import MAX_KBPS, MAX_PRICE, MICRO, BidRow, Lot, Terms
from cmvsd.node.selling.link_estimate import FLOOR_MBPS

VALUATIONS: dict[str, type[Lookahead | Paper]] = {"lookahead": Lookahead, "paper": Paper}
MAX_RIVAL_SEGMENT_S = 15.0  # so that no peer's word on its segments can sway this viewer's plan far
STRANDED_S = 2.0  # for which the picture has waited with nothing on order


@dataclass(frozen=True, slots=True)
class Choice:
    """A row of a bid, with the segments behind it, which the auctioneer is not told."""

    row: BidRow
    picks: tuple[Pick, ...]  # by the levels of the whole ladder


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
        """The links that do sell, as far as they are believed."""
        selling = (link for link in self.links if not self._suppliers.sells_nothing(link))
        return {link.id: self._suppliers.offer(link) for link in selling}

    def bid(self, helper: Peer, terms: Terms) -> tuple[Choice, ...]:
        """Returns the truthful bid (Propositions 1 and 2), or nothing if no row could win."""
        outlook = self._outlook(helper.id)
        if outlook is None:
            return ()
        offer = self._as_planned(helper.id, self._suppliers.offer(helper, terms))
        wants = {want.index: want for want in outlook.wants}
        choices = [
            self._choice(row, wants, helper.id) for row in self._valuation().bid(offer, outlook)
        ]
        while choices and choices[-1].row.price <= row_cost(terms, choices[-1].row):
            choices.pop()
        first = outlook.wants[0]
        if not choices and outlook.own_offer and first.neglected_s >= STRANDED_S:
            # Whatever its own link costs, that beats a picture which stands for good.
            cost = terms.cost(first.sizes_bytes[0]) + 1
            choices = [self._choice(Row((Pick(first.index, 0),), cost / MICRO), wants, helper.id)]
        return tuple(choices)

    def spare_s(self) -> float:
        """Returns how much of the own link's time the picture can do without."""
        own_id = self._context.id
        outlook = self._outlook(own_id)
        if outlook is None:
            return math.inf
        return self._valuation().spare_s(self.by_link[own_id], outlook)

    def share_mbps(self, with_companions: bool) -> float:
        """Of all links, in equal parts with its rivals, and with its companions too if so told."""
        places = {} if with_companions else self.forecast.companions.places
        rivals = sum(p.watching and p.id not in places for p in self._watchers())
        total_mbps = sum(offer.rate_mbps for offer in self.by_link.values())
        return max(total_mbps, FLOOR_MBPS) / (1 + rivals)

    def _watchers(self) -> list[Peer]:
        if not self._context.settings.cooperating:
            return []
        return [peer for peer in self._context.peers.values() if peer.watching]

    def _valuation(self) -> Valuation:
        settings = self._context.settings
        return VALUATIONS[settings.valuation](settings.bitrate_policy, settings.quality_desire)

    def _outlook(self, helper: str) -> Outlook | None:
        if not self.forecast.wants or all(link.id != helper for link in self.links):
            return None
        sole_link = len(self.links) == 1
        return self.forecast.outlook(helper, self._dependable, self._rivals, sole_link=sole_link)

    @cached_property
    def _dependable(self) -> dict[str, Offer]:
        """The links that the plan counts on."""
        links = (link for link in self.by_link if not self.forecast.is_refused(link))
        return {link: self._as_planned(link, self.by_link[link]) for link in links}

    @cached_property
    def _rivals(self) -> tuple[Rival, ...]:
        places = self.forecast.companions.places
        rivals = []
        for peer in self._watchers():
            if peer.id not in places:
                link = self._dependable.get(peer.id)
                weight = self._suppliers.weights(peer)[0]
                segment_s = min(peer.segment_s, MAX_RIVAL_SEGMENT_S)
                rivals.append(Rival(link.rate_mbps if link else 0.0, weight, segment_s))
        return tuple(rivals)

    def _as_planned(self, link: str, offer: Offer) -> Offer:
        """Returns the offer with what its owner keeps of it.

        A companion keeps nothing, since its link works for this viewer too, as far as the WiFi
        carries the copies.
        """
        peer, companions = self._context.peers[link], self.forecast.companions
        if link in companions.places:
            total_mbps = sum(
                self.by_link[each].rate_mbps for each in companions.places if each in self.by_link
            )
            if total_mbps > companions.wifi_mbps:
                return offer.slowed_to(offer.rate_mbps * companions.wifi_mbps / total_mbps)
            return offer
        if peer.watching:
            return replace(offer, kept=1 / self._suppliers.weights(peer)[1])
        return offer

    def _choice(self, row: Row, wants: dict[int, Want], helper: str) -> Choice:
        lots, picks = [], []
        begun: dict[int, int] = {}  # a segment's first lot fixes its level
        for pick in row.picks:
            want = wants[pick.index]
            choice = begun.setdefault(pick.index, pick.level)
            size_bytes = pick.size_bytes or want.sizes_bytes[choice]
            bitrate_kbps = min(max(round(want.ladder[choice] * 1000), 1), MAX_KBPS)
            lots.append(Lot(bitrate_kbps, size_bytes))
            level = self.forecast.level_of(pick.index, helper, choice)
            whole = size_bytes == want.sizes_bytes[choice]
            picks.append(Pick(pick.index, level, None if whole else size_bytes))
        price = round(min(max(row.value * MICRO, 0), MAX_PRICE))
        return Choice(BidRow(tuple(lots), price), tuple(picks))
