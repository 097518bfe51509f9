"""Bids for this device's video in every auction that it is invited to, and orders what it wins.

Several auctions can be open at once. The segments in a bid are on hold until its result, so no
other bid names them, and a hold whose result is lost lapses by itself. Only a pressing segment
may be in several bids, and the first of them to win orders it.
"""

from dataclasses import dataclass, field

from cmvsd.auction import displaced
from cmvsd.node.buying.forecast import Forecast, is_comfortable
from cmvsd.node.buying.limits import OWN_LIMITS, limits_at_helper
from cmvsd.node.buying.offers import Choice, Offers
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.buying.video.schedule import Schedule
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import lot_tariffs, row_cost, with_overhead
from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.messages import Announce, Bid, Order, Pass, Result, Terms

RESULT_WAIT_S = 0.75  # beyond the announced window
# If every viewer bid at every link, messages would grow with the square of the group. So a loser
# stays away from that link for some segments for each link beyond the first few.
FEW_LINKS = 3
STAY_AWAY_SEGMENTS = 0.75
MAX_STAY_AWAY_S = 20.0


@dataclass(frozen=True, slots=True)
class _Hold:
    auction: int
    terms: Terms
    choices: tuple[Choice, ...]
    expires_at: float
    won_elsewhere: set[int] = field(default_factory=set)

    @property
    def indices(self) -> set[int]:
        return {pick.index for choice in self.choices for pick in choice.picks}


class Bidder:
    def __init__(
        self, context: Context, suppliers: Suppliers, purchases: Purchases, penalties: Penalties
    ) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._penalties = penalties
        self._schedule: Schedule | None = None
        self._holds: dict[str, _Hold] = {}  # by auctioneer
        self.revision = 0  # changes when a hold ends without a purchase
        self.won = 0

    def follow(self, schedule: Schedule | None) -> None:
        self._schedule = schedule
        self._holds.clear()
        self.revision += 1

    def forget(self, peer: str) -> None:
        """The bid at its link has come to nothing."""
        if (hold := self._holds.pop(peer, None)) and self._schedule:
            self.revision += 1
            for index in hold.indices & self._schedule.slots.keys():
                self._schedule.slots[index].outbid = True

    def offers(self, schedule: Schedule) -> Offers:
        on_hold = {index for hold in self._holds.values() for index in hold.indices}
        forecast = Forecast(self._context, schedule, self._purchases, on_hold)
        links = self._suppliers.usable(schedule.admission)
        return Offers(self._context, self._suppliers, forecast, links)

    def on_announce(self, auctioneer: Peer, announce: Announce) -> None:
        if announce.auction <= auctioneer.last_auction:
            return
        context = self._context
        auctioneer.last_auction = announce.auction
        auctioneer.terms, auctioneer.terms_at = announce.terms, context.now
        auctioneer.refusal = None
        self.forget(auctioneer.id)
        offers = self.offers(self._schedule) if self._schedule else None
        choices = offers.bid(auctioneer.id, announce.terms) if offers else ()
        if not choices:
            self._pass(auctioneer, announce.auction)
            return
        expires_at = context.now + announce.window_ms / 1000 + RESULT_WAIT_S
        self._holds[auctioneer.id] = _Hold(announce.auction, announce.terms, choices, expires_at)
        auctioneer.asked = True
        context.send(auctioneer.id, Bid(announce.auction, tuple(each.row for each in choices)))

    def on_result(self, auctioneer: Peer, result: Result) -> None:
        hold = self._holds.get(auctioneer.id)
        if hold is None or hold.auction != result.auction or self._schedule is None:
            if result.count:
                self._pass(auctioneer, result.auction)
            return
        if not result.count:
            self.forget(auctioneer.id)
            self._stay_away(self._schedule, auctioneer, result.auction)
            return
        del self._holds[auctioneer.id]
        if result.count < len(hold.choices):
            self.revision += 1
        if not _is_fair(hold, result):
            self._penalties.set_aside(auctioneer.id, "charged more than the auction's rules allow")
            self._pass(auctioneer, result.auction)
            return
        self.won += 1
        auctioneer.doubted = False
        self._order(self._schedule, auctioneer, hold, result)

    def advance(self) -> None:
        for auctioneer, hold in list(self._holds.items()):
            if self._context.reached(hold.expires_at):
                self.forget(auctioneer)

    def _order(self, schedule: Schedule, helper: Peer, hold: _Hold, result: Result) -> None:
        context, offer = self._context, hold.terms.offer()
        choice = hold.choices[result.count - 1]
        row, picks = choice.row, choice.picks
        tariffs = lot_tariffs(hold.terms, row, result.damage)
        promised_at = context.now + offer.queued_s + offer.latency_s
        access = self._suppliers.access(helper, schedule.admission.access(helper.id))
        declined = False
        for number, (pick, lot, tariff) in enumerate(zip(picks, row.lots, tariffs, strict=True)):
            slot = schedule.slots.get(pick.index)
            coming = pick.index in schedule.companions.awaited or pick.index in hold.won_elsewhere
            if slot is None or slot.level is not None or coming:  # it was got meanwhile
                declined = True
                continue
            for other in self._holds.values():
                other.won_elsewhere.add(pick.index)
            promised_at += offer.transfer_s(lot.size_bytes)
            parts = schedule.assembly.to_fetch(slot, pick.level)
            purchase = Purchase(
                context.new_id(),
                helper.id,
                parts,
                tariff,
                context.now,
                promised_at,
                pick.index,
                pick.level,
                lot.size_bytes,
            )
            located = schedule.assembly.locate(slot, pick.level, parts, helper.id)
            limits = OWN_LIMITS
            if helper is not context.own:
                limits = limits_at_helper(tariff, lot.size_bytes, located)
            job, max_bytes = purchase.job, limits.max_bytes
            context.send(helper.id, Order(hold.auction, number, job, with_overhead(max_bytes)))
            fetch = Fetch(helper.id, job, located, access, max_bytes, limits.max_skip_bytes)
            self._purchases.add(purchase, fetch)
        if declined:
            self._pass(helper, hold.auction)

    def _stay_away(self, schedule: Schedule, auctioneer: Peer, auction: int) -> None:
        surplus = len(self._suppliers.usable(schedule.admission)) - FEW_LINKS
        if surplus > 0 and auctioneer.id != self._context.id and is_comfortable(schedule):
            away_s = min(surplus * STAY_AWAY_SEGMENTS * schedule.segment_s, MAX_STAY_AWAY_S)
            auctioneer.outbid_until = self._context.now + away_s
            self._pass(auctioneer, auction)

    def _pass(self, auctioneer: Peer, auction: int) -> None:
        auctioneer.asked = False
        self._context.send(auctioneer.id, Pass(auction))


def _is_fair(hold: _Hold, result: Result) -> bool:
    """The price follows from the losing scores (eq. 16), and is within the bid."""
    if result.count > len(hold.choices):
        return False
    row = hold.choices[result.count - 1].row
    return (
        result.damage <= displaced(result.rivals, hold.terms.k, result.count)
        and row_cost(hold.terms, row) + result.damage <= row.price
    )
