"""Classic bitrate rules. With one of them, the auction is conditionally efficient (Corollary 1)."""

from collections.abc import Sequence
from typing import Literal

from cmvsd.auction.market import Outlook, Want

Policy = Literal["optimal", "buffer", "bandwidth", "hybrid"]

RESERVOIR = 0.15  # of the buffer: below this, the buffer rule takes the lowest level
CUSHION = 0.6  # of the buffer: from here on, it takes the highest
SAFETY = 0.9  # of a link's rate, for the bandwidth rule
HYBRID_RANGE = (0.5, 1.5)  # of a link's rate, from an empty buffer to a full one


def allowed_levels(policy: Policy, rate_mbps: float, outlook: Outlook, want: Want) -> Sequence[int]:
    """The one level that a classic rule fixes, or all of them for the bid to choose from."""
    if policy == "optimal":
        return range(len(want.ladder))
    fullness = min(1.0, outlook.buffer_s / outlook.max_buffer_s)
    if policy == "buffer":
        low, high = want.ladder[0], want.ladder[-1]
        limit_mbps = low + (high - low) * (fullness - RESERVOIR) / (CUSHION - RESERVOIR)
    elif policy == "bandwidth":
        limit_mbps = SAFETY * rate_mbps
    else:
        empty, full = HYBRID_RANGE
        limit_mbps = rate_mbps * (empty + (full - empty) * fullness)
    return (highest_within(want, limit_mbps),)


def highest_within(want: Want, limit_mbps: float) -> int:
    """The highest level up to this bitrate, or else the lowest."""
    return max(0, sum(mbps <= limit_mbps for mbps in want.ladder) - 1)
