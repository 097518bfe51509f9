"""The commands that change a running device, with their arguments checked."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from cmvsd.config import values
from cmvsd.errors import UsageError
from cmvsd.node.contract.credentials import check_headers
from cmvsd.text import printable

MAX_POSITION_S = 10**8
MAX_LIMIT_MBPS = 10**5

# What a presenter may tune, and the config key behind each.
TUNING_KEYS = {
    "cooperating": "group.cooperate",
    "quality_desire": "viewer.quality_desire",
    "segments": "auction.segments",
    "price_per_gb": "sharing.price_per_gb",
}


@dataclass(frozen=True, slots=True)
class Play:
    url: str
    headers: Mapping[str, str]
    position_s: float | None = None


@dataclass(frozen=True, slots=True)
class Seek:
    position_s: float


@dataclass(frozen=True, slots=True)
class SetVolume:
    percent: int


@dataclass(frozen=True, slots=True)
class ChooseSubtitles:
    language: str | None


@dataclass(frozen=True, slots=True)
class LimitLink:
    limit_mbps: float | None  # 0 cuts the link, and None restores it


@dataclass(frozen=True, slots=True)
class Tune:
    values: Mapping[str, object]  # by config key, whose own rules then check them


Command = (
    Play
    | Seek
    | SetVolume
    | ChooseSubtitles
    | LimitLink
    | Tune
    | Literal["pause", "resume", "stop"]
)


def parse_command(name: str, arguments: Mapping[str, object]) -> Command:
    match name:
        case "pause" | "resume" | "stop":
            return name
        case "play":
            if not isinstance(url := arguments.get("url"), str):
                raise UsageError('play needs a "url": the address of a video, as text.')
            given = arguments.get("position_s") is not None
            position_s = _number(arguments, "position_s", MAX_POSITION_S) if given else None
            return Play(url, _headers(arguments.get("headers")), position_s)
        case "seek":
            return Seek(_number(arguments, "position_s", MAX_POSITION_S))
        case "volume":
            return SetVolume(read_percent(arguments))
        case "subtitles":
            return ChooseSubtitles(_language(arguments.get("language", "")))
        case "link":
            if arguments.get("limit_mbps", math.nan) is None:
                return LimitLink(None)
            return LimitLink(_number(arguments, "limit_mbps", MAX_LIMIT_MBPS))
        case "tune":
            if not arguments or not arguments.keys() <= TUNING_KEYS.keys():
                raise UsageError(f"tune takes one or more of {', '.join(TUNING_KEYS)}.")
            return Tune({TUNING_KEYS[key]: value for key, value in arguments.items()})
    raise UsageError(
        f"There is no command {printable(name, 40)!r}. "
        "Use play, pause, resume, seek, stop, volume, subtitles, link or tune."
    )


def encode_call(name: str, arguments: Mapping[str, object]) -> bytes:
    """A command as it is sent to a peer."""
    return json.dumps({"command": name, "arguments": dict(arguments)}).encode()


def parse_call(body: bytes) -> Command:
    try:
        call = json.loads(body)
    except (ValueError, RecursionError):
        call = None
    match call:
        case {"command": str(name), "arguments": dict(arguments)}:
            return parse_command(name, arguments)
    raise UsageError("The command is malformed. Run the same version of cmvsd on both devices.")


def read_percent(arguments: Mapping[str, object]) -> int:
    return round(_number(arguments, "percent", 100))


def _headers(value: object) -> Mapping[str, str]:
    if value is None:
        return {}
    if not isinstance(value, dict) or not all(isinstance(text, str) for text in value.values()):
        raise UsageError('"headers" must be an object of texts, such as {"Referer": "..."}.')
    check_headers(value)
    return value


def _language(value: object) -> str | None:
    try:
        return None if value is None else values.subtitle_language(value)
    except values.BadValue:
        raise UsageError(
            'The "language" of subtitles must be a code such as "en" or "pt-BR", or "off".'
        ) from None


def _number(arguments: Mapping[str, object], key: str, high: int) -> float:
    value = arguments.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= high:
        raise UsageError(f'"{key}" must be a number from 0 to {high:,}.')
    return float(value)
