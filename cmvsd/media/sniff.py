"""Telling from its first bytes what a file is, so that a wrong one is refused by name."""

import re
from enum import Enum

from cmvsd.media.errors import MediaError, NotAManifestError
from cmvsd.media.presentation import Role
from cmvsd.media.signatures import MATROSKA, MP4, TS, find_container, opening_container
from cmvsd.text import decode_text

HEAD_BYTES = 16 * 2**10  # room for a licence in a comment above the root element

_PROLOGUE = re.compile(r"(?>\s+|<\?.*?\?>|<!--.*?-->)*", re.DOTALL)
_FIRST_TAG = re.compile(r"<(!doctype\s+)?(?:[\w.-]+:)?([\w.-]+)[\s/>\[]", re.IGNORECASE)
_FIRST_CUE = re.compile(r"WEBVTT|(?:[^<\r\n]{0,100}[\r\n]{1,3})?[0-9]+:[0-9:.,]{2,20}[ \t]*-->")
_TTML_ROOT = re.compile(r"<(?:[\w.-]+:)?tt[\s/>]")
# PLS, or M3U with no header, whose first entry is a URL or the name of a file that could play.
_FILE_NAME = r"[^\0-\x1f<>{}]{1,500}\.(?:mp[34d]|m3u8?|m4[av]|mkv|webm|og[ga]|opus|flac|wav|aac|ts)"
_LIST = re.compile(
    rf"\[playlist\]|(?:#[^\r\n]*+\s++)*(?:https?://|{_FILE_NAME}[ \t]*(?:\n|$))", re.IGNORECASE
)
_HTML_TAG = re.compile("html|head|body|title|meta|link|script|div|h1|p|a|br|center|pre", re.I)


class Kind(Enum):
    """Each value is the name that a message uses."""

    MPD = "a DASH manifest"
    HLS = "an HLS playlist"
    LIST = "a list of stations or files"
    SMOOTH = "a Smooth Streaming manifest"
    HTML = "an HTML page"
    DOCTYPE = "XML with a DOCTYPE"
    XML = "an XML document of another kind"
    JSON = "a JSON document"
    MP4 = "a plain video file (MP4)"
    WEBM = "a plain video file (WebM or Matroska)"
    TS = "a plain video file (MPEG-TS)"
    OTHER_MEDIA = "a plain video or audio file (such as MP3, Ogg, AVI or FLV)"
    GZIP = "a gzip archive"
    EMPTY = "an empty file"
    UNKNOWN = "data of an unknown kind"


PLAIN_FILES = (Kind.MP4, Kind.WEBM, Kind.TS, Kind.OTHER_MEDIA)

_KINDS = {MP4: Kind.MP4, MATROSKA: Kind.WEBM, TS: Kind.TS}
_PAGES = (Kind.HTML, Kind.XML, Kind.JSON, Kind.EMPTY)  # yt-dlp may know the URL
_INSTEAD = dict.fromkeys(PLAIN_FILES, Role.INDEX) | dict.fromkeys(_PAGES, Role.PAGE)
_REMEDIES = {
    Kind.HTML: (
        "If you expected one, check that the SIM has credit and that the network needs no login."
    ),
    Kind.DOCTYPE: "DASH has no use for one and it can hide an attack; remove it.",
    Kind.GZIP: "Unpack it, or have the server send it with Content-Encoding: gzip.",
}


def identify(head: bytes) -> Kind:
    """What a file that begins with `head` is. Only EMPTY and UNKNOWN may change with more of it."""
    head = head[:HEAD_BYTES]
    if head.startswith(b"\x1f\x8b"):
        return Kind.GZIP
    if head.startswith(b"ID3"):
        return Kind.OTHER_MEDIA
    if container := opening_container(head):
        return _KINDS.get(container, Kind.OTHER_MEDIA)
    kind = _identify_text(decode_text(head, errors="ignore").lstrip())
    if kind is Kind.UNKNOWN and (found := find_container(head)):
        return _KINDS.get(found.container, Kind.OTHER_MEDIA)
    return kind


def is_mp4(head: bytes) -> bool:
    return opening_container(head) is MP4


def is_subtitles(head: bytes) -> bool:
    """WebVTT, TTML or SubRip. A WebVTT segment whose header is kept apart begins with a cue."""
    text = decode_text(head[:HEAD_BYTES], errors="ignore").lstrip("\ufeff \t\n")
    prologue = _PROLOGUE.match(text)
    return bool(_FIRST_CUE.match(text) or _TTML_ROOT.match(text, prologue.end() if prologue else 0))


def _identify_text(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    if text.lstrip("\ufeff").startswith("#EXTM3U"):
        return Kind.HLS
    if _LIST.match(text.lstrip("\ufeff")):
        return Kind.LIST
    if text.startswith(('{"', "{\n", "{\r", "{ ", "[{")):
        return Kind.JSON
    prologue = _PROLOGUE.match(text)
    tag = _FIRST_TAG.match(text, prologue.end() if prologue else 0)
    if not tag:
        return Kind.UNKNOWN
    doctype, name = tag.groups()
    if _HTML_TAG.fullmatch(name):
        return Kind.HTML
    if doctype:
        return Kind.DOCTYPE
    return {"MPD": Kind.MPD, "SmoothStreamingMedia": Kind.SMOOTH}.get(name, Kind.XML)


def not_a_manifest(kind: Kind) -> MediaError:
    remedy = _REMEDIES.get(kind, "Give the URL of one, of a video or audio file, or of a page.")
    message = f"This is {kind.value}, not a DASH manifest or an HLS playlist. {remedy}"
    return NotAManifestError(message, _INSTEAD.get(kind))
