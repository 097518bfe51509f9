"""The offline optimum, against every schedule of small videos."""

import itertools
import math
from random import Random

import pytest

from cmvsd.sim.baselines import qoe_lin
from cmvsd.sim.link import Link
from cmvsd.sim.optimum import best_schedule
from cmvsd.sim.video import Video
from cmvsd.traces.throughput import Trace

LADDER_MBPS = (0.3, 1.2, 2.85)
STARTUP_S = 3.0


def drawn(seed):
    random = Random(seed)
    lengths_s = tuple(random.choices([2.0, 4.0, 6.0], k=6))
    sizes = tuple(
        tuple(round(mbps * s * 125_000 * random.uniform(0.6, 1.4)) for mbps in LADDER_MBPS)
        for s in lengths_s
    )
    steps = [(random.uniform(1, 9), random.choice([0, 0.3, 1, 3, 25])) for _ in range(5)]
    link = Link(Trace([*steps, (3, 1)]), offset_s=random.uniform(0, 20))
    return Video(LADDER_MBPS, 4.0, sizes, uneven_s=lengths_s), link


def score(video, levels, stall_s):
    return qoe_lin([LADDER_MBPS[level] for level in levels], stall_s, video.lengths_s)


def played(video, link, levels, max_buffer_s):
    now, empty_s, stall_s = 0.0, STARTUP_S, 0.0
    for level, sizes, length_s in zip(levels, video.sizes_bytes, video.lengths_s, strict=True):
        now = link.finish_s(max(now, empty_s - max_buffer_s), sizes[level])
        stall_s += max(0.0, now - empty_s)
        empty_s = max(empty_s, now) + length_s
    return score(video, levels, stall_s)


def brute_force(video, link, max_buffer_s):
    schedules = itertools.product(range(len(LADDER_MBPS)), repeat=len(video))
    return max(played(video, link, levels, max_buffer_s) for levels in schedules)


def bound(video, link, max_buffer_s, **options):
    schedule = best_schedule(video, link, STARTUP_S, max_buffer_s, **options)
    return score(video, schedule.levels, schedule.stall_s)


@pytest.mark.parametrize("max_buffer_s", [6.0, math.inf])
def test_no_schedule_scores_more(max_buffer_s):
    for video, link in map(drawn, range(40)):
        assert bound(video, link, max_buffer_s) >= brute_force(video, link, max_buffer_s) - 1e-9


def test_with_fine_cells_some_schedule_comes_within_the_rounding_of_the_stall():
    for video, link in map(drawn, range(20)):
        rounding = 4.3 * 0.1 / (sum(video.lengths_s[1:]) / 4)
        assert (
            bound(video, link, math.inf, cells=1000)
            <= brute_force(video, link, math.inf) + rounding
        )


def test_a_small_buffer_cannot_bridge_an_outage():
    video = Video.constant(LADDER_MBPS, 4.0, 12)
    link = Link(Trace([(10, 50), (30, 0), (60, 50)]))
    assert best_schedule(video, link, STARTUP_S, 60.0).stall_s == 0
    assert best_schedule(video, link, STARTUP_S, 8.0).stall_s == pytest.approx(17, abs=0.3)
