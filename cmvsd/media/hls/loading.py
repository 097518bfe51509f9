"""From the playlist that was named to the media playlists of the tracks that will be played."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from cmvsd.media.choice import Preferences
from cmvsd.media.errors import MediaError, drm_error
from cmvsd.media.hls.master import MasterPlaylist
from cmvsd.media.hls.parsing import parse_media_playlist, parse_playlist
from cmvsd.media.hls.playlist import MediaPlaylist
from cmvsd.media.hls.sound_variants import count_sound_variants
from cmvsd.media.hls.syntax import broken
from cmvsd.media.hls.variants import playlist_urls, select, track
from cmvsd.media.presentation import Body, Part, Resource, Role, SparePart
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.manifest import Encoding
from cmvsd.media.tracks.menu import Menu
from cmvsd.media.tracks.rendition import usable

# Each level's playlist comes over a metered link before the first picture. So a few, spread over
# the ladder, are fetched in one round trip, and the others only as far as they are cheap.
FIRST_LEVELS = 5  # with the sound, as many documents as a link fetches at once
MAX_PLAYED_LEVELS = 10
PLAYLISTS_BYTES = 2 * 2**20  # before compression

T = TypeVar("T")


class Listed(NamedTuple):
    encoding: Encoding
    playlist: MediaPlaylist


@dataclass(slots=True)
class Playlists:
    master: MasterPlaylist | None
    query_from: str  # a URL whose query is to go with each request to its own origin
    ladder: list[Listed] = field(default_factory=list)  # by rising bandwidth
    audio: Listed | None = None
    notes: list[str] = field(default_factory=list)
    menu: Menu = field(default_factory=Menu)

    @property
    def live(self) -> bool:
        return not any(level.playlist.ended for level in self.ladder)

    @property
    def start_offset_s(self) -> float | None:
        """Returns that of EXT-X-START, where the master playlist's outranks a level's."""
        if self.master and self.master.start_offset_s is not None:
            return self.master.start_offset_s
        return self.ladder[0].playlist.start_offset_s

    @property
    def start_s(self) -> float | None:
        """Returns the position to begin at. One before a live stream's end is its delay instead."""
        offset_s = self.start_offset_s
        if offset_s is None or offset_s >= 0:
            return offset_s
        if self.live:
            return None
        return max(self.ladder[0].playlist.duration_s + offset_s, 0.0)


def load_playlists(body: Body, preferences: Preferences) -> Reading[Playlists]:
    """Raises MediaError if there is no level that plays."""
    named = parse_playlist(body.data, body.url)
    query_from = body.url if preferences.forward_query else ""
    if isinstance(named, MediaPlaylist):
        only = Listed(track("video", [named.url], named.bandwidth), playable(named))
        return Playlists(None, query_from, [only])

    choice = select(named, preferences)
    playlists = Playlists(named, query_from, notes=list(choice.notes), menu=choice.menu)
    first = spread(choice.ladder, FIRST_LEVELS)
    wanted = [*first, choice.audio] if choice.audio else first
    outcomes, size_bytes = yield from _fetch(wanted, playlists)
    room = (PLAYLISTS_BYTES - size_bytes) * len(wanted) // max(size_bytes, 1)
    others = [level for level in choice.ladder if level not in outcomes]
    if more := spread(others, min(room, MAX_PLAYED_LEVELS - len(first))):
        outcomes |= (yield from _fetch(more, playlists))[0]

    faults = []
    for level in choice.ladder:
        if isinstance(outcome := outcomes.get(level), MediaPlaylist):
            playlists.ladder.append(Listed(level, outcome))
        elif outcome:
            faults.append(outcome)
    if not playlists.ladder:
        raise faults[0]
    if not choice.audio:
        levels = [(level.encoding.bandwidth, level.playlist) for level in playlists.ladder]
        sound_variants = yield from count_sound_variants(named, levels, query_from)
        del playlists.ladder[:sound_variants]
    if faults:
        playlists.notes.append(f"{len(faults)} of the levels cannot be played. {faults[0]}")
    if choice.audio:
        if isinstance(sound := outcomes[choice.audio], MediaPlaylist):
            playlists.audio = Listed(choice.audio, sound)
        else:
            playlists.notes.append(f"The sound's playlist cannot be played. {sound}")
    return playlists


def refetch(
    tracks: Sequence[Listed], playlists: Playlists
) -> Reading[dict[Encoding, MediaPlaylist | MediaError]]:
    """The next copies of a live stream's playlists."""
    if playlists.master:
        return (yield from _fetch([each.encoding for each in tracks], playlists))[0]
    ((encoding, playlist),) = tracks
    (body,) = yield (Part(Role.MANIFEST, usable(Resource((playlist.url,)))),)
    return {encoding: playable(parse_media_playlist(body.data, body.url))}


def playable(playlist: MediaPlaylist) -> MediaPlaylist:
    """Raises MediaError if it is not."""
    if playlist.drm:
        raise drm_error(playlist.drm)
    if playlist.pictures_only:
        raise MediaError("This playlist is for trick play. Give the master playlist's URL.")
    if playlist.ended and playlist.gaps.issuperset(range(len(playlist))):
        raise broken("it has no segments")
    return playlist


def spread(levels: Sequence[T], count: int) -> list[T]:
    """At most so many, the lowest and the highest among them."""
    if count >= len(levels):
        return list(levels)
    return [levels[step * (len(levels) - 1) // max(count - 1, 1)] for step in range(count)]


def _fetch(
    tracks: Sequence[Encoding], playlists: Playlists
) -> Reading[tuple[dict[Encoding, MediaPlaylist | MediaError], int]]:
    """With their size. A master playlist often outlives one of its variants."""
    assert playlists.master
    resources = [usable(Resource(playlist_urls(each)), playlists.query_from) for each in tracks]
    bodies = yield tuple(SparePart(Role.MANIFEST, resource) for resource in resources)
    outcomes: dict[Encoding, MediaPlaylist | MediaError] = {}
    for encoding, body in zip(tracks, bodies, strict=True):
        try:
            if body.failure:
                raise MediaError(body.failure)
            playlist = parse_media_playlist(body.data, body.url, playlists.master.variables)
            outcomes[encoding] = playable(playlist)
        except MediaError as error:
            outcomes[encoding] = error
    return outcomes, sum(len(body.data) for body in bodies)
