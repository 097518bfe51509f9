"""The bitrate that a viewer can keep up, and what a turn on a link is worth to it."""

from dataclasses import dataclass

from cmvsd.auction.market import Offer, Outlook
from cmvsd.auction.worth import SECOND_WORTH

KEPT = 0.2  # of its own link, that a viewer counts as its own; the rest is pooled
CROWDED_FILL = 0.85  # a buffer that is fuller than this shows that rivals leave capacity unused

TARGET_S = 30.0  # the buffer that the plan steers for
POOLED_TARGET_S = 22.5  # or this with several links, which seldom fail together
POOLED_TARGET_SEGMENTS = 3  # but not under this many segments, as several are on their way
TARGET_FILL = 0.7  # or this share of a buffer that is too small for either
HORIZON = 2.0  # the time over which it does so, as a multiple of the target
AMPLE = 0.35  # of the top level; the target shrinks as the share grows past this
END_SLOPE = 0.2  # towards the end, the target is this share of what is left to buy
END_SEGMENTS = 0.6  # plus this many segments
MIN_PACE = 0.3  # of the share, however empty the buffer

# A turn's marginal worth has two parts, so that a seller is paid about what it gives up. Together
# they stay under 1, since the price is the second bid and urgency comes on top.
PREMIUM = 0.45  # is bid, for a segment of any size
RENT = 0.45  # is part of the seller's s(r), so that a large segment pays more than a small one
SATED_FILL = 0.6  # of the buffer, from where that worth may fade
HOME = 0.05  # on top of the premium, on the viewer's own link, which cannot walk away
URGENT = 1.2  # turns' worth on top, for a segment that is due now
URGENT_S = 3.0  # for one due in this time, a quarter of that is left


@dataclass(frozen=True, slots=True)
class Plan:
    share_mbps: float  # of the pool
    bitrate_mbps: float  # between the levels, as a rule
    ceiling_mbps: float  # more is of no use, or is not worth this link's price


def plan_for(offer: Offer, outlook: Outlook, theta: float) -> Plan:
    """Spend the share of the pool, and whatever the buffer holds above its target."""
    first, bought_s = outlook.wants[0], outlook.bought_s
    low, top = first.ladder[0].bitrate_mbps, first.ladder[-1].bitrate_mbps
    share_mbps = _share_mbps(offer, outlook)
    left_s = max(first.duration_s, outlook.remaining_s - bought_s)
    usual_s = _usual_target_s(outlook)
    # Buffer is bought with bitrate, and near the top level or the end it cannot be sold back.
    target_s = min(
        usual_s,
        _lone_target_s(outlook) * AMPLE * top / share_mbps,
        END_SLOPE * left_s + END_SEGMENTS * first.duration_s,
    )
    if outlook.viewers > 1:  # a rival's turn may last K segments
        target_s = min(target_s + (offer.k - 1) * outlook.turn_s, TARGET_FILL * _room_s(outlook))
    pace = max(MIN_PACE, 1 + (bought_s - target_s) / min(HORIZON * usual_s, left_s))

    # One more megabit is worth theta * SECOND_WORTH / r, which must cover its price.
    affordable_mbps = theta * SECOND_WORTH * 8 / max(offer.cost_per_mb, 1e-9)
    # The plan may leave the ladder at either end, or switching would never reach that end.
    bitrate_mbps = max(low / 2, min(share_mbps * pace, affordable_mbps, 2 * top))
    return Plan(share_mbps, bitrate_mbps, max(low, min(top, affordable_mbps)))


def turn_worth(plan: Plan, outlook: Outlook, theta: float, bought_s: float, due_s: float) -> float:
    """Of getting a segment now, over its cost: the part of a bid that rivals compete on."""
    steady = PREMIUM * _need(plan, outlook, theta, bought_s) * (1 + HOME * outlook.own_offer)
    urgent = URGENT * (URGENT_S / (URGENT_S + due_s)) ** 2
    return SECOND_WORTH * outlook.turn_s * (steady + urgent)


def rent_per_mb(plan: Plan, outlook: Outlook, theta: float) -> float:
    """What a viewer gives up with each megabyte of its own link, beyond the turn."""
    worth = RENT * _need(plan, outlook, theta, outlook.bought_s)
    return SECOND_WORTH * worth * 8 / max(plan.share_mbps, outlook.wants[0].ladder[0].bitrate_mbps)


def _need(plan: Plan, outlook: Outlook, theta: float, bought_s: float) -> float:
    """The marginal worth of a share's bytes, which with logarithmic quality is theta / pace.

    So the emptiest buffer wins among equals, and more desire buys more bitrate in proportion. It
    fades for a viewer whose buffer is filling and whose share is more than it can use.
    """
    pace = 1 + (bought_s / _usual_target_s(outlook) - 1) / HORIZON
    usable = min(1.0, outlook.wants[0].ladder[-1].bitrate_mbps / plan.share_mbps)
    return theta / pace * max(_hunger(outlook, SATED_FILL), usable**4)


def _share_mbps(offer: Offer, outlook: Outlook) -> float:
    own = offer if outlook.own_offer else outlook.own
    kept_mbps = KEPT * own.rate_mbps if own else 0.0
    pool_mbps = offer.rate_mbps + sum(link.rate_mbps for link in outlook.elsewhere)
    rivalry = _hunger(outlook, CROWDED_FILL)
    pooled_mbps = pool_mbps - kept_mbps - rivalry * KEPT * outlook.rivals_mbps
    return kept_mbps + pooled_mbps / (1 + rivalry * (outlook.viewers - 1))


def _room_s(outlook: Outlook) -> float:
    """The most that the buffer can hold while there is room for one more segment."""
    segment_s = outlook.wants[0].duration_s
    return max(segment_s, outlook.max_buffer_s - segment_s)


def _lone_target_s(outlook: Outlook) -> float:
    return min(TARGET_S, TARGET_FILL * _room_s(outlook))


def _usual_target_s(outlook: Outlook) -> float:
    target_s = _lone_target_s(outlook)
    if not outlook.elsewhere:
        return target_s
    segments_s = POOLED_TARGET_SEGMENTS * outlook.wants[0].duration_s
    return min(target_s, max(POOLED_TARGET_S, segments_s))


def _hunger(outlook: Outlook, fill: float) -> float:
    """1 while the buffer is under this share of its room, and falling to 0 as it fills."""
    return min(1.0, max(0.0, 1 - outlook.bought_s / _room_s(outlook)) / (1 - fill))
