"""Puts each piece of a track on the output clock, which is the presentation's own.

A piece keeps its own times while they agree with the manifest or carry on from the piece before,
since they are the more exact. Where they jump, wrap, restart or are missing, the manifest places
it, and the same shift then holds for the pieces that follow.
"""

import itertools
import math
from collections.abc import Iterator

from cmvsd.media.containers.samples import Sample
from cmvsd.media.presentation import Span

TOLERANCE_S = 0.25  # covers an encoder's delay, and levels that are cut a frame apart
# Of its length, how far a piece may be from a nominal time. DASH allows half; times that restart
# are out by a whole.
_NOMINAL_SHARE = 0.75


class TrackClock:
    """For one track of one Period."""

    def __init__(self) -> None:
        self.shift_s = 0.0  # added to the media's times
        self.drift_s = 0.0  # how long after its listed end the last piece ended
        self._last_length_s: float | None = None
        self._last_own_s = -math.inf  # the time that the last sample stated

    def place(
        self, samples: list[Sample], listed: Span, nominal: bool, other_shift_s: float = 0.0
    ) -> list[Sample]:
        """`other_shift_s` is the picture's. Nominal times are too rough to keep sound in step with
        it, so the first sound takes the same shift if that will do.
        """
        if not samples:
            return []
        placed: list[Sample] = []
        for run in runs(samples):
            if not placed:
                self.shift_s = self._opening_shift_s(run, listed, nominal, other_shift_s)
            elif not placed[-1].dts_s < run[0].dts_s + self.shift_s < listed.end_s + self.drift_s:
                self.shift_s = placed[-1].dts_s + placed[-1].duration_s - run[0].dts_s
            placed += (sample.moved(self.shift_s) for sample in run) if self.shift_s else run
        self.drift_s = extent(placed).end_s - listed.end_s
        self._last_length_s = listed.end_s - listed.start_s
        self._last_own_s = samples[-1].dts_s
        return placed

    def _opening_shift_s(
        self, run: list[Sample], listed: Span, nominal: bool, other_shift_s: float
    ) -> float:
        shown_s = min(sample.pts_s for sample in run)
        delay_s = max(0.0, shown_s - run[0].dts_s)  # some manifests list decoding times
        off_s = shown_s + self.shift_s - listed.start_s
        first = self._last_length_s is None
        close_s = min(TOLERANCE_S, (self._last_length_s or math.inf) / 2)
        restarts = self.shift_s != 0 and run[0].dts_s <= self._last_own_s
        agrees = -close_s <= off_s <= delay_s + close_s or abs(off_s - self.drift_s) <= close_s
        if agrees and not restarts:
            return self.shift_s
        slack_s = close_s + delay_s
        if nominal:
            slack_s = max(slack_s, _NOMINAL_SHARE * (listed.end_s - listed.start_s))
            if first and other_shift_s and abs(off_s + other_shift_s) <= close_s:
                return other_shift_s
            if abs(off_s) <= slack_s and (first or off_s > self.drift_s) and not restarts:
                return self.shift_s
        return listed.start_s + (self.drift_s if abs(self.drift_s) <= slack_s else 0.0) - shown_s


def extent(samples: list[Sample]) -> Span:
    """Durations are those of decoding, so they add up rightly only in that order."""
    start_s, last = min(sample.pts_s for sample in samples), samples[-1]
    end_s = start_s + last.dts_s + last.duration_s - samples[0].dts_s
    latest = max(samples, key=lambda sample: sample.pts_s)
    return Span(start_s, end_s if end_s > latest.pts_s else latest.end_s)


def runs(samples: list[Sample]) -> Iterator[list[Sample]]:
    """A piece may hold many fragments, each with a time of its own. Cut where that jumps."""
    start = 0
    for place, (before, sample) in enumerate(itertools.pairwise(samples), 1):
        step_s = sample.dts_s - before.dts_s
        if (
            step_s <= 0 < before.duration_s
            or not -TOLERANCE_S < step_s < before.duration_s + TOLERANCE_S
        ):
            yield samples[start:place]
            start = place
    yield samples[start:]
