"""What a viewing was worth to its viewer, by measures that owe nothing to the valuation."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from cmvsd.auction.worth import SECOND_WORTH
from cmvsd.sim.baselines import CHUNK_S, qoe_lin
from cmvsd.sim.groups import Outcome
from cmvsd.sim.video import Video

NOTICEABLE = 0.01  # a viewer is worse off if it loses more than the worth of this share of bitrate

Score = Callable[[Outcome, Video], float]


def qoe_of(outcome: Outcome, video: Video) -> float:
    return qoe_lin(outcome.bitrates_mbps, outcome.stall_s, video.lengths_s)


def bitrate_of(outcome: Outcome, video: Video) -> float:
    """The mean over the video's time, in Mbps."""
    return _integral(outcome.bitrates_mbps, video) / video.duration_s


def payoff_log(outcome: Outcome, video: Video) -> float:
    """In credits: QoE_lin's sum with ln(R / R_min) in place of R, less all that was spent.

    Waiting for the start counts as a stall, or a link that is dead at first would cost nothing.
    """
    low = video.ladder_mbps[0]
    qualities = [math.log(max(mbps, low) / low) for mbps in outcome.bitrates_mbps]
    return _payoff(outcome, video, qualities, math.log(video.ladder_mbps[-1] / low))


def payoff_lin(outcome: Outcome, video: Video) -> float:
    """The same with R itself, where a megabit is worth as much to any viewer as it is at 1 Mbps."""
    return _payoff(outcome, video, outcome.bitrates_mbps, video.ladder_mbps[-1])


def is_worse_off(group: Outcome, alone: Outcome, video: Video, payoff: Score = payoff_log) -> bool:
    margin = NOTICEABLE * SECOND_WORTH * video.duration_s
    return payoff(group, video) < payoff(alone, video) - margin


def _payoff(outcome: Outcome, video: Video, qualities: Sequence[float], top: float) -> float:
    switching = sum(abs(b - a) for a, b in pairwise(qualities))
    losses = CHUNK_S * (switching + top * (outcome.stall_s + outcome.startup_s))
    return SECOND_WORTH * (_integral(qualities, video) - losses) + outcome.income - outcome.cost


def _integral(values: Sequence[float], video: Video) -> float:
    return sum(value * length_s for value, length_s in zip(values, video.lengths_s, strict=True))
