"""The baselines, against hand-worked cases, brute force and their published scores."""

import itertools
from pathlib import Path
from random import Random
from statistics import fmean

import pytest

from cmvsd.sim.baselines import Session, bba, best_first_level, bonded, qoe_lin, robust_mpc, stream
from cmvsd.sim.link import Link
from cmvsd.sim.qoe import PENSIEVE_VIDEO as VIDEO
from cmvsd.sim.sizes import read_sizes
from cmvsd.traces.throughput import Trace, read_traces

TRACES = Path(__file__).parents[3] / "shared" / "traces"


def test_qoe_lin_leaves_out_the_first_chunk():
    assert qoe_lin([0.75, 1.2, 1.2], 0.5) == pytest.approx((1.2 - 0.45 + 1.2 - 4.3 * 0.5) / 2)


def test_qoe_lin_is_the_same_however_the_video_is_cut():
    assert qoe_lin([1, 1, 1, 2], 0.5, [9, 1, 3, 4]) == pytest.approx(qoe_lin([1, 1, 2], 0.5))


@pytest.mark.parametrize(("buffer_s", "level"), [(0, 0), (6.9, 0), (7, 1), (14.9, 4), (60, 5)])
def test_bba_maps_the_buffer_to_a_level(buffer_s, level):
    assert bba(Session(VIDEO, buffer_s)) == level


def test_a_chunk_that_takes_longer_than_the_buffer_lasts_stalls():
    session = stream(VIDEO, Link.steady(0.2), lambda _: 0)
    assert session.waits_s[:2] == pytest.approx([3 / 0.2 + 0.08, 1.2 / 0.2 + 0.08 - 4])


def test_branch_and_bound_finds_the_plan_that_enumeration_finds():
    ladder, random = VIDEO.ladder_mbps, Random(1)

    def value(plan, lengths_s, delays_s, buffer_s, last):
        total = 0.0
        for level, length_s, delays in zip(plan, lengths_s, delays_s, strict=True):
            total += ladder[level] * length_s / 4 - abs(ladder[level] - ladder[last])
            total -= 4.3 * max(0, delays[level] - buffer_s)
            buffer_s, last = max(0, buffer_s - delays[level]) + length_s, level
        return round(total, 7)

    for _ in range(150):
        rate_mbps = random.lognormvariate(0.3, 1.2)
        lengths_s = random.choice([[4] * 3, random.choices([0.5, 1, 4, 10], k=3)])
        delays_s = [
            [s * r * random.uniform(0.7, 1.3) / rate_mbps for r in ladder] for s in lengths_s
        ]
        state = (lengths_s, delays_s, random.uniform(4, 30), random.randrange(6))
        best = max(itertools.product(range(6), repeat=3), key=lambda p: (value(p, *state), p))
        assert best_first_level(ladder, *state) == best[0]


def test_bonding_gives_an_equal_share_of_the_sum():
    links = [Link(Trace([(1, 2), (2, 0)]), offset_s=0.5), Link(Trace([(0.7, 1), (0.1, 9)]), 3.3)]
    share = bonded(links, 20)
    for time_s in (0.3, 4.1, 19):
        carried = fmean(link.carried_bytes(time_s) - link.carried_bytes(0) for link in links)
        assert share.carried_bytes(time_s) == pytest.approx(carried)


@pytest.mark.skipif(not TRACES.is_dir(), reason="the public traces are not beside the checkout")
@pytest.mark.parametrize(
    ("rule", "score", "within"), [(bba, 0.639, 0.02), (robust_mpc, 0.925, 0.04)]
)
def test_the_published_scores_are_reproduced(rule, score, within):
    video = read_sizes(TRACES / "envivio-sizes.csv", 4.0)
    sessions = [stream(video, Link(t), rule) for t in read_traces(TRACES / "norway-pensieve")]
    scores = [
        qoe_lin([video.ladder_mbps[i] for i in s.levels], sum(s.waits_s[1:])) for s in sessions
    ]
    assert fmean(scores) == pytest.approx(score, abs=within)
