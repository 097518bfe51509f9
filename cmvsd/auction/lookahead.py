"""A valuation that knows when a segment will arrive, and what the viewer could do instead.

The utility of a segment at a level, from the link on offer, is the sum of

    its cost         so that the other terms are the score
    + a turn         its megabits, at their worth less the link's price
    + its merit      its fit to the plan, less switching, less the stall to expect
    - the fallback   the best merit to be had by losing this auction

All of it is private to the viewer and none depends on the bid, so the auction stays truthful.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cmvsd.auction.market import Offer, Outlook, Reserve, Row, Want
from cmvsd.auction.matrix import Stage, best_rows, worthwhile
from cmvsd.auction.plan import plan_for
from cmvsd.auction.policies import Policy, allowed_levels
from cmvsd.auction.worth import GUARD_S, SECOND_WORTH, STALL_WORTH, arrival_s, stall_cost

SWITCH = 0.4  # the plan must pass the midpoint of two levels by this share before it switches
DEFERRAL_WORTH = 0.02  # of each second by which a segment is later than the first one wanted
RENT = 0.6  # of a megabit's worth, that a seller asks by the byte; it bids the rest by the turn
_LEAST_BID = 1e-4  # a link that is needed is bid for, even at no gain


@dataclass(frozen=True, slots=True)
class Lookahead:
    policy: Policy = "optimal"
    theta: float = 1.0

    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        appraisal = Appraisal(self, offer, outlook)
        stages = appraisal.stages()
        return worthwhile(offer, stages, best_rows(offer, stages, appraisal.switching_loss))

    def reserve(self, own: Offer, outlook: Outlook) -> Reserve:
        """It can spare half the slack of its next segment, since a link's rate may halve."""
        first = outlook.wants[0]
        slack_s = first.due_s - GUARD_S - own.latency_s - own.transfer_s(first.sizes_bytes[0])
        plan = plan_for(own, _within_means(outlook), self.theta)
        return Reserve(RENT * max(0.0, plan.worth - own.price_per_mbit), slack_s / 2)


@dataclass(frozen=True, slots=True)
class _Candidate:
    want: Want
    level: int  # the best, were this segment the only one
    edge: float  # of that level over the fallback
    gains: dict[int, float]


class Appraisal:
    """One offer, as one viewer sees it."""

    def __init__(self, valuation: Lookahead, offer: Offer, outlook: Outlook) -> None:
        self._policy = valuation.policy
        self._offer = offer
        self._outlook = outlook = _within_means(outlook)
        self._plan = plan_for(offer, outlook, valuation.theta)
        self._unit = valuation.theta * SECOND_WORTH * outlook.wants[0].duration_s
        limit = self._plan.limit
        self._needed = offer.price_per_mbit <= limit
        # Losing means waiting for a rival's turn on this link, or for all of theirs on the pool.
        contested = len(outlook.rivals) / (1 + len(outlook.rivals))
        turn_s = offer.k * outlook.rivals_segment_s
        self._rivals_s = max(self._plan.share_mbps / offer.rate_mbps, contested) * turn_s
        # Any other peer's link must be won too. Or each would seem to make a bid here needless.
        self._elsewhere = [
            link if link is outlook.own else _behind(link, contested * turn_s)
            for link in outlook.elsewhere
            if link.price_per_mbit <= limit
        ]
        self._elsewhere_mbps = sum(link.rate_mbps for link in self._elsewhere)

    def switching_loss(self, before: float, mbps: float) -> float:
        """A switch is paid for once and enjoyed for several segments, so each bears a part."""
        return self._unit * SWITCH * abs(before - mbps) / self._plan.bitrate_mbps

    def stages(self) -> list[Stage]:
        """Up to K segments for this link, in order, each with the utility of its levels."""
        stages: list[Stage] = []
        wants, wait_s = self._outlook.wants, 0.0
        passed = list(self._outlook.staked)  # they may yet need this link, and would queue behind
        while len(stages) < self._offer.k and (chosen := self._choose(wants, wait_s, len(stages))):
            want = chosen.want
            wait_s += self._offer.transfer_s(want.sizes_bytes[chosen.level])
            passed += [earlier for earlier in wants if earlier.index < want.index]
            if stages and not all(self._is_in_time(other, wait_s) for other in passed):
                break
            turn = self._turn_worth(want, len(stages))
            stages.append(Stage(want, {level: turn + gain for level, gain in chosen.gains.items()}))
            wants = tuple(later for later in wants if later.index > want.index)
        return stages

    def _turn_worth(self, want: Want, earlier: int) -> float:
        """The part of a bid that rivals compete on. Each further segment is worth a bit less."""
        if not self._needed or want.rival_s is not None:
            return 0.0
        plan, outlook = self._plan, self._outlook
        margin = (plan.worth - self._offer.price_per_mbit) * (1 - RENT * outlook.own_offer)
        # Every bidder counts a turn alike, so that the one to which a megabit is worth most wins.
        equal_mbps = (self._offer.rate_mbps + self._elsewhere_mbps) / (1 + len(outlook.rivals))
        turn_mbit = min(equal_mbps, outlook.wants[0].ladder[-1]) * outlook.turn_s
        fading = 1 + earlier * outlook.turn_s / outlook.max_buffer_s
        return max(margin * turn_mbit / fading, _LEAST_BID)

    def _is_in_time(self, want: Want, wait_s: float) -> bool:
        size_bytes = _size_at(want, self._plan.bitrate_mbps)
        return wait_s + arrival_s(self._offer, size_bytes) + GUARD_S <= want.due_s

    def _choose(self, wants: Sequence[Want], wait_s: float, earlier: int) -> _Candidate | None:
        """The earliest segment that this link brings about as well as any: a slow one's is late.

        A peer's link that only this viewer needs passes over those that are not worth a bid, or it
        would stand idle. The viewer's own may do that: it is then free, should a peer fail.
        """
        may_idle = self._outlook.own_offer or self._outlook.rivals or not self._needed
        best, best_edge = None, -math.inf
        ahead_bytes = 0.0
        for want in wants:
            deferral = DEFERRAL_WORTH * (want.due_s - wants[0].due_s)
            if best_edge >= -deferral:
                break
            candidate = self._weigh(want, wait_s, ahead_bytes)
            ahead_bytes += _size_at(want, self._plan.bitrate_mbps)
            if not candidate or candidate.edge - deferral <= best_edge:
                continue
            if may_idle or candidate.edge + self._turn_worth(want, earlier) > 0:
                best, best_edge = candidate, candidate.edge - deferral
        return best

    def _weigh(self, want: Want, wait_s: float, ahead_bytes: float) -> _Candidate | None:
        """`ahead_bytes` are of earlier segments, which the other links must fetch first."""
        offer, needed, rescue = self._offer, self._needed, want.rival_s is not None
        planned_bytes = _size_at(want, self._plan.bitrate_mbps)
        other = min(self._elsewhere, key=lambda link: arrival_s(link, planned_bytes), default=None)
        behind_s = ahead_bytes * 8e-6 / self._elsewhere_mbps if other else 0.0
        # Peers can walk away at any moment, and a link that takes over has its own turn to end.
        own = offer if self._outlook.own_offer else self._outlook.own
        exposed = other and not (own and own.rate_mbps > want.ladder[0])
        recovery_s = 2 * GUARD_S + other.transfer_s(planned_bytes) if other and exposed else 0.0
        # Outside the plan, a megabit must earn its price; in a rescue, what it would have bought.
        surcharge = max(0 if needed else offer.price_per_mbit, self._plan.worth if rescue else 0)
        bearable = math.inf if self._outlook.own_offer else _bearable(want)

        gains = {}
        best, best_level, fallback = -math.inf, 0, -math.inf
        for level in allowed_levels(self._policy, offer, self._outlook, want):
            size_bytes = want.sizes_bytes[level]
            if (cost := offer.cost(size_bytes)) > bearable:
                continue
            here_s = wait_s + arrival_s(offer, size_bytes)
            else_s = here_s + self._rivals_s  # on this link, later
            if want.rival_s is not None:  # capped, as the viewer would soon try another rescue
                else_s = min(want.rival_s, else_s + here_s + want.due_s)
            elif other:
                there_s = behind_s + arrival_s(other, size_bytes)
                else_s = min(else_s, there_s) if needed else there_s
            fit, entry = self._fit(want, want.ladder[level])
            gain = fit - stall_cost(here_s, want.due_s, recovery_s) - surcharge * size_bytes * 8e-6
            if gain - entry > best:
                best, best_level = gain - entry, level
            fallback = max(fallback, fit - entry - stall_cost(else_s, want.due_s, recovery_s))
            gains[level] = gain + cost
        if not gains or (rescue and best <= fallback):
            return None
        if best > fallback:  # a segment saves at most its own length of stall: then another is due
            fallback = best - _bearable(want) * math.tanh((best - fallback) / _bearable(want))
        # A higher level would make the rest of the batch later than it was weighed for.
        net = {level: gain - fallback for level, gain in gains.items() if level <= best_level}
        return _Candidate(want, best_level, best - fallback, net)

    def _fit(self, want: Want, mbps: float) -> tuple[float, float]:
        """A level's fit to the plan and its neighbours, and apart, the loss of switching to it.

        The fit is the quality gained less its bytes at their marginal worth, so it peaks at the
        plan. The loss stands apart because the matrix reckons it along each path.
        """
        ratio = mbps / self._plan.bitrate_mbps
        fit = self._unit * (math.log(ratio) - ratio + 1)
        entry = self.switching_loss(want.before, mbps) if want.before else 0.0
        return fit - (self.switching_loss(mbps, want.after) if want.after else 0.0), entry


def _bearable(want: Want) -> float:
    """No peer is paid more for a segment than it would hurt to stall for as long."""
    return STALL_WORTH * want.duration_s


def _within_means(outlook: Outlook) -> Outlook:
    """A peer that asks more even for the lowest level will sell nothing, so is not counted on."""
    first = outlook.wants[0]
    others = tuple(x for x in outlook.others if x.cost(first.sizes_bytes[0]) <= _bearable(first))
    return outlook if len(others) == len(outlook.others) else replace(outlook, others=others)


def _behind(link: Offer, wait_s: float) -> Offer:
    return replace(link, queued_s=link.queued_s + wait_s) if wait_s else link


def _size_at(want: Want, bitrate_mbps: float) -> float:
    """The segment's size at a bitrate between its levels."""
    sizes = want.sizes_bytes
    return min(max(bitrate_mbps * want.duration_s * 125_000, sizes[0]), sizes[-1])
