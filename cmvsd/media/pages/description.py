"""The little that cmvsd takes from yt-dlp's JSON.

It may be wrong in any way: a field of the wrong type counts as absent, and every URL is checked.
"""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from cmvsd.media.errors import MediaError, drm_error
from cmvsd.media.presentation import MAX_TITLE_LENGTH
from cmvsd.media.urls import is_fetchable
from cmvsd.text import one_line

MAX_PAGE_BYTES = 2**20  # as `encode_page` writes it
MAX_FORMATS = 128
MAX_FORMAT_HEADERS = 16
MAX_SUBTITLES = 100

FILE_PROTOCOLS = ("http", "https")
HLS_PROTOCOLS = ("m3u8", "m3u8_native")
_SUBTITLE_KINDS = ("vtt", "ttml", "dfxp")
_DASH_PROTOCOLS = ("http_dash_segments", "http_dash_segments_generator")


@dataclass(frozen=True, slots=True)
class PageFormat:
    """One way to get the video, or its picture or sound. The names are yt-dlp's."""

    protocol: str
    url: str
    manifest_url: str  # that lists it
    ext: str
    vcodec: str  # "none" where it has no picture, and empty if that is not known
    acodec: str
    width: int
    height: int
    tbr: int  # kbps
    language: str
    language_preference: int
    available_at: int  # in seconds since 1970
    http_headers: dict[str, str]

    @property
    def urls(self) -> list[str]:
        return [url for url in (self.manifest_url, self.url) if url]


@dataclass(frozen=True, slots=True)
class Page:
    title: str
    formats: tuple[PageFormat, ...]  # worst first
    subtitles: dict[str, list[dict[str, str]]]  # by language: one file, as its "ext" and "url"


def read_page(data: bytes, max_bytes: int = MAX_PAGE_BYTES) -> Page:
    """Of a page with several videos, the first. Raises MediaError."""
    try:
        info = json.loads(data) if len(data) <= max_bytes else None
    except (ValueError, RecursionError):
        info = None
    if not isinstance(info, dict):
        raise MediaError("What yt-dlp says of the page is malformed or too long. Update yt-dlp.")
    while entries := _records(info, "entries"):
        info = entries[0]
    listed = _records(info, "formats") or [info]
    clear = [each for each in listed if each.get("has_drm") is not True]
    if not clear:
        raise drm_error()
    formats = [found for each in clear[-4 * MAX_FORMATS :] if (found := _format(each))]
    if not formats:
        raise MediaError(
            "The page has no video in a form that cmvsd plays: DASH, HLS, MP4 or WebM, over http "
            "or https. Try another page."
        )
    title = info.get("title")
    if isinstance(title, str) and info.get("extractor") == "html5":
        title = title.removesuffix(" (1)")  # it numbers a page's <video> elements, even a lone one
    shown = one_line(title, MAX_TITLE_LENGTH) if isinstance(title, str) else ""
    return Page(shown, tuple(formats[-MAX_FORMATS:]), _subtitles(info))


def encode_page(page: Page) -> bytes:
    return json.dumps(asdict(page), separators=(",", ":")).encode()


def _format(info: dict[str, Any]) -> PageFormat | None:
    protocol = _text(info, "protocol")
    url, manifest_url = _url(info, "url"), _url(info, "manifest_url")
    usable = manifest_url if protocol in _DASH_PROTOCOLS else url
    if not usable or protocol not in (*FILE_PROTOCOLS, *HLS_PROTOCOLS, *_DASH_PROTOCOLS):
        return None
    headers = info.get("http_headers")
    pairs = list(headers.items())[:MAX_FORMAT_HEADERS] if isinstance(headers, dict) else []
    found = PageFormat(
        protocol=protocol,
        url=url,
        manifest_url=manifest_url,
        ext=_text(info, "ext"),
        vcodec=_text(info, "vcodec"),
        acodec=_text(info, "acodec"),
        width=max(0, _number(info, "width")),
        height=max(0, _number(info, "height")),
        tbr=max(0, _number(info, "tbr")),
        language=_text(info, "language"),
        language_preference=_number(info, "language_preference"),
        available_at=_number(info, "available_at"),
        http_headers={name: value for name, value in pairs if isinstance(value, str)},
    )
    return None if found.vcodec == found.acodec == "none" else found


def _subtitles(info: dict[str, Any]) -> dict[str, list[dict[str, str]]]:
    """Those that are one file. A manifest lists the others itself."""
    offered, found = info.get("subtitles"), {}
    for language in list(offered)[:MAX_SUBTITLES] if isinstance(offered, dict) else ():
        for each in _records(info["subtitles"], language):
            ext, url = _text(each, "ext"), _url(each, "url")
            whole = _text(each, "protocol") in ("", *FILE_PROTOCOLS)
            if url and whole and ext in _SUBTITLE_KINDS and len(language) <= 64:
                found[language] = [{"ext": ext, "url": url}]
                break
    return found


def _records(info: dict[str, Any], key: str) -> list[dict[str, Any]]:
    values = info.get(key)
    return [each for each in values if isinstance(each, dict)] if isinstance(values, list) else []


def _text(info: dict[str, Any], key: str) -> str:
    """A name, with nothing in it that could end a line or a quotation."""
    value = info.get(key)
    plain = isinstance(value, str) and all(c.isalnum() or c in "._-+" for c in value[:64])
    return str(value)[:64] if plain else ""


def _number(info: dict[str, Any], key: str) -> int:
    value = info.get(key)
    known = isinstance(value, int | float) and abs(value) < 2**40 and math.isfinite(value)
    return round(value or 0) if known else 0


def _url(info: dict[str, Any], key: str) -> str:
    value = info.get(key)
    return value.partition("#")[0] if isinstance(value, str) and is_fetchable(value) else ""
