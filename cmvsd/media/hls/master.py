"""A master playlist: the variants of a video, and its other renditions (RFC 8216, 4.3.4)."""

import re
from dataclasses import dataclass

from cmvsd.media.ceiling import frame_rate
from cmvsd.media.codecs import contents
from cmvsd.media.hls.syntax import Variables, absolute, attributes, broken, decimal, start_offset
from cmvsd.media.presentation import MAX_TITLE_LENGTH
from cmvsd.text import one_line

MAX_ENTRIES = 2_000  # variants and renditions; a large service lists some hundreds

_TITLE = 'DATA-ID="com.apple.hls.title"'
_RESOLUTION = re.compile(r"([0-9]{1,5})\s*[xX]\s*([0-9]{1,5})")
_CHANNELS = re.compile("[0-9]{1,2}")


@dataclass(frozen=True, slots=True)
class Variant:
    """An EXT-X-STREAM-INF. What it does not state is 0 or empty."""

    url: str
    bandwidth: int  # bits a second, at the peak
    average_bandwidth: int = 0
    codecs: str = ""
    width: int = 0
    height: int = 0
    frame_rate: float = 0.0
    hdr: bool = False
    audio: str = ""  # the group of its renditions
    subtitles: str = ""
    language: str = ""  # of the sound inside it, where there is a variant for each

    @property
    def sound_only(self) -> bool:
        return contents(self.codecs) == {"audio"}


@dataclass(frozen=True, slots=True)
class Alternative:
    """An EXT-X-MEDIA."""

    kind: str  # "AUDIO", "SUBTITLES", "VIDEO" or "CLOSED-CAPTIONS"
    group: str
    name: str
    language: str
    url: str | None  # None where it is inside the variants' own segments
    default: bool
    forced: bool
    characteristics: str
    channels: int


@dataclass(frozen=True, slots=True)
class MasterPlaylist:
    url: str
    variants: tuple[Variant, ...]
    audio: tuple[Alternative, ...]
    subtitles: tuple[Alternative, ...]
    variables: Variables  # for its media playlists to import
    title: str = ""
    start_offset_s: float | None = None  # as in a media playlist


def read_master(lines: list[str], url: str, variables: Variables) -> MasterPlaylist:
    variants: list[Variant] = []
    alternatives: list[Alternative] = []
    pending, title, start_offset_s = None, "", None
    for line in lines:
        if line.startswith("#EXT-X-STREAM-INF:"):
            pending = line
        elif line.startswith("#EXT-X-MEDIA:"):
            alternatives.append(_alternative(attributes(line), url))
        elif line.startswith("#EXT-X-SESSION-DATA:") and _TITLE in line and not title:
            title = one_line(attributes(line).get("VALUE", ""), MAX_TITLE_LENGTH)
        elif line.startswith("#EXT-X-START:"):
            start_offset_s = start_offset(line)
        elif line[0] != "#" and pending:
            variants.append(_variant(attributes(pending), absolute(url, line)))
            pending = None
        if len(variants) + len(alternatives) > MAX_ENTRIES:
            raise broken(f"it has over {MAX_ENTRIES:,} variants and renditions")
    if not variants:
        raise broken("it names no variant's playlist")
    return MasterPlaylist(
        url,
        tuple(variants),
        tuple(each for each in alternatives if each.kind == "AUDIO"),
        tuple(each for each in alternatives if each.kind == "SUBTITLES"),
        variables,
        title,
        start_offset_s,
    )


def _variant(values: dict[str, str], url: str) -> Variant:
    def bandwidth(name: str) -> int:
        return int(decimal(values.get(name) or "0", name, 0, 10**12))

    size = _RESOLUTION.fullmatch(values.get("RESOLUTION", ""))
    return Variant(
        url=url,
        bandwidth=bandwidth("BANDWIDTH"),
        average_bandwidth=bandwidth("AVERAGE-BANDWIDTH"),
        codecs=values.get("CODECS", "").strip(" ,"),
        width=int(size[1]) if size else 0,
        height=int(size[2]) if size else 0,
        frame_rate=frame_rate(values.get("FRAME-RATE", "")),
        hdr=values.get("VIDEO-RANGE", "SDR") != "SDR",
        audio=values.get("AUDIO", ""),
        subtitles=values.get("SUBTITLES", ""),
        language=values.get("YT-EXT-AUDIO-CONTENT-ID", "").partition(".")[0],  # as "en-US.4"
    )


def _alternative(values: dict[str, str], base: str) -> Alternative:
    channels = _CHANNELS.match(values.get("CHANNELS", ""))
    return Alternative(
        kind=values.get("TYPE", "").upper(),
        group=values.get("GROUP-ID", ""),
        name=values.get("NAME", ""),
        language=values.get("LANGUAGE", ""),
        url=absolute(base, values["URI"]) if values.get("URI") else None,
        default=values.get("DEFAULT", "").upper() == "YES",
        forced=values.get("FORCED", "").upper() == "YES",
        characteristics=values.get("CHARACTERISTICS", ""),
        channels=int(channels[0]) if channels else 0,
    )
