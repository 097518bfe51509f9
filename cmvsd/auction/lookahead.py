"""A valuation that knows when a segment will arrive, and what the viewer could do instead.

The utility of a segment at a level, from the link on offer, is the sum of

    its cost           which the viewer would have to meet on any link that it needs
    + a turn's worth   see `plan.turn_worth`
    + its merit        its fit to the plan, less switching, less the stall to expect
    - the fallback     the best merit to be had by losing this auction

All of it is private to the viewer and none depends on the bid, so the auction stays truthful.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cmvsd.auction.market import Offer, Outlook, Quality, Row, Want
from cmvsd.auction.matrix import Stage, best_rows, worthwhile
from cmvsd.auction.plan import plan_for, rent_per_mb, turn_worth
from cmvsd.auction.policies import Policy, allowed_levels
from cmvsd.auction.worth import GUARD_S, SECOND_WORTH, STALL_WORTH, arrival_s, stall_cost

SWITCH = 0.28  # the plan must pass the midpoint of two levels by this share before it switches
RESIZE = 0.02  # of a segment's worth, for the frames that VLC loses at a new resolution
GAP = 5.0  # times both, in a gap: a level that differs there is two switches for one segment
DEFERRAL_WORTH = 0.02  # of each second by which a segment is later than the first one wanted
WASTE = 0.6  # of its bytes' worth, that a rescue must make up for
SPARE = 1.25  # a cheaper link is in time if it could take this many times as long
SPARE_S = 2.0  # and this much more


@dataclass(frozen=True, slots=True)
class Lookahead:
    policy: Policy = "optimal"
    theta: float = 1.0

    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        appraisal = Appraisal(self, offer, outlook)
        stages = appraisal.stages()
        return worthwhile(offer, stages, best_rows(offer, stages, appraisal.switching_loss))

    def rent_per_mb(self, own: Offer, outlook: Outlook) -> float:
        return rent_per_mb(plan_for(own, outlook, self.theta), outlook, self.theta)


@dataclass(frozen=True, slots=True)
class _Candidate:
    want: Want
    level: int  # the best, were this segment the only one
    edge: float  # of that level over the fallback
    gains: dict[int, float]


class Appraisal:
    """One offer, as one viewer sees it."""

    def __init__(self, valuation: Lookahead, offer: Offer, outlook: Outlook) -> None:
        self._valuation = valuation
        self._offer = offer
        self._outlook = outlook
        self._plan = plan_for(offer, outlook, valuation.theta)
        self._unit = valuation.theta * SECOND_WORTH * outlook.wants[0].duration_s
        self._elsewhere = outlook.elsewhere
        self._elsewhere_mbps = sum(link.rate_mbps for link in self._elsewhere)
        # Losing means waiting for a rival's turn on this link, or for all of theirs on the pool.
        turns = max(self._plan.share_mbps / offer.rate_mbps, 1 - 1 / outlook.viewers)
        self._rivals_s = turns * outlook.turn_s if outlook.viewers > 1 else 0.0
        self._cheaper = self._cheaper_links_that_suffice()

    def switching_loss(self, before: Quality, quality: Quality) -> float:
        """A switch is paid for once and enjoyed for several segments, so each bears a part."""
        step = abs(before.bitrate_mbps - quality.bitrate_mbps) / self._plan.bitrate_mbps
        return self._unit * (SWITCH * step + RESIZE * (before.height != quality.height))

    def stages(self) -> list[Stage]:
        """Up to K segments for this link, in order, each with the utility of its levels."""
        stages: list[Stage] = []
        wants, theta = self._outlook.wants, self._valuation.theta
        wait_s, bought_s = 0.0, self._outlook.bought_s
        passed = list(self._outlook.staked)  # they may yet need this link, and would queue behind
        while len(stages) < self._offer.k and (chosen := self._choose(wants, wait_s)):
            want, turn = chosen.want, 0.0
            wait_s += self._offer.transfer_s(want.sizes_bytes[chosen.level])
            passed += [earlier for earlier in wants if earlier.index < want.index]
            if stages and not all(self._is_in_time(other, wait_s) for other in passed):
                break
            if want.rival_s is None:
                turn = turn_worth(self._plan, self._outlook, theta, bought_s, want.due_s)
                bought_s += want.duration_s
            stages.append(Stage(want, {level: turn + gain for level, gain in chosen.gains.items()}))
            wants = tuple(later for later in wants if later.index > want.index)
        return stages

    def _is_in_time(self, want: Want, wait_s: float) -> bool:
        size_bytes = _size_at(want, self._plan.bitrate_mbps)
        return wait_s + arrival_s(self._offer, size_bytes) + GUARD_S <= want.due_s

    def _choose(self, wants: Sequence[Want], wait_s: float) -> _Candidate | None:
        """The earliest segment that this link brings about as well as any: a slow one's is late."""
        best, best_edge = None, -math.inf
        ahead_bytes = 0.0
        for want in wants:
            deferral = DEFERRAL_WORTH * (want.due_s - wants[0].due_s)
            if best_edge >= -deferral:
                break
            candidate = self._weigh(want, wait_s, ahead_bytes)
            if candidate and candidate.edge - deferral > best_edge:
                best, best_edge = candidate, candidate.edge - deferral
            ahead_bytes += _size_at(want, self._plan.bitrate_mbps)
        return best

    def _weigh(self, want: Want, wait_s: float, ahead_bytes: float) -> _Candidate | None:
        """`ahead_bytes` are of earlier segments, which the other links must fetch first."""
        offer, rescue = self._offer, want.rival_s is not None
        if not rescue and self._cheaper_link_is_in_time(want):
            return None
        planned_bytes = _size_at(want, self._plan.bitrate_mbps)
        other = min(self._elsewhere, key=lambda link: arrival_s(link, planned_bytes), default=None)
        behind_s = ahead_bytes * 8e-6 / self._elsewhere_mbps if other else 0.0
        turn_bytes = _size_at(want, self._plan.share_mbps)

        gains = {}
        best, best_level, fallback = -math.inf, 0, -math.inf
        for level in allowed_levels(self._valuation.policy, offer, self._outlook, want):
            size_bytes = want.sizes_bytes[level]
            here_s = wait_s + arrival_s(offer, size_bytes)
            else_s = here_s + self._rivals_s  # on this link, later
            if want.rival_s is not None:  # capped, as the viewer would soon try another rescue
                else_s = min(want.rival_s, else_s + here_s + want.due_s)
            elif other:
                else_s = min(else_s, behind_s + arrival_s(other, size_bytes))
            fit, entry = self._fit(want, want.ladder[level])
            gain = fit - stall_cost(here_s, want.due_s)
            if rescue:
                gain -= WASTE * SECOND_WORTH * want.duration_s * size_bytes / turn_bytes
            if gain - entry > best:
                best, best_level = gain - entry, level
            fallback = max(fallback, fit - entry - stall_cost(else_s, want.due_s))
            gains[level] = gain + (0.0 if rescue else self._bearable_cost(want, size_bytes))
        if rescue and best - fallback <= offer.cost(want.sizes_bytes[best_level]):
            return None
        net = {level: gain - fallback for level, gain in gains.items()}
        return _Candidate(want, best_level, best - fallback, net)

    def _fit(self, want: Want, quality: Quality) -> tuple[float, float]:
        """A level's fit to the plan and its neighbours, and apart, the loss of switching to it.

        The fit is the quality gained less its bytes at their marginal worth, so it peaks at the
        plan. The loss stands apart because the matrix reckons it along each path.
        """
        ratio = quality.bitrate_mbps / self._plan.bitrate_mbps
        fit = self._unit * (math.log(ratio) - ratio + 1)
        entry = self.switching_loss(want.before, quality) if want.before else 0.0
        if want.after:
            fit -= GAP * self.switching_loss(quality, want.after) + (GAP - 1) * entry
        return fit, entry

    def _bearable_cost(self, want: Want, size_bytes: int) -> float:
        """No peer is paid more for a segment than it would hurt to stall for as long."""
        cost = self._offer.cost(size_bytes)
        return cost if self._outlook.own_offer else min(cost, STALL_WORTH * want.duration_s)

    def _cheaper_links_that_suffice(self) -> list[Offer]:
        """None unless they carry all that the viewer would buy at this offer's price."""
        outlook, price = self._outlook, self._offer.cost_per_mb
        links = [link for link in outlook.others if link.cost_per_mb < price]
        rate_mbps = sum(link.rate_mbps for link in links) / outlook.viewers
        if outlook.own and outlook.own.cost_per_mb <= price:
            links.append(outlook.own)
            rate_mbps += outlook.own.rate_mbps
        return links if rate_mbps >= self._plan.ceiling_mbps else []

    def _cheaper_link_is_in_time(self, want: Want) -> bool:
        size_bytes = _size_at(want, self._plan.ceiling_mbps)
        return any(
            SPARE * arrival_s(link, size_bytes) + SPARE_S <= want.due_s for link in self._cheaper
        )


def _size_at(want: Want, bitrate_mbps: float) -> float:
    """The segment's size at a bitrate between its levels."""
    sizes = want.sizes_bytes
    return min(max(bitrate_mbps * want.duration_s * 125_000, sizes[0]), sizes[-1])
