"""The little that cmvsd takes from yt-dlp's JSON.

It may be wrong in any way: a field of the wrong type counts as absent, and every URL is checked.
"""

import json
import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from cmvsd.media.choice import FIXED_VIDEO_BPS
from cmvsd.media.errors import MediaError, drm_error
from cmvsd.media.pages.fragments import HEAD_FRAGMENTS, Fragment, Series, series_of
from cmvsd.media.presentation import MAX_TITLE_LENGTH, SubtitleTrack
from cmvsd.media.subtitles.tracks import MAX_LANGUAGES, subtitle_file
from cmvsd.media.urls import is_fetchable, resolve
from cmvsd.text import one_line

MAX_PAGE_BYTES = 4 * 2**20  # as `encode_page` writes it
MAX_FORMATS = 256  # a video that is dubbed has several for each language
MAX_FORMAT_HEADERS = 16
MAX_INLINE_BYTES = 2**20  # of all the subtitles that come as text, with no URL

FILE_PROTOCOLS = ("http", "https")
HLS_PROTOCOLS = ("m3u8", "m3u8_native")
DASH_PROTOCOLS = ("http_dash_segments", "http_dash_segments_generator")
_SUBTITLE_KINDS = ("vtt", "ttml", "dfxp", "tt", "srt")  # the best first
_KBPS_PER_LINE = 3  # a guess where a format states its height alone
_HEAD, _LAST = f"fragments.:{HEAD_FRAGMENTS}", "fragments.-1"

Subtitles = dict[str, list[dict[str, str]]]  # by language: one file, as "ext", "url" and "data"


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
    fragments: tuple[Fragment, ...]  # the first few and the last, where no manifest lists them
    target_duration: float  # of each of those, or 0

    @property
    def urls(self) -> list[str]:
        urls = self.manifest_url, self.url, *(each.url for each in self.fragments[-1:])
        return [url for url in urls if url]

    @property
    def kbps(self) -> int:
        return self.tbr or self.height * _KBPS_PER_LINE or FIXED_VIDEO_BPS // 1000

    @property
    def series(self) -> Series | None:
        return series_of(self.fragments, self.target_duration)


@dataclass(frozen=True, slots=True)
class Page:
    title: str
    formats: tuple[PageFormat, ...]  # worst first
    subtitles: Subtitles
    automatic_captions: Subtitles  # made or translated by machine
    start_time: float  # that the link names, or 0

    @property
    def original_language(self) -> str:
        """Returns the language that the site or yt-dlp puts above the dubbed ones, if any."""
        spoken = [each for each in self.formats if each.language and each.language_preference > 0]
        if not spoken:
            return ""
        return max(spoken, key=lambda each: each.language_preference).language

    def subtitle_tracks(self) -> tuple[SubtitleTrack, ...]:
        return tuple(
            subtitle_file(file["url"], language, file["data"].encode() or None, by_machine=machine)
            for machine, offered in ((False, self.subtitles), (True, self.automatic_captions))
            for language, (file,) in offered.items()
        )


def output_template() -> str:
    """Returns what has yt-dlp print just the fields that `read_page` takes.

    Its whole JSON names each fragment of each format, which takes 23 MB for three hours.
    """
    of_format = [field.name for field in fields(PageFormat) if field.name != "fragments"]
    of_format += [_HEAD, _LAST, "fragment_base_url", "has_drm"]
    of_page = [field.name for field in fields(Page) if field.name != "formats"]
    members = [f'"{name}":%({name}|null)j' for name in (*of_page, "extractor")]
    members.append(f'"formats":%(formats.:.{{{",".join(of_format)}}}|null)j')
    members.append(f'"only_format":%(.{{{",".join(of_format)}}})j')
    return f"{{{','.join(members)}}}"


def read_page(data: bytes, max_bytes: int = MAX_PAGE_BYTES) -> Page:
    """Read yt-dlp's output, or that of `encode_page`. Raises MediaError."""
    try:
        info = json.loads(data) if len(data) <= max_bytes else None
    except (ValueError, RecursionError):
        info = None
    if not isinstance(info, dict):
        raise MediaError("What yt-dlp says of the page is malformed or too long. Update yt-dlp.")
    listed = _records(info, "formats") or _records(info, "only_format")
    clear = [each for each in listed if each.get("has_drm") is not True]
    if listed and not clear:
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
    subtitles, captions = _subtitles(info, "subtitles"), _subtitles(info, "automatic_captions")
    start_s = max(0.0, _number(info, "start_time"))
    return Page(shown, tuple(formats[-MAX_FORMATS:]), subtitles, captions, start_s)


def encode_page(page: Page) -> bytes:
    return json.dumps(asdict(page), separators=(",", ":"), ensure_ascii=False).encode(
        errors="replace"
    )


def _format(info: dict[str, Any]) -> PageFormat | None:
    protocol = _text(info, "protocol")
    url, manifest_url = _url(info, "url"), _url(info, "manifest_url")
    fragments = () if manifest_url else _fragments(info)
    usable = (manifest_url or fragments) if protocol in DASH_PROTOCOLS else url
    if not usable or protocol not in (*FILE_PROTOCOLS, *HLS_PROTOCOLS, *DASH_PROTOCOLS):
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
        width=max(0, round(_number(info, "width"))),
        height=max(0, round(_number(info, "height"))),
        tbr=max(0, round(_number(info, "tbr"))),
        language=_text(info, "language"),
        language_preference=round(_number(info, "language_preference")),
        available_at=round(_number(info, "available_at")),
        http_headers={name: value for name, value in pairs if isinstance(value, str)},
        fragments=fragments,
        target_duration=_number(info, "target_duration"),
    )
    return None if found.vcodec == found.acodec == "none" else found


def _fragments(info: dict[str, Any]) -> tuple[Fragment, ...]:
    listed = _records(info, "fragments") or _records(info, _HEAD) + _records(info, _LAST)
    base, found = _url(info, "fragment_base_url"), []
    for each in listed[:HEAD_FRAGMENTS] + listed[-1:]:
        url, path = _url(each, "url"), each.get("path")
        if not url and isinstance(path, str):
            url = resolve(base, path)
        if not is_fetchable(url):
            return ()
        found.append(Fragment(url, _number(each, "duration")))
    return tuple(dict.fromkeys(found))


def _subtitles(info: dict[str, Any], key: str) -> Subtitles:
    """Returns the best whole file of each language. A manifest lists those in segments itself."""
    offered, found = info.get(key), Subtitles()
    if not isinstance(offered, dict):
        return found
    room_bytes = MAX_INLINE_BYTES
    for language in list(offered)[:MAX_LANGUAGES]:
        files = [file for each in _records(offered, language) if (file := _subtitle_file(each))]
        files = [file for file in files if len(file["data"].encode()) <= room_bytes]
        # YouTube lists the captions in the spoken language twice, once as "en-orig".
        if files and len(language) <= 64 and not language.endswith("-orig"):
            best = min(files, key=lambda file: _SUBTITLE_KINDS.index(file["ext"]))
            found[language] = [best]
            room_bytes -= len(best["data"].encode())
    return found


def _subtitle_file(info: dict[str, Any]) -> dict[str, str] | None:
    """Returns None if it cannot be shown. An extractor may give the text itself, as "data"."""
    ext, url, text = _text(info, "ext"), _url(info, "url"), info.get("data")
    if ext not in _SUBTITLE_KINDS or _text(info, "protocol") not in ("", *FILE_PROTOCOLS):
        return None
    if isinstance(text, str) and text:
        return {"ext": ext, "url": "", "data": text.encode(errors="replace").decode()}
    return {"ext": ext, "url": url, "data": ""} if url else None


def _records(info: dict[str, Any], key: str) -> list[dict[str, Any]]:
    values = info.get(key)
    listed = values if isinstance(values, list) else [values]
    return [each for each in listed if isinstance(each, dict)]


def _text(info: dict[str, Any], key: str) -> str:
    """A name, with nothing in it that could end a line or a quotation."""
    value = info.get(key)
    plain = isinstance(value, str) and all(c.isalnum() or c in "._-+" for c in value[:64])
    return str(value)[:64] if plain else ""


def _number(info: dict[str, Any], key: str) -> float:
    value = info.get(key)
    known = isinstance(value, int | float) and abs(value) < 2**40 and math.isfinite(value)
    return float(value or 0) if known else 0.0


def _url(info: dict[str, Any], key: str) -> str:
    value = info.get(key)
    return value.partition("#")[0] if isinstance(value, str) and is_fetchable(value) else ""
