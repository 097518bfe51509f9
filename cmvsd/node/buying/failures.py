"""What to do about a segment that the origin does not serve.

The report may be one helper's alone (a carrier's portal, a blocked region, a lie), or true of one
level alone. So other helpers and other levels are tried before the video is given up.
"""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import Segment
from cmvsd.node.buying.suppliers import backoff_s
from cmvsd.node.common.context import Context
from cmvsd.node.contract.messages import Fault

MAX_FAILURES = 4
MAX_BUSY_FAILURES = 10  # with the backoff, about a minute
STALE_S = 1.0  # segments are fetched far ahead, and the origin may recover before they are due


@dataclass(slots=True)
class _Failure:
    count: int = 0
    barred_until: dict[str, float] = field(default_factory=dict)  # by helper
    bad_levels: set[int] = field(default_factory=set)
    size_factor: float = 1.0
    lacks_audio: bool = False
    reason: str | None = None  # once there is no hope left
    failed_at: float = 0.0


class Failures:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._segments: dict[int, _Failure] = {}

    def note(
        self, segment: Segment, level: int, helper: str, fault: Fault, reason: str, links: int
    ) -> None:
        """Record a failure, where `links` is how many could be asked."""
        failure = self._segments.setdefault(segment.index, _Failure())
        failure.barred_until[helper] = self._context.now + backoff_s(failure.count)
        failure.count += 1
        failure.failed_at = self._context.now
        if fault is Fault.TOO_LARGE:
            failure.size_factor *= 4
        elif fault is not Fault.BUSY:
            failure.bad_levels.add(level)
        limit = MAX_BUSY_FAILURES if fault is Fault.BUSY else MAX_FAILURES
        if len(failure.barred_until) < min(links, 2):
            limit *= 3
        if failure.count >= limit:
            failure.reason = f"The video cannot go on at {segment.start_s:.0f} s. {reason}"

    def reprieve(self, index: int) -> bool:
        """The picture has come to a lost segment. If that news is old, try all such once more."""
        if self._context.now - self._segments[index].failed_at < STALE_S:
            return False
        for failure in self._segments.values():
            if failure.reason:
                failure.reason, failure.count = None, MAX_FAILURES - 1
                failure.barred_until.clear()
                failure.bad_levels.clear()
        return True

    def drop_audio(self, index: int) -> bool:
        """Try a last segment without its last audio. False if that was tried already."""
        failure = self._segments.setdefault(index, _Failure())
        tried, failure.lacks_audio = failure.lacks_audio, True
        return not tried

    def resolve(self, index: int) -> list[str]:
        """The segment has come after all. Returns the helpers that failed at it."""
        failure = self._segments.pop(index, None)
        return list(failure.barred_until) if failure else []

    def concern(self, index: int) -> bool:
        return index in self._segments

    def allows(self, index: int, helper: str) -> bool:
        failure = self._segments.get(index)
        return failure is None or (
            failure.reason is None
            and self._context.now >= failure.barred_until.get(helper, -math.inf)
        )

    def levels(self, segment: Segment) -> list[int] | None:
        """The levels still worth trying, or None for all."""
        failure = self._segments.get(segment.index)
        if failure is None:
            return None
        return [i for i in range(len(segment.ladder)) if i not in failure.bad_levels] or None

    def size_factor(self, index: int) -> float:
        return self._segments[index].size_factor if index in self._segments else 1.0

    def lacks_audio(self, index: int) -> bool:
        return index in self._segments and self._segments[index].lacks_audio

    def verdict(self, index: int) -> str | None:
        return self._segments[index].reason if index in self._segments else None
