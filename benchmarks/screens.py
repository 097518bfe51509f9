"""Players on the test network, judged alike: by the frames that reach their screens."""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from benchmarks.gauges import running
from benchmarks.trials import UnavailableError
from cmvsd.sim.scenarios import LADDER_MBPS
from tests.lab.network import GATEWAY_ADDRESS
from tests.playback import pattern
from tests.playback.screen import Screen, why_no_vlc

DURATION_S = 180
SEGMENT_S = 2
WIDTHS = (128, 160, 192, 224)  # one for each level; tiny, so that many can be decoded at once
FREEZE_S = 0.5  # a longer wait for the next frame is a stall


@dataclass(frozen=True, slots=True)
class Viewing:
    startup_s: float
    stall_s: float
    bitrate_mbps: float


def serve_clip(workspace, lab):
    """Real H.264 and AAC, padded to the paper's ladder. Call it while setting up."""
    if reason := why_no_vlc():
        raise UnavailableError(reason)
    link = workspace.folder / "pattern"
    if not link.exists():
        link.symlink_to(pattern.encode(_ffmpeg_outputs(), DURATION_S))
    return lab.origin.add_folder("pattern", link, pattern.MANIFEST)


def _ffmpeg_outputs():
    frames, words = SEGMENT_S * pattern.FPS, []
    for i, (mbps, width) in enumerate(zip(LADDER_MBPS, WIDTHS, strict=True)):
        words += ["-map", "0:v", f"-s:v:{i}", f"{width}x{width * 9 // 16}"]
        words += [f"-b:v:{i}", f"{mbps}M", f"-maxrate:v:{i}", f"{mbps}M"]
        words += [f"-bufsize:v:{i}", f"{mbps / 4}M"]
    words += ["-c:v", "libx264", "-preset", "ultrafast"]
    words += ["-x264-params", f"keyint={frames}:min-keyint={frames}:scenecut=0:filler=1"]
    words += ["-map", "1:a", "-c:a", "aac", "-b:a", "32k", "-f", "dash"]
    words += ["-seg_duration", str(SEGMENT_S), "-adaptation_sets", "id=0,streams=v id=1,streams=a"]
    return [*words, pattern.MANIFEST]


class Watched(Screen):
    """`play(url)` starts the clock."""

    def __init__(self, workspace, host):
        self.folder = Path(tempfile.mkdtemp(dir=workspace.folder))
        super().__init__(self.folder)
        self.host = host
        self.began = None

    def has_picture(self):
        return bool(self._rows("cells"))

    def viewing(self):
        """From `play` until now. A player that has given up counts as stalled."""
        rows, now = self._rows("cells"), time.monotonic()
        if not rows:
            return Viewing(now - self.began, 0.0, 0.0)
        moments = [*(row["at"] for row in rows), now]
        waits_s = (later - earlier for earlier, later in itertools.pairwise(moments))
        return Viewing(
            moments[0] - self.began,
            sum(wait_s for wait_s in waits_s if wait_s > FREEZE_S),
            fmean(LADDER_MBPS[WIDTHS.index(row["width"])] for row in rows),
        )


class Daemon(Watched):
    def __init__(self, workspace, lab, name, link_mbps, *, in_group, **delays):
        group = {} if in_group else {"key": None}
        config = {"player": {"output": "vlc"}, "group": group}
        self.device = lab.device(name, link_mbps, config, **delays)
        super().__init__(workspace, self.device.host)
        self.device.environment = self.environment

    def play(self, url):
        self.began = time.monotonic()
        self.device.play_own(url)

    def seek(self, position_s):
        self.device.post("seek", position_s=position_s)


class PlainVlc(Watched):
    def __init__(self, workspace, lab, link_mbps, **delays):
        super().__init__(workspace, lab.network.add_host(link_mbps, **delays))
        self.host.ip(f"route delete default via {GATEWAY_ADDRESS}")  # VLC cannot choose a link
        self._process = None

    @contextlib.contextmanager
    def loaded(self, *options):
        words = ["env", "-u", "http_proxy", sys.executable, "-m", "benchmarks.plain_vlc"]
        command = self.host.command(*words, self.folder, *options)
        with running(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as self._process:
            yield self

    def play(self, url):
        self.began = time.monotonic()
        self._say(url)

    def seek(self, position_s):
        self._say(position_s)

    def _say(self, line):
        self._process.stdin.write(f"{line}\n".encode())
        self._process.stdin.flush()
