"""Puts the frames of an HLS video on the output clock.

A playlist does not say what their timestamps mean. Picture and sound share one clock, which starts
anywhere, wraps, and may jump with or without warning; and the listed lengths are rounded. So the
frames keep their own spacing, and one shift holds for all tracks. At a new Period or a jump, that
shift is chosen anew such that the picture goes on exactly where it ended.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cmvsd.media.containers.samples import Sample
from cmvsd.media.containers.streams.reader import WRAP_S
from cmvsd.media.presentation import Span
from cmvsd.playback.feed.placement import TOLERANCE_S, extent, runs

JUMP_S = 1.0  # a shorter step forward is a few missing pictures
SOUND_SLACK_S = 10.0  # sound that is further from its place has a clock of its own
_REMEMBERED_SHIFTS = 4


@dataclass(frozen=True, slots=True)
class LeadClock:
    """How the leading track, which is the picture if there is one, ended in the last segment."""

    shift_s: float | None = None  # added to the timestamps; None if it is to be chosen anew
    drift_s: float = 0.0  # how long after its listed end it ended
    shortfall_s: float = 0.0  # by which it was shorter than listed


class Lead(NamedTuple):
    """One segment's leading track, on the output clock."""

    samples: list[Sample]
    span: Span
    shifts_s: list[float]  # those that were used, the latest first
    clock: LeadClock  # for the next segment


def place_lead(samples: list[Sample], sounds: list[Sample], listed: Span, clock: LeadClock) -> Lead:
    """`sounds` are those that share the pictures' file, if the samples are pictures."""
    shifts_s = [] if clock.shift_s is None else [clock.shift_s]
    start_s = listed.start_s + clock.drift_s
    if not samples:
        span = Span(start_s, listed.end_s + clock.drift_s)
        return Lead([], span, shifts_s, LeadClock(clock.shift_s, clock.drift_s))

    lead_in_s = _lead_in_s(samples, sounds, listed)
    due_s, ahead_s = start_s + lead_in_s, JUMP_S + clock.shortfall_s
    early_s = TOLERANCE_S + lead_in_s
    placed: list[Sample] = []
    for run in runs(samples):
        shown_s = min(sample.pts_s for sample in run)
        # Where a cut parts reordered pictures, each side reaches into the other.
        behind_s = early_s + max(sample.pts_s - sample.dts_s for sample in run)
        shift_s = _unwrapped(shifts_s[0], shown_s, due_s) if shifts_s else math.inf
        if not -behind_s <= shown_s + shift_s - due_s <= ahead_s:
            shift_s = due_s - shown_s
        shifts_s = [shift_s, *shifts_s][:_REMEMBERED_SHIFTS]
        moved = [sample.moved(shift_s) for sample in run]
        placed += moved
        due_s, ahead_s, early_s = extent(moved).end_s, JUMP_S, TOLERANCE_S

    first_s, end_s = extent(placed)
    if first_s > start_s:
        first_s = max(start_s, first_s - lead_in_s)
    shortfall_s = max(0.0, listed.end_s - listed.start_s - (end_s - first_s))
    following = LeadClock(shifts_s[0], end_s - listed.end_s, shortfall_s)
    return Lead(placed, Span(first_s, end_s), shifts_s, following)


def _lead_in_s(pictures: list[Sample], sounds: list[Sample], listed: Span) -> float:
    """Returns for how long the sound plays alone, where the picture joins inside the segment.

    A broadcast's sound often begins before the picture in every segment, as it is sent later. But
    its pictures then fill the listed length.
    """
    if not sounds:
        return 0.0
    shown = extent(pictures)
    unfilled_s = listed.end_s - listed.start_s - (shown.end_s - shown.start_s)
    lead_in_s = min(shown.start_s - sounds[0].pts_s, unfilled_s)
    return lead_in_s if lead_in_s > TOLERANCE_S else 0.0


def place_sound(
    samples: list[Sample], due_s: float, lead_shifts_s: list[float], own_shift_s: float | None
) -> tuple[list[Sample], float | None]:
    """Returns them with the last shift that was used.

    That is one of the picture's if any will do, so that the two stay in step.
    """
    placed: list[Sample] = []
    for run in runs(samples) if samples else ():
        stated_s = run[0].pts_s
        shift_s = _nearest_shift_s(lead_shifts_s, stated_s, due_s)
        if shift_s is None and own_shift_s is not None:
            shift_s = _nearest_shift_s([own_shift_s], stated_s, due_s)
        if shift_s is None:
            shift_s = due_s - stated_s
        placed += (sample.moved(shift_s) for sample in run)
        own_shift_s, due_s = shift_s, placed[-1].end_s
    return placed, own_shift_s


def _nearest_shift_s(shifts_s: list[float], stated_s: float, due_s: float) -> float | None:
    def miss_s(shift_s: float) -> float:
        return abs(stated_s + shift_s - due_s)

    unwrapped_s = (_unwrapped(shift_s, stated_s, due_s) for shift_s in shifts_s)
    near_s = [shift_s for shift_s in unwrapped_s if miss_s(shift_s) <= SOUND_SLACK_S]
    return min(near_s, key=miss_s, default=None)


def _unwrapped(shift_s: float, stated_s: float, due_s: float) -> float:
    return shift_s + round((due_s - stated_s - shift_s) / WRAP_S) * WRAP_S
