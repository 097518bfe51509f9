"""Plays scenes with real daemons, each scene on a network of its own."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.gauges import has_ended, sleep_until
from benchmarks.market.scene import GRACE_S, SEGMENT_S, Viewing
from tests.lab.cdn import Habits

SCENES_AT_ONCE = 3
POLL_S = 1.0


def play(workspace, *scenes):
    with ThreadPoolExecutor(SCENES_AT_ONCE) as threads:
        return list(threads.map(partial(_play, workspace), scenes))


def _play(workspace, scene):
    with workspace.lab() as lab:
        with workspace.setting_up():
            clip = scene.duration_s, SEGMENT_S, scene.ladder_mbps
            url = workspace.serve(
                lab, *clip, audio=False, habits=Habits(delay_s=scene.origin_delay_s)
            )
            cast = [
                (member, lab.device(f"device{number}", member.link_mbps, _config(member.settings)))
                for number, member in enumerate(scene.members)
            ]
            lab.start()
        viewers = [device for member, device in cast if member.watching]
        if scene.wifi_mbps:
            for viewer in viewers:
                viewer.host.set_wifi_rate(scene.wifi_mbps)
        began = time.monotonic()
        with ThreadPoolExecutor(len(viewers)) as threads:  # `play` waits for the manifest
            list(threads.map(lambda viewer: viewer.play_own(url), viewers))
        for time_s, strike in sorted(_faults(lab.network, cast), key=lambda fault: fault[0]):
            sleep_until(began + time_s)
            strike()
        limit_s = scene.duration_s + GRACE_S
        return [_viewing(playback, limit_s) for playback in _watch(viewers, began + limit_s)]


def _config(settings):
    return {
        "viewer": {"quality_desire": settings.quality_desire},
        "sharing": {"energy_price_per_hour": settings.energy_price_per_hour},
    }


def _faults(network, cast):
    for member, device in cast:
        if member.killed_at_s is not None:
            yield member.killed_at_s, device.kill
        if member.silent_at_s is not None:
            yield member.silent_at_s, partial(network.partition, device.host)


def _watch(viewers, deadline):
    while True:
        playbacks = [viewer.status()["playback"] for viewer in viewers]
        for viewer, playback in zip(viewers, playbacks, strict=True):
            assert playback["state"] != "failed", viewer.explain()
        if all(map(has_ended, playbacks)) or time.monotonic() >= deadline:
            return playbacks
        sleep_until(min(deadline, time.monotonic() + POLL_S))


def _viewing(playback, limit_s):
    stall_s = limit_s if playback["startup_s"] is None else playback["stall_s"]
    return Viewing(playback["mean_bitrate_mbps"], stall_s, playback["paid"])
