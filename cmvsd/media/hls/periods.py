"""Playlists that have ended, as Periods: each discontinuity begins one."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from cmvsd.media.errors import MediaError
from cmvsd.media.hls.alignment import END_SLACK_TICKS, SLACK_TICKS, Grid, Level, Run, align
from cmvsd.media.hls.loading import Listed, Playlists
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.hls.syntax import broken
from cmvsd.media.presentation import MAX_PARTS
from cmvsd.media.tracks.manifest import Encoding
from cmvsd.media.tracks.period import MAX_RIDERS, PlayedPeriod
from cmvsd.media.tracks.rendition import ASSUMED_BPS, Rendition
from cmvsd.media.tracks.segments import Segments

MAX_DATE_OFFSET_S = 120  # between the starts of two recordings of one stream
_PREAMBLE = 6  # parts, for both tracks: initialization, its key, and the first segment's key


def played_periods(playlists: Playlists) -> list[PlayedPeriod]:
    """Adds to their notes. Raises MediaError."""
    ladder = [level for level in playlists.ladder if level.playlist.ended]
    audio = playlists.audio
    for listed in (*ladder, audio) if audio else ladder:
        listed.playlist.check(playlists.query_from)
    leader = max((level.playlist for level in ladder), key=lambda each: len(each.breaks))
    pictures = [_runs(level.playlist, leader, at_cuts=True) for level in ladder]
    sounds = _runs(audio.playlist, leader, at_cuts=False) if audio else None
    if any(level.playlist.gaps for level in (*ladder, audio) if level):
        playlists.notes.append("The playlist marks some of its segments as missing.")

    played: list[PlayedPeriod] = []
    position_s = Fraction()
    for place, runs in enumerate(zip(*pictures, strict=True)):
        encodings = {run: level.encoding for run, level in zip(runs, ladder, strict=True) if run}
        grid = align(list(encodings), sounds[place] if sounds else None)
        if len(grid.bounds) < len(encodings):
            count = len(grid.bounds)
            used = "one fixed level" if count == 1 else f"{count} of {len(encodings)} levels"
            playlists.notes.append(
                f"The levels are not all cut at the same times, so the video plays at {used}."
            )
        if not (levels := renditions_of(grid, encodings, playlists.query_from)):
            continue
        sound = sound_of(audio, sounds[place], grid, playlists) if audio and sounds else None
        last, ticks = place == len(leader.breaks), grid.cuts[-1] - min(grid.cuts[0], 0)
        period = PlayedPeriod(
            levels,
            sound,
            number=len(played),
            position_s=position_s,
            declared_s=None if last else Fraction(ticks, TICKS_PER_S),
            last=last,
        )
        if period:
            played.append(period)
            position_s += period.duration_s
    if not played:
        raise broken("it has no segments")
    return played


def _runs(playlist: MediaPlaylist, leader: MediaPlaylist, *, at_cuts: bool) -> list[Run]:
    """One for each of the leader's Periods. A playlist that marks others is parted by time."""
    leading = [Run(leader, *ends) for ends in pairwise([0, *leader.breaks, len(leader)])]
    if len(playlist.breaks) == len(leader.breaks):
        runs = [Run(playlist, *ends) for ends in pairwise([0, *playlist.breaks, len(playlist)])]
        runs[0] = replace(runs[0], offset=_dated_offset(runs[0], leading[0], at_cuts))
        return runs
    starts = [leader.starts[run.first] for run in leading]
    firsts = [min(bisect_left(playlist.starts, t - SLACK_TICKS), len(playlist)) for t in starts]
    return [
        Run(playlist, first, stop, playlist.starts[first] - start)
        for (first, stop), start in zip(pairwise([*firsts, len(playlist)]), starts, strict=True)
    ]


def _dated_offset(run: Run, leading: Run, at_cuts: bool) -> int:
    """Recordings of one live stream may begin at different times. But tracks that were packaged
    one after another have different dates too, so a date counts only where more speaks for it.
    """
    own_s, leading_s = run.playlist.date_s(0), leading.playlist.date_s(0)
    if own_s is None or leading_s is None or not 0 < abs(own_s - leading_s) <= MAX_DATE_OFFSET_S:
        return 0
    offset = round((own_s - leading_s) * TICKS_PER_S)
    uneven = abs(run.cuts[-1] - leading.cuts[-1]) > END_SLACK_TICKS
    if not at_cuts:
        return offset if uneven else 0
    cuts = leading.cuts if offset > 0 else run.cuts
    fits = any(abs(cut - abs(offset)) <= SLACK_TICKS for cut in cuts)
    renumbered = run.playlist.media_sequence != leading.playlist.media_sequence
    return offset if fits and (uneven or renumbered) else 0


def renditions_of(grid: Grid, encodings: dict[Run, Encoding], query_from: str) -> list[Rendition]:
    if not (timeline := grid.timeline()):
        return []
    renditions = []
    for run in grid.bounds:
        encoding = encodings[run]
        bandwidth = encoding.bandwidth or ASSUMED_BPS[encoding.content]
        segments = Segments(
            (run.playlist.url,),
            None,
            timeline,
            TICKS_PER_S,
            min(grid.cuts[0], 0) if encoding.content == "video" else 0,
            nominal=True,
            floating=True,
            cuts=Level(grid, run, timeline, bandwidth, query_from),
        )
        renditions.append(Rendition(encoding, segments))
    return renditions


def sound_of(audio: Listed, run: Run, pictures: Grid, playlists: Playlists) -> Rendition | None:
    if not run:
        return None
    run = replace(run, offset=run.offset - min(pictures.cuts[0], 0))
    renditions = renditions_of(align([run]), {run: audio.encoding}, playlists.query_from)
    if not renditions:
        return None
    longest = max(end - start for start, end in pairwise(pictures.cuts))
    room = (MAX_PARTS - _most_parts(pictures) - _PREAMBLE) // run.playlist.parts_each
    if any(level.playlist.gaps for level in pictures.bounds):
        room = max(room - 2 * MAX_RIDERS, 1)
    if renditions[0].segments.timeline.crowded(room, longest):
        raise MediaError("The sound is cut far finer than the picture. Try another video.")
    return renditions[0]


def _most_parts(grid: Grid) -> int:
    def pieces(bounds: Sequence[int]) -> int:
        return 1 if isinstance(bounds, range) else max(b - a for a, b in pairwise(bounds))

    return max(pieces(bounds) * run.playlist.parts_each for run, bounds in grid.bounds.items())
