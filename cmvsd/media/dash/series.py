"""Long series of S and SegmentURL elements in their plainest form, which need no XML parser.

Its call into Python for each element would be most of the time that a long manifest takes to open.
Whatever is not plain is left to it, and so is the question whether the text lies among elements.
"""

import re
from typing import NamedTuple

# S elements that only follow the one before. The upper bound keeps a match small in memory.
PLAIN_ENTRIES = re.compile(
    rb'(?:<S d="[1-9][0-9]{0,17}+"(?: r="[0-9]{1,9}+")? ?/>[ \t\r\n]*+){8,4096}'
)

_FIRST = re.compile(rb'SegmentURL(?:\s++[\w:]++="[^"<]*+"){1,8}\s*+(?:/>|></[\w:]*SegmentURL>)')
_GAP = re.compile(rb"[ \t\r\n]*")


class Series(NamedTuple):
    """The SegmentURLs that follow the first."""

    end: int
    media: list[str]
    media_ranges: list[str]


def find_first(xml: bytes, start: int, stop: int) -> slice | None:
    """What looks like an empty SegmentURL element, though it may lie in a comment."""
    match = _FIRST.search(xml, start, stop)
    return slice(xml.rfind(b"<", 0, match.start()), match.end()) if match else None


def read_series(xml: bytes, first: slice, stop: int) -> Series | None:
    """All elements from `first` up to the end of their list or `stop`; None unless they are alike.

    The parser must have taken the first. Those that differ from it only by plain text between the
    quotes are then well-formed too.
    """
    *before_values, closing = xml[first].decode().split('"')[::2]
    list_end = xml.find(b"SegmentList", first.stop, stop)
    ending = b"/>" if closing.endswith("/>") else b"SegmentURL>"
    end = xml.rfind(ending, first.start, stop if list_end < 0 else list_end) + len(ending)
    gap = _GAP.match(xml, first.stop, end)
    if end <= first.stop or not gap:
        return None
    pieces = xml[gap.end() : end].decode().split('"')
    markup, values = pieces[::2], pieces[1::2]
    width = len(before_values)
    count, odd = divmod(len(values), width)
    between = closing + gap[0].decode() + before_values[0]
    expected = [between, *before_values[1:]] * count + [closing]
    expected[0] = before_values[0]
    if odd or markup != expected or not _is_plain("".join(values)):
        return None
    columns = {text.split()[-1]: values[n::width] for n, text in enumerate(before_values)}
    absent = [""] * count
    return Series(end, columns.get("media=", absent), columns.get("mediaRange=", absent))


def _is_plain(text: str) -> bool:
    """Whether XML allows it in an attribute, and reads it as it stands."""
    return text.isascii() and text.isprintable() and "&" not in text and "<" not in text
