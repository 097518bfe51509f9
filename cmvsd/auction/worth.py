"""What things are worth to a viewer, in credits.

A second of video at bitrate r is worth theta * SECOND_WORTH * ln(r / r_min). So one more megabit is
worth 0.1 credits at 1 Mbps, of which the default prices are 3%, and less the more there is already.
"""

from cmvsd.auction.market import Offer

SECOND_WORTH = 0.1
STALL_WORTH = 1.0  # of a second of stall: as much as four seconds at the top of a usual ladder

GUARD_S = 1.0  # a segment must be there this long before it plays, for the decoder's sake
RISK = 0.01  # the weight of the chance that a download overruns its estimate


def arrival_s(link: Offer, size_bytes: float) -> float:
    """The request goes out while the queue drains, so the two waits overlap."""
    return max(link.queued_s, link.latency_s) + link.transfer_s(size_bytes)


def stall_cost(arrival_s: float, due_s: float) -> float:
    """Returns the cost of the stall to expect, if the download is late or if it overruns.

    Overruns have a Pareto tail with index 3.
    """
    due_s = max(0.0, due_s - GUARD_S)
    exposure = (arrival_s / due_s) ** 2 if arrival_s < due_s else 1.0
    return STALL_WORTH * (max(0.0, arrival_s - due_s) + RISK * arrival_s * exposure)
