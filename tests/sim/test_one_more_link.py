"""A viewer that is given one more link, however poor, is no worse off for it.

Two cases have wider bounds. In each, the added link dies in its first seconds, and a lot that it
holds takes over half a second to be told from one that is only slow to start.

- A viewer whose other links cannot carry even the lowest level has no buffer to hide that in. It
  stalls throughout anyway, and may wait up to 11% longer.
- While that link is trusted, one segment may be given another level. In a video of ten segments
  that moves the mean bitrate by up to a tenth, where it also spares the viewer some waiting.
"""

import math
from random import Random
from statistics import fmean

import pytest

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group
from cmvsd.sim.link import Link
from cmvsd.sim.qoe import PENSIEVE_VIDEO
from cmvsd.sim.video import Video
from cmvsd.traces.throughput import Trace

DURATION_S = 80
KEPT_BITRATE = 0.95
EXTRA_WAIT_S = 1.0


def between(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def watch(links, video):
    """The first device watches, and the others are idle. Returns its bitrate and its waiting."""
    world = form_group(links, Settings())
    player = world.devices["device-0"].play(video)
    assert world.play_out(20 * DURATION_S)
    return fmean(player.bitrates_mbps), sum(player.waits_s)


def with_and_without(seed):
    random = Random(seed)
    segment_s = random.randint(1, 10)
    video = Video.constant(PENSIEVE_VIDEO.ladder_mbps, segment_s, DURATION_S // segment_s)
    if random.random() < 0.5:
        video = video.with_sizes_hidden()
    helpers = [Link.steady(between(random, 0.25, 20)) for _ in range(random.randint(0, 3))]
    rate_mbps = between(random, 0.064, 50)
    added = Link.steady(rate_mbps)
    if random.random() < 0.5:  # it dies, at once or later
        lifetime_s = random.choice([0.001, random.uniform(0, 5), random.uniform(0, DURATION_S)])
        added = Link(Trace([(lifetime_s, rate_mbps), (3600.0, 0.0)]), payload=1.0)
    if helpers and random.random() < 0.4:
        return watch([added, *helpers], video), watch([None, *helpers], video)
    has_own = not helpers or random.random() < 0.6
    own = Link.steady(between(random, 0.25, 20)) if has_own else None
    return watch([own, *helpers, added], video), watch([own, *helpers], video)


@pytest.mark.parametrize("seed", [*range(40), 134, 256])  # the last two are those cases
def test_one_more_link_never_hurts(seed):
    (more_mbps, more_wait_s), (mbps, wait_s) = with_and_without(seed)
    starved = mbps == pytest.approx(PENSIEVE_VIDEO.ladder_mbps[0]) and wait_s > 10
    spared = more_wait_s < wait_s - 0.5
    assert more_mbps >= (0.9 if spared else KEPT_BITRATE) * mbps
    assert more_wait_s <= wait_s + (0.11 * wait_s if starved else EXTRA_WAIT_S)
