"""The bitrate that a live viewer reaches, with no more buffer than its delay."""

import statistics

import pytest

from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.link import Link
from cmvsd.sim.video import Video
from cmvsd.sim.world import World

LADDER_MBPS = (0.3, 0.75, 1.2, 1.85, 2.85, 4.3)


@pytest.mark.parametrize(
    ("rates_mbps", "delay_segments", "level_mbps"),
    [
        ((1.5,), 3, 1.2),
        ((3.5,), 3, 2.85),
        ((None, 3, 3), 3, 2.85),
        ((1, 1, 1), 3, 1.2),
        ((1, 1, 1), 6, 1.85),
    ],
)
def test_it_settles_on_a_level_that_its_links_carry_in_time(rates_mbps, delay_segments, level_mbps):
    world = World(seed=1)
    viewer, *_ = (
        world.add(f"d{number}", rate_mbps and Link.steady(rate_mbps))
        for number, rate_mbps in enumerate(rates_mbps)
    )
    world.gather()
    video = Video.constant(LADDER_MBPS, 2.0, 50)
    broadcast = Broadcast(video, began_at=-20.3, delay_segments=delay_segments)
    player = viewer.play(broadcast, f"d{len(rates_mbps) - 1}")
    assert world.play_out(120)
    print(statistics.mean(player.bitrates_mbps))
    assert statistics.median(player.bitrates_mbps) >= level_mbps
    assert player.stall_s == 0
