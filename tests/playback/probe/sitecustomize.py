"""Records what the product's VLC child shows and sounds, by giving its player a memory output.

Python runs this at start-up wherever its folder is on PYTHONPATH; see `tests.playback.screen`.
"""

import ctypes
import itertools
import json
import os
import sys
import threading
import time
import zlib

COLUMNS, ROWS = 16, 9
RATE_HZ = 8000
BRIGHT = bytes(grey > 128 for grey in range(256))


class Probe:
    def __init__(self, vlc, player, folder):
        self.log = os.open(f"{folder}/seen.jsonl", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        self.freeze = f"{folder}/freeze"
        self.watch_ink = f"{folder}/ink"
        self.shown = self.checksum = None
        self.last_loud_s = 0.0
        pointer, kinds = ctypes.c_void_p, vlc.CallbackDecorators
        sizes = [ctypes.POINTER(ctypes.c_uint)] * 4
        self.callbacks = setup, lock, display, play = (
            ctypes.CFUNCTYPE(ctypes.c_uint, pointer, pointer, *sizes)(self.setup),
            kinds.VideoLockCb(self.lock),
            kinds.VideoDisplayCb(self.display),
            kinds.AudioPlayCb(self.play),
        )
        player.video_set_callbacks(lock, None, display, None)
        player.video_set_format_callbacks(ctypes.cast(setup, kinds.VideoFormatCb), None)
        player.audio_set_callbacks(play, None, None, None, None, None)
        player.audio_set_format("S16N", RATE_HZ, 1)

    def note(self, **values):
        os.write(self.log, json.dumps({"pid": os.getpid(), **values}).encode() + b"\n")

    def setup(self, _, chroma, width, height, pitches, lines):
        """Keep the decoder's size, so that VLC rebuilds its output as it does for a window."""
        ctypes.memmove(chroma, b"I420", 4)
        # The decoder pads the pattern's short side, which is its width once it is turned upright.
        self.grid = (ROWS, COLUMNS) if width[0] < height[0] else (COLUMNS, ROWS)
        self.cell = max(width[0], height[0]) // COLUMNS
        width[0], height[0] = (cells * self.cell for cells in self.grid)
        self.width = width[0]
        for plane in range(3):
            pitches[plane], lines[plane] = width[0], height[0]
        self.planes = [ctypes.create_string_buffer(width[0] * height[0]) for _ in range(3)]
        return 1

    def lock(self, _, planes):
        for index, plane in enumerate(self.planes):
            planes[index] = ctypes.addressof(plane)

    def display(self, *_):
        now, luma, cell = time.monotonic(), self.planes[0], self.cell
        if os.path.exists(self.freeze):
            os.unlink(self.freeze)
            threading.Event().wait()
        if (checksum := zlib.crc32(luma)) != self.checksum:
            self.checksum = checksum
            self.note(at=now, checksum=checksum)
        centres = (
            (row * cell + cell // 2) * self.width + column * cell + cell // 2
            for row in range(self.grid[1])
            for column in range(self.grid[0])
        )
        shown = b"".join(luma[at] for at in centres).hex()
        inks = {}
        if os.path.exists(self.watch_ink):  # in the lower half, and in the top quarter
            raw = luma.raw
            inks = {"ink": self.ink(raw[len(raw) // 2 :]), "top": self.ink(raw[: len(raw) // 4])}
        if (shown, inks) != self.shown:  # VLC redraws a still picture
            self.shown = shown, inks
            self.note(at=now, width=self.width, columns=self.grid[0], cells=shown, **inks)

    def ink(self, luma):
        """The width and the height of all that is bright in a part of the picture."""
        part = luma.translate(BRIGHT)
        rows = [part[at : at + self.width] for at in range(0, len(part), self.width)]
        inked = [(y, row.find(1), row.rfind(1)) for y, row in enumerate(rows) if 1 in row]
        if not inked:
            return 0, 0
        ys, lefts, rights = zip(*inked, strict=True)
        return max(rights) - min(lefts) + 1, ys[-1] - ys[0] + 1

    def play(self, _, samples, count, due_us):
        """VLC's clock is CLOCK_MONOTONIC, and a sound card would play these at `due_us`."""
        values = memoryview(ctypes.string_at(samples, 2 * count)).cast("h")
        loud = [(index, value > 0) for index, value in enumerate(values) if abs(value) > 5000]
        for index, _ in loud:
            at = due_us / 1e6 + index / RATE_HZ
            if abs(at - self.last_loud_s) > 0.08:
                self.note(beep=at)
            self.last_loud_s = at
        heard = [(index, value > 0) for index, value in enumerate(values) if abs(value) > 3000]
        rises = [b[0] for a, b in itertools.pairwise(heard) if b[1] and not a[1]]
        if len(rises) > 10:
            self.note(pitch_hz=RATE_HZ * (len(rises) - 1) / (rises[-1] - rises[0]))
        self.note(sound_s=count / RATE_HZ, peak=max(map(abs, values), default=0))


def attach(folder):
    import vlc

    make = vlc.Instance.media_player_new

    def make_probed(instance):
        player = make(instance)
        instance.probe = Probe(vlc, player, folder)
        return player

    vlc.Instance.media_player_new = make_probed


if "cmvsd.playback.vlc.child" in sys.orig_argv:
    attach(os.environ["CMVSD_TEST_SCREEN"])
