"""What a manifest offers, track by track, as `cmvsd inspect` shows it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from cmvsd.media.assembly import playable_periods
from cmvsd.media.choice import Preferences, choose
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.lists import refuse_list
from cmvsd.media.hls.parsing import parse_playlist
from cmvsd.media.hls.summary import LinkSummary as LinkSummary
from cmvsd.media.hls.summary import PlaylistSummary as PlaylistSummary
from cmvsd.media.hls.summary import summarise_playlist
from cmvsd.media.opening import is_playlist, read_manifest
from cmvsd.media.presentation import Resource
from cmvsd.media.raw import RawSource
from cmvsd.media.tracks.manifest import Encoding, Manifest
from cmvsd.media.tracks.segments import OPEN_RANGE_BYTES, ByteRange, IndexedFile, Segments, length


@dataclass(frozen=True, slots=True)
class TrackSummary:
    """The names of the fields are those of the JSON output. A live track has no addresses."""

    period: int
    id: str
    bandwidth: int
    codecs: str
    container: str
    width: int | None
    height: int | None
    language: str | None
    protected: bool
    chosen: bool
    addressing: Literal["template", "timeline", "list", "index", "file"] | None = None
    segments: int | None = None  # None where the index is in the media file
    init: str | None = None
    init_range: str | None = None
    first: str | None = None
    first_range: str | None = None
    last: str | None = None
    last_range: str | None = None
    index_range: str | None = None


@dataclass(frozen=True, slots=True)
class Summary:
    outcome: Literal["ok", "live", "drm"]
    duration_s: float | None
    periods: int
    refusal: str | None  # why `cmvsd play` would refuse it, as far as the manifest alone tells
    notes: tuple[str, ...]
    video: tuple[TrackSummary, ...]
    audio: tuple[TrackSummary, ...]
    title: str = ""


def describe(data: bytes, url: str, preferences: Preferences) -> Summary | PlaylistSummary:
    """Raises MediaError."""
    refuse_list(data, url)
    if is_playlist(data):
        return summarise_playlist(parse_playlist(data, url), preferences)
    return summarise(read_manifest(data, url), preferences)


def summarise(manifest: Manifest, preferences: Preferences) -> Summary:
    try:
        choices = [choose(period, preferences) for period in playable_periods(manifest)]
        refusal = None
    except MediaError as error:
        choices, refusal = [], str(error)
    chosen = {track for choice in choices for track in (*choice.ladder, choice.audio)}

    def describe(period: int, track: Encoding) -> TrackSummary:
        summary = TrackSummary(
            period=period,
            id=track.id,
            bandwidth=track.bandwidth,
            codecs=track.codecs,
            container=track.container,
            width=track.width or None,
            height=track.height or None,
            language=track.language or None,
            protected=track.protected,
            chosen=track in chosen,
        )
        if manifest.live or manifest.protected:
            return summary
        try:
            return _located(summary, track.locate())
        except MediaError:
            if track in chosen:
                raise
            return summary  # a fault in a track that is not played is no fault in the video

    durations_s = [period.duration_s for period in manifest.periods if not period.remote]
    if set(durations_s) == {None} and choices and not manifest.live:
        durations_s = [_length_of_file_s(choice.ladder[0].locate()) for choice in choices]
    known = not manifest.live and None not in durations_s
    return Summary(
        outcome="live" if manifest.live else "drm" if manifest.protected else "ok",
        duration_s=float(sum(filter(None, durations_s))) if known else None,
        periods=len(manifest.periods),
        refusal=refusal,
        notes=tuple(dict.fromkeys(note for choice in choices for note in choice.notes)),
        video=tuple(
            describe(n, track) for n, p in enumerate(manifest.periods) for track in p.video
        ),
        audio=tuple(
            describe(n, track) for n, p in enumerate(manifest.periods) for track in p.audio
        ),
        title=manifest.title,
    )


def summarise_raw(manifest: Manifest, raw: RawSource, preferences: Preferences) -> Summary:
    """The manifest has such tracks as cmvsd can list without VLC."""
    note = "VLC reads this file itself, and finds its tracks and its length when it plays."
    if raw.format:
        note = f"Its format is {raw.format}. {note}"
    if not raw.pooled:
        note += " The server gives no ranges of it, so it plays over one link."
    endless = raw.broadcast and not raw.size_bytes
    summary = summarise(manifest, preferences)
    return replace(summary, outcome="live" if endless else "ok", refusal=None, notes=(note,))


def _length_of_file_s(segments: Segments | IndexedFile) -> Fraction | None:
    if isinstance(segments, IndexedFile) or not segments.cuts:
        return None
    return segments.end_s(len(segments) - 1)


def _located(summary: TrackSummary, segments: Segments | IndexedFile) -> TrackSummary:
    init, init_range = _address(segments.init)
    summary = replace(summary, init=init, init_range=init_range)
    if isinstance(segments, IndexedFile):
        index_range = _range_text(segments.index_range)
        return replace(summary, addressing="index", first=segments.urls[0], index_range=index_range)
    count = len(segments)
    if segments.cuts:
        return replace(summary, addressing="file", segments=count, first=segments.bases[0])
    first, first_range = _address(segments.resource(0) if count else None)
    last, last_range = _address(segments.resource(count - 1) if count else None)
    return replace(
        summary,
        addressing="list" if segments.media else "template" if segments.nominal else "timeline",
        segments=count,
        first=first,
        first_range=first_range,
        last=last,
        last_range=last_range,
    )


def _address(resource: Resource | None) -> tuple[str | None, str | None]:
    return (resource.urls[0], _range_text(resource.byte_range)) if resource else (None, None)


def _range_text(span: ByteRange | None) -> str | None:
    if span is None:
        return None
    return f"{span[0]}-" if length(span) == OPEN_RANGE_BYTES else f"{span[0]}-{span[1]}"
