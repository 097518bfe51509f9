"""What a playlist offers, as `cmvsd inspect` shows it. The fields' names are those of the JSON."""

from dataclasses import dataclass
from typing import Literal

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.loading import playable
from cmvsd.media.hls.master import Alternative, MasterPlaylist, Variant
from cmvsd.media.hls.playlist import MediaPlaylist
from cmvsd.media.hls.syntax import absolute
from cmvsd.media.hls.variants import playlist_urls, select
from cmvsd.media.tracks.segments import ByteRange


@dataclass(frozen=True, slots=True)
class LinkSummary:
    """A variant or a rendition of a master playlist."""

    playlist: str
    chosen: bool
    bandwidth: int | None = None
    codecs: str = ""
    width: int | None = None
    height: int | None = None
    language: str | None = None
    name: str = ""


@dataclass(frozen=True, slots=True)
class SegmentsSummary:
    segments: int
    duration_s: float
    discontinuities: int
    gaps: int
    first: str | None = None
    first_range: str | None = None
    last: str | None = None
    last_range: str | None = None
    init: str | None = None
    init_range: str | None = None
    key: str | None = None  # of the last segment
    iv: str | None = None


@dataclass(frozen=True, slots=True)
class PlaylistSummary:
    outcome: Literal["ok", "live", "drm"]
    duration_s: float | None
    refusal: str | None
    notes: tuple[str, ...] = ()
    video: tuple[LinkSummary | SegmentsSummary, ...] = ()
    audio: tuple[LinkSummary, ...] = ()
    subtitles: tuple[LinkSummary, ...] = ()
    title: str = ""


def summarise_playlist(
    playlist: MasterPlaylist | MediaPlaylist, preferences: Preferences
) -> PlaylistSummary:
    if isinstance(playlist, MasterPlaylist):
        return _master(playlist, preferences)
    try:
        playable(playlist)
        refusal = None
    except MediaError as error:
        refusal = str(error)
    if playlist.drm:
        return PlaylistSummary("drm", None, refusal)
    segments = _segments(playlist)
    if playlist.ended:
        return PlaylistSummary("ok", segments.duration_s, refusal, video=(segments,))
    return PlaylistSummary("live", None, refusal, video=(segments,))


def _master(master: MasterPlaylist, preferences: Preferences) -> PlaylistSummary:
    chosen: set[str] = set()
    try:
        choice = select(master, preferences)
        chosen = {playlist_urls(track)[0] for track in (*choice.ladder, choice.audio) if track}
        refusal, notes = None, choice.notes
    except MediaError as error:
        refusal, notes = str(error), ()

    def variant(each: Variant) -> LinkSummary:
        size = each.width or None, each.height or None
        return LinkSummary(each.url, each.url in chosen, each.bandwidth, each.codecs, *size)

    def renditions(listed: tuple[Alternative, ...]) -> tuple[LinkSummary, ...]:
        return tuple(
            LinkSummary(
                each.url, each.url in chosen, language=each.language or None, name=each.name
            )
            for each in listed
            if each.url
        )

    video = tuple(variant(each) for each in master.variants if not each.sound_only)
    audio, subtitles = renditions(master.audio), renditions(master.subtitles)
    return PlaylistSummary("ok", None, refusal, notes, video, audio, subtitles, master.title)


def _segments(playlist: MediaPlaylist) -> SegmentsSummary:
    count = len(playlist)
    breaks = sum(0 < index < count for index in playlist.discontinuities)
    totals = count, round(playlist.duration_s, 3), breaks, len(playlist.gaps - {count})
    if not count:
        return SegmentsSummary(*totals)
    first, last = playlist.resource(0), playlist.resource(count - 1)
    init, key = playlist.maps.at(0), playlist.keys.at(count - 1)
    return SegmentsSummary(
        *totals,
        first=first.urls[0],
        first_range=_range_text(first.byte_range),
        last=last.urls[0],
        last_range=_range_text(last.byte_range),
        init=absolute(playlist.url, init.reference) if init else None,
        init_range=_range_text(init.byte_range) if init else None,
        key=absolute(playlist.url, key.reference) if key else None,
        iv=key.iv_for(playlist.media_sequence + count - 1).hex() if key else None,
    )


def _range_text(span: ByteRange | None) -> str | None:
    return f"{span[0]}-{span[1]}" if span else None
