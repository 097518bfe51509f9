"""From a playlist's bytes to a master playlist or a media playlist."""

import base64
import contextlib
import re
from urllib.parse import unquote_to_bytes

from cmvsd.media.errors import MediaError
from cmvsd.media.hls.master import MasterPlaylist, read_master
from cmvsd.media.hls.playlist import TICKS_PER_S, Key, Map, MediaPlaylist
from cmvsd.media.hls.syntax import (
    Variables,
    attributes,
    broken,
    decimal,
    integer,
    read_lines,
    start_offset,
)
from cmvsd.media.presentation import AES_BYTES
from cmvsd.media.tracks.segments import ByteRange
from cmvsd.text import printable

MAX_SEGMENTS = 300_000  # a week, in 2 s segments
MAX_DISCONTINUITIES = 4_000  # each begins a Period, which takes a Pi some milliseconds to open
MAX_SEGMENT_S = 86_400  # subtitles may come in one
MAX_OFFSET = 2**61

_IV = re.compile("(?:0[xX])?0*([0-9A-Fa-f]{1,32})")
_DRM_NAMES = {
    "com.apple.streamingkeydelivery": "FairPlay",
    "urn:uuid:edef8ba9-79d6-4ace-a3c8-27dcd51d21ed": "Widevine",
    "com.widevine": "Widevine",
    "urn:uuid:9a04f079-9840-4286-ab92-e65be0885f95": "PlayReady",
    "com.microsoft.playready": "PlayReady",
}


def parse_playlist(
    data: bytes, url: str, imported: Variables | None = None
) -> MasterPlaylist | MediaPlaylist:
    """`url` is where it came from, after redirects. Raises MediaError."""
    lines, variables = read_lines(data, url, imported or {})
    for line in lines:
        if line.startswith("#EXT-X-STREAM-INF:"):
            return read_master(lines, url, variables)
        if line.startswith("#EXTINF:"):
            break
    return _Reader(url).read(lines)


def parse_media_playlist(data: bytes, url: str, imported: Variables | None = None) -> MediaPlaylist:
    """One that a master playlist names; `imported` are that one's variables."""
    playlist = parse_playlist(data, url, imported)
    if isinstance(playlist, MasterPlaylist):
        raise broken("a variant leads to another master playlist")
    return playlist


class _Reader:
    def __init__(self, url: str) -> None:
        self._playlist = MediaPlaylist(url)
        self._key: Key | None = None
        self._drm = ""  # that the next segment is under
        self._keyed_at = -1  # the segment before which the last key tags stood

    def read(self, lines: list[str]) -> MediaPlaylist:
        playlist = self._playlist
        known: dict[str, int] = {}  # most playlists repeat a few durations
        references, durations = playlist.references, playlist.durations
        starts, sizes = playlist.range_starts, playlist.range_sizes
        ticks, following = None, 0
        for line in lines:
            if line[0] != "#":
                if ticks is None:
                    raise broken(f"its segment {len(references) + 1} has no EXTINF")
                references.append(line)
                durations.append(ticks)
                ticks = None
                if self._drm and not playlist.drm:
                    playlist.drm = self._drm
            elif line in known:
                ticks = known[line]
            else:
                name, _, value = line.partition(":")
                if name == "#EXTINF":
                    ticks = known[line] = _duration(value)
                elif name == "#EXT-X-BYTERANGE":
                    first, last = _byte_range(value, following)
                    index, following = len(references), last + 1
                    starts[index], sizes[index] = first, following - first
                elif name == "#EXT-X-PROGRAM-DATE-TIME":
                    playlist.dates.put(len(references), value)
                elif name.startswith("#EXT-X-"):
                    self._tag(name[7:], value, line, len(references))
        if len(references) > MAX_SEGMENTS:
            raise broken(f"it has over {MAX_SEGMENTS:,} segments")
        if len(playlist.discontinuities) > MAX_DISCONTINUITIES:
            raise broken(f"it has over {MAX_DISCONTINUITIES:,} discontinuities")
        if not (references or playlist.target_duration_s):
            raise broken("it has neither variants nor segments")
        return playlist

    def _tag(self, name: str, value: str, line: str, index: int) -> None:
        """`index` is that of the next segment. Unknown tags are ignored, as the standard asks."""
        playlist = self._playlist
        match name:
            case "KEY":
                self._read_key(attributes(line), index)
            case "MAP":
                self._read_map(attributes(line), index)
            case "DISCONTINUITY":
                playlist.discontinuities.append(index)
            case "GAP":
                playlist.gaps.add(index)
            case _:
                with contextlib.suppress(MediaError):  # a video plays without these
                    self._playlist_tag(name, value, line, index)

    def _playlist_tag(self, name: str, value: str, line: str, index: int) -> None:
        playlist = self._playlist
        match name:
            case "BITRATE" if not playlist.bitrate_bps:
                playlist.bitrate_bps = round(1000 * decimal(value, name, 0, 10**6))
            case "MEDIA-SEQUENCE" if not index:
                playlist.media_sequence = integer(value, name)
            case "SKIP" if not index:
                skipped = attributes(line).get("SKIPPED-SEGMENTS", "0")
                playlist.media_sequence += integer(skipped, name)
            case "DISCONTINUITY-SEQUENCE" if not index:
                playlist.discontinuity_sequence = integer(value, name)
            case "TARGETDURATION":
                playlist.target_duration_s = decimal(value, name, 0, 10**9)
            case "SERVER-CONTROL" if text := attributes(line).get("HOLD-BACK"):
                playlist.hold_back_s = decimal(text, "HOLD-BACK", 0, 10**9)
            case "START":
                playlist.start_offset_s = start_offset(line)
            case "PLAYLIST-TYPE":
                playlist.ended |= value.strip().upper() == "VOD"
            case "ENDLIST":
                playlist.ended = True
            case "I-FRAMES-ONLY":
                playlist.pictures_only = True

    def _read_map(self, values: dict[str, str], index: int) -> None:
        if not values.get("URI"):
            raise broken("an EXT-X-MAP has no URI")
        span = _byte_range(values["BYTERANGE"], 0) if values.get("BYTERANGE") else None
        self._playlist.maps.put(index, Map(values["URI"], span, self._key, index))

    def _read_key(self, values: dict[str, str], index: int) -> None:
        """Tags that stand together offer the same segments in several ways. One will do."""
        method, form = values.get("METHOD", "").upper(), values.get("KEYFORMAT") or "identity"
        together, self._keyed_at = self._keyed_at == index, index
        if method == "NONE":
            self._key, self._drm = None, ""
        elif method == "AES-128" and form == "identity":
            if not values.get("URI"):
                raise broken("an EXT-X-KEY has no URI")
            uri = values["URI"]
            self._key, self._drm = Key(uri, _iv(values.get("IV")), _inline_key(uri)), ""
        elif not method:
            raise broken("an EXT-X-KEY has no METHOD")
        # An AES-128 key holds until the next of its own KEYFORMAT.
        elif form == "identity" or not (self._key and (together or method == "AES-128")):
            name = _DRM_NAMES.get(form.lower(), method if form == "identity" else form)
            self._key, self._drm = None, printable(name, 60)
        self._playlist.keys.put(index, self._key)


def _duration(value: str) -> int:
    text = value.partition(",")[0].strip().partition(" ")[0]
    return round(decimal(text, "EXTINF", 0, MAX_SEGMENT_S) * TICKS_PER_S)


def _byte_range(text: str, following: int) -> ByteRange:
    """`following` is where it begins if it does not say."""
    size, _, offset = text.partition("@")
    try:
        first = int(offset) if offset else following
        last = first + int(size) - 1
    except ValueError:
        first = last = -1
    if not 0 <= first <= last < MAX_OFFSET:
        raise broken(f"its BYTERANGE '{printable(text, 40)}' is no part of a file")
    return first, last


def _inline_key(uri: str) -> bytes | None:
    if not uri.startswith("data:"):
        return None
    kind, _, text = uri.partition(",")
    key = unquote_to_bytes(text)
    with contextlib.suppress(ValueError):
        key = base64.b64decode(key + b"==") if kind.endswith(";base64") else key
    if len(key) != AES_BYTES:
        raise broken(f"the key that it holds does not have {AES_BYTES} bytes")
    return key


def _iv(text: str | None) -> int | None:
    if not text:
        return None
    if not (digits := _IV.fullmatch(text)):
        raise broken(f"its IV '{printable(text, 40)}' is not a hexadecimal number of 128 bits")
    return int(digits[1], 16)
