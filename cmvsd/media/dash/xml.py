"""Reading a manifest's XML into a small tree, within limits.

A long manifest is nearly all S and SegmentURL elements, so these never become nodes. A
SegmentTimeline is checked and then kept as text, to be read only if its track is chosen and only
once if ten levels repeat it. A SegmentURL is two strings in two lists.
"""

import codecs
import re
from dataclasses import dataclass, field
from xml.parsers import expat

from cmvsd.media.charsets import declared_code_page
from cmvsd.media.dash.series import PLAIN_ENTRIES, find_first, read_series
from cmvsd.media.errors import MediaError, broken
from cmvsd.media.presentation import MAX_URL_LENGTH
from cmvsd.media.sniff import Kind, not_a_manifest
from cmvsd.text import decode_text, printable

MAX_ELEMENTS = 100_000  # besides S and SegmentURL; a film with 100 advertisements has 5,000
MAX_DEPTH = 64  # the schema goes 8 deep
MAX_TAG_BYTES = 2**20  # or of a comment; 8 MiB of attributes in one tag would take 240 MB

_FEED_BYTES = 2**18
_BLANKS = bytes(byte if byte in b"\r\n" else ord(" ") for byte in range(256))
_BARE_START_TAG = re.compile(rb"<[\w:.-]+>")

# Codecs that Python has, but that are no character sets.
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


@dataclass(slots=True, eq=False)
class Element:
    name: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text: str = ""  # of a BaseURL, a Location or a Title
    source: bytes = b""  # of a SegmentTimeline, from its start tag up to its end tag
    media: list[str] = field(default_factory=list)  # of a SegmentList: each SegmentURL@media
    media_ranges: list[str] = field(default_factory=list)  # and @mediaRange

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def all(self, name: str) -> list["Element"]:
        return [child for child in self.children if child.name == name]


def read_document(data: bytes) -> Element:
    """The MPD element, of data that is known to begin like one. Raises MediaError."""
    try:
        return _Reader(_decode(data).strip(" \t\r\n\0\x1a\ufeff").encode()).read()
    except expat.ExpatError as error:
        raise broken(f"its XML is malformed or cut short ({error})") from None


def _decode(data: bytes) -> str:
    """Where nothing names its code page, a title may lose a letter, and such a URL is refused."""
    code_page = declared_code_page(data)
    if code_page is None:
        return decode_text(data, errors="replace")
    try:
        if codecs.lookup(code_page).name in _NOT_CHARSETS:
            raise LookupError(code_page)
        return data.decode(code_page)
    except (LookupError, UnicodeError):
        if data.isascii():  # which reads alike in whatever the name was meant to be
            return data.decode()
        raise MediaError(
            f"The manifest cannot be read as {printable(code_page, 40)} text. Save it as UTF-8."
        ) from None


class _Reader:
    """Namespaces are not resolved: manifests misspell DASH's, and use prefixes undeclared."""

    def __init__(self, xml: bytes) -> None:
        self._xml = xml
        self._open = [Element("", {})]
        self._count = 0
        self._prefix = ""  # DASH's own, taken from the root element
        self._last_url_at: int | None = None  # the offset of the latest SegmentURL
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.buffer_text = True
        self._build_nodes()

    def read(self) -> Element:
        try:
            start = 0
            while start < len(self._xml):
                if start - self._parser.CurrentByteIndex > MAX_TAG_BYTES:
                    raise broken(f"a tag or a comment is over {MAX_TAG_BYTES // 2**20} MiB long")
                stop = start + _FEED_BYTES
                if first := find_first(self._xml, start, stop):
                    start = self._feed_urls(start, first, stop)
                else:
                    start = self._feed_entries(start, stop)
            self._parser.Parse(b"", True)
        finally:
            del self._parser  # its handlers refer back to this object, and so to the whole text
        return self._open[0].children[0]

    def _feed_urls(self, start: int, first: slice, stop: int) -> int:
        """Parse to the end of a series of SegmentURLs, or else to `stop`. Returns which."""
        self._feed(start, first.stop)
        parent = self._open[-1]
        taken = self._last_url_at == first.start and parent.name == "SegmentList"
        in_text = self._parser.CharacterDataHandler is not None
        if taken and not in_text and (rest := read_series(self._xml, first, stop)):
            parent.media += rest.media
            parent.media_ranges += rest.media_ranges
            return self._pass_over(first.stop, rest.end)
        return self._feed(first.stop, stop)

    def _feed_entries(self, start: int, stop: int) -> int:
        """Parse to `stop`, passing over the plain entries of flat timelines."""
        parser = self._parser
        for entries in PLAIN_ENTRIES.finditer(self._xml, start, stop):
            start = self._feed(start, entries.start())
            flat = parser.StartElementHandler is None and parser.CharacterDataHandler is None
            if not flat or parser.CurrentByteIndex != start:
                break  # or a long comment would be scanned again for each match in it
            start = self._pass_over(start, entries.end())
        return self._feed(start, stop)

    def _feed(self, start: int, stop: int) -> int:
        if start < stop:
            self._parser.Parse(self._xml[start:stop], False)
        return stop

    def _pass_over(self, start: int, stop: int) -> int:
        """Blanks in their place keep the parser's offsets, lines and columns true."""
        self._parser.Parse(self._xml[start:stop].translate(_BLANKS), False)
        return stop

    def _refuse_doctype(self, *_: object) -> None:
        raise not_a_manifest(Kind.DOCTYPE)

    def _build_nodes(self) -> None:
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._count:
            self._prefix = tag.removesuffix("MPD")
        self._count += 1
        if self._count > MAX_ELEMENTS or len(self._open) > MAX_DEPTH:
            raise broken(f"it has over {MAX_ELEMENTS:,} elements, or nests over {MAX_DEPTH} deep")
        element = Element(tag.removeprefix(self._prefix), attributes)
        self._open[-1].children.append(element)
        self._open.append(element)
        if element.name in ("BaseURL", "Location"):
            self._parser.CharacterDataHandler = self._text
        elif element.name == "Title":
            self._parser.CharacterDataHandler = self._title
        elif element.name == "SegmentTimeline":
            self._skim_timeline(element, tag)
        elif element.name == "SegmentList":
            self._collect_urls(element)

    def _text(self, text: str) -> None:
        self._open[-1].text += text
        if len(self._open[-1].text) > 2 * MAX_URL_LENGTH:  # with room for indentation
            raise broken(f"a {self._open[-1].name} is over {MAX_URL_LENGTH} characters long")

    def _title(self, text: str) -> None:
        self._open[-1].text = (self._open[-1].text + text)[:MAX_URL_LENGTH]

    def _end(self, _: str) -> None:
        self._parser.CharacterDataHandler = None
        self._open.pop()

    def _skim_timeline(self, timeline: Element, tag: str) -> None:
        offset = self._parser.CurrentByteIndex
        handlers = self._parser.StartElementHandler, self._parser.EndElementHandler
        depth = 0

        def start(name: str, _: dict[str, str]) -> None:
            nonlocal depth
            depth += 1
            if depth > MAX_DEPTH or name == tag:
                raise broken("a SegmentTimeline has elements nested in it")

        def end(name: str) -> None:
            nonlocal depth
            depth -= 1
            if name == tag:
                timeline.source = self._xml[offset : self._parser.CurrentByteIndex]
                self._parser.StartElementHandler, self._parser.EndElementHandler = handlers
                self._open.pop()

        # Without a handler, expat does not build each element's attributes.
        self._parser.StartElementHandler = None if _is_flat(self._xml, offset, tag) else start
        self._parser.EndElementHandler = end

    def _collect_urls(self, segment_list: Element) -> None:
        wanted = self._prefix + "SegmentURL"
        add_media, add_range = segment_list.media.append, segment_list.media_ranges.append
        inside = False

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal inside
            if tag != wanted:
                self._start(tag, attributes)
            elif inside:
                raise broken("it has one SegmentURL inside another")
            else:
                inside = True
                self._last_url_at = self._parser.CurrentByteIndex
                add_media(attributes.get("media", ""))
                add_range(attributes.get("mediaRange", ""))

        def end(tag: str) -> None:
            nonlocal inside
            if tag == wanted:
                inside = False
                return
            if self._open[-1] is segment_list:
                self._build_nodes()
            self._end(tag)

        if any(element.name == "SegmentList" for element in self._open[:-1]):
            raise broken("it has one SegmentList inside another")
        self._parser.StartElementHandler = start
        self._parser.EndElementHandler = end


def _is_flat(xml: bytes, offset: int, tag: str) -> bool:
    """Whether the element at `offset` surely holds only empty elements, and none of its own kind.

    Each "<" opens a tag. If ">" is as frequent, each of those closes one, so "/>" can be counted.
    """
    opening = _BARE_START_TAG.match(xml, offset)
    if not opening:
        return False
    inner = xml[opening.end() : xml.find(b"</", offset)]
    if b"!" in inner or b"?" in inner or tag.encode() in inner:
        return False
    return inner.count(b"<") == inner.count(b">") == inner.count(b"/>")
