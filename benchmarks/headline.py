"""Real daemons on links that follow recorded traces: groups of three, and the same links alone."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import fmean, median

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import has_ended
from benchmarks.shaping import Shaper
from benchmarks.trials import Trial, UnavailableError
from cmvsd.sim.link import ROUND_TRIP_S
from tests.lab.device import ApiError

GROUPS = 3
DRAWS = 3  # of traces; nine viewers are so few that one draw says little of the next
PATIENCE_S = 600  # a viewer that has waited this long is cut off, which flatters the slower side
POLL_S = 2.0  # under a segment, so that the last reading before the end has every stall in it
SETTING_UP_MBPS = 10


@dataclass(frozen=True, slots=True)
class Viewing:
    waited_s: float  # start-up and stalls
    bitrate_mbps: float


def headline(workspace, seed):
    if workspace.sizes is None:
        raise UnavailableError("give --sizes FILE")
    study = workspace.study(GROUPS, seed)
    with ThreadPoolExecutor(study.groups) as threads:
        runs = list(
            threads.map(lambda n: _run(workspace, study.group(n).links), range(study.groups))
        )
    together, alone = (
        [viewing for run in side for viewing in run] for side in zip(*runs, strict=True)
    )

    def figure(label, average, measure, goal=None):
        values = (average(map(measure, side)) for side in (together, alone))
        name = f"Draw {seed + 1}, {len(alone)} viewers in threes"
        return Figure(f"{name}: {label}", *values, "alone", goal)

    return [
        figure("start-up and stalls, s", fmean, lambda v: v.waited_s, Goal(0.25, of_baseline=True)),
        figure("the median of that, s", median, lambda v: v.waited_s),
        figure("bitrate, Mbps", fmean, lambda v: v.bitrate_mbps),
    ]


def _run(workspace, links):
    """The viewings of a group, and those of its twins, who have the same links and no key."""
    video, delay = workspace.video, {"uplink_rtt_ms": 1000 * ROUND_TRIP_S}
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = lab.origin.add_synthetic(
                "film",
                duration_s=video.duration_s,
                segment_s=video.segment_s,
                ladder_mbps=video.ladder_mbps,
                audio=False,
                sizes_bytes=video.sizes_bytes,
            )
            for side, config in (("member", {}), ("twin", {"group": {"key": None}})):
                for number in range(len(links)):
                    lab.device(f"{side}{number}", SETTING_UP_MBPS, config, **delay)
            lab.start(meet=False)
            for member in lab.devices[: len(links)]:
                member.wait_for_peers(len(links) - 1)
        with Shaper.of(lab.network) as shaper, ThreadPoolExecutor(len(lab.devices)) as threads:
            for device, link in zip(lab.devices, links * 2, strict=True):
                shaper.follow(device.host, link.trace, link.offset_s)
            watches = [threads.submit(_watch, device, url) for device in lab.devices]
            while not all(watch.done() for watch in watches):
                shaper.run_until(time.monotonic() + POLL_S)
    viewings = [watch.result() for watch in watches]
    return viewings[: len(links)], viewings[len(links) :]


def _watch(device, url):
    """As an owner would: where a dead link keeps the video from opening, it is asked for again."""
    began, waited_s = time.monotonic(), 0.0
    playback = device.status()["playback"]
    while not has_ended(playback) and waited_s < PATIENCE_S:
        if playback["state"] in ("idle", "failed") and not playback["position_s"]:
            with contextlib.suppress(ApiError, TimeoutError):
                device.play_own(url)
        time.sleep(POLL_S)
        playback = device.status()["playback"]
        if not has_ended(playback):
            waited_s = time.monotonic() - began - playback["position_s"]
    return Viewing(waited_s, playback["mean_bitrate_mbps"])


TRIALS = [Trial(headline, (seed,), cores=0.8, repeated=False) for seed in range(DRAWS)]
