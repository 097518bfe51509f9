"""Makes real libvlc's decoder as slow as a small board's."""

import ctypes.util
import subprocess
from pathlib import Path


def slow_decoder(folder, min_width, delay_ms):
    """The environment for a daemon that takes this much longer over each wide picture."""
    library = folder / "slow_decoder.so"
    settings = {
        "LIBAVCODEC": f'"{ctypes.util.find_library("avcodec")}"',
        "MIN_WIDTH": min_width,
        "DELAY_US": delay_ms * 1000,
    }
    macros = (f"-D{name}={value}" for name, value in settings.items())
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["gcc", "-shared", "-fPIC", *macros, "-o", library, source], check=True)
    return {"LD_PRELOAD": str(library)}
