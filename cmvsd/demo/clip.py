"""The test clip: DASH with sound, showing a title, a running clock and its own bitrate.

Each level has a band of its own colour, and a shape never rests, so a change of quality and a stall
can be seen from the back of a room. A flat picture is cheap to encode. Its segments are padded to
the nominal bitrate, so that it loads a link as a film would.
"""

import fcntl
import hashlib
import os
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cmvsd.demo.children import die_with_parent
from cmvsd.demo.looks import NOBODYS_LOOK, Look
from cmvsd.errors import CmvsdError
from cmvsd.text import printable

MANIFEST = "manifest.mpd"
AUDIO_KBPS = 32
FPS = 20
_BANDS = ("0xff8a80", "0xffc861", "0x9be8a8", "0xffffff")  # lowest level to highest
_TITLE_FILE = "title.txt"  # a title is outside text, so it never stands in a filter
_BOX_HEADER = struct.Struct(">I4s")
_FONT = Path("/usr/share/fonts/truetype/dejavu/DejaVuSans-Bold.ttf")


@dataclass(frozen=True, slots=True)
class Level:
    bitrate_mbps: float
    height: int

    @property
    def width(self) -> int:
        return round(self.height * 8 / 9) * 2


PAPER_LADDER = (Level(0.5, 180), Level(1.0, 270), Level(2.2, 360), Level(5.0, 540))
# For the demo's small windows. Three such clips take as long to encode as one of the above.
_WINDOW_HEIGHTS = {0.0: 72, 0.5: 108, 1.0: 144, 2.2: 180, 5.0: 270}  # from each bitrate up


def window_ladder(ladder_mbps: Sequence[float]) -> tuple[Level, ...]:
    return tuple(
        Level(mbps, max(height for least, height in _WINDOW_HEIGHTS.items() if least <= mbps))
        for mbps in ladder_mbps
    )


@dataclass(frozen=True, slots=True)
class Clip:
    duration_s: float = 120.0
    segment_s: float = 2.0
    ladder: tuple[Level, ...] = PAPER_LADDER
    title: str = "Test clip"
    look: Look = NOBODYS_LOOK  # the background and the moving shape

    @property
    def size_bytes(self) -> int:
        rate_mbps = sum(level.bitrate_mbps for level in self.ladder) + AUDIO_KBPS / 1000
        return round(rate_mbps * 125_000 * self.duration_s)


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cmvsd" / "clips"


def ensure_clip(
    clip: Clip, cache: Path | None = None, on_progress: Callable[[float], None] | None = None
) -> Path:
    """The folder that holds the clip, encoded now unless it is in the cache."""
    cache = cache or cache_dir()
    command = _ffmpeg_command(clip)
    folder = cache / hashlib.sha256("\0".join([*command, clip.title]).encode()).hexdigest()[:16]
    if (folder / MANIFEST).is_file():
        return folder
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (folder / MANIFEST).is_file():
                _encode_into(folder, clip, command, on_progress)
    except OSError as error:
        raise CmvsdError(
            f"The test clip cannot be written to {cache}: {error.strerror}. "
            "Set XDG_CACHE_HOME to a folder that you can write to."
        ) from error
    return folder


def _encode_into(
    folder: Path, clip: Clip, command: list[str], on_progress: Callable[[float], None] | None
) -> None:
    if shutil.which("ffmpeg") is None:
        raise CmvsdError(
            "The test clip is made with ffmpeg, which is not installed. "
            "Install it with: sudo apt install ffmpeg fonts-dejavu-core"
        )
    draft = folder.with_suffix(".draft")
    for leftover in (draft, folder):
        shutil.rmtree(leftover, ignore_errors=True)
    if shutil.disk_usage(folder.parent).free < clip.size_bytes * 1.2:
        raise CmvsdError(
            f"The test clip needs up to {clip.size_bytes / 1e6:.0f} MB in {folder.parent}. "
            "Free some space, or set XDG_CACHE_HOME to a folder on another disk."
        )
    draft.mkdir()
    try:
        (draft / _TITLE_FILE).write_text(clip.title, encoding="utf-8")
        _run_ffmpeg(command, draft, clip.duration_s, on_progress)
        _pad(draft, clip)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _run_ffmpeg(
    command: list[str], cwd: Path, duration_s: float, on_progress: Callable[[float], None] | None
) -> None:
    with (
        tempfile.TemporaryFile("w+", errors="replace") as complaints,
        subprocess.Popen(
            command,
            cwd=cwd,
            stdout=subprocess.PIPE,
            stderr=complaints,
            text=True,
            preexec_fn=die_with_parent(),
        ) as ffmpeg,
    ):
        try:
            for line in ffmpeg.stdout or ():
                key, _, value = line.strip().partition("=")
                if on_progress and key == "out_time_us" and value.isdigit():
                    on_progress(min(1.0, int(value) / 1e6 / duration_s))
        except BaseException:
            ffmpeg.kill()
            raise
        if ffmpeg.wait() != 0:
            complaints.seek(0)
            reason = printable(complaints.readline().strip()) or "no reason given"
            raise CmvsdError(
                f"ffmpeg could not make the test clip ({reason}). It needs libx264, drawtext and "
                "a font; on Debian: sudo apt install ffmpeg fonts-dejavu-core"
            )


def _pad(folder: Path, clip: Clip) -> None:
    """With an MP4 `free` box whose body is a hole in the file, and so takes no room on the disk."""
    for stream, level in enumerate(clip.ladder):
        for index, path in enumerate(sorted(folder.glob(f"chunk-stream{stream}-*"))):
            length_s = min(clip.segment_s, clip.duration_s - index * clip.segment_s)
            size_bytes = round(level.bitrate_mbps * 125_000 * length_s)
            if (spare_bytes := size_bytes - path.stat().st_size) >= _BOX_HEADER.size:
                with path.open("ab") as file:
                    file.write(_BOX_HEADER.pack(spare_bytes, b"free"))
                    file.truncate(size_bytes)


def _ffmpeg_command(clip: Clip) -> list[str]:
    frames = max(1, round(clip.segment_s * FPS))
    sources = [f"{_picture(clip, index)}[v{index}]" for index in range(len(clip.ladder))]
    sources.append("sine=frequency=220:beep_factor=3:sample_rate=44100,volume=0.3[a]")
    command = ["ffmpeg", "-nostdin", "-v", "error", "-progress", "pipe:1"]
    command += ["-filter_complex", ";".join(sources), "-t", f"{clip.duration_s:g}"]
    for index, level in enumerate(clip.ladder):
        kbps = round(level.bitrate_mbps * 1000)
        command += ["-map", f"[v{index}]", f"-b:v:{index}", f"{kbps}k"]
        command += [f"-maxrate:v:{index}", f"{kbps}k", f"-bufsize:v:{index}", f"{kbps // 4}k"]
    command += ["-c:v", "libx264", "-preset", "ultrafast", "-pix_fmt", "yuv420p"]
    command += ["-x264-params", f"keyint={frames}:min-keyint={frames}:scenecut=0"]
    command += ["-map", "[a]", "-c:a", "aac", "-aac_coder", "fast", "-b:a", f"{AUDIO_KBPS}k"]
    command += ["-f", "dash", "-seg_duration", f"{frames / FPS:g}", "-use_timeline", "0"]
    return [*command, "-adaptation_sets", "id=0,streams=v id=1,streams=a", MANIFEST]


def _picture(clip: Clip, index: int) -> str:
    """Its top is left free for the player's caption."""
    level = clip.ladder[index]
    rank = index / (len(clip.ladder) - 1) if len(clip.ladder) > 1 else 1.0
    band = _BANDS[round(rank * (len(_BANDS) - 1))]
    font = f"fontfile={_FONT}" if _FONT.exists() else "font=Sans"

    def draw(what: str, size: float, y: float, x: str = "(w-tw)/2", colour: str = "white") -> str:
        style = f"{font}:fontcolor={colour}:fontsize={max(1, round(level.height * size))}"
        return f"drawtext={style}:{what}:x='{x}':y={round(level.height * y)}"

    clock = r"%{eif\:t/60\:d}\:%{eif\:mod(t,60)\:d\:2}.%{eif\:mod(t*10,10)\:d}"
    title_size = min(0.22, 1.6 / len(clip.title))  # so that even a row of Ws fits
    return ",".join(
        [
            f"color=c={clip.look.colour}:s={level.width}x{level.height}:r={FPS}",
            "trim=end_frame=1",
            "setdar=16/9",  # widths are rounded, and DASH wants one shape for the whole ladder
            f"drawbox=y=ih*0.76:c={band}:t=fill",
            draw(f"textfile={_TITLE_FILE}:expansion=none", title_size, 0.19),
            draw(f"text='{level.bitrate_mbps:g} Mbps'", 0.17, 0.8, colour="black"),
            f"loop=-1:1,setpts=N/{FPS}/TB",  # the above is drawn only once
            draw(f"text='{clock}'", 0.15, 0.46, x="w*0.35"),
            draw(f"text='{clip.look.shape}'", 0.12, 0.63, x="(w-tw)*(0.5+0.45*sin(t*PI/2))"),
        ]
    )
