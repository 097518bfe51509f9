"""How large a viewer lets one download grow."""

from dataclasses import dataclass

from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Part
from cmvsd.node.common.pricing import COVERED_TOLERANCE, MAX_LENT_SKIP_BYTES, Tariff, size_limit

MAX_OWN_SKIP_BYTES = 32 * 2**20  # in one job, where the origin ignores Range


@dataclass(frozen=True, slots=True)
class SizeLimits:
    max_bytes: int
    max_skip_bytes: int  # on the way to its ranges, where the origin ignores Range


OWN_LIMITS = SizeLimits(MAX_SEGMENT_BYTES, MAX_OWN_SKIP_BYTES)


def limits_at_helper(tariff: Tariff, expected_bytes: int, parts: tuple[Part, ...]) -> SizeLimits:
    """The usual tolerance, or more where the bid covers it, bytes before its ranges included."""
    before_bytes = sum(part.resource.byte_range[0] for part in parts if part.resource.byte_range)
    most_bytes = COVERED_TOLERANCE * expected_bytes + min(before_bytes, MAX_LENT_SKIP_BYTES)
    covered_bytes = tariff.covered_bytes(min(most_bytes, MAX_SEGMENT_BYTES))
    return SizeLimits(
        max_bytes=max(size_limit(expected_bytes), covered_bytes),
        max_skip_bytes=max(expected_bytes, covered_bytes - expected_bytes),
    )
