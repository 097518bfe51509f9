"""The default valuation: all links act as one, and a bid is for a lot of about one turn.

A viewer chooses each segment's level by its plan, as if it had one link with its share of them all.
A link is offered the earliest bytes that it can bring in time, and those are worth

    their megabits * (the plan's worth of a megabit + the stall that one may prevent)

All of it is private to the viewer and none depends on the bid, so the auction stays truthful.
"""

import math
from dataclasses import dataclass, replace

from cmvsd.auction.market import Offer, Outlook, Pick, Row, Want
from cmvsd.auction.plan import plan_for
from cmvsd.auction.policies import allowed_levels
from cmvsd.auction.turns import SLIP_S, lot_bytes
from cmvsd.auction.valuation import TOO_DEAR, TOO_SLOW, Valuation
from cmvsd.auction.worth import GUARD_S, SECOND_WORTH, STALL_WORTH, arrival_s, stall_cost

SWITCH = 0.4  # the plan must pass the midpoint of two levels by this share before it switches
PEER_SHARE = 0.9  # of a megabit's margin, that is left if it must cross the WiFi
URGENCY_POWER = 4  # by which the fear of a stall fades as the time in hand grows
LEAST_MARGIN = 1e-4  # for a megabit, so that a link that is needed is bid for even at no gain


class Lookahead(Valuation):
    steps_down = True

    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        """Each further lot is valued as if the ones before it were won."""
        if not outlook.own_offer and _is_too_dear(offer, outlook):
            return TOO_DEAR
        outlook = _without_dear_links(outlook)
        rows: list[Row] = []
        row = Row((), 0.0)
        while len(rows) < offer.k and outlook.wants:
            lot = Appraisal(self, offer, outlook).best_lot()
            if lot is None:
                return tuple(rows) or TOO_SLOW
            if lot.value <= offer.cost(lot.size_bytes):
                return tuple(rows) or TOO_DEAR
            row = Row(
                (*row.picks, Pick(lot.want.index, lot.level, lot.size_bytes)), row.value + lot.value
            )
            rows.append(row)
            if len(rows) < offer.k:
                outlook = _after_winning(outlook, lot)
                offer = replace(offer, queued_s=arrival_s(offer, lot.size_bytes))
        return tuple(rows)

    def spare_s(self, own: Offer, outlook: Outlook) -> float:
        """A viewer can spare half the slack of its next segment, since a link's rate may halve."""
        first = outlook.wants[0]
        return (first.due_s - GUARD_S - own.latency_s - own.transfer_s(first.sizes_bytes[0])) / 2


@dataclass(frozen=True, slots=True)
class Lot:
    want: Want
    level: int
    size_bytes: int
    value: float


class Appraisal:
    """One offer, as one viewer sees it."""

    def __init__(self, valuation: Lookahead, offer: Offer, outlook: Outlook) -> None:
        self._valuation = valuation
        self._offer = offer
        self._outlook = outlook
        self._links = (offer, *outlook.elsewhere)
        self.plan = plan_for(offer, outlook, valuation.theta)
        # A viewer that fears a stall outbids others' bitrate, whatever its lasting share may be.
        total_mbps = sum(link.rate_mbps for link in self._links)
        equal_mbps = total_mbps / (1 + len(outlook.rivals))
        self._pool_mbps = min(max(self.plan.share_mbps, equal_mbps), total_mbps)

    def best_lot(self) -> Lot | None:
        """Returns the earliest bytes that this link can bring in time, if there are any."""
        passed_bytes = 0  # of earlier segments, which are left to the other links
        for want in self._outlook.wants:
            ahead_bytes = passed_bytes + want.ahead_bytes
            level = self._level(want, ahead_bytes)
            left_bytes = want.sizes_bytes[level]
            soonest_s = self._soonest_s(want, ahead_bytes, left_bytes)
            size_bytes = self._lot_bytes(want, left_bytes)
            # What no link can bring before it is due is in time if it comes about as soon as any.
            deadline_s = max(want.due_s - GUARD_S, soonest_s + SLIP_S + want.neglected_s)
            if arrival_s(self._offer, size_bytes) <= deadline_s:
                worth = self._megabit_worth(want, left_bytes, soonest_s)
                return Lot(want, level, size_bytes, worth * size_bytes * 8e-6)
            passed_bytes += left_bytes
        return None

    def _level(self, want: Want, ahead_bytes: int) -> int:
        """Returns the level that fits the plan best, less switching and the stall to expect.

        The fit is the quality gained less its bytes at their worth, so it peaks at the plan.
        """
        if len(want.ladder) == 1:
            return 0
        plan_mbps = self.plan.bitrate_mbps
        unit = self._valuation.theta * SECOND_WORTH * want.duration_s

        def utility(level: int) -> float:
            ratio = want.ladder[level] / plan_mbps
            fit = math.log(ratio) - ratio
            if want.before:
                fit -= SWITCH * abs(want.before / plan_mbps - ratio)
            soonest_s = self._soonest_s(want, ahead_bytes, want.sizes_bytes[level])
            return unit * fit - stall_cost(soonest_s, want.due_s)

        policy = self._valuation.policy
        return max(allowed_levels(policy, self.plan.share_mbps, self._outlook, want), key=utility)

    def _soonest_s(self, want: Want, ahead_bytes: int, size_bytes: int) -> float:
        """Returns when the segment could be whole: over all links, or else over the quickest."""
        if not want.divisible:
            return min(arrival_s(link, size_bytes) for link in self._links)
        latency_s = min(link.latency_s for link in self._links)
        free_s = min(link.queued_s for link in self._links)
        wait_s = max(latency_s, free_s, ahead_bytes * 8e-6 / self._pool_mbps)
        return wait_s + size_bytes * 8e-6 / self._pool_mbps

    def _lot_bytes(self, want: Want, left_bytes: int) -> int:
        alone = self._outlook.sole_link and not self._outlook.rivals  # so nothing is gained by lots
        if alone or not want.divisible:
            return left_bytes
        # An origin that is slow to answer each request would take minutes over short turns.
        least_s = min(want.origin_wait_s, left_bytes * 8e-6 / self._pool_mbps)
        return lot_bytes(self._offer, left_bytes, self._outlook.buffer_s, least_s)

    def _megabit_worth(self, want: Want, left_bytes: int, soonest_s: float) -> float:
        """A segment's whole playing time hangs on the megabits that are left of it."""
        time_in_hand_s = max(want.due_s - GUARD_S, soonest_s)
        at_stake = STALL_WORTH * want.duration_s / (left_bytes * 8e-6)
        urgency = at_stake * (soonest_s / time_in_hand_s) ** URGENCY_POWER
        price = self._offer.price_per_mbit
        if price > self.plan.limit:  # cheaper links suffice, so only a stall justifies this one
            return urgency
        margin = self.plan.worth - price
        if not self._outlook.own_offer:
            margin *= PEER_SHARE
        return price + max(margin, LEAST_MARGIN) + urgency


def _is_too_dear(link: Offer, outlook: Outlook) -> bool:
    """No peer is paid more for a second of the lowest level than it would hurt to stall."""
    return link.price_per_mbit * outlook.ladder[0] > STALL_WORTH


def _without_dear_links(outlook: Outlook) -> Outlook:
    others = tuple(link for link in outlook.others if not _is_too_dear(link, outlook))
    if len(others) == len(outlook.others):
        return outlook
    return replace(outlook, others=others)


def _after_winning(outlook: Outlook, lot: Lot) -> Outlook:
    """Returns the viewer's state once this lot is ordered."""
    won, mbps = lot.want, lot.want.ladder[lot.level]
    left_bytes = won.sizes_bytes[lot.level] - lot.size_bytes
    wants = [want for want in outlook.wants if want.index < won.index]
    if left_bytes:
        rest = replace(won, ladder=(mbps,), sizes_bytes=(left_bytes,))
        wants.append(replace(rest, ahead_bytes=won.ahead_bytes + lot.size_bytes))
    for later in outlook.wants:
        if later.index > won.index:
            before = mbps if later.index == won.index + 1 else later.before
            wants.append(
                replace(later, before=before, ahead_bytes=later.ahead_bytes + lot.size_bytes)
            )
    bought_s = outlook.bought_s + min(lot.size_bytes * 8e-6 / mbps, won.duration_s)
    return replace(outlook, wants=tuple(wants), bought_s=bought_s)
