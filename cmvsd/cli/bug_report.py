"""`cmvsd doctor --report`: one file for a bug report, with no key, token, URL or title in it."""

import contextlib
import importlib.metadata
import json
import os
import platform
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cmvsd import __version__
from cmvsd.cli.client import Client
from cmvsd.config.board import MODEL_FILE
from cmvsd.config.loading import SYSTEM_CONFIG, masked
from cmvsd.config.schema import Config
from cmvsd.daemon.privacy import Json, public_settings, public_status
from cmvsd.doctor.anonymous import anonymous
from cmvsd.doctor.finding import Finding
from cmvsd.doctor.log_tail import journal_tail
from cmvsd.doctor.programs import ask
from cmvsd.errors import CmvsdError

FORMAT_VERSION = 1

_LIBRARIES = ("aiohttp", "cryptography", "msgpack", "python-vlc", "tomlkit", "zeroconf")
_PACKAGES = ("cmvsd", "libvlc5", "modemmanager", "network-manager", "systemd")


def write_report(path: Path, config: Config, findings: Sequence[Finding]) -> None:
    client = Client(config)
    status = _ask_daemon(client, "status")
    report = {
        "version": FORMAT_VERSION,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "board": _board(),
        "config": _settings(config),
        "checks": [
            {"level": each.level, "code": each.code, "message": anonymous(each.message)}
            for each in findings
        ],
        "status": public_status(status) if status else None,
        "log": _log(client),
        "auctions": _ask_daemon(client, "auctions"),
    }
    path.write_text(json.dumps(report, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def _ask_daemon(client: Client, route: str) -> Any:
    """Returns None if it does not answer, which the checks then explain."""
    with contextlib.suppress(CmvsdError):
        return client.get(route)
    return None


def _log(client: Client) -> list[str]:
    if client.config.source == SYSTEM_CONFIG and (lines := journal_tail()):
        return lines
    answer = _ask_daemon(client, "log")
    return list(answer["lines"]) if answer else []


def _versions() -> Json:
    versions = {"cmvsd": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    packages = ask("dpkg-query", "--show", "--showformat=${Package} ${Version}\n", *_PACKAGES)
    return {**versions, "packages": packages.splitlines()}


def _board() -> Json:
    board: Json = {"model": None, "system": None}
    with contextlib.suppress(OSError):
        board["model"] = MODEL_FILE.read_text(errors="replace").rstrip("\0")
    with contextlib.suppress(OSError):
        board["system"] = platform.freedesktop_os_release()["PRETTY_NAME"]
    return board | {
        "kernel": platform.release(),
        "machine": platform.machine(),
        "cores": os.cpu_count(),
        "memory_mb": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 10**6,
        "throttled": ask("vcgencmd", "get_throttled") or None,  # a Pi's record of a weak supply
    }


def _settings(config: Config) -> Json:
    """VLC's arguments matter to a report, but their values may be a title or a password."""
    settings = public_settings(masked(config))
    settings["player"]["vlc_args"] = [_vlc_argument(each) for each in config.player.vlc_args]
    return settings


def _vlc_argument(argument: str) -> str:
    name, equals, _ = argument.partition("=")
    if name.startswith(("--vout", "--aout", "--alsa-", "--avcodec-", "--drm-", "--codec")):
        return argument
    if not name.startswith("--"):
        return "(text)"
    return f"{name}=(text)" if equals else name
