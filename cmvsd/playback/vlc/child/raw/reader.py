"""Reads a raw source through the daemon, on threads that may wait for as long as that takes."""

import contextlib
import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator

from cmvsd.playback.output import Chunk

PREFETCH_BYTES = 32 * 2**10  # VLC's own buffer is kept small, so its reading shows its place
PIPE_BYTES = 4096

_NIBBLE_BYTES = 4096
_NIBBLE_S = 0.004


class Reader:
    def __init__(self, ask: Callable[[int], None]) -> None:
        """`ask` is called with an offset, and is answered by `supply`."""
        self.offset = 0  # after the last byte that was read
        self.active_at = time.monotonic()
        self.waiting = False
        self.caption = ""
        self._ask = ask
        self._chunk: Chunk | None = None
        self._closed = False
        self._changed = threading.Condition()

    def supply(self, chunk: Chunk) -> None:
        with self._changed:
            self._chunk, self.caption = chunk, chunk.caption
            self._changed.notify_all()

    def close(self) -> None:
        """From now on every read finds the end."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def read(self, offset: int, most_bytes: int) -> bytes:
        """Returns at least one byte, unless the source ends there."""
        with self._changed:
            if not self._can_answer(offset):
                self.waiting = True
                self._ask(offset)
                self._changed.wait_for(lambda: self._can_answer(offset))
                self.waiting = False
            if self._closed or self._chunk is None:
                return b""
            inside = offset - self._chunk.offset
            data = self._chunk.data[inside : inside + most_bytes]
        self.offset, self.active_at = offset + len(data), time.monotonic()
        return data

    def pieces(self, offset: int, stop: int | None = None) -> Iterator[bytes]:
        """Yields the bytes up to `stop` or the end, in pieces that fit a pipe."""
        while stop is None or offset < stop:
            data = self.read(offset, PIPE_BYTES if stop is None else min(PIPE_BYTES, stop - offset))
            if not data:
                return
            offset += len(data)
            yield data

    def read_fully(self, offset: int, size_bytes: int) -> bytes:
        return b"".join(self.pieces(offset, offset + size_bytes))

    def _can_answer(self, offset: int) -> bool:
        if self._closed or self._chunk is None:
            return self._closed
        return 0 <= offset - self._chunk.offset < max(len(self._chunk.data), 1)


class Cursor:
    """A `SeekableInput` that begins at `start` in the source."""

    def __init__(self, reader: Reader, start: int, size_bytes: int) -> None:
        self.size_bytes = size_bytes - start
        self._reader = reader
        self._start = self._offset = start

    def seek(self, offset: int) -> None:
        self._offset = self._start + offset

    def read(self, most_bytes: int) -> bytes:
        # VLC tops up a full buffer after each packet that it takes. The wait makes that a batch.
        if most_bytes < _NIBBLE_BYTES:
            time.sleep(_NIBBLE_S)
        data = self._reader.read(self._offset, most_bytes)
        self._offset += len(data)
        return data


def pipe_of(pieces: Iterator[bytes]) -> int:
    """Returns the end to read from. Closing that ends the thread which fills the pipe."""
    read_fd, write_fd = os.pipe()
    fcntl.fcntl(write_fd, fcntl.F_SETPIPE_SZ, PIPE_BYTES)

    def fill() -> None:
        with contextlib.suppress(BrokenPipeError), open(write_fd, "wb") as pipe:
            for piece in pieces:
                pipe.write(piece)
                pipe.flush()

    threading.Thread(target=fill, daemon=True).start()
    return read_fd
