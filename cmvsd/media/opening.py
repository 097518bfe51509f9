"""From a URL to a Presentation, with the fetching left to the caller."""

import math
from collections.abc import Sequence

from cmvsd.media.assembly import Indexes, assemble
from cmvsd.media.checks.verify import Verifier
from cmvsd.media.choice import Preferences, choose
from cmvsd.media.dash.mpd import parse_mpd
from cmvsd.media.errors import MediaError, broken
from cmvsd.media.files.plain import head_of, manifest_of, read_file, read_single_file
from cmvsd.media.hls.lists import refuse_list
from cmvsd.media.hls.live import live_manifest
from cmvsd.media.hls.loading import load_playlists
from cmvsd.media.hls.periods import played_periods
from cmvsd.media.hls.subtitles import playlist_tracks
from cmvsd.media.live.follower import Follower
from cmvsd.media.pages.description import read_page
from cmvsd.media.pages.selection import selections
from cmvsd.media.presentation import Body, Part, Presentation, Resource, Role
from cmvsd.media.reading import Reading, together, within_budget
from cmvsd.media.sniff import Kind, identify, not_a_manifest
from cmvsd.media.source import Source
from cmvsd.media.subtitles.tracks import with_spares
from cmvsd.media.tracks.manifest import Manifest
from cmvsd.media.tracks.menu import Menu
from cmvsd.media.tracks.on_demand import OnDemand
from cmvsd.media.urls import check_url, start_in_fragment

MAX_LOCATIONS = 4  # manifests in a row that only point to another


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
    preferences = source.refine(preferences)
    follower.original_language = source.original_language
    if isinstance(found, Body) and not follower.after:
        refuse_list(found.data, found.url)
    if isinstance(found, Manifest):
        if source.raw is not None:
            return source.raw
        manifest, date_s = found, None
    elif is_playlist(found.data):
        return (yield from _open_playlist(found, preferences, source, follower))
    else:
        manifest, date_s = yield from _follow_locations(found)
    del found
    source.title = source.title or manifest.title
    source.menu = _menu_of(manifest, preferences).joined(source.page_menu)
    if manifest.live or follower.after:
        source.start_s = None  # a link's time does not count from the window's start
        follower.take(manifest, date_s)
        return (yield from follower.state(preferences))
    indexes = {} if indexes is None else indexes
    return (yield from assemble(manifest, preferences, indexes, source.subtitles))


def read_source(url: str, preferences: Preferences, source: Source) -> Reading[Body | Manifest]:
    """The manifest that a URL or its page leads to, or the one that plain files amount to.

    For a file that VLC is to read itself, that lists what is known of it, and `source.raw` is set.
    """
    url = check_url(url)
    source.start_s = start_in_fragment(url)
    if source.role is Role.INDEX:
        return (yield from within_budget(_read_files(url, (url,), source)))
    (body,) = yield (Part(source.role, Resource((url,))),)
    source.settled = True
    if source.role is Role.PAGE:
        return (yield from _read_page(url, body, preferences, source))
    return body


def _read_page(
    url: str, body: Body, preferences: Preferences, source: Source
) -> Reading[Body | Manifest]:
    page = read_page(body.data)
    offered = selections(page, preferences)
    selection, *fallbacks = offered[min(source.attempt, len(offered) - 1) :]
    source.title, source.formats = page.title, selection.formats
    source.has_fallback = bool(fallbacks)
    source.original_language = page.original_language
    source.start_s = page.start_time or source.start_s
    source.subtitles = page.subtitle_tracks()
    source.page_menu = selection.menu
    if selection.form == "files":
        return (yield from within_budget(_read_files(url, selection.urls, source)))
    if selection.form == "manifest":
        return (yield from _fetch(selection.urls[0]))
    return Body(selection.written_manifest(), selection.urls[0])


def _read_files(url: str, urls: Sequence[str], source: Source) -> Reading[Manifest]:
    heads = yield tuple(map(head_of, urls))
    if len(heads) > 1:
        source.raw = None
        files = yield from together([read_file(head, source.files) for head in heads])
    else:
        contents, raw = yield from read_single_file(
            urls[0], heads[0], source.files, for_vlc=source.for_vlc
        )
        # A page's subtitles are drawn only over segments.
        by_index = contents.plays and (bool(source.subtitles) or not source.for_vlc)
        files, source.raw = [contents], None if by_index else raw
    return manifest_of(url, [(head.url, file) for head, file in zip(heads, files, strict=True)])


def refresh(follower: Follower, preferences: Preferences, *, doubt: bool) -> Reading[Presentation]:
    """A live stream's next state. In `doubt` the origin is asked, even if the clock could tell."""
    if reload := follower.updates.reload:
        follower.take((yield from reload()), None)
    elif doubt or not follower.is_current:
        body = yield from _fetch(follower.updates.url)
        follower.take(*(yield from _follow_locations(body)))
    return (yield from follower.state(preferences))


def _menu_of(manifest: Manifest, preferences: Preferences) -> Menu:
    """Returns that of the longest Period, since the others may be advertisements."""
    periods = [period for period in manifest.periods if period.video or period.audio]
    if not periods:
        return Menu()
    longest = max(periods, key=lambda p: math.inf if p.duration_s is None else p.duration_s)
    try:
        return choose(longest, preferences).menu
    except MediaError:  # whoever comes to play that Period reports it
        return Menu()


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
    source.menu = playlists.menu.joined(source.page_menu)
    if playlists.live or follower.after:
        source.start_s = playlists.start_s
        follower.take(live_manifest(playlists, body.url, lambda: source.bought_mbps), None)
        return (yield from follower.state(preferences))
    if source.start_s is None:
        source.start_s = playlists.start_s
    periods = played_periods(playlists)
    subtitles = playlist_tracks(playlists, [period.bounds for period in periods])
    return OnDemand(periods, playlists.notes, with_spares(subtitles, source.subtitles))


def is_playlist(data: bytes) -> bool:
    """Whether it is HLS rather than DASH. Raises MediaError if it is neither."""
    verifier = Verifier(Role.MANIFEST)  # a file has not been through one
    verifier.feed(data)
    verifier.finish()
    kind = identify(data)
    if kind is Kind.LIST:
        raise not_a_manifest(kind)
    return kind is Kind.HLS


def read_manifest(data: bytes, url: str) -> Manifest:
    """`url` is where it came from, after redirects."""
    if is_playlist(data):
        raise broken("it leads to an HLS playlist")
    return parse_mpd(data, url)
