"""Whether web pages can be played: yt-dlp, its age, and its JavaScript runtime."""

import re
import subprocess
from datetime import date

from cmvsd.doctor.finding import Finding, note, ok
from cmvsd.net.pages.program import INSTALL, UPDATE, find_program, find_runtime

OLDEST = date(2025, 11, 12)  # the first release with all the options that cmvsd gives
STALE_DAYS = 90  # sites change, and by then yt-dlp itself warns

_CODE = "yt-dlp"
_VERSION = re.compile(r"(20\d\d)\.(0?[1-9]|1[0-2])\.(\d\d?)\b")


def check_pages(today: date) -> Finding:
    if (program := find_program()) is None:
        return note(_CODE, f"Web pages need yt-dlp, which is not installed. Run `{INSTALL}`.")
    if (released := _release_date(program)) is None:
        return note(_CODE, f"{program} does not tell its version. Install it anew: `{INSTALL}`.")
    name, days = f"yt-dlp {released:%Y.%m.%d}", (today - released).days
    age = f"is {days} day{'s' * (days != 1)} old" if days >= 0 else "is newer than today's date"
    if released < OLDEST:
        return note(_CODE, f"{name} {age}, too old for cmvsd. Install a new one: `{INSTALL}`.")
    runtime = find_runtime()
    scripts = (
        f"It runs JavaScript with {runtime}."
        if runtime
        else "Some sites also need Deno, Node or QuickJS, and none is installed."
    )
    if days > STALE_DAYS:
        return note(_CODE, f"{name} {age}, and sites change. Run `{UPDATE}`. {scripts}")
    return ok(_CODE, f"{name} {age}. {scripts}")


def _release_date(program: str) -> date | None:
    command = [program, "--ignore-config", "--version"]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30)
        found = _VERSION.match(done.stdout.decode())
        return date(*map(int, found.groups())) if found else None
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None
