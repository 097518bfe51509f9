"""What to do about a segment that the origin does not serve.

The report may be one helper's alone (a carrier's portal, a blocked region, a lie), or true of one
level alone. So other helpers and other levels are tried before the video is given up.
"""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import Segment
from cmvsd.node.context import Context
from cmvsd.node.messages import Fault
from cmvsd.node.suppliers import backoff_s

MAX_FAILURES = 4
MAX_BUSY_FAILURES = 10  # with the backoff, about a minute
STALE_S = 1.0  # segments are fetched far ahead, and the origin may recover before they are due


@dataclass(slots=True)
class _Trouble:
    failures: int = 0
    barred_until: dict[str, float] = field(default_factory=dict)  # by helper
    bad_levels: set[int] = field(default_factory=set)
    size_factor: float = 1.0
    lacks_audio: bool = False
    reason: str | None = None  # once there is no hope left
    failed_at: float = 0.0


class Troubles:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._segments: dict[int, _Trouble] = {}

    def note(
        self, segment: Segment, level: int, helper: str, fault: Fault, reason: str, links: int
    ) -> None:
        """Record a failure, where `links` is how many could be asked."""
        trouble = self._segments.setdefault(segment.index, _Trouble())
        trouble.barred_until[helper] = self._context.now + backoff_s(trouble.failures)
        trouble.failures += 1
        trouble.failed_at = self._context.now
        if fault is Fault.TOO_LARGE:
            trouble.size_factor *= 4
        elif fault is not Fault.BUSY:
            trouble.bad_levels.add(level)
        limit = MAX_BUSY_FAILURES if fault is Fault.BUSY else MAX_FAILURES
        if len(trouble.barred_until) < min(links, 2):
            limit *= 3
        if trouble.failures >= limit:
            trouble.reason = f"The video cannot go on at {segment.start_s:.0f} s. {reason}"

    def reprieve(self, index: int) -> bool:
        """The picture has come to a lost segment. If that news is old, try all such once more."""
        if self._context.now - self._segments[index].failed_at < STALE_S:
            return False
        for trouble in self._segments.values():
            if trouble.reason:
                trouble.reason, trouble.failures = None, MAX_FAILURES - 1
                trouble.barred_until.clear()
                trouble.bad_levels.clear()
        return True

    def drop_audio(self, index: int) -> bool:
        """Try a last segment without its last audio. False if that was tried already."""
        trouble = self._segments.setdefault(index, _Trouble())
        tried, trouble.lacks_audio = trouble.lacks_audio, True
        return not tried

    def resolve(self, index: int) -> list[str]:
        """The segment has come after all. Returns the helpers that failed at it."""
        trouble = self._segments.pop(index, None)
        return list(trouble.barred_until) if trouble else []

    def concern(self, index: int) -> bool:
        return index in self._segments

    def allows(self, index: int, helper: str) -> bool:
        trouble = self._segments.get(index)
        return trouble is None or (
            trouble.reason is None
            and self._context.now >= trouble.barred_until.get(helper, -math.inf)
        )

    def levels(self, segment: Segment) -> list[int] | None:
        """The levels still worth trying, or None for all."""
        trouble = self._segments.get(segment.index)
        if trouble is None:
            return None
        return [i for i in range(len(segment.ladder)) if i not in trouble.bad_levels] or None

    def size_factor(self, index: int) -> float:
        return self._segments[index].size_factor if index in self._segments else 1.0

    def lacks_audio(self, index: int) -> bool:
        return index in self._segments and self._segments[index].lacks_audio

    def verdict(self, index: int) -> str | None:
        return self._segments[index].reason if index in self._segments else None
