"""What this device would bid at one moment, on any link: the valuation's answer, in wire terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cmvsd.auction.loading import (
    BUILT_IN,
    ValuationError,
    blaming,
    check_rows,
    check_spare_s,
    load_valuation,
)
from cmvsd.auction.market import Offer, Outlook, Pick, Rival, Row, Want
from cmvsd.auction.turns import MIN_LOT_BYTES, TAIL_SHARE
from cmvsd.auction.valuation import TOO_DEAR, NoBid, Valuation
from cmvsd.node.buying.bidding.forecast import Forecast
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import row_cost
from cmvsd.node.contract.actions import ValuationFailed
from cmvsd.node.contract.messages import MAX_KBPS, MAX_PRICE, MICRO, BidRow, Lot, Terms
from cmvsd.node.selling.link_estimate import FLOOR_MBPS

MAX_RIVAL_SEGMENT_S = 15.0  # so that no peer's word on its segments can sway this viewer's plan far
STRANDED_S = 2.0  # for which the picture has waited with nothing on order
PROBE_BYTES = (1 + TAIL_SHARE) * MIN_LOT_BYTES
MAX_REASON = 200  # characters of a valuation's reason to pass

_NOTHING_WANTED = "The buffer has no room, or all that it has room for is on order."
_NOT_FOR_THIS_LINK = "What is missing is left to other links or to a copy, or has failed here."
_OUT_OF_USE = "The link is not used for now, since it has failed or the origin refuses it."
_PICTURE_WAITS = NoBid("The picture waits for an earlier segment than this link would bring.")
_NO_REASON = "The valuation made no bid."


@dataclass(frozen=True, slots=True)
class Choice:
    """A row of a bid, with the segments behind it, which the auctioneer is not told."""

    row: BidRow
    picks: tuple[Pick, ...]  # by the levels of the whole ladder


@dataclass(frozen=True, slots=True)
class Decision:
    """The rows of a bid, or else the reason to pass."""

    choices: tuple[Choice, ...] = ()
    reason: str = ""


class Offers:
    def __init__(
        self, context: Context, suppliers: Suppliers, forecast: Forecast, links: list[Peer]
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self.forecast = forecast
        self.links = links

    @property
    def valuation(self) -> Valuation:
        return self._valuation_called(self._context.settings.valuation)

    @cached_property
    def by_link(self) -> dict[str, Offer]:
        """The links that do sell, as far as they are believed."""
        selling = (link for link in self.links if not self._suppliers.sells_nothing(link))
        return {link.id: self._suppliers.offer(link) for link in selling}

    def decide(self, helper: Peer, terms: Terms) -> Decision:
        """Returns the truthful bid (Propositions 1 and 2), unless no row could win."""
        outlook = self._outlook(helper.id)
        if outlook is None:
            return Decision(reason=self._why_nothing_is_wanted(helper))
        offer = self._as_planned(helper.id, self._suppliers.offer(helper, terms))
        wants = {want.index: want for want in outlook.wants}
        rows = self._in_order(self._rows(offer, outlook), wants)
        choices = [self._choice(row, wants, helper.id) for row in rows]
        while choices and choices[-1].row.price <= row_cost(terms, choices[-1].row):
            choices.pop()
        if choices:
            return Decision(tuple(choices))
        first = outlook.wants[0]
        if outlook.own_offer and first.neglected_s >= STRANDED_S:
            # Whatever its own link costs, that beats a picture which stands for good.
            cost = terms.cost(first.sizes_bytes[0]) + 1
            row = Row((Pick(first.index, 0),), cost / MICRO)
            return Decision((self._choice(row, wants, helper.id),))
        if isinstance(rows, NoBid):
            return Decision(reason=str(rows.reason)[:MAX_REASON])
        return Decision(reason=TOO_DEAR.reason if rows else _NO_REASON)

    def spare_s(self) -> float:
        """Returns how much of the own link's time the picture can do without."""
        own_id = self._context.id
        outlook = self._outlook(own_id)
        if outlook is None:
            return math.inf
        name, own = self._context.settings.valuation, self.by_link[own_id]
        if name in BUILT_IN:
            return self.valuation.spare_s(own, outlook)
        try:
            with blaming(name):
                return check_spare_s(self.valuation.spare_s(own, outlook))
        except ValuationError as error:
            return self._stand_in(error).spare_s(own, outlook)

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

    def _valuation_called(self, name: str) -> Valuation:
        settings = self._context.settings
        return load_valuation(name, settings.bitrate_policy, settings.quality_desire)

    def _rows(self, offer: Offer, outlook: Outlook) -> Sequence[Row]:
        name = self._context.settings.valuation
        if name in BUILT_IN:
            return self.valuation.bid(offer, outlook)
        try:
            with blaming(name):
                return check_rows(self.valuation.bid(offer, outlook), offer, outlook)
        except ValuationError as error:
            return self._stand_in(error).bid(offer, outlook)

    def _in_order(self, rows: Sequence[Row], wants: dict[int, Want]) -> Sequence[Row]:
        """Withholds a bid that passes over the awaited segment, whatever the valuation says.

        The smallest lot is let through, since only that can show that a dead link is back.
        """
        for row in rows:
            if not all(self.forecast.passes_over(pick.index) for pick in row.picks):
                continue
            for pick in row.picks:
                size_bytes = pick.size_bytes or wants[pick.index].sizes_bytes[pick.level]
                if size_bytes > PROBE_BYTES:
                    return _PICTURE_WAITS
        return rows

    def _stand_in(self, error: ValuationError) -> Valuation:
        """Reports the fault of a user's valuation, and returns one to keep the picture moving."""
        self._context.warn("valuation-failed", "", f"{error} Meanwhile lookahead bids for it.")
        self._context.actions.append(ValuationFailed(str(error)))
        return self._valuation_called("lookahead")

    def _why_nothing_is_wanted(self, helper: Peer) -> str:
        if not self.forecast.wants:
            return _NOTHING_WANTED
        if all(link.id != helper.id for link in self.links):
            return _OUT_OF_USE
        return _NOT_FOR_THIS_LINK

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
