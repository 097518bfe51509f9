"""The kinds of value that a key can hold.

Each reader takes what TOML or JSON gave it, and returns the value or raises `BadValue`.
"""

import difflib
import ipaddress
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cmvsd.auction.loading import BUILT_IN
from cmvsd.config.group_key import parse_group_key
from cmvsd.errors import UsageError
from cmvsd.text import printable

Reader = Callable[[object], Any]
Network = ipaddress.IPv4Network | ipaddress.IPv6Network

MAX_ITEMS = 256
MAX_TEXT = 4096
UNLIMITED = "unlimited"
GROUP_KEY = re.compile(r"(?i)cmvsd\d+-[a-z2-7]{16,}")
_HOST_NAME = re.compile(r"(?a)[\w-]{1,63}(\.[\w-]{1,63})*\.?")


class BadValue(Exception):
    """The message continues a sentence that begins with the key's name."""


def shown(value: object) -> str:
    """A value as its author wrote it, fit for an error message."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list | tuple):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, str):
        return "a group key" if GROUP_KEY.search(value) else f'"{printable(value, 60)}"'
    return "one so long" if isinstance(value, int) and abs(value) > 10**60 else str(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a space before it, that proposes the nearest of `known`; or nothing."""
    matches = difflib.get_close_matches(word[:100], list(known), n=1, cutoff=0.7)
    return f" Did you mean {matches[0]}?" if matches else ""


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise BadValue(f"must be true or false, without quotes, not {shown(value)}.")
    return value


def number(low: float, high: float) -> Callable[[object], float]:
    def read(value: object) -> float:
        return float(_within(value, low, high, "a number"))

    return read


def number_or_unlimited(high: float) -> Callable[[object], float | None]:
    def read(value: object) -> float | None:
        if isinstance(value, str) and value.strip().lower() == UNLIMITED:
            return None
        return float(_within(value, 0, high, f'"{UNLIMITED}", or a number'))

    return read


def whole_number(low: int, high: int) -> Callable[[object], int]:
    def read(value: object) -> int:
        found = _within(value, low, high, "a whole number")
        if found != int(found):
            raise BadValue(f"must be a whole number, not {shown(value)}.")
        return int(found)

    return read


def _within(value: object, low: float, high: float, kind: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        quotes = ", without quotes or a unit" if isinstance(value, str) else ""
        raise BadValue(
            f"must be {kind} from {low:.10g} to {high:.10g}{quotes}, not {shown(value)}."
        )
    return value


def text(value: object) -> str:
    if not isinstance(value, str):
        raise BadValue(f"must be text in quotes, not {shown(value)}.")
    if not value.strip():
        raise BadValue("is empty. Give it a value, or leave it out to get the default.")
    if len(value) > MAX_TEXT:
        raise BadValue(f"is longer than {MAX_TEXT} characters. Shorten it.")
    if GROUP_KEY.search(value):
        raise BadValue("holds a group key, which belongs in group.key alone.")
    if not value.strip().isprintable():
        raise BadValue("holds a line break or an invisible character. Type it again.")
    return value.strip()


def choice(*words: str) -> Callable[[object], str]:
    def read(value: object) -> str:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word not in words:
            quoted = [f'"{each}"' for each in words]
            raise BadValue(
                f"must be {', '.join(quoted[:-1])} or {quoted[-1]}, not {shown(value)}."
                + suggestion(f'"{word}"', quoted)
            )
        return word

    return read


def valuation(value: object) -> str:
    """Reads a built-in valuation's name, or "module:Class". Nothing is imported here."""
    if not (isinstance(value, str) and re.search("[.:]", value)):
        return choice(*BUILT_IN)(value)
    name = text(value)
    module, _, class_name = name.partition(":")
    if not all(word.isidentifier() for word in (*module.split("."), class_name)):
        raise BadValue(f'must name a class as "my_package.module:MyClass", not {shown(value)}.')
    return name


def list_of(read_item: Reader) -> Callable[[object], tuple[Any, ...]]:
    def read(value: object) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            raise BadValue(f"must be a list in square brackets, such as [{shown(value)}].")
        if len(value) > MAX_ITEMS:
            raise BadValue(f"has {len(value)} entries. Keep it to {MAX_ITEMS}.")
        items = []
        for position, item in enumerate(value, 1):
            try:
                items.append(read_item(item))
            except BadValue as problem:
                raise BadValue(f"entry {position} {problem}") from None
        return tuple(items)

    return read


def device_name(value: object) -> str:
    # The joiners inside emoji and some scripts' words are invisible, so a name does without them.
    name = text(re.sub("[\u200c\u200d]", "", value) if isinstance(value, str) else value)
    name = unicodedata.normalize("NFC", name)
    if len(name.encode()) > 63:
        raise BadValue("is longer than 63 bytes. Shorten it.")
    return name


def path(value: object) -> Path:
    # Unlike Path.expanduser, this leaves an unknown ~user as it is.
    return Path(os.path.expanduser(text(str(value) if isinstance(value, Path) else value)))


def interface(value: object) -> str:
    name = text(value)
    if not re.fullmatch(r"[^\s/:]+", name) or len(name.encode()) > 15 or name in (".", ".."):
        raise BadValue(f"must name a network interface, as `ip link` does, not {shown(value)}.")
    return name


def wifi_interface(value: object) -> str:
    name = interface(value)
    if name.lower() in ("any", "all", "none"):
        raise BadValue('must name one interface, such as "wlan0", so that it is never the modem.')
    return name


def uplink_interface(value: object) -> str:
    name = interface(value)
    return name.lower() if name.lower() in ("any", "none") else name


def split_address(address: str, default_port: int) -> tuple[str, int]:
    """The host and port in "host", "host:port" or "[v6]:port"."""
    parts = re.fullmatch(r"(?a)(?:\[([^\]]+)\]|([^:\[\]]+))(?::(\d{1,5}))?", address)
    if parts and (is_ip(parts[1] or "") or _HOST_NAME.fullmatch(parts[2] or "")):
        port = int(parts[3] or default_port)
        if port <= 65535:
            return parts[1] or parts[2], port
    raise BadValue(f'must be "host:port", with an IPv6 host in brackets, not {shown(address)}.')


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def address(default_port: int) -> Callable[[object], str]:
    return lambda value: join_address(*split_address(text(value), default_port))


def is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    if is_ip(host):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


def network(value: object) -> Network:
    try:
        return ipaddress.ip_network(text(value), strict=False)
    except ValueError:
        raise BadValue(f'must be a network such as "192.168.4.0/24", not {shown(value)}.') from None


def host_pattern(value: object) -> str:
    pattern = text(value).lower().rstrip(".")
    try:
        ascii_pattern = pattern.encode("idna").decode()  # URLs are compared in this form
    except UnicodeError:
        ascii_pattern = ""
    if not (is_ip(pattern) or _HOST_NAME.fullmatch(ascii_pattern.removeprefix("*."))):
        raise BadValue(
            'must be a host such as "cdn.example.com" or "*.example.com", with no scheme, '
            "port or path."
        )
    return ascii_pattern


def language(value: object) -> str:
    tag = text(value).replace("_", "-")
    if not re.fullmatch(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{1,8})*", tag):
        raise BadValue(f'must be a language code such as "en" or "pt-BR", not {shown(value)}.')
    return tag


def subtitle_language(value: object) -> str | None:
    """Here "off" is no language, though it looks like one."""
    tag = language(value)
    if len(tag) > 40:
        raise BadValue(f"is too long for a language code: {shown(value)}.")
    return None if tag.lower() == "off" else tag


def group_key(value: object) -> str:
    if not isinstance(value, str):
        raise BadValue("must be text in quotes, as `cmvsd group new` prints it.")
    try:
        parse_group_key(value)
    except UsageError as problem:
        raise BadValue(f"is not usable. {problem}") from None
    return "".join(value.split()).lower()


def token(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[!-~]{8,256}", value.strip()):
        raise BadValue(
            "must be 8 to 256 ASCII characters in quotes, with no spaces. "
            "`openssl rand -hex 16` makes one."
        )
    return value.strip()
