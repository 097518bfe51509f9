"""Makes a change to a folder outlast a pulled plug."""

import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Writes the folder's list of files to the disk, as a rename or a deletion needs."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
