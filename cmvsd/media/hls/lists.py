"""Lists of videos or stations that are to play in turn: M3U, plain or extended, and PLS."""

import re
from collections.abc import Iterator

from cmvsd.media.charsets import decode_any_text
from cmvsd.media.errors import ListEntry, ListError, MediaError
from cmvsd.media.presentation import MAX_LIST_ENTRIES, MAX_TITLE_LENGTH
from cmvsd.media.sniff import HEAD_BYTES, Kind, identify
from cmvsd.media.urls import resolve
from cmvsd.text import decode_text, one_line

# Every HLS playlist must have such a tag (RFC 8216, 4.3.3.1 and 4.3.4.2). Some lists of channels
# have one too, but only they give an entry the length -1.
_HLS_TAG = "#EXT-X-"
_ENDLESS_ENTRY = "#EXTINF:-1"
# The title follows the first comma outside quotes, as IPTV lists put attributes before it.
_EXTINF = re.compile(r'#EXTINF:(?:[^",]|"[^"]*")*,(.*)')
_PLS_LINE = re.compile(r"(file|title)([0-9]{1,9})\s*=(.*)", re.IGNORECASE)
_MAX_EXTINF_LENGTH = 4096


def refuse_list(data: bytes, url: str) -> None:
    """Raises ListError, with the entries, if this is such a list. `url` is where it came from."""
    kind = identify(data)
    if kind not in (Kind.HLS, Kind.LIST):
        return
    if _is_hls(decode_text(data[:HEAD_BYTES], errors="ignore")):  # spares decoding all of it
        return
    text = decode_any_text(data).lstrip("\ufeff \t\n")
    if _is_hls(text):
        return
    lines = [line.strip() for line in text.split("\n")]
    is_pls = lines[0].lower().startswith("[playlist]")
    named = list(_read_pls(lines) if is_pls else _read_m3u(lines))
    if len(named) > MAX_LIST_ENTRIES:
        raise MediaError(
            f"This list has {len(named):,} entries, and the queue holds {MAX_LIST_ENTRIES:,}. "
            "Open it as text, and give the URLs that you want."
        )
    if named:
        raise ListError([_entry(url, reference, title) for reference, title in named])
    if kind is Kind.LIST:
        raise MediaError("This list has no entries. Give the URL of another, or of a video.")


def _is_hls(text: str) -> bool:
    return _HLS_TAG in text and _ENDLESS_ENTRY not in text


def _entry(list_url: str, reference: str, title: str) -> ListEntry:
    """A list that was saved on Windows parts its folders with backslashes."""
    path, mark, query = reference.partition("?")
    reference = path.replace("\\", "/") + mark + query
    _, mark, fragment = reference.partition("#")
    return ListEntry(
        resolve(list_url, reference) + mark + fragment, one_line(title, MAX_TITLE_LENGTH)
    )


def _read_m3u(lines: list[str]) -> Iterator[tuple[str, str]]:
    title = ""
    for line in filter(None, lines):
        if not line.startswith("#"):
            yield line, title
            title = ""
        elif described := _EXTINF.match(line[:_MAX_EXTINF_LENGTH]):
            title = described[1]


def _read_pls(lines: list[str]) -> Iterator[tuple[str, str]]:
    fields: dict[str, dict[int, str]] = {"file": {}, "title": {}}
    for line in lines:
        if field := _PLS_LINE.match(line):
            name, number, value = field.groups()
            fields[name.lower()][int(number)] = value.strip()
    for number, reference in sorted(fields["file"].items()):
        if reference:
            yield reference, fields["title"].get(number, "")
