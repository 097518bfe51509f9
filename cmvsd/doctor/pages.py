"""Whether web pages can be played: yt-dlp, its age, and its JavaScript runtime."""

import os
import pwd
import re
import subprocess
from datetime import date
from pathlib import Path

from cmvsd.doctor.finding import Finding, note, ok
from cmvsd.doctor.service import read_service
from cmvsd.net.pages.program import (
    INSTALL,
    UPDATE,
    environment_from,
    find_program,
    runtime_options,
    runtimes,
)

OLDEST = date(2025, 11, 12)  # the first release with all the options that cmvsd gives
STALE_DAYS = 90  # sites change, and by then yt-dlp itself warns

_CODE = "yt-dlp"
_SERVICE_USER = "cmvsd"
_VERSION = re.compile(r"(20\d\d)\.(0?[1-9]|1[0-2])\.(\d\d?)\b")
_RUNTIMES = re.compile(r"^\[debug\] JS runtimes: (.*)$", re.MULTILINE)
_NAMES = {"deno": "Deno", "node": "Node", "quickjs": "QuickJS"}


def check_pages(today: date, *, of_service: bool = False) -> Finding:
    """For the service, yt-dlp is asked with its PATH, and as its user if this one may."""
    service = read_service(Path("/")) if of_service else None
    environment = environment_from(service.environment if service else os.environ)
    user = _service_user() if service else None
    if (program := find_program(environment.get("PATH"))) is None:
        return note(_CODE, f"Web pages need yt-dlp, which is not installed. Run `{INSTALL}`.")

    def ask(*options: str) -> str:
        return _output([program, "--ignore-config", *options], environment, user)

    if (released := _release_date(ask("--version"))) is None:
        return note(_CODE, f"{program} does not tell its version. Install it anew: `{INSTALL}`.")
    name, days = f"yt-dlp {released:%Y.%m.%d}", (today - released).days
    age = f"is {days} day{'s' * (days != 1)} old" if days >= 0 else "is newer than today's date"
    if released < OLDEST:
        return note(_CODE, f"{name} {age}, too old for cmvsd. Install a new one: `{INSTALL}`.")
    supported, too_old = _runtimes(ask("--no-plugin-dirs", "--verbose", *runtime_options()))
    scripts = _advice(supported, too_old)
    if days > STALE_DAYS:
        return note(_CODE, f"{name} {age}, and sites change. Run `{UPDATE}`. {scripts}")
    if too_old and not supported:
        return note(_CODE, f"{name} {age}. {scripts}")
    return ok(_CODE, f"{name} {age}. {scripts}")


def _service_user() -> pwd.struct_passwd | None:
    try:
        return pwd.getpwnam(_SERVICE_USER) if os.geteuid() == 0 else None
    except KeyError:
        return None


def _output(command: list[str], environment: dict[str, str], user: pwd.struct_passwd | None) -> str:
    """Returns what it writes to either stream, or nothing if it cannot be run."""
    try:
        done = subprocess.run(
            command,
            env=environment,
            cwd="/",
            user=user.pw_uid if user else None,
            group=user.pw_gid if user else None,
            extra_groups=[] if user else None,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=30,
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return (done.stdout + done.stderr).decode(errors="replace")


def _release_date(version: str) -> date | None:
    found = _VERSION.match(version)
    try:
        return date(*map(int, found.groups())) if found else None
    except ValueError:
        return None


def _runtimes(debug_output: str) -> tuple[list[str], list[str]]:
    """Returns those that yt-dlp supports and those that it does not, such as "node-20.19.2"."""
    line = _RUNTIMES.search(debug_output)
    supported, too_old = [], []
    for entry in line[1].split(", ") if line else ():
        name, _, remark = entry.partition(" ")
        if remark == "(unsupported)":
            too_old.append(name)
        elif not remark and name != "none":
            supported.append(name)
    return supported, too_old


def _advice(supported: list[str], too_old: list[str]) -> str:
    if supported:
        return f"It runs JavaScript with {supported[0]}."
    need = f"Some sites also need {' or '.join(_NAMES[name] for name in runtimes())}"
    if too_old:
        return f"{need}, and {too_old[0]} is too old for yt-dlp. Install a newer one."
    return f"{need}, which it does not find."
