"""How large a lot is: what its link carries in one turn.

Every link then finishes its lot in about the same time, whatever its rate, so a slow link cannot
hold a segment up.
"""

from cmvsd.auction.market import Offer

MIN_TURN_S = 0.4  # with an empty buffer; a shorter one would be mostly round trips
TURN_SHARE = 0.25  # of the buffer, so that a full one needs few requests
MIN_LOT_BYTES = 16_000  # about one TLS record, which hides any smaller progress
TAIL_SHARE = 0.3  # of a lot; a rest that is smaller goes with it, to spare a request
SLIP_S = 0.5  # by which a lot may be late. At 0.3 s, healthy links were taken for silent


def lot_bytes(link: Offer, left_bytes: int, buffer_s: float, least_s: float = 0.0) -> int:
    """Returns how many of the bytes that are left this link should take."""
    turn_s = max(MIN_TURN_S, least_s, TURN_SHARE * buffer_s / link.k)  # K lots share that time
    size_bytes = round(min(turn_s, link.turn_s) * link.rate_mbps * 125_000)
    size_bytes = max(size_bytes, MIN_LOT_BYTES)
    if left_bytes <= (1 + TAIL_SHARE) * size_bytes:
        return left_bytes
    return size_bytes
