"""What a viewer costs as a whole, the daemon and its player, beside VLC on the same video."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from statistics import fmean

import psutil

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import cpu_s, sleep_until
from benchmarks.processor import without_aes
from benchmarks.trials import Trial, UnavailableError
from cmvsd.demo.children import die_with_parent
from tests.lab.network import GATEWAY_ADDRESS
from tests.playback import pattern
from tests.playback.screen import HEADLESS_ARGS, why_no_vlc

LINK_MBPS = 20
LOOP_S, DURATION_S = 10, 200
SETTLE_S = 30  # by then both buffers are full, and both fetch as fast as they play
MEASURED_S = 60
# Moving noise, so that the decoder has a real picture's work to do and no padding to skip.
ENCODING = (
    "-filter_complex testsrc2=s=1280x720:r=30,noise=alls=12:allf=t[v] -map [v] -map 1:a "
    "-c:v libx264 -preset veryfast -g 60 -sc_threshold 0 -pix_fmt yuv420p "
    f"-b:v 5M -maxrate 5M -bufsize 5M -c:a aac -ac 2 -t {LOOP_S} loop.mp4"
)
LIBVLC = """
import signal, sys, vlc
player = vlc.Instance(sys.argv[1:-1]).media_player_new(sys.argv[-1])
player.play()
signal.pause()
"""
AS_NOBODY = ("setpriv", "--reuid=nobody", "--pdeathsig=KILL")  # the program refuses root
# Plain VLC as in every other trial, and then with no Python around it.
BASELINES = (
    (sys.executable, "-c", LIBVLC),
    (*AS_NOBODY, "vlc", "--intf=dummy", "--ignore-config"),
)
GOALS = {
    "memory, MB": Goal(1.5, 1.25, of_baseline=True),
    "CPU, %": Goal(1.2, 1.1, of_baseline=True),
}


def whole_viewer(workspace):
    """All play at once, so that the machine's speed is the same for them."""
    if reason := why_no_vlc():
        raise UnavailableError(reason)
    with workspace.lab() as lab, contextlib.ExitStack() as stack:
        url = lab.origin.add_folder("film", _clip(workspace), pattern.MANIFEST)
        lab.device("helper", LINK_MBPS)
        player = {"output": "vlc", "vlc_args": list(HEADLESS_ARGS)}
        viewer = lab.device("viewer", LINK_MBPS, {"player": player})
        lab.start()
        viewer.play(url)
        others = [stack.enter_context(playing(lab, words, url)) for words in BASELINES]
        time.sleep(SETTLE_S)
        daemon = psutil.Process(viewer.process.pid)
        ours, *baselines = costs([daemon, *daemon.children()], *([each] for each in others))
        playback = viewer.status()["playback"]
        assert playback["position_s"] > SETTLE_S + MEASURED_S - 5, viewer.describe()
    return [
        figure
        for (what, goal), value, plain, bare in zip(GOALS.items(), ours, *baselines, strict=True)
        for figure in (
            Figure(f"A viewer with its player: {what}", value, plain, "VLC", goal),
            Figure(f"The same, against the program: {what}", value, bare, "vlc"),
        )
    ]


def tunnelled_viewer(workspace, aes):
    """The dearest case: with no uplink and an https origin, every byte is decrypted twice."""
    if reason := why_no_vlc():
        raise UnavailableError(reason)
    environment = {} if aes else without_aes()
    with workspace.lab() as lab, tempfile.TemporaryDirectory() as authorities:
        lab.tls = True
        url = lab.origin.add_folder("film", _clip(workspace), pattern.MANIFEST)
        lab.device("helper", LINK_MBPS)
        player = {"output": "vlc", "vlc_args": list(HEADLESS_ARGS)}
        viewer = lab.device("viewer", None, {"player": player})
        viewer.environment |= environment
        shutil.copy(viewer.environment["SSL_CERT_FILE"], authorities)
        lab.start()
        viewer.play(url)
        words = (*BASELINES[0], f"--gnutls-dir-trust={authorities}")
        with playing(lab, words, url, environment) as plain:
            time.sleep(SETTLE_S)
            daemon = psutil.Process(viewer.process.pid)
            (_, ours), (_, theirs) = costs([daemon, *daemon.children()], [plain])
        assert viewer.status()["playback"]["position_s"] > SETTLE_S + MEASURED_S - 5
        agents = (request.headers.get("User-Agent", "") for request in lab.origin.log())
        assert sum("VLC" in agent for agent in agents) > MEASURED_S / 2, "plain VLC did not play"
    label = f"A viewer with its player, https through a helper{'' if aes else ', no AES'}: CPU, %"
    return [Figure(label, ours, theirs, "VLC", Goal(1.25, 1.1, of_baseline=True) if aes else None)]


def _clip(workspace):
    folder = workspace.folder / "720p"
    if not folder.exists():
        folder.mkdir()
        loop = pattern.encode(ENCODING.split(), LOOP_S) / "loop.mp4"
        words = f"-t {DURATION_S} -c copy -f dash -seg_duration 2 {pattern.MANIFEST}".split()
        command = ["ffmpeg", "-v", "error", "-stream_loop", "-1", "-i", loop, *words]
        subprocess.run(command, cwd=folder, check=True)
    return folder


@contextlib.contextmanager
def playing(lab, words, url, environment=()):
    host = lab.network.add_host(LINK_MBPS)
    host.ip(f"route delete default via {GATEWAY_ADDRESS}")  # VLC cannot choose a link
    command = host.command("env", "-u", "http_proxy", *words, *HEADLESS_ARGS, url)
    options = {"env": os.environ | dict(environment), "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, preexec_fn=die_with_parent(), **options) as vlc:
        try:
            yield psutil.Process(vlc.pid)
        finally:
            vlc.kill()


def costs(*sides):
    """For each list of processes: its mean proportional set size in MB, and its % of a core."""
    began, before_s = time.monotonic(), [sum(map(cpu_s, side)) for side in sides]
    samples = []
    for second in range(2, MEASURED_S + 1, 2):
        sleep_until(began + second)
        samples.append([sum(p.memory_full_info().pss for p in side) / 1e6 for side in sides])
    took_s = time.monotonic() - began
    return [
        (fmean(sizes_mb), 100 * (sum(map(cpu_s, side)) - start_s) / took_s)
        for side, start_s, sizes_mb in zip(sides, before_s, zip(*samples, strict=True), strict=True)
    ]


TRIALS = [Trial(whole_viewer), *(Trial(tunnelled_viewer, (aes,)) for aes in (True, False))]
