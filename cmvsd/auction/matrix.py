"""The optimal bitrate matrix (Proposition 2), with true utilities as prices (Proposition 1).

A utility here is a sum over segments, less a loss between neighbours. So eq. 18 is a longest path
through the ladder, and one pass of Viterbi's algorithm yields all K rows in O(K * levels^2).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter

from cmvsd.auction.market import Offer, Pick, Row, Want

Loss = Callable[[float, float], float]  # of playing the second right after the first


@dataclass(frozen=True, slots=True)
class Stage:
    """One segment of a bid."""

    want: Want
    gains: Mapping[int, float]  # the utility of each level that may be chosen, before any loss


def best_rows(offer: Offer, stages: Sequence[Stage], loss: Loss) -> tuple[Row, ...]:
    """For each count of leading stages, the levels with the highest utility less s(r)."""
    rows = []
    # For each level of the latest stage, the best way there: score, utility, picks, bitrate.
    paths: list[tuple[float, float, tuple[Pick, ...], float | None]] = [(0.0, 0.0, (), None)]
    follows = None
    for stage in stages:
        want = stage.want
        if want.index != follows:
            score, utility, picks, _ = max(paths, key=itemgetter(0))
            paths = [(score, utility, picks, want.before)]
        extended: list[tuple[float, float, tuple[Pick, ...], float | None]] = []
        for level, gain in stage.gains.items():
            mbps = want.ladder[level]
            best, best_lost, origin = -math.inf, 0.0, paths[0]
            for path in paths:
                lost = loss(path[3], mbps) if path[3] else 0.0
                if path[0] - lost > best:
                    best, best_lost, origin = path[0] - lost, lost, path
            score = best + gain - offer.cost(want.sizes_bytes[level])
            picks = (*origin[2], Pick(want.index, level))
            extended.append((score, origin[1] + gain - best_lost, picks, mbps))
        paths, follows = extended, want.index + 1
        _, utility, picks, _ = max(paths, key=itemgetter(0))
        rows.append(Row(picks, utility))
    return tuple(rows)


def worthwhile(offer: Offer, stages: Sequence[Stage], rows: Sequence[Row]) -> tuple[Row, ...]:
    """The rows up to the one with the highest score: no clearing would award a later one."""
    keep, record = 0, 0.0
    for count, row in enumerate(rows, start=1):
        sizes = (s.want.sizes_bytes[p.level] for s, p in zip(stages, row.picks, strict=False))
        if (score := row.value - sum(map(offer.cost, sizes))) > record:
            keep, record = count, score
    return tuple(rows[:keep])
