"""Whether all links act as one, in cases where a segment that had only one link would suffer."""

import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import has_ended, segments, watch_until
from benchmarks.trials import Trial
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.qoe import PENSIEVE_VIDEO
from tests.lab.waiting import wait_until

LADDER_MBPS = PENSIEVE_VIDEO.ladder_mbps
SEGMENT_S = 6
DURATION_S = 96
PATIENCE_S = 300
SIM_MBPS = 0.128
FILM_S = 2 * 3600
LOOP_S = 20
LEAST_INDEX_BYTES = 5e6
SILENCE_S = 10
LARGE_SEGMENT_S, LARGE_MBPS, LARGE_SEGMENTS = 10, 4.0, 4
LARGE_BYTES = LARGE_SEGMENT_S * LARGE_MBPS * 125_000
STEADY_SEGMENT_S, STEADY_SEGMENTS = 4, 10
AS_SOON = Goal(1.3, of_baseline=True)


def throttled_sim(workspace):
    """A viewer with no uplink has a helper with 2 Mbps, and another whose SIM is throttled."""
    (joined, _), (before, _) = _side_by_side(
        partial(_watch, workspace), (None, 2, SIM_MBPS), (None, 2)
    )
    name, against = "A SIM of 128 kbps joins 2 Mbps", "without it"
    kept = Goal(0.95, at_least=True, of_baseline=True)
    bitrates_mbps = joined["mean_bitrate_mbps"], before["mean_bitrate_mbps"]
    return [
        Figure(f"{name}: bitrate, Mbps", *bitrates_mbps, against, kept),
        Figure(f"{name}: stall, s", joined["stall_s"], before["stall_s"], against),
    ]


def one_level(workspace):
    serve = _clip(workspace, 5 * SEGMENT_S, SEGMENT_S, (5.0,))
    startups_s = _side_by_side(partial(_startup_s, workspace, serve), (2, 2, 2), (6,))
    label = "One level of 5 Mbps on three links of 2: start-up, s"
    return [Figure(label, *startups_s, "on one of 6", AS_SOON)]


def long_mp4(workspace):
    """Nearly all of the wait is for the file's index."""

    def serve(lab):
        folder = workspace.folder / "long-mp4"
        if not folder.exists():
            _write_long_mp4(folder)
        return lab.origin.add_folder("film", folder, "film.mp4")

    startups_s = _side_by_side(partial(_startup_s, workspace, serve), (1, 8), (9,))
    label = "A two-hour MP4 on 1 Mbps, beside a helper with 8: start-up, s"
    return [Figure(label, *startups_s, "on one of 9", AS_SOON)]


def silence(workspace, name, links_mbps):
    """The last of the links falls silent while it has 5 MB segments to fetch."""
    carried_mb = _side_by_side(partial(_carried_mb, workspace, links_mbps), SILENCE_S, 0)
    label = f"{name} is silent for {SILENCE_S} s: data over the links, MB"
    return [Figure(label, *carried_mb, "with no silence", Goal(1.04, of_baseline=True))]


def uneven_links(workspace):
    (pooled, asked_bytes), (alone, _) = _side_by_side(
        partial(_watch, workspace), (1.2, 0.6, 0.25), (1.2,)
    )
    name = "Links of 1.2, 0.6 and 0.25 Mbps"
    sizes_mb = asked_bytes / 1e6, pooled["bytes_received"] / 1e6
    bitrates_mbps = pooled["mean_bitrate_mbps"], alone["mean_bitrate_mbps"]
    return [
        Figure(f"{name}: asked for, MB", *sizes_mb, "played", Goal(1.05, of_baseline=True)),
        Figure(f"{name}: stall, s", pooled["stall_s"], alone["stall_s"], "alone", Goal(0)),
        Figure(f"{name}: bitrate, Mbps", *bitrates_mbps, "alone"),
    ]


def requests(workspace):
    """The count begins with the first segment that is asked for once the buffer is full."""
    serve = _clip(workspace, 240, STEADY_SEGMENT_S, LADDER_MBPS)
    full_s = Settings().max_buffer_s - 2 * STEADY_SEGMENT_S
    with _group(workspace, serve, (3, 4, 5)) as (lab, viewer, url):
        viewer.play(url)
        watch_until(viewer, lambda playback: playback["buffer_s"] >= full_s, PATIENCE_S)
        first = max(_requests_by_segment(lab)) + 1
        last = first + STEADY_SEGMENTS - 1

        def holds_them(playback):
            return playback["position_s"] + playback["buffer_s"] > last * STEADY_SEGMENT_S

        watch_until(viewer, holds_them, PATIENCE_S)
        counts = _requests_by_segment(lab)
    mean = sum(counts[number] for number in range(first, last + 1)) / STEADY_SEGMENTS
    label = "Requests for a segment with a full buffer, on 3+4+5 Mbps"
    return [Figure(label, mean, goal=Goal(1.99))]


def _side_by_side(run, *cases):
    with ThreadPoolExecutor(len(cases)) as threads:
        return list(threads.map(run, cases))


def _clip(workspace, duration_s, segment_s, ladder_mbps):
    """Returns a function that serves the clip, with no sound, in a lab."""
    return lambda lab: workspace.serve(lab, duration_s, segment_s, ladder_mbps, audio=False)


@contextmanager
def _group(workspace, serve, links_mbps):
    """Yields the lab, the viewer and the video's URL. The first link is the viewer's."""
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = serve(lab)
            for number, mbps in enumerate(links_mbps):
                lab.device(f"device{number}", mbps)
            lab.start()
        yield lab, lab.devices[0], url


def _watch(workspace, links_mbps):
    """Returns the viewer's figures at the end, and the bytes that the origin was asked for."""
    serve = _clip(workspace, DURATION_S, SEGMENT_S, LADDER_MBPS)
    with _group(workspace, serve, links_mbps) as (lab, viewer, url):
        viewer.play(url)
        playback = watch_until(viewer, has_ended, PATIENCE_S)
        return playback, sum(request.size_bytes for request in lab.origin.log())


def _startup_s(workspace, serve, links_mbps):
    with _group(workspace, serve, links_mbps) as (_, viewer, url):
        viewer.play(url)
        return watch_until(viewer, lambda playback: playback["startup_s"], PATIENCE_S)["startup_s"]


def _carried_mb(workspace, links_mbps, silence_s):
    """Returns all that the modems received, headers included, until the last segment was in."""
    serve = _clip(workspace, LARGE_SEGMENTS * LARGE_SEGMENT_S, LARGE_SEGMENT_S, (LARGE_MBPS,))
    with _group(workspace, serve, links_mbps) as (lab, viewer, url):
        hosts = [device.host for device, mbps in zip(lab.devices, links_mbps, strict=True) if mbps]
        viewer.play(url)
        if silence_s:
            unlucky = hosts[-1]
            wait_until(lambda: unlucky.received_bytes("wwan0") > 1.5 * LARGE_BYTES, PATIENCE_S)
            unlucky.cut_uplink()
            time.sleep(silence_s)
            unlucky.restore_uplink()
        watch_until(viewer, lambda playback: segments(playback) == LARGE_SEGMENTS, PATIENCE_S)
        return sum(host.received_bytes("wwan0") for host in hosts) / 1e6


def _requests_by_segment(lab):
    """Segments are numbered from 1, as in the names of their files."""
    paths = [request.path for request in lab.origin.log() if "/chunk-" in request.path]
    return Counter(int(path.removesuffix(".m4s").rpartition("-")[2]) for path in paths)


def _write_long_mp4(folder):
    """Copies a loop of tiny frames over and over, which gives the index of a real film."""
    commands = (
        f"-f lavfi -i testsrc=s=32x32:r=24:d={LOOP_S} -f lavfi -i anullsrc=r=44100:d={LOOP_S} "
        "-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 48 -b_strategy 0 -c:a aac loop.mp4",
        f"-stream_loop -1 -i loop.mp4 -t {FILM_S} -c copy -movflags +faststart film.mp4",
    )
    folder.mkdir()
    for command in commands:
        subprocess.run(f"ffmpeg -nostdin -v error {command}".split(), cwd=folder, check=True)
    with (folder / "film.mp4").open("rb") as film:
        head = film.read(100)
    kind_at = head.index(b"moov")
    index_bytes = int.from_bytes(head[kind_at - 4 : kind_at])
    assert index_bytes > LEAST_INDEX_BYTES, f"An index of {index_bytes} bytes would flatter."


TRIALS = [
    Trial(throttled_sim, cores=0.05),
    Trial(uneven_links, cores=0.05),
    Trial(requests, cores=0.05),
    Trial(silence, ("The only link", (6,)), cores=0.05),
    Trial(silence, ("One of two helpers", (None, 3, 3)), cores=0.1),
    Trial(one_level, cores=0.1),
    Trial(long_mp4, cores=0.5),  # reading the index keeps two daemons busy for a moment
]
