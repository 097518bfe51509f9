"""Players that stream alone, in Pensieve's test set-up. They share no code with the auction.

BBA is Huang et al. (SIGCOMM 2014) and RobustMPC is Yin et al. (SIGCOMM 2015), each with the
constants that Mao et al. (SIGCOMM 2017) used to test Pensieve.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, cycle, pairwise

from cmvsd.sim.link import Link
from cmvsd.sim.video import Video
from cmvsd.traces.throughput import Trace

CHUNK_S = 4.0  # Pensieve's, for which QoE_lin counts a bitrate once
STALL_PENALTY = 4.3  # of QoE_lin, for each second
MAX_BUFFER_S = 60.0
FIRST_LEVEL = 1
BBA_RESERVOIR_S = 5.0
BBA_CUSHION_S = 10.0
MPC_HORIZON = 5  # chunks ahead, and also chunks of history
FINEST_STEP_S = 0.1  # of a bonded trace, which is averaged where its parts are finer
TRICKLE_MBPS = 1e-9  # so that a bonded link which is dead throughout still ends a download


@dataclass(slots=True)
class Session:
    """What a player knows after each chunk."""

    video: Video
    buffer_s: float = 0.0
    levels: list[int] = field(default_factory=list)
    waits_s: list[float] = field(default_factory=list)  # the first is the start-up
    throughputs_mbps: list[float] = field(default_factory=list)


Rule = Callable[[Session], int]


def qoe_lin(
    bitrates_mbps: Sequence[float], stall_s: float, lengths_s: Sequence[float] = ()
) -> float:
    """The mean of R - 4.3 * stall - |R - R_previous| over all chunks but the first.

    Chunks of other lengths are scored for each 4 s, so that a stall or a switch weighs the same.
    """
    weights = [length_s / CHUNK_S for length_s in lengths_s[1:]] or [1.0] * len(bitrates_mbps[1:])
    steps = zip(weights, pairwise(bitrates_mbps), strict=True)
    quality = sum(weight * now - abs(now - before) for weight, (before, now) in steps)
    return (quality - STALL_PENALTY * stall_s) / sum(weights)


def stream(video: Video, link: Link, rule: Rule) -> Session:
    """Fetch one chunk after another, pausing while the buffer is over its limit.

    As in Pensieve's simulator, a round trip drains the buffer but does not move the trace on.
    """
    session, now = Session(video), 0.0
    for sizes_bytes, length_s in zip(video.sizes_bytes, video.lengths_s, strict=True):
        level = rule(session) if session.levels else min(FIRST_LEVEL, len(sizes_bytes) - 1)
        finish_s = link.finish_s(now, sizes_bytes[level])
        delay_s = finish_s - now + link.round_trip_s
        session.levels.append(level)
        session.waits_s.append(max(0.0, delay_s - session.buffer_s))
        session.throughputs_mbps.append(sizes_bytes[level] * 8e-6 / delay_s)
        buffer_s = max(0.0, session.buffer_s - delay_s) + length_s
        session.buffer_s = min(buffer_s, MAX_BUFFER_S)
        now = finish_s + buffer_s - session.buffer_s
    return session


def bba(session: Session) -> int:
    top = len(session.video.ladder_mbps) - 1
    level = math.floor(top * (session.buffer_s - BBA_RESERVOIR_S) / BBA_CUSHION_S)
    return min(top, max(0, level))


def robust_mpc(session: Session) -> int:
    seen = session.throughputs_mbps

    def predicted(count: int) -> float:
        return _harmonic(seen[max(0, count - MPC_HORIZON) : count])

    recent = range(max(1, len(seen) - MPC_HORIZON), len(seen))
    error = max((abs(predicted(i) - seen[i]) / seen[i] for i in recent), default=0.0)
    rate_mbps = predicted(len(seen)) / (1 + error)
    video, ahead = session.video, slice(len(seen), len(seen) + MPC_HORIZON)
    delays_s = [[size * 8e-6 / rate_mbps for size in sizes] for sizes in video.sizes_bytes[ahead]]
    return best_first_level(
        video.ladder_mbps, video.lengths_s[ahead], delays_s, session.buffer_s, session.levels[-1]
    )


def best_first_level(
    ladder: Sequence[float],
    lengths_s: Sequence[float],
    delays_s: list[list[float]],
    buffer_s: float,
    last: int,
) -> int:
    """How the plan with the best QoE_lin begins; among equals, the highest. Branch and bound."""
    count, weights = len(delays_s), [length_s / CHUNK_S for length_s in lengths_s]
    left_s = list(accumulate(reversed(lengths_s)))[::-1]
    levels = range(len(ladder) - 1, -1, -1)
    # The most bitrate that a second of downloading can buy, from each chunk on.
    yields = [
        max(
            weights[i] * ladder[level] / delays_s[i][level]
            for i in range(depth, count)
            for level in levels
        )
        for depth in range(count)
    ]
    best_score, best_level = -math.inf, 0

    def bound(depth: int, buffer_s: float, before: float) -> float:
        left = left_s[depth] / CHUNK_S
        total = left * ladder[-1]
        if yields[depth] < STALL_PENALTY:  # then no stall buys as much as it costs
            total = min(total, yields[depth] * (buffer_s + left_s[depth] - lengths_s[-1]))
        return total - max(0.0, total / max(left, 1.0) - before)

    def search(depth: int, buffer_s: float, before: float, score: float, first: int) -> None:
        nonlocal best_score, best_level
        for level in levels:
            bitrate, rest_s = ladder[level], buffer_s - delays_s[depth][level]
            total = score + weights[depth] * bitrate - abs(bitrate - before)
            if rest_s < 0:
                total, rest_s = total + STALL_PENALTY * rest_s, 0.0
            rest_s += lengths_s[depth]
            if depth + 1 == count:
                if total > best_score + 1e-9:
                    best_score, best_level = total, first if depth else level
            elif total + bound(depth + 1, rest_s, bitrate) > best_score + 1e-9:
                search(depth + 1, rest_s, bitrate, total, first if depth else level)

    search(0, buffer_s, ladder[last], 0.0, 0)
    return best_level


def bonded(links: Sequence[Link], duration_s: float) -> Link:
    """An equal share of the sum of these links, as if bonding cost nothing."""
    changes = {0.0, duration_s}
    for link in links:
        trace = link.trace
        too_fine = trace.duration_s / len(trace.steps) < FINEST_STEP_S
        time_s = 0.0 if too_fine else -(link.offset_s % trace.duration_s)
        for step_s in cycle([FINEST_STEP_S] if too_fine else [s for s, _ in trace.steps]):
            time_s += step_s
            if time_s >= duration_s:
                break
            changes.add(max(0.0, time_s))
    totals = [(t, sum(link.carried_bytes(t) for link in links)) for t in sorted(changes)]
    trace = Trace(
        (t1 - t0, max(TRICKLE_MBPS, (b1 - b0) * 8e-6 / (t1 - t0) / len(links)))
        for (t0, b0), (t1, b1) in pairwise(totals)
    )
    return Link(trace, round_trip_s=links[0].round_trip_s, payload=1.0)


def _harmonic(values: Sequence[float]) -> float:
    return len(values) / sum(1 / value for value in values)
