"""What this board can be expected to decode, for an owner who has not set `viewer.max_height`."""

import re
from pathlib import Path

from cmvsd.media.ceiling import Ceiling

MODEL_FILE = Path("/proc/device-tree/model")
_HEADROOM = 1.5  # for the bitrate's share of a level's load

# The lines and frame rate of a 16:9 picture in H.264, in HEVC, and in any other codec. They are
# cautious guesses from each board's decoders and cores; a device learns if they are too high.
_BOARDS = {
    r"5|500|Compute Module 5": ((1080, 60), (1080, 60), (1080, 30)),
    r"4|400|Compute Module 4S?": ((1080, 30), (1080, 60), (720, 30)),
    r"3|Compute Module 3E?": ((1080, 30), (480, 30), (480, 30)),
    r"2|Zero 2": ((720, 30), (360, 30), (360, 30)),
    r"Zero|Model|Compute Module Rev": ((480, 30), (240, 30), (240, 30)),
}


def board_ceiling() -> Ceiling:
    """No limit for a machine that is not a Raspberry Pi, or is a newer one."""
    try:
        model = MODEL_FILE.read_text(errors="replace")
    except OSError:  # most machines have no device tree
        return Ceiling()
    for pattern, pictures in _BOARDS.items():
        if re.match(rf"Raspberry Pi (?:{pattern})\b", model):
            h264, hevc, other = (lines**2 * 16 / 9 * fps * _HEADROOM for lines, fps in pictures)
            return Ceiling({"H.264": h264, "HEVC": hevc, "10-bit HEVC": hevc}, other)
    return Ceiling()
