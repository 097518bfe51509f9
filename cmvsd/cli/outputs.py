"""Checks a long command's output files before it runs, so that the run is not in vain."""

import importlib.util
import os
from pathlib import Path

from cmvsd.errors import CmvsdError, UsageError
from cmvsd.text import printable

PLOT_FORMATS = (".png", ".svg", ".pdf")


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise UsageError(f"{printable(str(path))} is a folder. Give the name of a file.")
    if not os.access(path if path.exists() else f"{path.parent}/", os.W_OK):
        raise UsageError(
            f"{printable(str(path))} cannot be written. Choose a folder that exists and is yours."
        )


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in PLOT_FORMATS:
        raise UsageError(f"The name of the plot must end in one of {', '.join(PLOT_FORMATS)}.")
    check_writable(path)
    if importlib.util.find_spec("matplotlib") is None:
        raise CmvsdError(
            '--plot needs matplotlib. Run `pip install ".[plot]"` in the checkout, or with the '
            "Debian package `sudo apt install python3-matplotlib`."
        )
