"""yt-dlp as a child process, with limits on its time, memory and output."""

import asyncio
import contextlib
import os
import shlex
import shutil
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

import psutil

from cmvsd.net.links import FetchError
from cmvsd.node.contract.messages import Fault
from cmvsd.text import printable, redact_urls

MAX_RUN_S = 60.0
MAX_MEMORY_BYTES = 320 * 2**20  # with its JavaScript runtime; a small page takes 70 MiB
MAX_OUTPUT_BYTES = 16 * 2**20  # it lists every segment of every format
INSTALL = (
    "sudo apt install pipx && "
    "sudo PIPX_HOME=/opt/pipx PIPX_BIN_DIR=/usr/local/bin pipx install 'yt-dlp[default]'"
)
UPDATE = "sudo PIPX_HOME=/opt/pipx PIPX_BIN_DIR=/usr/local/bin pipx upgrade yt-dlp"

_WATCH_S = 0.2
_RUNTIMES = {"deno": "deno", "node": "node", "qjs": "quickjs"}  # by program; only Deno is default
_INHERITED = ("PATH", "SSL_CERT_FILE", "SSL_CERT_DIR", "HOME")  # and so no proxy's name
# It loads no code or settings from the disk, and reads its options from standard input, since other
# users can see a command line.
_ARGUMENTS = ("--ignore-config", "--no-plugin-dirs", "--config-locations", "-")
_OPTIONS = (
    *("--dump-single-json", "--no-playlist", "--playlist-items", "1", "--no-check-formats"),
    *("--no-cache-dir", "--no-warnings", "--socket-timeout", "20", "--extractor-retries", "1"),
    *("--compat-options", "no-certifi"),  # the system's authorities, as for every other request
)


def find_program() -> str | None:
    """On the PATH, or else installed beside cmvsd."""
    return shutil.which("yt-dlp") or shutil.which("yt-dlp", path=Path(sys.executable).parent)


def find_runtime() -> str | None:
    """The JavaScript runtime that some sites need, by yt-dlp's name for it."""
    return next((name for program, name in _RUNTIMES.items() if shutil.which(program)), None)


async def run_program(options: Sequence[str], folder: Path) -> bytes:
    """Its JSON. `folder` is private, and is where it runs. Raises FetchError."""
    if (program := find_program()) is None:
        raise failure(f"A web page needs yt-dlp, which is not installed. Install it: `{INSTALL}`.")
    runtime = find_runtime()
    enabled = ("--js-runtimes", runtime) if runtime not in (None, "deno") else ()
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    try:
        process = await asyncio.create_subprocess_exec(
            program,
            *_ARGUMENTS,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            cwd=folder,
            env=environment | {"TMPDIR": str(folder), "XDG_CACHE_HOME": str(folder)},
            start_new_session=True,
        )
    except OSError as error:
        raise failure(f"yt-dlp cannot be started ({error.strerror}). Install it again.") from None
    assert process.stdin
    assert process.stdout
    assert process.stderr
    try:
        with contextlib.suppress(OSError):  # where memory runs out all the same, it goes first
            _oom_score(process.pid).write_text("1000")
        process.stdin.write(shlex.join(map(str, (*_OPTIONS, *enabled, *options))).encode())
        process.stdin.close()
        async with asyncio.timeout(MAX_RUN_S), asyncio.TaskGroup() as tasks:
            watch = tasks.create_task(_watch_memory(process.pid))
            complaints = tasks.create_task(_read(process.stderr))
            output = await tasks.create_task(_read(process.stdout))
            status = await process.wait()
            watch.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    except TimeoutError:
        raise failure(f"yt-dlp found no video within {MAX_RUN_S:.0f} s. Try again.") from None
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await _reap(process)
    if status:
        raise _explain(complaints.result().decode(errors="replace"), status)
    return output


def failure(detail: str) -> FetchError:
    return FetchError(Fault.NOT_MEDIA, detail)


def _oom_score(pid: int) -> Path:
    return Path("/proc", str(pid), "oom_score_adj")


async def _read(stream: asyncio.StreamReader) -> bytes:
    data = bytearray()
    while more := await stream.read(2**16):
        data += more
        if len(data) > MAX_OUTPUT_BYTES:
            raise failure(f"yt-dlp wrote over {MAX_OUTPUT_BYTES // 2**20} MiB. Try another page.")
    return bytes(data)


async def _reap(process: asyncio.subprocess.Process) -> None:
    """Its pipes close only once they are read to their end."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(1):
            await process.communicate()


async def _watch_memory(pid: int) -> None:
    """A limit on address space would not do: JavaScript runtimes reserve gigabytes of it."""
    while True:
        await asyncio.sleep(_WATCH_S)
        with contextlib.suppress(psutil.Error):
            child = psutil.Process(pid)
            family = [child, *child.children(recursive=True)]
            if sum(each.memory_info().rss for each in family) > MAX_MEMORY_BYTES:
                raise failure(
                    f"yt-dlp took over {MAX_MEMORY_BYTES // 2**20} MiB of memory, and was stopped. "
                    "Give the URL of the video itself."
                )


def _explain(complaints: str, status: int) -> FetchError:
    if "no such option" in complaints:
        return failure(f"This yt-dlp is too old. Update it: `{UPDATE}`.")
    if "Unsupported URL" in complaints:
        return failure("yt-dlp finds no video on it. Give the URL of a page that shows one.")
    errors = [line[7:] for line in complaints.splitlines() if line.startswith("ERROR: ")]
    said = errors[-1] if errors else f"it ended with status {status}"
    said = redact_urls(said[:1000].partition(" (caused by")[0].partition("; please report")[0])
    return failure(
        f"yt-dlp failed: {printable(said, 180).rstrip('.')}. "
        "If the page plays in a browser, update yt-dlp."
    )
