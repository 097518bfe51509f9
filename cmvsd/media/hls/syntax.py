"""What both kinds of playlist are made of: lines, variables, attribute lists and numbers."""

import re
from collections.abc import Mapping
from urllib.parse import unquote, urlsplit

from cmvsd.media.charsets import decode_any_text
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, MAX_URL_LENGTH
from cmvsd.media.urls import resolve
from cmvsd.text import printable

MAX_LINES = 1_000_000
MAX_VARIABLES = 256
MAX_EXPANDED_LENGTH = 2 * MAX_DOCUMENT_BYTES  # that variables may add
MAX_ATTRIBUTES_LENGTH = 64 * 2**10  # a DRM system's key tag holds its whole header
MAX_NUMBER = 2**64 - 1

Variables = Mapping[str, str]

# Lenient about spaces. The look-behind keeps a long run of letters from being tried at each one.
_ATTRIBUTE = re.compile(r'(?<![\w-])([\w-]++)\s*+=\s*+(?:"([^"]*+)"|([^,]*+))')
# A segment's title is not read. Packagers copy it from tags, in whatever encoding those have.
_ODD_TITLE = re.compile(rb"(#EXTINF:[^,\r\n]{0,99}+,)[^\r\n\x80-\xff]{0,999}+[\x80-\xff][^\r\n]*+")
_REFERENCE = re.compile(r"\{\$([\w-]{1,256})\}")


def broken(reason: str) -> MediaError:
    return MediaError(f"The playlist is broken: {reason}. Package the video again, or try another.")


def read_lines(data: bytes, url: str, imported: Variables) -> tuple[list[str], Variables]:
    """The lines that are not blank, with variables replaced; and those variables."""
    # Not `splitlines`: a title may hold U+0085 or U+2028.
    text = decode_any_text(_ODD_TITLE.sub(rb"\1", data)).lstrip("\ufeff \t\n")
    if not text.startswith("#EXTM3U"):
        raise broken("it does not begin with #EXTM3U")
    lines = list(filter(None, map(str.strip, text.rstrip("\0\x1a").split("\n", 2 * MAX_LINES))))
    if len(lines) > MAX_LINES or "\n" in lines[-1]:
        raise broken(f"it has over {MAX_LINES:,} lines")
    if "#EXT-X-DEFINE" not in text:
        return lines, {}
    return _expand(lines, url, imported)


def _expand(lines: list[str], url: str, imported: Variables) -> tuple[list[str], Variables]:
    variables: dict[str, str] = {}
    room = MAX_EXPANDED_LENGTH

    def value_of(reference: re.Match[str]) -> str:
        nonlocal room
        if (value := variables.get(reference[1])) is None:
            raise broken(f"it uses the variable '{printable(reference[1], 40)}' undefined")
        room -= len(value)
        if room < 0:
            raise broken(f"its variables expand to over {MAX_EXPANDED_LENGTH // 2**20} MiB")
        return value

    for place, line in enumerate(lines):
        if line.startswith("#EXT-X-DEFINE:"):
            name, value = _definition(attributes(line), url, imported)
            variables[name] = value
            if len(variables) > MAX_VARIABLES:
                raise broken(f"it has over {MAX_VARIABLES} variables")
        elif "{$" in line and (line[0] != "#" or line.startswith("#EXT-X-")):
            lines[place] = _REFERENCE.sub(value_of, line)
    return list(filter(None, lines)), variables


def _definition(values: dict[str, str], url: str, imported: Variables) -> tuple[str, str]:
    if "NAME" in values:
        return values["NAME"], values.get("VALUE", "")
    if (name := values.get("IMPORT")) is not None:
        known, source = imported, "its master playlist. Give the master playlist's URL"
    else:
        name = values.get("QUERYPARAM", "")
        pairs = (pair.partition("=") for pair in urlsplit(url).query.split("&"))
        known = {key: unquote(value) for key, _, value in pairs}
        source = "its URL's query. Give the whole URL"
    if name not in known:
        raise MediaError(f"The playlist needs '{printable(name, 40)}' from {source}.")
    return name, known[name]


def attributes(line: str) -> dict[str, str]:
    """Those of a tag, without their quotes."""
    if len(line) > MAX_ATTRIBUTES_LENGTH:
        raise broken(f"a tag is over {MAX_ATTRIBUTES_LENGTH:,} characters long")
    found = _ATTRIBUTE.findall(line.partition(":")[2])
    return {name.upper(): quoted or plain.strip() for name, quoted, plain in found}


def integer(text: str, what: str) -> int:
    text = text.strip()
    if not (len(text) <= 20 and text.isascii() and text.isdigit() and int(text) <= MAX_NUMBER):
        raise broken(f"its {what} '{printable(text, 40)}' is not a whole number")
    return int(text)


def decimal(text: str, what: str, low: float, high: float) -> float:
    try:
        if low <= (number := float(text)) <= high:
            return number
    except ValueError:
        pass
    raise broken(f"its {what} '{printable(text, 40)}' is not a number from {low:,} to {high:,}")


def start_offset(line: str) -> float | None:
    """Returns the seconds of an EXT-X-START (4.3.5.2), unless it is malformed."""
    try:
        return decimal(attributes(line).get("TIME-OFFSET", ""), "TIME-OFFSET", -(10**9), 10**9)
    except MediaError:
        return None


def absolute(base: str, reference: str) -> str:
    if len(url := resolve(base, reference.strip())) > MAX_URL_LENGTH:
        raise broken(f"it names a URL of over {MAX_URL_LENGTH:,} characters")
    return url
