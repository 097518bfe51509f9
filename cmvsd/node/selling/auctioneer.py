"""Sells the next K lots of this device's link: the paper's Mechanisms 1 and 2.

A round opens shortly before the link falls free, so that the link does not idle, and only if
somebody has asked for one. It closes when all who were invited have answered, or at its window.
"""

import math
from dataclasses import dataclass, field

from cmvsd.auction.turns import TAIL_SHARE
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import (
    Tariff,
    grant_limit,
    lot_tariffs,
    marginal_scores,
    row_cost,
    size_weights,
    weighted_results,
)
from cmvsd.node.contract.actions import AuctionHeld, BidOutcome
from cmvsd.node.contract.messages import Announce, Bid, BidRow, Failed, Fault, Order, Result, Terms
from cmvsd.node.selling.grant import Grant
from cmvsd.node.selling.grants import RECHECK_S, Grants
from cmvsd.node.selling.terms import TermsOfSale

MIN_WINDOW_S = 0.25  # WiFi in power-saving mode needs more, which the round trips then show
MAX_WINDOW_S = 1.5
LEAD_S = 0.1  # the least margin for a download that ends sooner than estimated
ORDER_WAIT_S = 1.0  # beyond the window, for a winner's orders
MAX_IN_HAND = 5  # unfinished jobs at which no round opens, however short they look
MAX_NO_SHOWS = 5

_OVER_CAP = "The monthly cap has no room for it."
_OVER_CREDIT = "It would pass the bidder's credit limit."
_NO_TIME = "The auctioneer's own picture needs that time of the link."


@dataclass(slots=True)
class _Round:
    id: int
    opened_at: float
    closes_at: float
    terms: dict[str, Terms]  # for each invited bidder
    weights: dict[str, float]  # likewise
    awaited: set[str]
    bids: dict[str, tuple[BidRow, ...]] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # why a bidder had rows struck out


@dataclass(frozen=True, slots=True)
class _Lot:
    """Awarded, and waiting for the winner to claim it."""

    size_bytes: int
    tariff: Tariff
    expires_at: float


class Auctioneer:
    def __init__(
        self,
        context: Context,
        terms_of_sale: TermsOfSale,
        grants: Grants,
        penalties: Penalties,
    ) -> None:
        self._context = context
        self._terms_of_sale = terms_of_sale
        self._grants = grants
        self._penalties = penalties
        self._round: _Round | None = None
        self._lots: dict[tuple[str, int, int], _Lot] = {}  # by winner, auction and lot
        self.held = 0

    def on_bid(self, bidder: Peer, bid: Bid) -> None:
        bidder.interested = True
        if current := self._answered(bidder, bid.auction):
            k = current.terms[bidder.id].k
            if [len(row.lots) for row in bid.rows] == list(range(1, k + 1))[: len(bid.rows)]:
                current.bids[bidder.id] = bid.rows
            else:
                self._penalties.set_aside(bidder.id, "sent a malformed bid")

    def on_pass(self, bidder: Peer, auction: int) -> None:
        bidder.interested = False
        self._answered(bidder, auction)
        self._lots = {
            key: lot for key, lot in self._lots.items() if key[:2] != (bidder.id, auction)
        }

    def on_order(self, client: Peer, order: Order) -> None:
        if (client.id, order.job) in self._grants.open:
            return
        lot = self._lots.pop((client.id, order.auction, order.lot), None)
        if lot is None:
            failed = Failed(order.job, Fault.REFUSED, "It holds no award for this order.")
            self._context.send(client.id, failed)
            return
        client.no_shows = 0
        max_bytes = order.max_bytes
        if client is not self._context.own:
            max_bytes = min(max_bytes, grant_limit(lot.size_bytes))
        self._grants.add(Grant(client.id, order.job, lot.size_bytes, max_bytes, lot.tariff))

    def forget(self, peer: str) -> None:
        """Strike a bidder from the current round, and withdraw its awards."""
        self._lots = {key: lot for key, lot in self._lots.items() if key[0] != peer}
        if self._round:
            self._round.awaited.discard(peer)
            self._round.bids.pop(peer, None)

    def advance(self) -> None:
        if current := self._round:
            if current.awaited and not self._context.is_due(current.closes_at):
                self._context.wake_at(current.closes_at)
                return
            self._round = None
            self._close(current)
        if self._lots:
            self._expire_lots()
        # Results to this device's own bidder come first, or it would bid for the same bytes again.
        if not self._lots and not self._context.loopback:
            self._open()

    def _answered(self, bidder: Peer, auction: int) -> _Round | None:
        current = self._round
        if current is None or current.id != auction or bidder.id not in current.awaited:
            return None
        current.awaited.remove(bidder.id)
        bidder.round_trip_s += 0.25 * (self._context.now - current.opened_at - bidder.round_trip_s)
        return current

    def _open(self) -> None:
        context, grants = self._context, self._grants
        bidders = [
            peer
            for peer in self._context.peers.values()
            if peer.interested and self._terms_of_sale.refusal(peer) is None
        ]
        if not bidders or grants.link.silent_s(context.now):
            return
        round_trip_s = max(bidder.round_trip_s for bidder in bidders)
        backlog_s, link, wifi = grants.backlog_s(), grants.link, grants.wifi
        lead_s = link.latency_s + 2 * round_trip_s + max(LEAD_S, link.lump_s)
        waits_s = {
            bidder.id: max(backlog_s, wifi.backlog_s(bidder.id)) - lead_s
            for bidder in bidders
            if not wifi.is_full(bidder.id)
        }
        for wait_s in waits_s.values():
            if wait_s > 0:
                context.wake_at(context.now + max(wait_s, RECHECK_S))
        bidders = [bidder for bidder in bidders if waits_s.get(bidder.id, math.inf) <= 0]
        in_hand = sum(
            each.remaining_bytes > 0 and not each.document for each in grants.open.values()
        )
        if in_hand >= MAX_IN_HAND or not bidders:
            return
        if bidders != [context.own]:
            self._terms_of_sale.review()
        window_s = min(max(4 * round_trip_s, MIN_WINDOW_S), MAX_WINDOW_S)
        terms = {bidder.id: self._terms_of_sale.terms(bidder, backlog_s) for bidder in bidders}
        weights = {bidder.id: self._terms_of_sale.weight(bidder) for bidder in bidders}
        closes_at = context.now + window_s
        current = _Round(context.new_id(), context.now, closes_at, terms, weights, set(terms))
        self._round = current
        context.wake_at(current.closes_at)
        for bidder, its_terms in terms.items():
            context.send(bidder, Announce(current.id, its_terms, to_ms(window_s)))

    def _close(self, current: _Round) -> None:
        context = self._context
        window_s = current.closes_at - current.opened_at
        for late in current.awaited:
            peer = self._context.peers[late]
            peer.interested = False
            peer.round_trip_s = max(peer.round_trip_s, window_s / 2)
        # This device goes first, so that a tie sends nothing over WiFi.
        scores = {
            bidder: marginal_scores(current.terms[bidder], current.bids[bidder])
            for bidder in sorted(current.bids, key=lambda bidder: bidder != context.id)
        }
        terms = next(iter(current.terms.values()))
        k = terms.k
        if terms.by_megabit:
            for bidder, weight in size_weights(current.bids).items():
                current.weights[bidder] *= weight
        awards = self._award(current, scores, k)
        for bidder in current.terms:
            if award := awards.get(bidder):
                row = current.bids[bidder][award.count - 1]
                expires_at = context.now + window_s + ORDER_WAIT_S
                for i, tariff in enumerate(lot_tariffs(current.terms[bidder], row, award.damage)):
                    lot = _Lot(row.lots[i].size_bytes, tariff, expires_at)
                    self._lots[bidder, current.id, i] = lot
                context.send(bidder, award)
            elif bidder in current.bids or bidder in current.awaited:
                context.send(bidder, Result(current.id, 0, 0, ()))
        if current.bids:
            self._record(current, scores, awards, k)
        if awards:
            self.held += 1
        else:
            for bidder in current.bids:  # nobody's bid will do, so asking again would be polling
                self._context.peers[bidder].interested = False

    def _award(
        self, current: _Round, scores: dict[str, tuple[int, ...]], k: int
    ) -> dict[str, Result]:
        """Clear, trimming from `scores` each win that the owner's limits or picture rule out."""
        while True:
            awards = weighted_results(current.id, scores, current.weights, k)
            refusal = self._first_refusal(current, awards)
            if refusal is None:
                return awards
            bidder, reason = refusal
            current.refused[bidder] = reason
            scores[bidder] = scores[bidder][: awards[bidder].count - 1]
            if not scores[bidder]:
                del scores[bidder]

    def _first_refusal(self, current: _Round, awards: dict[str, Result]) -> tuple[str, str] | None:
        """Returns the first winner that cannot be served, and why not."""
        grants = self._grants
        room_bytes, rate_mbps = grants.room_bytes(), grants.link.rate_mbps(self._context.now)
        spare_s = self._terms_of_sale.spare_s * (1 + TAIL_SHARE) - grants.backlog_s()
        for bidder, award in awards.items():
            if bidder == self._context.id:
                continue
            peer, row = self._context.peers[bidder], current.bids[bidder][award.count - 1]
            size_bytes = sum(lot.size_bytes for lot in row.lots)
            payment = row_cost(current.terms[bidder], row) + award.damage
            room_bytes -= size_bytes
            short_of_credit = payment > self._grants.credit_room(bidder)
            peer.unmet_bytes = size_bytes if room_bytes < 0 else 0
            peer.unmet_price = payment if short_of_credit else 0
            spare_s -= size_bytes * 8e-6 / rate_mbps
            if room_bytes < 0:
                return bidder, _OVER_CAP
            if short_of_credit:
                return bidder, _OVER_CREDIT
            if spare_s < 0:
                return bidder, _NO_TIME
        return None

    def _record(
        self, current: _Round, scores: dict[str, tuple[int, ...]], awards: dict[str, Result], k: int
    ) -> None:
        bids = []
        for bidder, its_scores in scores.items():
            award = awards.get(bidder)
            row = current.bids[bidder][award.count - 1 if award else 0]
            cost = row_cost(current.terms[bidder], row)
            damage = award.damage if award else 0
            weight = current.weights[bidder]
            bids.append(BidOutcome(bidder, row, cost, bool(award), damage, its_scores, weight))
        # A bidder behind a slow WiFi hop was told less.
        rate_mbps = max(terms.rate_kbps for terms in current.terms.values()) / 1000
        refused = tuple(current.refused.items())
        self._context.actions.append(AuctionHeld(current.id, k, rate_mbps, tuple(bids), refused))

    def _expire_lots(self) -> None:
        for lot in self._lots.values():
            self._context.wake_at(lot.expires_at)
        for winner in {
            key[0]: None for key, lot in self._lots.items() if self._context.is_due(lot.expires_at)
        }:
            self.forget(winner)
            peer = self._context.peers[winner]
            peer.interested = False
            peer.no_shows += 1
            if peer.no_shows >= MAX_NO_SHOWS:
                peer.no_shows = 0
                self._penalties.set_aside(winner, "won auctions and ordered nothing")
