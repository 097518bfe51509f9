"""Three viewers of one video, each on a link that carries about a third of the top level."""

import contextlib
import time
from functools import partial

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import has_ended, sleep_until, watch_until
from benchmarks.trials import Trial
from cmvsd.demo.clip import MANIFEST
from cmvsd.sim.qoe import PENSIEVE_VIDEO
from tests.lab.broadcast import broadcast
from tests.lab.clips import synthetic_clip

VIEWERS = 3
LINK_MBPS = 1.5
APART_S = 2
DURATION_S = 90
SEGMENT_S = 2
STREAM_AGE_S = 12  # when the first viewer joins: more than any delay
BITRATE_GOAL = Goal(2.5, at_least=True)


def on_demand(workspace, duration_s=DURATION_S):
    return _figures("One video", *_watch(workspace, duration_s))


def live(workspace, delay_s, duration_s=DURATION_S):
    """A `delay_s` of None is the default, of three segments."""
    name = f"One live stream, {f'{delay_s} s behind' if delay_s else 'the default delay'}"
    config = {"viewer": {"live_delay_s": delay_s}}
    return _figures(name, *_watch(workspace, duration_s, config, is_live=True))


def _figures(name, playbacks, sent_bytes):
    least_mbps = min(playback["mean_bitrate_mbps"] for playback in playbacks)
    stall_s = sum(playback["stall_s"] for playback in playbacks)
    sent = 100 * sent_bytes / sum(playback["bytes_received"] for playback in playbacks)
    return [
        Figure(f"{name}: the lowest bitrate, Mbps", least_mbps, goal=BITRATE_GOAL),
        Figure(f"{name}: stall, s", stall_s, goal=Goal(0)),
        Figure(f"{name}: the origin sent, % of bytes played", sent, goal=Goal(45, 35)),
    ]


def _watch(workspace, duration_s, config=None, is_live=False):
    """Each viewer's figures at the end, and all that the origin sent."""
    with workspace.lab() as lab, contextlib.ExitStack() as on_air:
        root = lab.origin.root
        with workspace.setting_up():
            write = partial(synthetic_clip, ladder_mbps=PENSIEVE_VIDEO.ladder_mbps, audio=False)
            write(root / "film", duration_s + is_live * STREAM_AGE_S, SEGMENT_S)
            viewers = [lab.device(f"viewer{n}", LINK_MBPS, config) for n in range(VIEWERS)]
            lab.start()
        if is_live:
            on_air.enter_context(broadcast(root / "film", root / "live", SEGMENT_S, STREAM_AGE_S))
        url, began = lab.origin.url(f"{'live' if is_live else 'film'}/{MANIFEST}"), time.monotonic()
        for number, viewer in enumerate(viewers):
            sleep_until(began + number * APART_S)
            viewer.play(url)
        playbacks = [watch_until(viewer, has_ended, 2 * duration_s + 60) for viewer in viewers]
        return playbacks, sum(request.size_bytes for request in lab.origin.log())


TRIALS = [
    Trial(on_demand, cores=0.1),
    *(Trial(live, (delay_s,), cores=0.1) for delay_s in (None, 10)),
    Trial(live, (8,)),  # so near the edge, a busy processor costs it a level
]
