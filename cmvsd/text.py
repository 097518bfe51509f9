"""Text that comes from outside: decoding it, and making it safe to show."""

import io
import json
import re

_URL = re.compile(r"(?i)\b([a-z][a-z0-9+.-]{0,15}://)(?:[^/?#\s]*@)?([^/?#\s]*)([^?#\s]*)(\S*)")
# Joiners and marks of direction, which are common in titles and would show as damage.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\ufeff"))


def decode_text(data: bytes, errors: str = "strict") -> str:
    """Decode Unicode in any form, marked or not, with "\\n" line ends. Raises UnicodeError."""
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors).read()


def printable(text: str, limit: int = 300) -> str:
    """One line of at most `limit` characters that cannot steer a terminal or forge a log line."""
    line = "".join(c if c.isprintable() else "\ufffd" for c in text[:limit])
    return line if len(text) <= limit else line[:-1] + "\u2026"


def one_line(text: str, limit: int) -> str:
    """A title as `printable` leaves it, but with any kind of space or line break as one space."""
    return printable(" ".join(text[: 8 * limit].translate(_INVISIBLE).split()), limit)


def redact_urls(text: str) -> str:
    """Cut each URL in `text` down to its host and file name.

    Tokens travel in the user part, the query and the folders of signed URLs alike.
    """

    def shorten(url: re.Match[str]) -> str:
        scheme, host, path, _ = url.groups()
        folders, slash, name = path.rpartition("/")
        return scheme + host + ("/\u2026" if folders else "") + slash + name.partition(";")[0]

    return _URL.sub(shorten, text)
