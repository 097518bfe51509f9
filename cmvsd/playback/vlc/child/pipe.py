"""A pipe to VLC. It has no name and no port, so nothing else on the device can read the video."""

import contextlib
import os
import threading
from queue import SimpleQueue


class Pipe:
    """Writing never blocks: a thread waits for VLC to read."""

    def __init__(self) -> None:
        self.fd, write_fd = os.pipe()
        self._queue: SimpleQueue[list[bytes] | None] = SimpleQueue()
        threading.Thread(target=self._write_all, args=(write_fd,), daemon=True).start()

    def write(self, chunks: list[bytes]) -> None:
        self._queue.put(chunks)

    def end(self) -> None:
        self._queue.put(None)

    def close(self) -> None:
        """Once VLC has let go. This also frees a writer that still waits."""
        self.end()
        os.close(self.fd)

    def _write_all(self, fd: int) -> None:
        with contextlib.suppress(BrokenPipeError), open(fd, "wb") as pipe:
            while (chunks := self._queue.get()) is not None:
                pipe.writelines(chunks)
                pipe.flush()
