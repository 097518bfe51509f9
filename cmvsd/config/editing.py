"""Changes one key in the text of a config file, and leaves all else as its author wrote it."""

import contextlib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Comment, Table

from cmvsd.config.document import normal_name, parse_entries
from cmvsd.config.schema import KEYS
from cmvsd.config.values import BadValue
from cmvsd.errors import UsageError
from cmvsd.text import printable


def typed_value(name: str, typed: str) -> object:
    """Reads a value from a command line: as TOML if the key takes that, and otherwise as text.

    So 720 is a number for viewer.max_height, and a text for device.name. Nothing is refused here.
    """
    literal = re.sub(r"^0+(?=\d)", "", typed.strip())  # TOML has no 07
    if literal.lower() in ("true", "false"):
        literal = literal.lower()
    try:
        (value,) = tomllib.loads(f"value = {literal}").values()
    except (ValueError, RecursionError):
        return typed
    for candidate in (value, typed) if name in KEYS else ():
        with contextlib.suppress(BadValue):
            KEYS[name].read(candidate)
            return candidate
    return value


def with_key(text: str, source: Path, name: str, value: object) -> str:
    """Returns the text with the key set to `value`, or without the key if that is None."""
    before = _settings(text, source)
    wanted = {key: each for key, each in (before | {name: value}).items() if each is not None}
    if name in before and repr(before[name]) == repr(value):  # to Python, 1 equals true
        return text
    if name not in before and value is None:
        return text
    with contextlib.suppress(TOMLKitError, UsageError):
        edited = _edit(text, name, value)
        if _settings(edited, source) == wanted:
            return edited
    raise UsageError(
        f"{source} is laid out in a way in which cmvsd cannot change {printable(name, 40)}. "
        "Change it in an editor."
    )


def _settings(text: str, source: Path) -> dict[str, object]:
    return {entry.name: entry.value for entry in parse_entries(text, source) if entry.value != {}}


def _edit(text: str, name: str, value: object) -> str:
    if text and not text.endswith("\n"):
        text += "\n"
    document = tomlkit.parse(text)
    places = list(_places(document, name))
    if value is None:
        for table, spelling in places:
            _remove(table, spelling)
    elif places:
        table, spelling = places[0]
        table[spelling] = value
    else:
        _add(document, name, value)
    return tomlkit.dumps(document)


def _places(document: tomlkit.TOMLDocument, name: str) -> Iterator[tuple[Any, str]]:
    """Yields each table that holds the key, and the key as it is spelt there."""
    for section, table in document.items():
        if normal_name(section) == name:
            yield document, section
        elif isinstance(table, dict):
            for spelling in table:
                if normal_name(f"{section}.{spelling}") == name:
                    yield table, spelling


def _remove(table: Any, spelling: str) -> None:
    """A comment at the end of the key's line stays, on a line of its own."""
    body = table.value.body if isinstance(table, Table) else []
    for position, (key, item) in enumerate(body):
        if key is not None and key.key == spelling and item.trivia.comment:
            body[position] = (None, Comment(item.trivia))
            item.trivia.comment_ws = ""
            return
    del table[spelling]


def _add(document: tomlkit.TOMLDocument, name: str, value: object) -> None:
    """The key goes below its commented example, if the file has one."""
    section, _, key = name.partition(".")
    tables = [table for spelling, table in document.items() if normal_name(spelling) == section]
    if not tables:
        document[section] = {key: value}
        return
    table = tables[0]
    body = table.value.body if isinstance(table, Table) else []
    for _, item in body:
        if isinstance(item, Comment) and re.match(rf"#\s*{key}\s*=", item.trivia.comment):
            item.trivia.trail += tomlkit.dumps({key: value})
            return
    table[key] = value
