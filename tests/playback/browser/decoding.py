"""The numbered pattern as a stream for a browser, and what ffmpeg makes of it."""

import subprocess

from cmvsd.playback.browser.packager import Packager
from tests.playback.pattern import COLUMNS, ROWS, frame_number

_CELLS = f"scale={COLUMNS}:{ROWS}:flags=neighbor,format=yuv444p,extractplanes=y"


def packed(video):
    """The level changes with every segment."""
    packager = Packager(None)
    levels = (index % len(video.presentation.segment(index).ladder) for index in range(len(video)))
    return [packager.pack(video.loaded(index, level)).data for index, level in enumerate(levels)]


def frames_in(source, data=None, options=()):
    """Returns the number of each picture, and what ffmpeg complained of."""
    output = ["-an", "-vf", _CELLS, "-fps_mode", "passthrough", "-f", "rawvideo", "-"]
    command = ["ffmpeg", "-v", "error", *options, "-reinit_filter", "0", "-i", source, *output]
    done = subprocess.run(command, input=data or b"", capture_output=True, timeout=240)
    size = COLUMNS * ROWS
    cells = (done.stdout[at : at + size] for at in range(0, len(done.stdout), size))
    return [frame_number(each) for each in cells], done.stderr.decode()


def sound_times_s(data):
    command = "ffprobe -v error -select_streams a -show_entries packet=pts_time -of csv=p=0 -"
    listed = subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout
    return [float(word.strip(b",")) for word in listed.split()]


def sound_of(data):
    """Returns it as unsigned bytes at 8 kHz. ffmpeg must have nothing to complain of."""
    command = "ffmpeg -v error -i - -vn -ac 1 -ar 8000 -f u8 -"
    decoded = subprocess.run(command.split(), input=data, capture_output=True, check=True)
    assert not decoded.stderr
    return decoded.stdout
