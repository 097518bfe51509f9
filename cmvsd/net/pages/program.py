"""yt-dlp as a child process, with limits on its time, memory and output."""

import asyncio
import contextlib
import os
import shlex
import shutil
import signal
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from cmvsd.media.pages.description import output_template
from cmvsd.media.presentation import Role
from cmvsd.net.links import FetchError
from cmvsd.node.contract.messages import Fault
from cmvsd.text import printable, redact_urls

MAX_RUN_S = 60.0
# With its JavaScript runtime. A small page takes 70 MiB, and YouTube's script in Deno some 370.
LEAST_MEMORY_BYTES, MOST_MEMORY_BYTES = 320 * 2**20, 1024 * 2**20
MAX_OUTPUT_BYTES = 16 * 2**20
INSTALL = (
    "sudo apt install pipx && "
    "sudo PIPX_HOME=/opt/pipx PIPX_BIN_DIR=/usr/local/bin pipx install 'yt-dlp[default,curl-cffi]'"
)
UPDATE = "sudo PIPX_HOME=/opt/pipx PIPX_BIN_DIR=/usr/local/bin pipx upgrade yt-dlp"

_NO_VIDEO = "yt-dlp finds no video on it. Give the URL of a page that shows one."
_WATCH_S = 0.2
_V8_MEMORY_BYTES = 400 * 2**20  # with less room, Deno and Node would only get the run stopped
_INHERITED = ("PATH", "SSL_CERT_FILE", "SSL_CERT_DIR", "HOME")  # and so no proxy's name
# It loads no code or settings from the disk, and reads its options from standard input, since other
# users can see a command line.
_ARGUMENTS = ("--ignore-config", "--no-plugin-dirs", "--config-locations", "-")
_OPTIONS = (
    *("--print", output_template()),  # which implies that it downloads and writes nothing
    *("--no-playlist", "--playlist-items", "1", "--no-check-formats"),
    *("--write-subs", "--write-auto-subs"),  # or some extractors do not look for them
    *("--extractor-args", "youtube:skip=translated_subs"),  # each into each of 150 languages
    *("--no-cache-dir", "--no-warnings", "--socket-timeout", "20", "--extractor-retries", "1"),
    *("--compat-options", "no-certifi"),  # the system's authorities, as for every other request
)


def find_program(path: str | None = None) -> str | None:
    """Look on this PATH or the process's own, and then beside cmvsd."""
    beside = Path(sys.executable).parent
    return shutil.which("yt-dlp", path=path) or shutil.which("yt-dlp", path=beside)


def memory_limit_bytes() -> int:
    """Returns what one run may take: half of the board's memory, within bounds."""
    return min(max(psutil.virtual_memory().total // 2, LEAST_MEMORY_BYTES), MOST_MEMORY_BYTES)


def runtimes() -> tuple[str, ...]:
    """Returns the JavaScript runtimes that this board has room for, by yt-dlp's names."""
    if memory_limit_bytes() < _V8_MEMORY_BYTES:
        return ("quickjs",)
    return ("deno", "node", "quickjs")


def runtime_options() -> list[str]:
    """Of the runtimes that these enable, yt-dlp takes the best whose version it supports."""
    return ["--no-js-runtimes", *(f"--js-runtimes={name}" for name in runtimes())]


def environment_from(daemons: Mapping[str, str]) -> dict[str, str]:
    """Returns what yt-dlp inherits of the daemon's environment."""
    environment = {name: daemons[name] for name in _INHERITED if name in daemons}
    # The service names /dev/null to save memory, and curl_cffi would then trust no authority.
    if not os.path.isfile(environment.get("SSL_CERT_FILE", "")):
        environment.pop("SSL_CERT_FILE", None)
    return environment


async def run_program(options: Sequence[str], folder: Path) -> bytes:
    """Returns the first video's description. Raises FetchError.

    `folder` is private, and is where it runs.
    """
    if (program := find_program()) is None:
        raise _no_page(f"A web page needs yt-dlp, which is not installed. Install it: `{INSTALL}`.")
    environment = environment_from(os.environ)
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
        process.stdin.write(shlex.join((*_OPTIONS, *runtime_options(), *options)).encode())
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
    if not output.strip():  # a list with nothing in it
        raise failure(_NO_VIDEO)
    return output.partition(b"\n")[0]


def failure(detail: str) -> FetchError:
    return FetchError(Fault.NOT_MEDIA, detail)


def _no_page(detail: str) -> FetchError:
    """Returns a failure for which no site gave a reason: the URL leads to some page, at most.

    The viewer then also tells what the URL gave when it was asked for as a manifest.
    """
    return FetchError(Fault.NOT_MEDIA, detail, instead=Role.PAGE)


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
    limit_bytes = memory_limit_bytes()
    while True:
        await asyncio.sleep(_WATCH_S)
        with contextlib.suppress(psutil.Error):
            child = psutil.Process(pid)
            family = [child, *child.children(recursive=True)]
            if sum(each.memory_info().rss for each in family) > limit_bytes:
                raise failure(
                    f"yt-dlp took over {limit_bytes // 2**20} MiB of memory, and was stopped. "
                    "Give the URL of the video itself."
                )


def _explain(complaints: str, status: int) -> FetchError:
    if "no such option" in complaints:
        return failure(f"This yt-dlp is too old. Update it: `{UPDATE}`.")
    if "Unsupported URL" in complaints:
        return _no_page(_NO_VIDEO)
    errors = [line[7:] for line in complaints.splitlines() if line.startswith("ERROR: ")]
    said = errors[-1] if errors else f"it ended with status {status}"
    said = redact_urls(said[:1000].partition(" (caused by")[0].partition("; please report")[0])
    detail = f"yt-dlp failed: {printable(said, 180).rstrip('.')}."
    if said.startswith("[generic]") and "Unable to download webpage" in said:
        return _no_page(detail)
    return failure(f"{detail} If the page plays in a browser, update yt-dlp.")
