"""Clips whose every picture says which frame it is, and whether it was decoded rightly.

A picture is 16 x 9 grey cells. The top row is the frame's number in binary. The other cells change
at different times, so a wrong reference picture shows. Every 20th frame begins with a beep.
"""

import functools
import hashlib
import random
import shutil
import subprocess
import tempfile
from pathlib import Path

from cmvsd.demo.clip import cache_dir
from cmvsd.media.presentation import LoadedSegment
from tests.media.making import FOLDER, Origin

COLUMNS, ROWS = 16, 9
FPS = 25
BEEP_FRAMES = 20
BEEP_HZ, BEEP_S = 1000, 0.05
MANIFEST = "video.mpd"
WIDTHS = (128, 256, 256, 384)  # levels 1 and 2 differ only in their encoder's settings
TOLERANCE = 24

_GREYS = (32, 96, 160, 224)
_KEY_FRAMES = f"-g {FPS} -keyint_min {FPS} -sc_threshold 0"
H264 = f"-c:v libx264 -preset veryfast -bf 3 {_KEY_FRAMES} -profile:v:0 baseline -coder:v:1 cavlc"
HEVC = "-c:v libx265 -preset ultrafast -tag:v hvc1 -x265-params " + (
    f"keyint={FPS}:min-keyint={FPS}:scenecut=0:open-gop=0:log-level=none:pools=none"
)
VP9 = f"-c:v libvpx-vp9 -deadline realtime -cpu-used 8 {_KEY_FRAMES}"
VP8 = f"-c:v libvpx -deadline realtime -cpu-used 8 {_KEY_FRAMES}"
AV1 = f"-c:v libaom-av1 -usage realtime -cpu-used 8 {_KEY_FRAMES}"


@functools.cache
def picture(number):
    top = (224 if number >> bit & 1 else 32 for bit in range(COLUMNS))
    rest = (
        random.Random(cell << 16 | (number + cell) // 16).choice(_GREYS)
        for cell in range(COLUMNS * (ROWS - 1))
    )
    return bytes([*top, *rest])


def frame_number(cells):
    """None for garbage."""
    number = sum((grey > 128) << bit for bit, grey in enumerate(cells[:COLUMNS]))
    right = all(abs(a - b) <= TOLERANCE for a, b in zip(cells, picture(number), strict=True))
    return number if right else None


def dash_clip(duration_s, video=H264, audio="-c:a aac", widths=WIDTHS, options="", first_frame=0):
    """The folder of a clip packaged by `ffmpeg -f dash`, in segments of a second."""
    levels = [
        f"-map 0:v -s:v:{i} {width}x{width * ROWS // COLUMNS} -b:v:{i} {200 + 100 * i}k"
        for i, width in enumerate(widths)
    ]
    tracks = [*levels, video] if video else []
    tracks += ["-map 1:a", audio] if audio else []
    sets = [
        f"id={i},streams={kind}" for i, kind in enumerate("v" * bool(video) + "a" * bool(audio))
    ]
    packaging = ["-f", "dash", "-seg_duration", "1", "-adaptation_sets", " ".join(sets)]
    words = [*" ".join(tracks).split(), *packaging, *options.split(), MANIFEST]
    return encode(words, duration_s, first_frame)


def encode(outputs, duration_s, first_frame=0):
    """Run ffmpeg on the pattern (input 0) and its beeps (input 1), unless the cache has it."""
    numbers = range(first_frame, first_frame + round(duration_s * FPS))
    frames = b"".join(picture(n) + b"\x80" * (2 * COLUMNS * ROWS) for n in numbers)
    sounding = f"lt(mod(t+{first_frame / FPS}\\,{BEEP_FRAMES / FPS})\\,{BEEP_S})"
    beeps = f"0.7*sin(2*PI*{BEEP_HZ}*t)*{sounding}"
    command = [
        *f"ffmpeg -v error -f rawvideo -pix_fmt yuv444p -s {COLUMNS}x{ROWS} -r {FPS} -i -".split(),
        *("-f", "lavfi", "-i", f"aevalsrc={beeps}:s=48000:d={duration_s}"),
        *("-sws_flags", "neighbor", "-pix_fmt", "yuv420p", *outputs),
    ]
    folder = cache_dir() / hashlib.sha256(repr(command).encode() + frames).hexdigest()[:16]
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=folder.parent))
        try:
            subprocess.run(command, input=frames, cwd=scratch, check=True)
            scratch.rename(folder)
        except OSError:
            assert folder.exists()  # another test has just made the same clip
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return folder


class Video:
    """A clip, opened by the product's own parser."""

    def __init__(self, folder, manifest=MANIFEST, language=None):
        self._language = language
        files = (path for path in folder.rglob("*") if path.is_file())
        self._origin = Origin({str(path.relative_to(folder)): path.read_bytes() for path in files})
        self.presentation = self._origin.open(FOLDER + manifest)

    def __len__(self):
        return len(self.presentation)

    def loaded(self, index, level=0, *, entry=False):
        parts = self.presentation.parts(index, level, entry=entry or index == 0)
        pieces = tuple((part.role, self._origin.fetch(part).data) for part in parts)
        return LoadedSegment(
            self.presentation.segment(index), level, pieces, language=self._language
        )
