"""A synthetic clip as a live DASH stream, at bitrates that would be costly to encode."""

import contextlib
import re
import threading
import time
from datetime import UTC, datetime

from cmvsd.demo.clip import MANIFEST


@contextlib.contextmanager
def broadcast(clip, folder, segment_s, age_s):
    """Each segment of `clip` appears in `folder` when it is due. The stream began `age_s` ago."""
    began_at, stopped = int(time.time() - age_s), threading.Event()
    folder.mkdir()
    start = datetime.fromtimestamp(began_at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    dynamic = f'type="dynamic" availabilityStartTime="{start}" timeShiftBufferDepth="PT60S"'
    manifest = (clip / MANIFEST).read_text().replace('type="static"', dynamic)
    (folder / MANIFEST).write_text(manifest.replace("<Period>", '<Period id="0" start="PT0S">'))

    def due_at(path):
        number = re.search(r"-(\d+)\.m4s", path.name)
        return began_at + (int(number[1]) * segment_s if number else 0)

    def publish():
        for path in sorted(clip.glob("*.m4s"), key=due_at):
            if stopped.wait(due_at(path) - time.time()):
                return
            (folder / path.name).symlink_to(path)

    publisher = threading.Thread(target=publish)
    publisher.start()
    try:
        yield
    finally:
        stopped.set()
        publisher.join()
