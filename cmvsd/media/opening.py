"""From a URL to a Presentation, with the fetching left to the caller."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from cmvsd.media.choice import FIXED_VIDEO_BPS, Choice, Preferences, choose
from cmvsd.media.containers.cues import read_webm_index
from cmvsd.media.containers.sidx import Timelines, read_mp4_index
from cmvsd.media.dash.mpd import parse_mpd
from cmvsd.media.errors import MediaError, broken, drm_error
from cmvsd.media.files.plain import head_of, manifest_of, read_file
from cmvsd.media.hls.live import live_manifest
from cmvsd.media.hls.loading import load_playlists
from cmvsd.media.hls.periods import played_periods
from cmvsd.media.hls.subtitles import playlist_tracks
from cmvsd.media.live.follower import Follower
from cmvsd.media.pages.description import read_page
from cmvsd.media.pages.selection import select
from cmvsd.media.presentation import Body, Part, Presentation, Resource, Role
from cmvsd.media.reading import Reading, T, together
from cmvsd.media.sniff import Kind, identify
from cmvsd.media.source import Source
from cmvsd.media.subtitles.tracks import period_tracks, subtitle_file
from cmvsd.media.tracks.manifest import Encoding, Manifest, Period
from cmvsd.media.tracks.on_demand import OnDemand
from cmvsd.media.tracks.period import PlayedPeriod, aligned
from cmvsd.media.tracks.rendition import Rendition, usable
from cmvsd.media.tracks.segments import IndexedFile, Segments
from cmvsd.media.urls import check_url
from cmvsd.media.verify import Verifier

# Indexes come over a metered link before the first picture. A film in ten levels takes 11 requests
# and 500 kB.
MAX_INDEX_REQUESTS = 4_000
MAX_INDEX_BYTES = 32 * 2**20

MAX_LOCATIONS = 4  # manifests in a row that only point to another

_SHORTFALL_S = 10  # media that ends this much before its Period does is worth a note


# What was read of each track's own index, by the track's place, name, bitrate and index range.
Indexes = dict[tuple[object, ...], Segments]


def open_presentation(
    url: str,
    preferences: Preferences,
    indexes: Indexes | None = None,
    follower: Follower | None = None,
    source: Source | None = None,
) -> Reading[Presentation]:
    """Yields the parts that it needs next, at most MAX_PARTS at once, and is sent their bodies.

    Raises MediaError. Once it has returned, the Presentation raises none. To open a video again
    for its new URLs, pass the `indexes` that the first opening filled, and none is fetched twice.
    A live stream is then followed by `refresh`, with the same `follower`.
    """
    source, follower = source or Source(), follower or Follower(lambda: 0.0)
    found = yield from read_source(url, preferences, source)
    if isinstance(found, Manifest):
        manifest, date_s = found, None
    elif is_playlist(found.data):
        return (yield from _open_playlist(found, preferences, source, follower))
    else:
        manifest, date_s = yield from _follow_locations(found)
    del found
    source.title = source.title or manifest.title
    if manifest.live or follower.after:
        follower.take(manifest, date_s)
        return (yield from follower.state(preferences))
    periods = playable_periods(manifest)
    choices = [choose(period, preferences) for period in periods]
    tracks = [track for choice in choices for track in (*choice.ladder, choice.audio) if track]
    timelines: Timelines = {}
    indexes = {} if indexes is None else indexes
    readers = []
    for place, track in enumerate(tracks):
        query_from = manifest.url if preferences.forward_query or track.wants_query else ""
        readers.append(_rendition(track, place, indexes, timelines, query_from))
    renditions = dict(zip(tracks, (yield from _within_budget(together(readers))), strict=True))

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
    return OnDemand([result for _, result in played], notes, subtitles or source.subtitles)


def read_source(url: str, preferences: Preferences, source: Source) -> Reading[Body | Manifest]:
    """The manifest that a URL or its page leads to, or the one that plain files amount to."""
    url = check_url(url)
    if source.role is Role.INDEX:
        return (yield from _within_budget(_read_files(url, (url,), source)))
    (body,) = yield (Part(source.role, Resource((url,))),)
    source.settled = True
    if source.role is Role.PAGE:
        page = read_page(body.data)
        selection = select(page, preferences)
        source.title, source.formats = page.title, selection.formats
        source.subtitles = tuple(
            subtitle_file(files[0]["url"], language) for language, files in page.subtitles.items()
        )
        if selection.form == "files":
            return (yield from _within_budget(_read_files(url, selection.urls, source)))
        if selection.form == "playlists":
            body = Body(selection.master_playlist(), selection.urls[0])
        else:
            body = yield from _fetch(selection.urls[0])
    return body


def _read_files(url: str, urls: Sequence[str], source: Source) -> Reading[Manifest]:
    heads = yield tuple(map(head_of, urls))
    return manifest_of(url, (yield from together([read_file(h, source.files) for h in heads])))


def refresh(follower: Follower, preferences: Preferences, *, doubt: bool) -> Reading[Presentation]:
    """A live stream's next state. In `doubt` the origin is asked, even if the clock could tell."""
    if reload := follower.updates.reload:
        follower.take((yield from reload()), None)
    elif doubt or not follower.is_current:
        body = yield from _fetch(follower.updates.url)
        follower.take(*(yield from _follow_locations(body)))
    return (yield from follower.state(preferences))


def _fetch(url: str) -> Reading[Body]:
    (body,) = yield (Part(Role.MANIFEST, Resource((check_url(url),))),)
    return body


def _follow_locations(body: Body) -> Reading[tuple[Manifest, int | None]]:
    """The manifest, with the server's date."""
    for _ in range(MAX_LOCATIONS + 1):
        manifest = read_manifest(body.data, body.url)
        if manifest.periods or not manifest.updates:
            return manifest, body.date_s
        body = yield from _fetch(manifest.updates.url)
    raise broken("it has no Period, and its Location leads to none")


def _open_playlist(
    body: Body, preferences: Preferences, source: Source, follower: Follower
) -> Reading[Presentation]:
    playlists = yield from load_playlists(body, preferences)
    source.title = source.title or (playlists.master.title if playlists.master else "")
    if playlists.live or follower.after:
        follower.take(live_manifest(playlists, body.url), None)
        return (yield from follower.state(preferences))
    periods = played_periods(playlists)
    subtitles = playlist_tracks(playlists, [period.bounds for period in periods])
    return OnDemand(periods, playlists.notes, subtitles or source.subtitles)


def is_playlist(data: bytes) -> bool:
    """Whether it is HLS rather than DASH. Raises MediaError if it is neither."""
    verifier = Verifier(Role.MANIFEST)  # a file has not been through one
    verifier.feed(data)
    verifier.finish()
    return identify(data) is Kind.HLS


def read_manifest(data: bytes, url: str) -> Manifest:
    """`url` is where it came from, after redirects."""
    if is_playlist(data):
        raise broken("it leads to an HLS playlist")
    return parse_mpd(data, url)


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


def _within_budget(reader: Reading[T]) -> Reading[T]:
    requests = size_bytes = 0
    try:
        parts = next(reader)
        while True:
            spans = [part.resource.byte_range or (0, 0) for part in parts]
            requests += len(spans)
            size_bytes += sum(last - first + 1 for first, last in spans)
            if requests > MAX_INDEX_REQUESTS or size_bytes > MAX_INDEX_BYTES:
                raise MediaError(
                    f"The video's indexes take over {MAX_INDEX_REQUESTS:,} requests or "
                    f"{MAX_INDEX_BYTES // 2**20} MiB. Lower viewer.max_height, or try another."
                )
            parts = reader.send((yield parts))
    except StopIteration as done:
        result: T = done.value
        return result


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
