"""Files and endless streams that VLC reads itself: pooling, seeking and memory."""

import glob
import itertools
import struct
import subprocess
import time
from statistics import median

import psutil

from benchmarks import player
from benchmarks.figures import Figure, Goal
from benchmarks.gauges import watch_until
from benchmarks.screens import FREEZE_S, Daemon, PlainVlc
from benchmarks.trials import Trial, UnavailableError
from tests.lab.cdn import Habits
from tests.lab.waiting import wait_until
from tests.playback import pattern
from tests.playback.screen import HEADLESS_ARGS, why_no_vlc

FILM_S, WATCHED_S, SEEKS_S = 120, 30, (90, 50)
FILM = (
    "-s 128x72 -c:v libx264 -preset ultrafast -b:v 4.9M -maxrate 4.9M -bufsize 1M -x264-params "
    "keyint=50:min-keyint=50:scenecut=0:filler=1 -c:a aac -b:a 96k film.mkv"
)
LARGE_BYTES = 4 * 2**30
RADIO = "-vn -c:a libmp3lame -b:a 128k -write_xing 0 -id3v2_version 0 a.mp3"
RADIO_S, SPEED = 3600, 30


def pooled_mkv(workspace):
    """Plain VLC plays at the same time, on one link as fast as the three together."""
    if reason := why_no_vlc():
        raise UnavailableError(reason)
    with workspace.lab() as lab:
        url = lab.origin.add_folder("film", pattern.encode(FILM.split(), FILM_S), "film.mkv")
        ours = Daemon(workspace, lab, "viewer", 2, in_group=True, uplink_rtt_ms=40)
        for name in ("one", "two"):
            lab.device(name, 2, uplink_rtt_ms=40)
        plain = PlainVlc(workspace, lab, 6, uplink_rtt_ms=40)
        lab.start()
        with plain.loaded():
            for screen in (ours, plain):
                screen.play(url)
            watch_until(ours.device, lambda p: p["position_s"] >= WATCHED_S, 3 * WATCHED_S)
            starts_s = [screen.frames()[0].at - screen.began for screen in (ours, plain)]
            stalls_s = [_frozen_s(screen) for screen in (ours, plain)]
            seeks_s = [_seek_s((ours, plain), position_s) for position_s in SEEKS_S]
            stalls = ours.device.status()["playback"]["stalls"]
    name = "An MKV of 5 Mbps on three links of 2"
    ours_s, plain_s = max(seeks_s, key=lambda pair: pair[0] - pair[1])
    return [
        Figure(f"{name}: first picture, s", *starts_s, "VLC on 6"),
        Figure(f"{name}: frozen after its first second, s", *stalls_s, "VLC on 6", Goal(0)),
        Figure(f"{name}: stalls by its own count", stalls, goal=Goal(0)),
        Figure(f"{name}: the slower seek, s", ours_s, plain_s, "VLC on 6"),
        Figure(f"{name}: by which that is slower, s", ours_s - plain_s, goal=Goal(3)),
    ]


def _frozen_s(screen):
    moments = [frame.at for frame in screen.frames()[pattern.FPS :]]
    waits_s = (later - earlier for earlier, later in itertools.pairwise(moments))
    return sum(wait_s for wait_s in waits_s if wait_s > FREEZE_S)


def _seek_s(screens, position_s):
    """Returns how long each takes until it moves on from there, less the second that shows it."""
    wanted = range((position_s + 1) * pattern.FPS, (position_s + 10) * pattern.FPS)
    began = time.monotonic()
    for screen in screens:
        screen.seek(position_s)

    def arrival(screen):
        return next((frame.at for frame in screen.frames() if frame.number in wanted), None)

    wait_until(lambda: all(map(arrival, screens)), 60)
    time.sleep(8)  # in which a stall would count
    return [arrival(screen) - began - 1 for screen in screens]


def large_file(workspace):
    """It has 200 s of the player benchmark's video, and then a hole. It claims to last as long as
    that bitrate would make it, so the buffer holds as much as it would of a real film.
    """
    if reason := why_no_vlc():
        raise UnavailableError(reason)
    with workspace.lab() as lab:
        _write_large_mkv(lab.origin.root / "large.mkv")
        url = lab.origin.url("large.mkv")
        lab.device("helper", player.LINK_MBPS)
        settings = {"player": {"output": "vlc", "vlc_args": list(HEADLESS_ARGS)}}
        viewer = lab.device("viewer", player.LINK_MBPS, settings)
        lab.start()
        viewer.play(url)
        with player.playing(lab, player.BASELINES[0], url) as plain:
            time.sleep(player.SETTLE_S)
            daemon = psutil.Process(viewer.process.pid)
            ours, theirs = player.costs([daemon, *daemon.children()], [plain])
        playback = viewer.status()["playback"]
        assert playback["position_s"] > player.SETTLE_S + player.MEASURED_S - 5, viewer.describe()
        assert playback["buffer_s"] > 55, viewer.describe()
    return [
        Figure(f"A viewer with its player, on an MKV of 4 GiB: {what}", value, base, "VLC", goal)
        for (what, goal), value, base in zip(player.GOALS.items(), ours, theirs, strict=True)
    ]


def _write_large_mkv(path):
    loop = pattern.encode(player.ENCODING.split(), player.LOOP_S) / "loop.mp4"
    words = f"-t {player.DURATION_S} -c copy -write_crc32 0".split()
    subprocess.run(
        ["ffmpeg", "-v", "error", "-stream_loop", "-1", "-i", loop, *words, path], check=True
    )
    with path.open("r+b") as file:
        duration_ms = 1000 * player.DURATION_S * LARGE_BYTES / path.stat().st_size
        head = file.read(4096)
        file.seek(head.index(b"\x44\x89\x88") + 3)  # Matroska's Duration
        file.write(struct.pack(">d", duration_ms))
        file.seek(head.index(b"\x18\x53\x80\x67") + 4)  # the Segment's size
        file.write(struct.pack(">Q", 1 << 56 | LARGE_BYTES - file.tell() - 8))
        end = file.seek(0, 2)
        file.write(struct.pack(">BQ", 0xEC, 1 << 56 | LARGE_BYTES - end - 9))  # a Void
        file.truncate(LARGE_BYTES)


def hour_of_radio(workspace):
    """Through a helper, on clocks that run `SPEED` times as fast. Nothing is decoded."""
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        raise UnavailableError("it needs Debian's faketime package")
    minute = pattern.encode(RADIO.split(), 60)
    minutes = RADIO_S // 60 + 20
    with workspace.lab() as lab:
        folder = workspace.folder / "radio"
        folder.mkdir(exist_ok=True)
        (folder / "a.mp3").write_bytes((minute / "a.mp3").read_bytes() * minutes)
        url = lab.origin.add_folder(
            "radio", folder, "a.mp3", Habits(endless_s=60 * minutes / SPEED)
        )
        lab.device("helper", SPEED)
        viewer = lab.device("viewer")
        for device in lab.devices:
            device.environment = {"LD_PRELOAD": libraries[0], "FAKETIME": f"+0 x{SPEED}"}
        lab.start()
        viewer.play(url)
        daemon = psutil.Process(viewer.process.pid)

        def memory_at(position_s):
            watch_until(viewer, lambda p: p["position_s"] >= position_s, 3 * RADIO_S / SPEED)
            processes = [daemon, *daemon.children()]
            return median(sum(p.memory_info().rss for p in processes) / 1e6 for _ in range(9))

        early, late = memory_at(300), memory_at(300 + RADIO_S)
    label = "A viewer with its player: memory gained in an hour of radio, MB"
    return [Figure(label, late - early, goal=Goal(1))]


TRIALS = [Trial(pooled_mkv), Trial(large_file), Trial(hour_of_radio, repeated=False)]
