"""What to do about a segment that the origin does not serve.

A report may be true of one link alone (a carrier's portal, a blocked region, a lie), or of one
level alone. So it is kept by link, and only a witness speaks for all: this device's own link, or
the one that opened the video.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from cmvsd.media.presentation import Part, Role, Segment
from cmvsd.node.buying.origins.admission import FRESH_S
from cmvsd.node.common.context import Context
from cmvsd.node.common.penalties import backoff_s
from cmvsd.node.contract.messages import Fault

MAX_FAILURES = 4
MAX_BUSY_FAILURES = 10  # with the backoff, about a minute
EARLY_S = 0.5  # between two tries at a live segment that is not there yet
STALE_S = 1.0  # segments are fetched far ahead, and the origin may recover before they are due
GAP_LEAD_S = 12.0  # before it is due, a segment that is still not found does without a track


@dataclass(frozen=True, slots=True)
class Report:
    link: str
    level: int
    fault: Fault
    reason: str
    fresh: bool  # the link's URLs cannot have expired
    answered: bool  # some of the segment came before the fault


@dataclass(slots=True)
class _Evidence:
    """Of one link about one segment."""

    count: int = 0
    busy_count: int = 0  # the part of that in which the origin was too busy to begin
    barred_until: float = -math.inf
    searching_until: float = -math.inf
    bad_levels: set[int] = field(default_factory=set)


@dataclass(slots=True)
class _Failure:
    links: dict[str, _Evidence] = field(default_factory=dict)
    broken_levels: set[int] = field(default_factory=set)  # by a witness
    lacks_audio: bool = False
    absent: bool = False  # the reason is that it was not found
    omitted: list[frozenset[Part]] = field(default_factory=list)  # tried; the last is in force
    reason: str = ""
    lost: bool = False
    failed_at: float = 0.0
    early_until: float = -math.inf


class Failures:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._segments: dict[int, _Failure] = {}

    def clear(self) -> None:
        self._segments.clear()

    def note(
        self, segment: Segment, report: Report, links: Collection[str], witnesses: Collection[str]
    ) -> None:
        """`links` are all that could be asked."""
        failure = self._segments.setdefault(segment.index, _Failure())
        evidence = failure.links.setdefault(report.link, _Evidence())
        absent = report.fault is Fault.NOT_FOUND
        tried = self.bad_levels(segment.index, report.link) | {report.level}
        more_to_try = absent and len(tried) < len(segment.ladder)  # another level is another file
        if absent and report.fresh and report.link in witnesses:
            evidence.searching_until = self._context.now + FRESH_S
        if not more_to_try:  # a wait would have the link ask for that level of the next segment
            evidence.barred_until = self._context.now + backoff_s(evidence.count)
        evidence.count += 1
        evidence.busy_count += report.fault is Fault.BUSY and not report.answered
        failure.failed_at = self._context.now
        if report.link in witnesses or not failure.reason:
            failure.reason = report.reason
            failure.absent = absent
        if report.fault not in (Fault.BUSY, Fault.TOO_LARGE):
            levels = failure.broken_levels if report.link in witnesses else evidence.bad_levels
            levels.add(report.level)
        limit = MAX_BUSY_FAILURES if report.fault is Fault.BUSY else MAX_FAILURES
        counts = {link: evidence.count for link, evidence in failure.links.items()}
        # A gap is a lesser harm than a failed video, so a second link's word is enough for one.
        seconded = absent and segment.audio is not None and bool(witnesses) and len(counts) > 1
        all_asked = seconded or all(link in counts for link in links)
        failure.lost = all(counts.get(link, 0) >= limit for link in witnesses) and (
            sum(counts.values()) >= limit * (1 if all_asked else 3) and not more_to_try
        )

    def on_served(self, index: int, link: str) -> None:
        """The origin has begun to answer this link, so it is busy no more."""
        if (failure := self._segments.get(index)) and (evidence := failure.links.get(link)):
            evidence.count -= evidence.busy_count
            evidence.busy_count = 0

    def put_off(self, index: int) -> None:
        """It was asked for too early, which says nothing of a link or a level."""
        self._segments.setdefault(index, _Failure()).early_until = self._context.now + EARLY_S

    def reprieve(self, index: int) -> bool:
        """The picture has come to a lost segment. If that news is old, try all such again."""
        if self._context.now - self._segments[index].failed_at < STALE_S:
            return False
        for failure in self._segments.values():
            if failure.lost:
                failure.lost = False
                failure.links = {link: _Evidence(MAX_FAILURES - 2) for link in failure.links}
                failure.broken_levels.clear()
                failure.omitted.clear()
        return True

    def absent(self) -> list[int]:
        return [index for index, each in self._segments.items() if each.lost and each.absent]

    def omit_next(self, segment: Segment, omissions: Sequence[frozenset[Part]]) -> bool:
        """Try an absent segment again, whole if the news is old. False if all has been tried."""
        failure = self._segments[segment.index]
        if len(failure.omitted) >= len(omissions):
            return False
        if not self.reprieve(segment.index):
            failure.omitted.append(parts := omissions[len(failure.omitted)])
            failure.lost = False
            failure.links = {link: _Evidence(MAX_FAILURES - 1) for link in failure.links}
            no_picture = any(part.role is Role.VIDEO for part in parts)  # so bid the least
            failure.broken_levels = set(range(1, len(segment.ladder)) if no_picture else ())
        return True

    def omitted(self, index: int) -> frozenset[Part]:
        failure = self._segments.get(index)
        return failure.omitted[-1] if failure and failure.omitted else frozenset()

    def drop_audio(self, index: int) -> bool:
        """Try a last segment without its last audio. False if that was tried already."""
        failure = self._segments.setdefault(index, _Failure())
        tried, failure.lacks_audio = failure.lacks_audio, True
        return not tried

    def resolve(self, index: int) -> None:
        """The segment has come after all."""
        self._segments.pop(index, None)

    def concern(self, index: int) -> bool:
        return index in self._segments

    def has_failed(self, index: int, link: str) -> bool:
        return index in self._segments and link in self._segments[index].links

    def is_searching(self, index: int, link: str) -> bool:
        """Whether a witness has just failed to find it, so that more of that is not its fault."""
        evidence = self._segments[index].links.get(link) if index in self._segments else None
        return evidence is not None and self._context.now < evidence.searching_until

    def allows(self, index: int, link: str) -> bool:
        if (failure := self._segments.get(index)) is None:
            return True
        if self._context.now < failure.early_until:
            return False
        evidence = failure.links.get(link)
        return not failure.lost and (not evidence or self._context.now >= evidence.barred_until)

    def bad_levels(self, index: int, link: str) -> set[int]:
        if (failure := self._segments.get(index)) is None:
            return set()
        return failure.broken_levels | failure.links.get(link, _Evidence()).bad_levels

    def lacks_audio(self, index: int) -> bool:
        return index in self._segments and self._segments[index].lacks_audio

    def verdict(self, index: int) -> str | None:
        failure = self._segments.get(index)
        return failure.reason if failure and failure.lost else None
