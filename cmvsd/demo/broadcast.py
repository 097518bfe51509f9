"""A clip as a live DASH stream, with no encoder running."""

import contextlib
import re
import threading
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from cmvsd.demo.clip import MANIFEST


@contextlib.contextmanager
def broadcast(
    clip: Path, folder: Path, segment_s: float, age_s: float
) -> Iterator[Callable[[], bool]]:
    """Each segment of `clip` appears in `folder` when it is due. The stream began `age_s` ago.

    Yields a function that tells whether there is more to come.
    """
    began_at, stopped = int(time.time() - age_s), threading.Event()
    folder.mkdir()
    start = datetime.fromtimestamp(began_at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    dynamic = f'type="dynamic" availabilityStartTime="{start}" timeShiftBufferDepth="PT60S"'
    manifest = (clip / MANIFEST).read_text().replace('type="static"', dynamic)
    (folder / MANIFEST).write_text(manifest.replace("<Period>", '<Period id="0" start="PT0S">'))

    def due_at(path: Path) -> float:
        number = re.search(r"-(\d+)\.m4s", path.name)
        return began_at + (int(number[1]) * segment_s if number else 0)

    def publish() -> None:
        for path in sorted(clip.glob("*.m4s"), key=due_at):
            if stopped.wait(due_at(path) - time.time()):
                return
            (folder / path.name).symlink_to(path)

    publisher = threading.Thread(target=publish)
    publisher.start()
    try:
        yield publisher.is_alive
    finally:
        stopped.set()
        publisher.join()
