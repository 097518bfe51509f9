"""A master playlist's subtitles (RFC 8216, 3.5).

Their cues are timed by the pictures' timestamps. So a playlist has only to tell roughly when a
segment is needed, and in which Period, since timestamps may repeat after a discontinuity.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from cmvsd.media import languages
from cmvsd.media.errors import MediaError
from cmvsd.media.hls.loading import Playlists
from cmvsd.media.hls.parsing import parse_media_playlist
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.presentation import Part, Resource, Role, Span, SubtitlePiece, SubtitleTrack
from cmvsd.media.reading import Reading
from cmvsd.media.subtitles.tracks import ALWAYS, check_pieces, rank
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.rendition import usable

_CAPTIONS = "public.accessibility.describes-music-and-sound"
_ROUNDING_S = 1.0


Placing = Callable[[MediaPlaylist], float]  # the position at which a live playlist begins


def playlist_tracks(
    playlists: Playlists, periods: Sequence[Bounds], place: Placing | None = None
) -> list[SubtitleTrack]:
    if (master := playlists.master) is None:
        return []
    groups = {variant.subtitles for variant in master.variants}
    offered = [each for each in master.subtitles if each.group in groups] or master.subtitles
    return [
        SubtitleTrack(
            languages.tag(each.language),
            ALWAYS,
            _Rendition(each.url, playlists, periods, place).pieces,
            rank(forced=each.forced, captions=_CAPTIONS in each.characteristics),
        )
        for each in sorted(offered, key=lambda each: not each.default)
        if each.url
    ]


class _Rendition:
    def __init__(
        self, url: str, playlists: Playlists, periods: Sequence[Bounds], place: Placing | None
    ) -> None:
        self._place = place
        self._url = url
        self._query_from = playlists.query_from
        self._variables = playlists.master.variables if playlists.master else {}
        self._periods = periods
        self._playlist: MediaPlaylist | None = None

    @cached_property
    def _spans(self) -> list[Span]:
        return [period.span for period in self._periods]

    def pieces(self, wanted: Span) -> Reading[list[SubtitlePiece]]:
        if (playlist := self._playlist) is None:
            resource = usable(Resource((self._url,)), self._query_from)
            (body,) = yield (Part(Role.MANIFEST, resource),)
            playlist = self._playlist = parse_media_playlist(body.data, body.url, self._variables)
        if self._place:
            return self._live_pieces(playlist, self._place(playlist), wanted) if playlist else []
        spans = self._spans
        if len(playlist.breaks) + 1 != len(spans):
            indexes = _within(playlist, range(len(playlist)), 0.0, wanted)
            return [self._unmarked(playlist, index) for index in indexes]
        pieces = []
        cuts = [0, *playlist.breaks, len(playlist)]
        for place, period in enumerate(self._periods):
            if spans[place].meets(wanted):
                shift_s = float(period.offset_s) - playlist.starts[cuts[place]] / TICKS_PER_S
                for index in _within(playlist, range(*cuts[place : place + 2]), shift_s, wanted):
                    pieces.append(self._piece(playlist, index, shift_s, period.period))
        return pieces

    def _live_pieces(
        self, playlist: MediaPlaylist, shift_s: float, wanted: Span
    ) -> list[SubtitlePiece]:
        """Placed by its end, a playlist is a segment out if it has grown since the picture's."""
        slack_s = max(playlist.durations) / TICKS_PER_S
        wanted = Span(wanted.start_s - slack_s, wanted.end_s + slack_s)
        pieces = []
        for index in _within(playlist, range(len(playlist)), shift_s, wanted):
            middle_s = sum(_listed(playlist, index, shift_s)) / 2
            begun = [each for each in self._periods if each.span.start_s <= middle_s]
            if begun and middle_s < begun[-1].span.end_s:  # or its Period is not yet known
                pieces.append(self._piece(playlist, index, shift_s, begun[-1].period))
        return pieces

    def _unmarked(self, playlist: MediaPlaylist, index: int) -> SubtitlePiece:
        """Of a playlist that lacks the picture's discontinuities. A segment that reaches across one
        cannot follow the timestamps on both sides, so its times are taken for positions.
        """
        start_s, end_s = _listed(playlist, index, 0.0)
        margin_s = min(_ROUNDING_S, (end_s - start_s) / 4)
        inner = Span(start_s + margin_s, end_s - margin_s)
        met = [
            p.period
            for p, span in zip(self._periods, self._spans, strict=True)
            if span.meets(inner)
        ]
        if len(met) == 1:
            return self._piece(playlist, index, 0.0, met[0])
        return replace(self._piece(playlist, index, 0.0, None), time_offset_s=0.0)

    def _piece(
        self, playlist: MediaPlaylist, index: int, shift_s: float, period: int | None
    ) -> SubtitlePiece:
        *preamble, part = playlist.parts(index, Role.SUBTITLES, self._query_from)
        if playlist.drm or any(each.cipher for each in (*preamble, part)):
            raise MediaError("They are encrypted, and cmvsd decrypts only picture and sound.")
        return SubtitlePiece(
            part.resource,
            _listed(playlist, index, shift_s),
            period,
            time_offset_s=None,
            init=preamble[0].resource if preamble else None,
            key=(period, playlist.media_sequence + index),
        )


def _within(playlist: MediaPlaylist, run: range, shift_s: float, wanted: Span) -> list[int]:
    """`shift_s` is a position less the playlist's own time."""
    start, end = ((position_s - shift_s) * TICKS_PER_S for position_s in wanted)
    first = max(bisect_right(playlist.starts, start) - 1, run.start)
    indexes = range(first, min(bisect_left(playlist.starts, end), run.stop))
    check_pieces(len(indexes))
    return [index for index in indexes if index not in playlist.gaps]


def _listed(playlist: MediaPlaylist, index: int, shift_s: float) -> Span:
    return Span(*(tick / TICKS_PER_S + shift_s for tick in playlist.starts[index : index + 2]))
