"""From a TOML file as an editor saved it to the keys that it sets."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from cmvsd.errors import UsageError
from cmvsd.text import decode_text, printable

MAX_FILE_BYTES = 1 << 20

# What a line that TOML refuses most likely has wrong. The line is never quoted: it may hold a key.
_SYNTAX_HINTS = (
    (r"[\u201c\u201d\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    (r"\u00a0", "Replace the no-break space with a plain one."),
    (r"^\s*(;|//)", "Begin a comment with #."),
    (r"^\s*[\w.-]+\s*:", "Put = between a key and its value."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "Write true or false, in lower case."),
    (r"=\s*\d{1,3}(,\d{3})+\s*(#|$)", "Leave out the commas: write 20000 for twenty thousand."),
    (r"=\s*\d+,\d", "Write a number with a decimal point and no commas."),
    (r"=\s*[\d.]+\s*[A-Za-z]+\s*(#|$)", "Write the number alone: its unit is in the key's name."),
    (r"=\s*[^\s\"'\[{]", "Put text in double quotes."),
)


@dataclass(frozen=True, slots=True)
class Entry:
    name: str  # "section.key", in lower case and with underscores
    value: object
    line: int | None = None


def read_text(path: Path) -> str:
    """A small text file's contents, in whichever Unicode form it was saved."""
    return decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise UsageError(f"There is no file {path}. Check its name.") from None
    except PermissionError:
        raise UsageError(f"This user may not read {path}. Use sudo, or mend its owner.") from None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}. Check its name.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{path} is larger than 1 MiB. Check that it is the right file.")
    return data


def decode(data: bytes, path: Path) -> str:
    try:
        return decode_text(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}, is not Unicode text. Save it as UTF-8.") from None


def read_entries(path: Path) -> list[Entry]:
    return parse_entries(read_text(path), path)


def parse_entries(text: str, path: Path) -> list[Entry]:
    """Returns what the file's text sets, in order. A section with no keys has the value `{}`."""
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(_explain_syntax(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise UsageError(f"{path} holds a value too deep or too long to read. Remove it.") from None
    lines = _line_numbers(text)
    found: list[tuple[str, object]] = []
    for section, table in document.items():
        if isinstance(table, dict) and table:
            found += [(f"{section}.{name}", value) for name, value in table.items()]
        else:
            found.append((section, table))
    return [Entry(normal_name(name), value, lines.get(name)) for name, value in found]


def normal_name(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def _line_numbers(text: str) -> dict[str, int]:
    """Where each plainly written key stands, which tomllib does not tell."""
    numbers: dict[str, int] = {}
    prefix = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            prefix = header[1] + "."
            numbers.setdefault(header[1], number)
        elif assignment := re.match(r"\s*([\w.-]+)\s*=", line):
            numbers.setdefault(prefix + assignment[1], number)
    return numbers


def _explain_syntax(path: Path, text: str, error: str) -> str:
    cause, _, place = error.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    if "overwrite" in cause or "twice" in cause:
        hint = "Write each section and each key once."
    else:
        line = lines[number - 1][:1000]
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        hint = next(hints, 'Write [section] or key = "value".')
    return f"{path}, line {number}, is not valid TOML: {printable(cause, 100)}. {hint}"
