"""The VLC child as a process: started, spoken to, watched and ended without blocking the loop."""

import asyncio
import contextlib
import pickle
import signal
import socket
import sys
from collections.abc import Callable, Sequence

from cmvsd.playback.vlc.ipc import HEARTBEAT_S, Order, Report

START_LIMIT_S = 20.0  # loading Python and libvlc from a cold SD card
SILENCE_LIMIT_S = 4 * HEARTBEAT_S
EXIT_LIMIT_S = 1.0
_MAX_LINE_BYTES = 1000


class ChildProcess:
    """After `end`, or the one call of `on_lost(symptom)`, it reports only lines of log."""

    def __init__(
        self,
        vlc_args: Sequence[str],
        on_report: Callable[[Report], None],
        on_lost: Callable[[str], None],
    ) -> None:
        self._on_report = on_report
        self._on_lost = on_lost
        self._unsent: list[bytes] = []
        self._writer: asyncio.StreamWriter | None = None
        self._ended = False
        self.exited = asyncio.create_task(self._run(vlc_args))

    def send(self, order: Order) -> None:
        if self._writer is None:
            self._unsent.append(pickle.dumps(order))
        elif not self._writer.is_closing():
            self._writer.write(pickle.dumps(order))

    def end(self) -> None:
        """The child exits when its socket closes, and is killed if it does not."""
        self._ended = True
        if self._writer is not None:
            self._writer.transport.abort()

    async def _run(self, vlc_args: Sequence[str]) -> None:
        try:
            process, reader = await self._start(vlc_args)
        except (OSError, ValueError) as error:
            self._lose(f"it could not be started ({error})")
            return
        assert process.stderr is not None
        complaints = asyncio.create_task(self._pass_on(process.stderr))
        try:
            if await self._listen(reader):
                self._lose("it stopped answering")
            else:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(process.wait(), EXIT_LIMIT_S)
                self._lose(_describe(process.returncode))
        finally:
            self.end()
            with contextlib.suppress(ProcessLookupError):
                process.kill()
        await complaints
        await process.wait()

    async def _start(
        self, vlc_args: Sequence[str]
    ) -> tuple[asyncio.subprocess.Process, asyncio.StreamReader]:
        ours, theirs = socket.socketpair()
        with theirs:
            reader, writer = await asyncio.open_connection(sock=ours)
            try:
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "cmvsd.playback.vlc.child", *vlc_args),
                    stdin=theirs.fileno(),
                    stdout=asyncio.subprocess.DEVNULL,
                    stderr=asyncio.subprocess.PIPE,
                    start_new_session=True,  # Ctrl-C is for the daemon, which then ends the child
                )
            except BaseException:
                writer.close()
                raise
        self._writer = writer
        writer.write(b"".join(self._unsent))
        self._unsent.clear()
        if self._ended:
            self.end()
        return process, reader

    async def _listen(self, reader: asyncio.StreamReader) -> bool:
        """Pass reports on until the socket closes, or until the child falls silent (True)."""
        limit_s = START_LIMIT_S
        with contextlib.suppress(ConnectionError):
            while (line := await _read_line(reader, limit_s)) is None or line.endswith(b"\n"):
                if line is None:
                    return True
                if not self._ended:
                    self._on_report(Report.decode(line))
                limit_s = SILENCE_LIMIT_S
        return False

    async def _pass_on(self, errors: asyncio.StreamReader) -> None:
        rest = b""
        while text := await errors.read(2**16):
            *lines, rest = (rest[:_MAX_LINE_BYTES] + text).split(b"\n")
            for line in filter(None, lines):
                self._on_report(Report("log", text=line.decode(errors="replace")))

    def _lose(self, symptom: str) -> None:
        if not self._ended:
            self.end()
            self._on_lost(symptom)


async def _read_line(reader: asyncio.StreamReader, limit_s: float) -> bytes | None:
    # In two waits: if it was the daemon that stood still, the child's reports are there by now.
    for wait_s in (limit_s - HEARTBEAT_S, HEARTBEAT_S):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                return await reader.readline()
    return None


def _describe(status: int | None) -> str:
    if status is None:
        return "it stopped answering"
    if status < 0:
        return f"it was ended by a signal ({signal.strsignal(-status)})"
    return f"it exited with status {status}"
