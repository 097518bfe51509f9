"""What came out of the real VLC child, in this process's player or in a daemon's."""

import ctypes.util
import itertools
import json
import os
import shutil
import statistics
from pathlib import Path
from typing import NamedTuple

from tests.playback.pattern import BEEP_FRAMES, FPS, frame_number

HEADLESS_ARGS = ("--vout=dummy", "--aout=dummy")
# A busy machine makes pictures late. Showing them all the same leaves the product's own losses.
PATIENT_ARGS = (*HEADLESS_ARGS, "--no-drop-late-frames")
MAX_LOST_AT_A_RESIZE = 12


class Frame(NamedTuple):
    number: int | None  # None for garbage
    at: float
    width: int
    pid: int


def why_no_vlc():
    if not ctypes.util.find_library("vlc"):
        return "libvlc is not installed"
    return None if shutil.which("ffmpeg") else "ffmpeg is not installed"


class Screen:
    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        paths = [str(Path(__file__).parent / "probe"), os.environ.get("PYTHONPATH")]
        self.environment = {
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            "CMVSD_TEST_SCREEN": str(folder),
        }
        self.clear()

    def clear(self):
        (self._folder / "seen.jsonl").write_bytes(b"")

    def freeze(self):
        """Make VLC's video output hang at its next picture, once."""
        (self._folder / "freeze").touch()

    def checksums(self):
        """When each picture was shown, and a sum of all its pixels, for one with no pattern."""
        return [(row["at"], row["checksum"]) for row in self._rows("checksum")]

    def frames(self):
        return [
            Frame(frame_number(bytes.fromhex(row["cells"])), row["at"], row["width"], row["pid"])
            for row in self._rows("cells")
        ]

    def watch_ink(self):
        (self._folder / "ink").touch()

    def inks(self):
        """Of a clip with a dark lower half: each picture's time, and the size of the text on it."""
        for row in self._rows("cells"):
            top = bytes.fromhex(row["cells"])[: row["columns"]]
            number = sum((grey > 128) << bit for bit, grey in enumerate(top))
            yield number / FPS, tuple(row["ink"])

    def captions(self, number_row):
        """Each picture's number, and the width of the text above it and of that below it."""
        for row in self._rows("cells"):
            cells = bytes.fromhex(row["cells"])[number_row * row["columns"] :][: row["columns"]]
            number = sum((grey > 128) << bit for bit, grey in enumerate(cells))
            yield number, row["top"][0], row["ink"][0]

    def grids(self):
        """When each picture was shown, and its rows of cells, whichever way up it was."""
        for row in self._rows("cells"):
            cells, columns = bytes.fromhex(row["cells"]), row["columns"]
            yield row["at"], [cells[at : at + columns] for at in range(0, len(cells), columns)]

    def numbers(self):
        return [frame.number for frame in self.frames()]

    def check_played(self, expected):
        """No garbage, nothing out of order, and nothing lost but a little where VLC starts anew.

        It does so at each end of a stream and at a change of size. With the machine to itself it
        loses nothing there either; under load, its threads may be late for each other.
        """
        frames = self.frames()
        numbers = [frame.number for frame in frames]
        assert None not in numbers, f"garbage among {numbers}"
        assert numbers == sorted(set(numbers))
        assert numbers[0] - expected[0] in range(4)
        assert expected[-1] - numbers[-1] in range(4)
        for before, after in itertools.pairwise(frames):
            allowed = MAX_LOST_AT_A_RESIZE if before.width != after.width else 0
            assert after.number - before.number - 1 <= allowed, numbers

    def sound_lag_s(self, since=0):
        """The median, as a picture may be late on a busy machine."""
        return statistics.median(lag for n, lag in self.sound_lags_s().items() if n >= since)

    def beeps(self):
        return [row["beep"] for row in self._rows("beep")]

    def sound_s(self):
        return sum(row["sound_s"] for row in self._rows("sound_s"))

    def peaks(self):
        """The loudest sample in each block of sound, out of 32768."""
        return [row["peak"] for row in self._rows("peak")]

    def pitches_hz(self):
        """Of each block of sound that holds a good part of a beep."""
        return [row["pitch_hz"] for row in self._rows("pitch_hz")]

    def sound_lags_s(self):
        """For each frame that has a beep: how long after the picture the nearest beep sounded."""
        beeps = self.beeps()
        return {
            frame.number: min((at - frame.at for at in beeps), key=abs, default=BEEP_FRAMES / FPS)
            for frame in self.frames()
            if frame.number is not None and frame.number % BEEP_FRAMES == 0
        }

    def _rows(self, key):
        lines = (self._folder / "seen.jsonl").read_text().split("\n")[:-1]
        return [row for row in map(json.loads, lines) if key in row]
