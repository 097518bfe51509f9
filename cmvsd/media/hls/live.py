"""Live playlists as a Manifest that can be followed, and which of them each refresh fetches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from cmvsd.media.errors import MediaError
from cmvsd.media.hls.live_periods import live_periods, placing
from cmvsd.media.hls.loading import FIRST_LEVELS, Listed, Playlists, refetch, spread
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.hls.subtitles import playlist_tracks
from cmvsd.media.presentation import SubtitleTrack
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.manifest import Encoding, Manifest, Memory, Period, Updates

# A level's playlist is fetched again for each segment, so a long window leaves room for few.
REFRESH_BYTES_PER_S = 64_000  # before compression
REST_REFRESHES = 15  # for which a playlist that has failed is left out, as it delays the others
_LINE_BYTES = 20  # for each segment, besides its URL


class _Rest(NamedTuple):
    refreshes: int  # that are left
    reason: str


def live_manifest(playlists: Playlists, url: str, bought_mbps: Callable[[], float]) -> Manifest:
    """Follow the playlists as they were first loaded.

    `url` is the one that was named, and `bought_mbps` tells the bitrate of the level in use.
    """
    playlists = replace(playlists, ladder=spread(playlists.ladder, FIRST_LEVELS))
    return _Copies(playlists, url, bought_mbps, playlists.ladder).manifest(live=playlists.live)


@dataclass(frozen=True, slots=True)
class _Copies:
    """The latest copy of each playlist."""

    playlists: Playlists
    url: str
    bought_mbps: Callable[[], float]
    current: Sequence[Listed]  # the levels that came with the last refresh, and so are on offer
    resting: Mapping[Encoding, _Rest] = field(default_factory=dict)  # the tracks that failed

    def manifest(self, *, live: bool) -> Manifest:
        """Raises MediaError."""
        playlists = self.playlists
        for each in filter(None, [*self.current, playlists.audio]):
            each.playlist.check(playlists.query_from)
        updates = Updates(
            self.url,
            self._periods_at,
            delay_s=self._delay_s(),
            subtitles=self._subtitles,
            reload=self._reload,
        )
        return Manifest(self.url, live, (), updates)

    def _reload(self) -> Reading[Manifest]:
        playlists, audio = self.playlists, self.playlists.audio
        resting = {
            track: rest._replace(refreshes=rest.refreshes - 1)
            for track, rest in self.resting.items()
            if rest.refreshes > 1
        }
        levels = self._affordable([x for x in playlists.ladder if x.encoding not in resting])
        outcomes = yield from refetch([*levels, audio] if audio else levels, playlists)
        fresh = {track: new for track, new in outcomes.items() if isinstance(new, MediaPlaylist)}
        faults = {track: new for track, new in outcomes.items() if isinstance(new, MediaError)}
        if not any(level.encoding in fresh for level in levels):
            raise next(iter(faults.values()))
        for track, fault in faults.items():  # the picture waits for its sound, so that has no rest
            is_sound = audio is not None and track is audio.encoding
            resting[track] = _Rest(1 if is_sound else REST_REFRESHES, str(fault))

        def newest(listed: Listed) -> Listed:
            return Listed(listed.encoding, fresh.get(listed.encoding, listed.playlist))

        ladder = [newest(level) for level in playlists.ladder]
        following = replace(
            self,
            playlists=replace(playlists, ladder=ladder, audio=newest(audio) if audio else None),
            current=[level for level in ladder if level.encoding in fresh],
            resting=resting,
        )
        # They do not all end at the same instant.
        ended = all(each.ended for each in fresh.values()) or not playlists.live
        return following.manifest(live=not ended)

    def _affordable(self, levels: Sequence[Listed]) -> list[Listed]:
        """Returns the levels to refresh: as many as there is room for, around the one in use.

        Its neighbours are always among them, so that the viewer can climb and descend a step with
        each segment. So is the lowest, for a link that collapses.
        """
        playlist = self.current[0].playlist
        size_bytes = sum(map(len, playlist.references)) + _LINE_BYTES * len(playlist)
        room = int(REFRESH_BYTES_PER_S * max(playlist.target_duration_s, 1) / max(size_bytes, 1))
        if self.playlists.audio:
            room -= 1
        places, bought_bps = range(len(levels)), self.bought_mbps() * 1e6
        in_use = min(places, key=lambda place: abs(levels[place].encoding.bandwidth - bought_bps))
        wanted = {0, *(place for place in places if abs(place - in_use) <= 1)}
        for place in sorted(places, key=lambda place: abs(place - in_use)):
            if len(wanted) < room:
                wanted.add(place)
        return [levels[place] for place in sorted(wanted)]

    def _periods_at(self, _: Fraction | None, memory: Memory) -> tuple[Period, ...]:
        levels = [each for each in self.current if len(each.playlist)]
        if not levels:
            return ()
        faults = [f"A playlist of the stream has failed. {x.reason}" for x in self.resting.values()]
        return live_periods(levels, self.playlists, memory, (*self.playlists.notes, *faults[:1]))

    def _subtitles(
        self, periods: Sequence[Bounds], shift_s: Fraction, memory: Memory
    ) -> list[SubtitleTrack]:
        return playlist_tracks(self.playlists, periods, placing(memory, shift_s))

    def _delay_s(self) -> float:
        """Returns three of the longest segments, unless the stream says otherwise (6.3.3)."""
        playlist = self.current[0].playlist
        longest_s = max(playlist.durations[-20:], default=0) / TICKS_PER_S
        before_end_s = -min(self.playlists.start_offset_s or 0, 0)
        return before_end_s or playlist.hold_back_s or 3 * longest_s
