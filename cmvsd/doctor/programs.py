"""Asks the system's own tools, any of which may be missing or stuck."""

import os
import shutil
import subprocess

_LIMIT_S = 5
_ADMINISTRATORS = ":/usr/sbin:/sbin"  # which Debian leaves out of a user's PATH


def find(name: str) -> str | None:
    return shutil.which(name, path=os.environ.get("PATH", "") + _ADMINISTRATORS)


def ask(name: str, *arguments: str) -> str:
    """What it prints, in English. Empty if it gives no answer."""
    if (program := find(name)) is None:
        return ""
    try:
        done = subprocess.run(
            [program, *arguments],
            env=os.environ | {"LC_ALL": "C.UTF-8", "LANGUAGE": ""},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LIMIT_S,
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.decode(errors="replace").strip()


def unit_properties(unit: str, *names: str) -> dict[str, str]:
    """Empty without systemd. A property that comes on several lines is joined by spaces."""
    properties: dict[str, str] = {}
    for line in ask("systemctl", "show", "--property", ",".join(names), unit).splitlines():
        name, _, value = line.partition("=")
        properties[name] = f"{properties.get(name, '')} {value}".strip()
    return properties
