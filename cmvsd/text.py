"""Text that comes from outside: decoding it, and making it safe to show."""

import codecs
import re

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is a prefix of this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
# Not ISO 8859-1, as editors that name it write Windows-1252.
_LEGACY_CHARSET = re.compile(r"(cp|iso8859-(?!1$)|koi8|euc_|gb|big5|shift_jis|tis-|mac-)[\w-]*")
_URL = re.compile(r"(?i)\b([a-z][a-z0-9+.-]{0,15}://)(?:[^/?#\s]*@)?([^/?#\s]*)([^?#\s]*)(\S*)")
# Joiners and marks of direction, which are common in titles and would show as damage.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\ufeff"))


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def decode_text(data: bytes) -> str:
    """Decode a file as editors save it, with "\\n" line ends. Raises UnicodeDecodeError."""
    text = data.decode(marked_encoding(data) or "utf-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_any_text(data: bytes) -> str:
    """As `decode_text`, for text in which a wrong letter does less harm than a refusal.

    A mark outranks valid UTF-8, that an XML declaration, and that Windows-1252.
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace")
        accented = len(text) - len(text.encode("ascii", "ignore"))
        damaged = accented > 2 * text.count("\ufffd")  # UTF-8 with a few bad bytes
        if encoding == "utf-8" and not damaged:
            text = data.decode(_declared_charset(data) or "cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _declared_charset(data: bytes) -> str | None:
    declared = DECLARED_ENCODING.match(data)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else ""
    except LookupError:
        return None
    return name if _LEGACY_CHARSET.fullmatch(name) else None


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
