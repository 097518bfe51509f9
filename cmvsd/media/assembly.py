"""From the Manifest of a video on demand to its Presentation, reading the indexes on the way."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from cmvsd.media.choice import FIXED_VIDEO_BPS, Choice, Preferences, choose
from cmvsd.media.containers.cues import read_webm_index
from cmvsd.media.containers.sidx import Timelines, read_mp4_index
from cmvsd.media.errors import broken, drm_error
from cmvsd.media.presentation import Presentation, Resource, SubtitleTrack
from cmvsd.media.reading import Reading, together, within_budget
from cmvsd.media.subtitles.tracks import period_tracks, with_spares
from cmvsd.media.tracks.manifest import Encoding, Manifest, Period
from cmvsd.media.tracks.on_demand import OnDemand
from cmvsd.media.tracks.period import PlayedPeriod, aligned
from cmvsd.media.tracks.rendition import Rendition, usable
from cmvsd.media.tracks.segments import IndexedFile, Segments

_SHORTFALL_S = 10  # media that ends this much before its Period does is worth a note


# What was read of each track's own index, by the track's place, name, bitrate and index range.
Indexes = dict[tuple[object, ...], Segments]


def assemble(
    manifest: Manifest,
    preferences: Preferences,
    indexes: Indexes,
    spare_subtitles: tuple[SubtitleTrack, ...],
) -> Reading[Presentation]:
    """`spare_subtitles` are offered in the languages that the manifest lacks."""
    periods = playable_periods(manifest)
    choices = [choose(period, preferences) for period in periods]
    tracks = [track for choice in choices for track in (*choice.ladder, choice.audio) if track]
    timelines: Timelines = {}
    readers = []
    for place, track in enumerate(tracks):
        query_from = manifest.url if preferences.forward_query or track.wants_query else ""
        readers.append(_rendition(track, place, indexes, timelines, query_from))
    renditions = dict(zip(tracks, (yield from within_budget(together(readers))), strict=True))

    notes = [note for choice in choices for note in choice.notes]
    if any(period.remote for period in manifest.periods):
        notes.append(
            "Periods that the manifest only links to, such as advertisements, are skipped."
        )
    played = _end_to_end(periods, choices, renditions, notes)
    subtitles = [
        track
        for period, result in played
        for track in period_tracks(period.text, result.bounds, manifest.url, preferences)
    ]
    subtitles = with_spares(subtitles, spare_subtitles)
    return OnDemand([result for _, result in played], notes, subtitles)


def playable_periods(manifest: Manifest) -> list[Period]:
    """Those that have something in them. Raises MediaError for a video that cmvsd does not play."""
    if manifest.protected:
        raise drm_error()
    periods = [p for p in manifest.periods if (p.video or p.audio) and p.duration_s != 0]
    if not periods:
        raise broken("it has no video or audio")
    return periods


def _rendition(
    track: Encoding, place: int, indexes: Indexes, timelines: Timelines, query_from: str
) -> Reading[Rendition | None]:
    segments = track.locate()
    if isinstance(segments, IndexedFile):
        source = replace(
            segments,
            urls=usable(Resource(segments.urls), query_from).urls,
            separate_index=segments.separate_index and usable(segments.separate_index, query_from),
        )
        key = (place, track.id, track.bandwidth, source.index_range, source.origin_s)
        if known := indexes.get(key):
            init = source.init or (known.init and replace(known.init, urls=source.urls))
            segments = replace(known, bases=source.urls, init=init)
        elif track.container == "webm":
            segments = indexes[key] = yield from read_webm_index(source)
        else:
            segments = indexes[key] = yield from read_mp4_index(source, timelines)
    return Rendition(track, segments, query_from) if len(segments) else None


def _end_to_end(
    periods: Sequence[Period],
    choices: Sequence[Choice],
    renditions: dict[Encoding, Rendition | None],
    notes: list[str],
) -> list[tuple[Period, PlayedPeriod]]:
    played: list[tuple[Period, PlayedPeriod]] = []
    position_s = Fraction()
    for period, choice in zip(periods, choices, strict=True):
        levels = [rendition for track in choice.ladder if (rendition := renditions[track])]
        if not levels:
            continue
        result = PlayedPeriod(
            _switchable(levels, notes),
            renditions[choice.audio] if choice.audio else None,
            number=len(played),
            position_s=position_s,
            declared_s=period.duration_s,
            last=period is periods[-1],
        )
        if not result:
            continue
        if result.silent:
            notes.append("The sound's times lie outside the picture's, so there is none.")
        if period.duration_s and period.duration_s - result.duration_s > _SHORTFALL_S:
            notes.append("The segments end well before the manifest says that the video does.")
        played.append((period, result))
        position_s += result.duration_s
    if not played:
        raise broken("it has no segments")
    return played


def _switchable(levels: list[Rendition], notes: list[str]) -> list[Rendition]:
    """The largest set of levels that are cut at the same times; of equal ones, the lowest.

    Where there are no two such, it is the best that a fair link holds.
    """
    groups: list[list[Rendition]] = []
    for level in sorted(levels, key=lambda level: level.bandwidth):
        for group in groups:
            if aligned(group[0], level):
                group.append(level)
                break
        else:
            groups.append([level])
    ladder = max(groups, key=len)
    if len(ladder) == 1:
        ladder = [ladder, *(group for group in groups if group[0].bandwidth <= FIXED_VIDEO_BPS)][-1]
    if len(groups) > 1:
        used = "one fixed level" if len(ladder) == 1 else f"{len(ladder)} of {len(levels)} levels"
        notes.append(f"The levels are not all cut at the same times, so the video plays at {used}.")
    return ladder
