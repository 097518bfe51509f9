"""The commands that change a running device, with their arguments checked."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from cmvsd.config import values
from cmvsd.errors import UsageError
from cmvsd.node.contract.credentials import check_headers
from cmvsd.playback.switch import Screen
from cmvsd.text import printable

MAX_POSITION_S = 10**8
MAX_LIMIT_MBPS = 10**5
MAX_LANGUAGE_LENGTH = 40
MAX_HEIGHT = 2**16 - 1

# What a presenter may tune, and the config key behind each.
TUNING_KEYS = {
    "cooperating": "group.cooperate",
    "quality_desire": "viewer.quality_desire",
    "segments": "auction.segments",
    "price_per_gb": "sharing.price_per_gb",
}


@dataclass(frozen=True, slots=True)
class Play:
    urls: tuple[str, ...]
    headers: Mapping[str, str]
    position_s: float | None = None
    screen: Screen = "device"


@dataclass(frozen=True, slots=True)
class AddToQueue:
    urls: tuple[str, ...]
    headers: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Seek:
    position_s: float


@dataclass(frozen=True, slots=True)
class Step:
    step_s: float


@dataclass(frozen=True, slots=True)
class Move:
    screen: Screen


@dataclass(frozen=True, slots=True)
class ChooseSound:
    language: str | None  # None returns to the config's


@dataclass(frozen=True, slots=True)
class ChooseHeight:
    height: int | None  # likewise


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
    | AddToQueue
    | Seek
    | Step
    | Move
    | ChooseSound
    | ChooseHeight
    | SetVolume
    | ChooseSubtitles
    | LimitLink
    | Tune
    | Literal["pause", "resume", "stop", "next"]
)


def parse_command(name: str, arguments: Mapping[str, object]) -> Command:
    if name not in READERS:
        *others, last = READERS
        raise UsageError(
            f"There is no command {printable(name, 40)!r}. Use {', '.join(others)} or {last}."
        )
    return READERS[name](arguments)


def encode_call(name: str, arguments: Mapping[str, object]) -> bytes:
    """A command as it is sent to a peer."""
    return json.dumps({"command": name, "arguments": dict(arguments)}).encode()


def parse_call(body: bytes) -> tuple[str, Mapping[str, object]]:
    """Returns the name and the arguments that `encode_call` was given."""
    try:
        call = json.loads(body)
    except (ValueError, RecursionError):
        call = None
    match call:
        case {"command": str(name), "arguments": dict(arguments)}:
            return name, arguments
    raise UsageError("The command is malformed. Run the same version of cmvsd on both devices.")


def read_percent(arguments: Mapping[str, object]) -> int:
    return round(_number(arguments, "percent", 100))


def _read_play(arguments: Mapping[str, object]) -> Play:
    position_s = None
    if arguments.get("position_s") is not None:
        position_s = _number(arguments, "position_s", MAX_POSITION_S)
    screen = _screen(arguments.get("screen") or "device")
    return Play(_urls(arguments), _headers(arguments.get("headers")), position_s, screen)


def _read_seek(arguments: Mapping[str, object]) -> Seek | Step:
    if "step_s" in arguments and "position_s" not in arguments:
        return Step(_number(arguments, "step_s", MAX_POSITION_S, low=-MAX_POSITION_S))
    return Seek(_number(arguments, "position_s", MAX_POSITION_S))


def _read_audio(arguments: Mapping[str, object]) -> ChooseSound:
    language = arguments.get("language", "")
    if language is None or language == "auto":
        return ChooseSound(None)
    try:
        return ChooseSound(values.language(language)[:MAX_LANGUAGE_LENGTH])
    except values.BadValue:
        raise UsageError(
            'The "language" of the sound must be a code such as "en" or "pt-BR", or "auto".'
        ) from None


def _read_quality(arguments: Mapping[str, object]) -> ChooseHeight:
    height = arguments.get("height", "")
    if height is None or height == "auto":
        return ChooseHeight(None)
    return ChooseHeight(round(_number(arguments, "height", MAX_HEIGHT, low=1)))


def _read_link(arguments: Mapping[str, object]) -> LimitLink:
    if arguments.get("limit_mbps", math.nan) is None:
        return LimitLink(None)
    return LimitLink(_number(arguments, "limit_mbps", MAX_LIMIT_MBPS))


def _read_tune(arguments: Mapping[str, object]) -> Tune:
    if not arguments or not arguments.keys() <= TUNING_KEYS.keys():
        raise UsageError(f"tune takes one or more of {', '.join(TUNING_KEYS)}.")
    return Tune({TUNING_KEYS[key]: value for key, value in arguments.items()})


# Each command by its name, which is also its route's.
READERS: Mapping[str, Callable[[Mapping[str, object]], Command]] = {
    "play": _read_play,
    "pause": lambda _: "pause",
    "resume": lambda _: "resume",
    "seek": _read_seek,
    "stop": lambda _: "stop",
    "next": lambda _: "next",
    "queue/add": lambda given: AddToQueue(_urls(given), _headers(given.get("headers"))),
    "volume": lambda given: SetVolume(read_percent(given)),
    "subtitles": lambda given: ChooseSubtitles(_language(given.get("language", ""))),
    "audio": _read_audio,
    "quality": _read_quality,
    "screen": lambda given: Move(_screen(given.get("screen"))),
    "link": _read_link,
    "tune": _read_tune,
}


def _urls(arguments: Mapping[str, object]) -> tuple[str, ...]:
    urls = arguments["urls"] if "urls" in arguments else [arguments.get("url")]
    if not isinstance(urls, list) or not urls or not all(isinstance(url, str) for url in urls):
        raise UsageError(
            'This needs a "url": the address of a video, as text. For several, give a list "urls".'
        )
    return tuple(urls)


def _screen(value: object) -> Screen:
    if value == "device":
        return "device"
    if value == "browser":
        return "browser"
    raise UsageError('"screen" must be "device" or "browser".')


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


def _number(arguments: Mapping[str, object], key: str, high: int, low: int = 0) -> float:
    value = arguments.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise UsageError(f'"{key}" must be a number from {low:,} to {high:,}.')
    return float(value)
