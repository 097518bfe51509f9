"""What ffmpeg makes of a stream of the numbered pattern."""

import subprocess

from tests.playback.pattern import COLUMNS, ROWS, frame_number

_CELLS = f"scale={COLUMNS}:{ROWS}:flags=neighbor,format=yuv444p,extractplanes=y"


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
