"""Whether a neighbour's copy of a segment is a better way to get it than a download.

A copy has a level, a price and a time of arrival, and the buyer has a say in none of them. So
there is nothing to misreport, and it is taken where no download would do better.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from cmvsd.auction.market import Offer, Want
from cmvsd.auction.policies import highest_within
from cmvsd.auction.worth import GUARD_S, STALL_WORTH, arrival_s

HANDOVER_S = 0.5  # by which a download for companions is due sooner, so that it can be copied


@dataclass(frozen=True, slots=True)
class Copy:
    mbps: float
    size_bytes: int
    price: float
    arrival_s: float
    from_companion: bool  # who chose its level for this viewer too


def is_worth_taking(copy: Copy, want: Want, links: Sequence[Offer], alone_mbps: float) -> bool:
    """`alone_mbps` is the viewer's share of the links, were it to take nothing from this holder."""
    bearable = STALL_WORTH * want.duration_s
    if copy.price > min([bearable, *(link.cost(copy.size_bytes) for link in links)]):
        return False
    if not links:
        return True

    def soonest_s(level: int) -> float:
        return min(arrival_s(link, want.sizes_bytes[level]) for link in links)

    # A companion steps down by itself if it must, and a second download would only slow the first.
    latest_s = want.due_s if copy.from_companion else want.due_s - GUARD_S
    if copy.arrival_s > max(latest_s, soonest_s(0)) + HANDOVER_S:
        return False
    # A companion's plan is this viewer's too, and an empty buffer halves a plan.
    least_mbps = want.ladder[highest_within(want, alone_mbps / 2)]
    if copy.mbps >= (least_mbps if copy.from_companion else min(alone_mbps, want.ladder[-1])):
        return True
    return soonest_s(highest_within(want, copy.mbps) + 1) + GUARD_S > want.due_s
