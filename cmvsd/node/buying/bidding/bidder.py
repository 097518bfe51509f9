"""Bids for this device's video in every auction that it is invited to, and orders what it wins.

A bid names sizes and a price, and no bytes. Several auctions can thus be open at once, and
whichever is won first takes the earliest bytes that nobody is fetching by then.
"""

from dataclasses import dataclass

from cmvsd.auction import displaced
from cmvsd.auction.market import Pick
from cmvsd.media.presentation import MAX_SEGMENT_BYTES
from cmvsd.node.buying.bidding.forecast import Forecast
from cmvsd.node.buying.bidding.offers import Decision, Offers
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import SURPRISE, Tariff, lot_tariffs, row_cost, with_overhead
from cmvsd.node.contract.actions import BidAnswered, BidOutcome, Passed
from cmvsd.node.contract.messages import Announce, Bid, BidRow, Order, Pass, Result, Terms

# If every viewer bid at every link, messages would grow with the square of the group. So a loser
# stays away from that link for some segments for each link beyond the first few.
FEW_LINKS = 3
STAY_AWAY_SEGMENTS = 0.75
MAX_STAY_AWAY_S = 20.0
STALE_VALUE = 0.9  # of an award's price, below which its bytes are no longer worth it

_NO_VIDEO = "No video is open."
_LAPSED = "It won with a bid that it had since withdrawn, as after a seek."
_OVERCHARGED = "It won, but was charged more than the auction's rules allow."
_STALE = "It won, but by then those bytes were ordered elsewhere, or no longer worth the price."
_OUTBID = "It was outbid, and stays away for a while, since it has enough in hand."


@dataclass(frozen=True, slots=True)
class _OpenBid:
    auction: int
    terms: Terms
    rows: tuple[BidRow, ...]


class Bidder:
    def __init__(
        self, context: Context, suppliers: Suppliers, purchases: Purchases, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._penalties = penalties
        self._schedule: Schedule | None = None
        self._bids: dict[str, _OpenBid] = {}  # by auctioneer
        self._reasons: dict[str, str] = {}  # for its pass at each link, until it bids there again
        self.won = 0

    def follow(self, schedule: Schedule | None) -> None:
        self._schedule = schedule
        self._bids.clear()
        self._reasons.clear()

    def forget(self, peer: str) -> None:
        self._bids.pop(peer, None)
        self._reasons.pop(peer, None)

    def offers(self, schedule: Schedule) -> Offers:
        forecast = Forecast(self._context, schedule, self._purchases)
        links = self._suppliers.usable(schedule.admission)
        return Offers(self._context, self._suppliers, forecast, links)

    def note_absence(self, auctioneer: Peer, reason: str) -> None:
        """Records why a link is not asked for an invitation, unless that is known already."""
        if self._reasons.get(auctioneer.id) != reason:
            self._record_pass(auctioneer, None, reason)

    def on_announce(self, auctioneer: Peer, announce: Announce) -> None:
        if announce.auction <= auctioneer.last_auction:
            return
        auctioneer.last_auction = announce.auction
        auctioneer.terms, auctioneer.terms_at = announce.terms, self._context.now
        auctioneer.refusal = None
        self.forget(auctioneer.id)
        decision = Decision(reason=_NO_VIDEO)
        if self._schedule:
            decision = self.offers(self._schedule).decide(auctioneer, announce.terms)
        if not decision.choices:
            self._pass(auctioneer, announce.auction, decision.reason)
            return
        rows = tuple(choice.row for choice in decision.choices)
        self._bids[auctioneer.id] = _OpenBid(announce.auction, announce.terms, rows)
        auctioneer.asked = True
        self._context.send(auctioneer.id, Bid(announce.auction, rows))

    def on_result(self, auctioneer: Peer, result: Result) -> None:
        bid = self._bids.get(auctioneer.id)
        if bid is None or bid.auction != result.auction or self._schedule is None:
            if result.count:
                self._pass(auctioneer, result.auction, _LAPSED)
            return
        self.forget(auctioneer.id)
        if auctioneer is not self._context.own and result.count <= len(bid.rows):
            self._record_result(auctioneer, bid, result)
        if not result.count:
            self._stay_away(self._schedule, auctioneer, result.auction)
        elif not _is_fair(bid, result):
            self._penalties.set_aside(auctioneer.id, "charged more than the auction's rules allow")
            self._pass(auctioneer, result.auction, _OVERCHARGED)
        elif self._claim(self._schedule, auctioneer, bid, result) < result.count:
            self._pass(auctioneer, result.auction, _STALE)

    def _claim(self, schedule: Schedule, helper: Peer, bid: _OpenBid, result: Result) -> int:
        """Order the lots that were won, as far as they are still wanted. Returns how many."""
        won = bid.rows[result.count - 1]
        choices = self.offers(schedule).decide(helper, bid.terms).choices[: result.count]
        if not choices:
            return 0
        wanted = choices[-1]
        price_per_byte = (row_cost(bid.terms, won) + result.damage) / _size_bytes(won)
        if wanted.row.price / _size_bytes(wanted.row) < STALE_VALUE * price_per_byte:
            return 0
        self.won += 1
        offer = self._suppliers.offer(helper, bid.terms)
        starts_at = self._context.now + max(offer.queued_s, offer.latency_s)
        tariffs = lot_tariffs(bid.terms, won, result.damage)
        for number, pick in enumerate(wanted.picks):
            size_bytes, awarded_bytes = (
                wanted.row.lots[number].size_bytes,
                won.lots[number].size_bytes,
            )
            if size_bytes > SURPRISE * awarded_bytes:
                if not schedule.assembly.is_divisible(schedule.slots[pick.index]):
                    return number
                pick = Pick(pick.index, pick.level, awarded_bytes)
            purchase = self._purchase(schedule, helper, pick, tariffs[number], starts_at)
            if purchase is None:
                return number
            purchase.auction = bid.auction
            starts_at = purchase.promised_at = starts_at + offer.transfer_s(purchase.size_bytes)
            access = self._suppliers.access(helper, schedule.admission.access(helper.id))
            max_bytes = self._purchases.fetch(purchase, access)
            order = Order(bid.auction, number, purchase.job, with_overhead(max_bytes))
            self._context.send(helper.id, order)
        return len(wanted.picks)

    def _purchase(
        self, schedule: Schedule, helper: Peer, pick: Pick, tariff: Tariff, starts_at: float
    ) -> Purchase | None:
        """Claim a pick's bytes. Returns None if none are left, as its size was only a guess."""
        slot, job = schedule.slots[pick.index], self._context.new_id()
        expected_bytes = schedule.sizes_bytes(slot.segment)[pick.level]
        draft = slot.draft or schedule.assembly.begin(slot, pick.level, expected_bytes)
        claims = draft.claim(job, pick.size_bytes or MAX_SEGMENT_BYTES)
        if not claims:
            return None
        draft.terms = tariff.terms
        located = schedule.assembly.locate(slot, draft, helper.id)
        return Purchase(
            job,
            helper.id,
            tuple(located[claim.of.part] for claim in claims),
            tariff,
            ordered_at=self._context.now,
            starts_at=starts_at,
            promised_at=starts_at,
            claims=claims,
            draft=draft,
            size_bytes=sum(claim.size_bytes for claim in claims),
        )

    def _stay_away(self, schedule: Schedule, auctioneer: Peer, auction: int) -> None:
        surplus = len(self._suppliers.usable(schedule.admission)) - FEW_LINKS
        if surplus > 0 and auctioneer.id != self._context.id and schedule.is_comfortable:
            away_s = min(surplus * STAY_AWAY_SEGMENTS * schedule.segment_s, MAX_STAY_AWAY_S)
            auctioneer.outbid_until = self._context.now + away_s
            self._pass(auctioneer, auction, _OUTBID)

    def _pass(self, auctioneer: Peer, auction: int, reason: str) -> None:
        auctioneer.asked = False
        self._context.send(auctioneer.id, Pass(auction))
        self._record_pass(auctioneer, auction, reason)

    def _record_pass(self, auctioneer: Peer, auction: int | None, reason: str) -> None:
        self._reasons[auctioneer.id] = reason
        self._context.actions.append(Passed(auctioneer.id, auction, reason))

    def _record_result(self, auctioneer: Peer, bid: _OpenBid, result: Result) -> None:
        terms, row = bid.terms, bid.rows[max(result.count - 1, 0)]
        won = result.count > 0
        outcome = BidOutcome(self._context.id, row, row_cost(terms, row), won, result.damage)
        rivals = tuple(scores[0] for scores in result.rivals)
        rate_mbps = terms.rate_kbps / 1000
        answered = BidAnswered(auctioneer.id, bid.auction, terms.k, rate_mbps, outcome, rivals)
        self._context.actions.append(answered)


def _size_bytes(row: BidRow) -> int:
    return sum(lot.size_bytes for lot in row.lots)


def _is_fair(bid: _OpenBid, result: Result) -> bool:
    """The price follows from the losing scores (eq. 16), and is within the bid."""
    if result.count > len(bid.rows):
        return False
    row = bid.rows[result.count - 1]
    return (
        result.damage <= displaced(result.rivals, bid.terms.k, result.count)
        and row_cost(bid.terms, row) + result.damage <= row.price
    )
