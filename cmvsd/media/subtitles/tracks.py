"""The subtitles that a video offers. Nothing of a track is fetched or checked until it is chosen,
so a broken one cannot keep the video from opening.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from cmvsd.media import languages
from cmvsd.media.choice import Preferences
from cmvsd.media.containers.sidx import read_mp4_index
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Resource, Span, SubtitlePiece, SubtitleTrack
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.manifest import Encoding
from cmvsd.media.tracks.rendition import usable
from cmvsd.media.tracks.segments import IndexedFile, Segments

MAX_LANGUAGES = 200  # on offer; a site with translations by machine has about 150
MAX_PIECES = 100  # within the half minute around the picture
ALWAYS = Span(-math.inf, math.inf)


def subtitle_file(
    url: str, language: str, data: bytes | None = None, *, by_machine: bool = False
) -> SubtitleTrack:
    """One file for the whole video, as a web page has them. Its times are positions."""

    def pieces(_: Span) -> Reading[list[SubtitlePiece]]:
        yield from ()
        resource = Resource(()) if data else usable(Resource((url,)))
        return [SubtitlePiece(resource, ALWAYS, key=url, data=data)]

    captions = rank(forced=False, captions=by_machine)
    return SubtitleTrack(languages.tag(language), ALWAYS, pieces, captions)


def with_spares(
    own: Sequence[SubtitleTrack], spares: Sequence[SubtitleTrack]
) -> list[SubtitleTrack]:
    """Returns a manifest's tracks, and those of its page that would not show beside one of them.

    Of two for the whole video only one is chosen, but a Period's track is chosen besides.
    """
    in_periods = {track.language for track in own if track.span != ALWAYS}

    def is_doubled(spare: SubtitleTrack) -> bool:
        distances = (languages.distance(spare.language, each) for each in in_periods)
        return languages.UNNAMED in in_periods or any(
            d != languages.OTHER_LANGUAGE for d in distances
        )

    # A manifest may hold only the captions by machine, so what people wrote for the page leads.
    usable_spares = [spare for spare in spares if not is_doubled(spare)]
    leading = [spare for spare in usable_spares if not spare.rank]
    trailing = [spare for spare in usable_spares if spare.rank]
    return [*leading, *own, *trailing]


def inner_track(language: str) -> SubtitleTrack:
    """One inside a raw source. VLC draws it, so there is nothing to fetch."""

    def pieces(_: Span) -> Reading[list[SubtitlePiece]]:
        yield from ()
        return []

    return SubtitleTrack(languages.tag(language), ALWAYS, pieces)


def period_tracks(
    encodings: Iterable[Encoding], bounds: Bounds, manifest_url: str, preferences: Preferences
) -> list[SubtitleTrack]:
    """`bounds` are those of the whole Period."""
    tracks = []
    for encoding in encodings:
        if not encoding.protected:
            wanted = preferences.forward_query or encoding.wants_query
            listing = _Listing(encoding, bounds, manifest_url if wanted else "")
            language = languages.tag(encoding.language)
            tracks.append(SubtitleTrack(language, bounds.span, listing.pieces, _rank_of(encoding)))
    return tracks


def offered(tracks: Iterable[SubtitleTrack]) -> list[str]:
    return list(dict.fromkeys(track.language for track in tracks))[:MAX_LANGUAGES]


def choose(tracks: Iterable[SubtitleTrack], language: str) -> Sequence[SubtitleTrack]:
    """The best for each stretch of the video. One that names no language stands in for any."""

    def merit(track: SubtitleTrack) -> tuple[int, int]:
        return languages.distance(language, track.language), track.rank

    best: dict[Span, SubtitleTrack] = {}
    for track in sorted(tracks, key=merit):
        if merit(track)[0] != languages.OTHER_LANGUAGE or track.language == languages.UNNAMED:
            best.setdefault(track.span, track)
    return list(best.values())


def rank(*, forced: bool, captions: bool, images: bool = False) -> int:
    """Images cannot be drawn, forced subtitles leave most lines out, and captions add noises."""
    return 4 * images + 2 * forced + captions


def check_pieces(count: int) -> None:
    if count > MAX_PIECES:
        raise MediaError("They are cut into pieces of a fraction of a second.")


def _rank_of(encoding: Encoding) -> int:
    return rank(
        forced=any(role.startswith("forced") for role in encoding.roles),
        captions=bool(encoding.roles & {"caption", "commentary", "description"}),
        images=encoding.codecs.lower().endswith(("im1i", "im2i")),
    )


class _Listing:
    """The pieces of one track in one Period."""

    def __init__(self, encoding: Encoding, bounds: Bounds, query_from: str) -> None:
        self._encoding = encoding
        self._period = bounds.period
        self._offset_s = bounds.offset_s
        self._query_from = query_from
        self._located: Segments | IndexedFile | None = None
        self._span = bounds.span

    def pieces(self, wanted: Span) -> Reading[list[SubtitlePiece]]:
        located = self._located = self._located or self._encoding.locate()
        if isinstance(located, IndexedFile):
            file = self._usable(Resource(located.urls))
            if self._encoding.container != "mp4":
                offset_s = float(located.origin_s - self._offset_s)
                return [SubtitlePiece(file, self._span, self._period, offset_s, key=self._period)]
            index = located.separate_index and self._usable(located.separate_index)
            source = replace(located, urls=file.urls, separate_index=index)
            located = self._located = yield from read_mp4_index(source, {})
        start, end = (
            located.tick(Fraction(position_s) - self._offset_s)
            for position_s in (
                max(wanted.start_s, self._span.start_s),
                min(wanted.end_s, self._span.end_s),
            )
        )
        stop = min(located.timeline.count_before(end), len(located))
        indexes = range(located.timeline.first_ending_after(start), stop)
        check_pieces(len(indexes))
        return [self._piece(located, index) for index in indexes]

    def _piece(self, segments: Segments, index: int) -> SubtitlePiece:
        times_s = segments.start_s(index), segments.end_s(index)
        return SubtitlePiece(
            resource=self._usable(segments.resource(index)),
            listed=Span(*(float(time_s + self._offset_s) for time_s in times_s)),
            period=self._period,
            time_offset_s=float(-segments.seconds(0) - self._offset_s),
            init=segments.init and self._usable(segments.init),
            optional=segments.counted and index == len(segments) - 1,
            key=(self._period, segments.timeline.start(index)),
        )

    def _usable(self, resource: Resource) -> Resource:
        return usable(resource, self._query_from)
