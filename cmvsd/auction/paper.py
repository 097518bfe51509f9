"""The paper's utility (eq. 3): quality gain, plus buffer filling gain, less degradation loss.

The paper states the shape of each term and leaves its form open. The forms here are the simplest
with those shapes. A price is that utility and nothing else. The paper does not say which auctions
a viewer enters, or what keeps it from a level that its links cannot carry, and
docs/internals/mechanism.md gives the reasons for what is chosen here.
"""

import math
from collections.abc import Sequence
from functools import partial

from cmvsd.auction.market import Offer, Outlook, Row, Want
from cmvsd.auction.matrix import Loss, Stage, best_rows, worthwhile
from cmvsd.auction.policies import allowed_levels
from cmvsd.auction.turns import SLIP_S
from cmvsd.auction.valuation import TOO_DEAR, TOO_SLOW, NoBid, Valuation
from cmvsd.auction.worth import GUARD_S, SECOND_WORTH, STALL_WORTH, arrival_s

BUFFER_SCALE_S = 10.0  # with this much in hand, a second of buffer is worth half a second of stall
RESERVE = 0.5  # of the buffer's room; only what lies above it is spent on bitrate

BETTER_ELSEWHERE = NoBid("Another link gives a higher score, and the buffer can wait for it.")


class Paper(Valuation):
    def bid(self, offer: Offer, outlook: Outlook) -> tuple[Row, ...]:
        stages = self.stages(offer, outlook)
        if _is_too_slow(offer, outlook, stages[0]):
            return TOO_SLOW
        rows = worthwhile(offer, stages, best_rows(offer, stages, loss_for(outlook)))
        if not rows:
            return TOO_DEAR
        if self._has_better_links(offer, outlook):
            return BETTER_ELSEWHERE
        return rows

    def stages(self, offer: Offer, outlook: Outlook) -> list[Stage]:
        """Returns the next segments in playing order, each whole."""
        stages = []
        wait_s = arrival_s(offer, 0)
        for want in outlook.wants[: offer.k]:
            levels = allowed_levels(self.policy, offer.rate_mbps, outlook, want)
            levels = _timely_levels(levels, offer, outlook, want, wait_s)
            # Video beyond a gap cannot be played, so the buffer is what comes before the segment.
            filling = buffer_gain(want.due_s, want.duration_s)
            gains = {}
            for level in levels:
                quality = quality_gain(want.ladder[level], outlook.ladder[0])
                gains[level] = filling + self.theta * want.duration_s * quality
            stages.append(Stage(want, gains))
            wait_s += offer.transfer_s(want.sizes_bytes[levels[-1]])
        return stages

    def _has_better_links(self, offer: Offer, outlook: Outlook) -> bool:
        """Returns whether links with higher scores can take all that the viewer has room for.

        The auction that happens to come first would otherwise get every segment of a full buffer,
        and the own link's always does. A viewer that is short of its reserve waits for none.
        """
        if outlook.wants[0].due_s < _reserve_s(outlook) or not outlook.elsewhere:
            return False
        score = self._first_score(offer, outlook)
        better = (link for link in outlook.elsewhere if self._first_score(link, outlook) > score)
        return sum(link.k for link in better) >= len(outlook.wants)

    def _first_score(self, link: Offer, outlook: Outlook) -> float:
        """Returns the score (eq. 19) of the next segment on this link."""
        stage = self.stages(link, outlook)[0]
        (row,) = best_rows(link, [stage], loss_for(outlook))
        return row.value - link.cost(stage.want.sizes_bytes[row.picks[0].level])


def quality_gain(mbps: float, lowest_mbps: float) -> float:
    """Returns eq. 4 for one second and a theta of 1: zero at no bitrate, rising and concave."""
    return SECOND_WORTH * math.log1p(mbps / lowest_mbps)


def buffer_gain(buffer_s: float, added_s: float) -> float:
    """Returns eqs. 5 and 6: concave in what is added, and smaller the more there is already.

    The first second in an empty buffer is worth the second of stall that it prevents.
    """
    return STALL_WORTH * BUFFER_SCALE_S * math.log1p(added_s / (BUFFER_SCALE_S + buffer_s))


def degradation_loss(before: float, mbps: float, *, top_mbps: float, segment_s: float) -> float:
    """Returns eqs. 7 and 8: linear in a step down, and nothing for a step up.

    Even a fall from the top costs only a tenth of a stall as long as the segment.
    """
    return SECOND_WORTH * segment_s * max(0.0, before - mbps) / top_mbps


def loss_for(outlook: Outlook) -> Loss:
    """Returns this viewer's degradation loss."""
    first = outlook.wants[0]
    top_mbps = max(outlook.ladder[-1], first.before or 0.0)
    return partial(degradation_loss, top_mbps=top_mbps, segment_s=first.duration_s)


def _reserve_s(outlook: Outlook) -> float:
    segment_s = outlook.wants[0].duration_s
    return max(RESERVE * (outlook.max_buffer_s - segment_s), segment_s)


def _timely_levels(
    levels: Sequence[int], offer: Offer, outlook: Outlook, want: Want, wait_s: float
) -> Sequence[int]:
    """Returns the levels that the buffer can wait for, or else the lowest.

    A download may take half the time until it is due, so that another link can repeat it. It may
    take longer than it plays, as one above the link's rate does, only out of a surplus of buffer.
    """
    in_hand_s = want.due_s - wait_s
    affordable_s = max(want.duration_s, in_hand_s - _reserve_s(outlook))
    limit_s = min((in_hand_s - GUARD_S) / 2, affordable_s)
    timely = [level for level in levels if offer.transfer_s(want.sizes_bytes[level]) <= limit_s]
    return timely or levels[:1]


def _is_too_slow(offer: Offer, outlook: Outlook, stage: Stage) -> bool:
    """Returns whether the next segment would be late on this link, and sooner on another."""
    want = stage.want
    size_bytes = want.sizes_bytes[min(stage.gains)]
    soonest_s = min(arrival_s(link, size_bytes) for link in (offer, *outlook.elsewhere))
    deadline_s = max(want.due_s - GUARD_S, soonest_s + SLIP_S + want.neglected_s)
    return arrival_s(offer, size_bytes) > deadline_s
