"""The bitrate that a viewer can keep up, and from that its one price for a megabit."""

import math
from dataclasses import dataclass

from cmvsd.auction.market import Offer, Outlook
from cmvsd.auction.worth import SECOND_WORTH

TARGET_S = 30.0  # the buffer that the plan steers for
TARGET_FILL = 0.7  # or this share of a buffer that is too small for that
END_SLOPE = 0.2  # or, towards the end, this share of what is left to buy
HORIZON = 2.0  # the time over which it does so, as a multiple of the target
SATED_PACE = 1.4  # of the top level, that a viewer plans on whose share is enough for it
MIN_SURPLUS_S = 20.0  # a smaller buffer fills by chance, which would only make the level swing
_BISECTIONS = 12


@dataclass(frozen=True, slots=True)
class Plan:
    share_mbps: float  # of the links
    bitrate_mbps: float  # between the levels, as a rule
    worth: float  # of one more megabit
    limit: float  # the price of a megabit beyond which a link is not needed, or not worth it


def plan_for(offer: Offer, outlook: Outlook, theta: float) -> Plan:
    """Spend the share of the links, and whatever the buffer holds above its target."""
    first, bought_s = outlook.wants[0], outlook.bought_s
    low, top = outlook.ladder[0], outlook.ladder[-1]
    room_s = max(first.duration_s, outlook.max_buffer_s - first.duration_s)
    hunger = _hunger(bought_s, room_s, first.duration_s)
    share_mbps, dearest = _share(offer, outlook, theta, hunger)

    left_s = max(first.duration_s, outlook.remaining_s - bought_s)
    usual_s = min(TARGET_S, TARGET_FILL * room_s)
    # Buffer is bought with bitrate, and near the end it cannot be sold back.
    target_s = min(usual_s, END_SLOPE * left_s + first.duration_s / 2)
    # A rival's turn may last K segments.
    target_s = min(target_s + (offer.k - 1) * outlook.rivals_segment_s, TARGET_FILL * room_s)
    surplus_s, horizon_s = bought_s - target_s, HORIZON * usual_s
    pace = 1 + surplus_s / min(horizon_s, left_s)
    # The plan may leave the ladder at either end, or switching would never reach that end.
    sated = share_mbps >= top
    bitrate_mbps = min(max(share_mbps * pace, SATED_PACE * top if sated else low / 2), 2 * top)

    # The slope of the logarithm, at the rate that it would plan on over the whole horizon.
    steady_mbps = max(min(share_mbps, top) * (1 + surplus_s / horizon_s), low / 2)
    worth = max(theta * SECOND_WORTH / steady_mbps * (hunger if sated else 1), dearest)
    return Plan(share_mbps, bitrate_mbps, worth, dearest if sated else worth)


def _hunger(bought_s: float, room_s: float, segment_s: float) -> float:
    """Falls from 1 as a buffer fills beyond any plan, which shows that rivals leave capacity.

    It fills a segment at a time, so one more must not swing a small buffer's share to the whole.
    """
    span_s = max((1 - TARGET_FILL) * room_s, min(2 * segment_s, TARGET_S / 2))
    surplus_s = min(bought_s, room_s) - max(TARGET_FILL * room_s, MIN_SURPLUS_S)
    return 1 - max(0.0, surplus_s) / span_s


def _share(offer: Offer, outlook: Outlook, theta: float, hunger: float) -> tuple[float, float]:
    """The rate that the market leaves this viewer, and the price of the last link that it needs.

    At a rate r, a watching owner keeps a multiple of r of its link, a rival whose own link is
    short of its multiple takes the rest, and a link is out if a megabit costs more than it adds.
    """
    low, top = outlook.ladder[0], outlook.ladder[-1]
    links = sorted(
        (link.price_per_mbit, link.rate_mbps, hunger * link.kept)
        for link in (offer, *outlook.elsewhere)
    )
    claims = [(hunger * rival.weight, rival.rate_mbps) for rival in outlook.rivals]

    def supply(rate_mbps: float, enough_mbps: float) -> tuple[float, float]:
        """From the cheapest links on, until there is enough."""
        affordable = theta * SECOND_WORTH / rate_mbps if rate_mbps > low else math.inf
        used_mbps = min(rate_mbps, top)
        total_mbps = -sum(max(0.0, claim * used_mbps - own) for claim, own in claims)
        dearest = links[0][0]
        for price, link_mbps, kept in links:
            if total_mbps >= enough_mbps or price > affordable:
                break
            if link_mbps > kept * used_mbps:
                total_mbps, dearest = total_mbps + link_mbps - kept * used_mbps, price
        return total_mbps, dearest

    total_mbps, dearest = supply(top, top)
    if total_mbps >= top:
        return total_mbps, dearest
    least, most = low / 16, top
    for _ in range(_BISECTIONS):
        middle = math.sqrt(least * most)
        least, most = (middle, most) if supply(middle, middle)[0] >= middle else (least, middle)
    return least, supply(least, least)[1]
