"""Live playlists as a Manifest that can be followed: each discontinuity begins a Period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import cast

from cmvsd.media.errors import MediaError
from cmvsd.media.hls.alignment import END_SLACK_TICKS, Run, align
from cmvsd.media.hls.loading import FIRST_LEVELS, Listed, Playlists, refetch, spread
from cmvsd.media.hls.periods import renditions_of, sound_of
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.hls.sliding import MAX_APART_SEGMENTS, Placed, beside, continued, estimated
from cmvsd.media.hls.subtitles import playlist_tracks
from cmvsd.media.live.listing import out_of_step
from cmvsd.media.presentation import SubtitleTrack
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.manifest import Encoding, Manifest, Memory, Period, Updates
from cmvsd.media.tracks.rendition import Rendition

# Every level's playlist is fetched again for each segment, so a long window leaves room for few.
REFRESH_BYTES_PER_S = 64_000  # before compression
LEAST_LEVELS = 2
REST_REFRESHES = 15  # for which a playlist that has failed is left out, as it delays the others
_LINE_BYTES = 20  # for each segment, besides its URL
_BREAKS, _LEADER = "breaks", "leader"


def live_manifest(playlists: Playlists, url: str) -> Manifest:
    """From the playlists as they were first loaded. `url` is the one that was named."""
    playlist = playlists.ladder[0].playlist
    size_bytes = sum(map(len, playlist.references)) + _LINE_BYTES * len(playlist)
    room = int(REFRESH_BYTES_PER_S * max(playlist.target_duration_s, 1) / max(size_bytes, 1))
    room -= playlists.audio is not None
    ladder = spread(playlists.ladder, min(max(room, LEAST_LEVELS), FIRST_LEVELS))
    return _manifest(replace(playlists, ladder=ladder), url, {}, ended=not playlists.live)


def _manifest(
    playlists: Playlists, url: str, resting: Mapping[Encoding, tuple[int, str]], *, ended: bool
) -> Manifest:
    """`resting` has the tracks that failed: for how many more refreshes, and why."""
    tracks = [*playlists.ladder, *filter(None, [playlists.audio])]
    working = [each for each in tracks if each.encoding not in resting]

    def reload() -> Reading[Manifest]:
        rests = {track: (left - 1, why) for track, (left, why) in resting.items() if left > 1}
        outcomes = yield from refetch([t for t in tracks if t.encoding not in rests], playlists)
        fresh = {track: new for track, new in outcomes.items() if isinstance(new, MediaPlaylist)}
        faults = {track: new for track, new in outcomes.items() if isinstance(new, MediaError)}
        if not any(level.encoding in fresh for level in playlists.ladder):
            raise next(iter(faults.values()))
        for track, fault in faults.items():  # the picture waits for its sound, so that has no rest
            rests[track] = (1 if track.content == "audio" else REST_REFRESHES, str(fault))
        newer = [Listed(track, fresh.get(track, old)) for track, old in tracks]
        count = len(playlists.ladder)
        following = replace(playlists, ladder=newer[:count], audio=next(iter(newer[count:]), None))
        # They do not all end at the same instant.
        over = all(each.ended for each in fresh.values()) or not playlists.live
        return _manifest(following, url, rests, ended=over)

    def periods_at(_: Fraction | None, memory: Memory) -> tuple[Period, ...]:
        levels = [each for each in playlists.ladder if each in working and len(each.playlist)]
        faults = [f"A playlist of the stream has failed. {why}" for _, why in resting.values()]
        notes = (*playlists.notes, *faults[:1])
        return _periods(levels, playlists, memory, notes) if levels else ()

    for each in working:
        each.playlist.check(playlists.query_from)
    updates = Updates(
        url,
        periods_at,
        delay_s=_delay_s(working[0].playlist),
        subtitles=partial(_subtitles, playlists),
        reload=reload,
    )
    return Manifest(url, not ended, (), updates)


def _subtitles(
    playlists: Playlists, periods: Sequence[Bounds], shift_s: Fraction, memory: Memory
) -> list[SubtitleTrack]:
    leader = cast(Placed, memory[_LEADER])

    def place(playlist: MediaPlaylist) -> float:
        offset = beside(playlist, leader, None, level=False).offset
        return float(Fraction(offset, TICKS_PER_S) + shift_s)

    return playlist_tracks(playlists, periods, place)


def _delay_s(playlist: MediaPlaylist) -> float:
    """6.3.3: three of the longest segments, unless it says otherwise."""
    longest_s = max(playlist.durations[-20:], default=0) / TICKS_PER_S
    before_end_s = -min(playlist.start_offset_s or 0, 0)
    return before_end_s or playlist.hold_back_s or 3 * longest_s


def _periods(
    levels: list[Listed], playlists: Playlists, memory: Memory, notes: tuple[str, ...]
) -> tuple[Period, ...]:
    def name(track: Encoding) -> tuple[object, ...]:
        """Its URL may change from one opening to the next, and a lone playlist's bitrate too."""
        return (track.content, track.bandwidth, track.height) if playlists.master else ()

    def before(track: Listed) -> Placed | None:
        return cast(Placed | None, memory.get(name(track.encoding)))

    first = next((each for each in levels if continued(each.playlist, before(each))), levels[0])
    leader = continued(first.playlist, before(first))
    known = cast(Sequence[int], memory.get(_BREAKS, ()))
    if leader is None:  # nothing carries over, so a new Period begins
        leader, known = estimated(first.playlist, before(first)), ()
        memory.clear()
    earlier = max((tick for tick in known if tick <= leader.offset), default=None)
    opening = leader.offset if earlier is None else earlier
    if leader.breaks[:1] == [leader.offset] and leader.offset - opening > END_SLACK_TICKS:
        opening = leader.offset
    starts = [opening, *(tick for tick in leader.breaks if tick > leader.offset)]

    placed = {
        each.encoding: beside(each.playlist, leader, before(each), level=True) for each in levels
    } | {first.encoding: leader}
    sound = None
    if (audio := playlists.audio) and len(audio.playlist):
        sound = beside(audio.playlist, leader, before(audio), level=False)
        memory[name(audio.encoding)] = sound
    memory.update({name(track): each for track, each in placed.items()})
    memory[_BREAKS], memory[_LEADER] = starts, leader

    edge = max(each.end for each in placed.values())
    lag = 3 * max(leader.playlist.durations[-MAX_APART_SEGMENTS:]) // 2
    placed = {track: each for track, each in placed.items() if each.end >= edge - lag}
    periods = []
    for start, end in pairwise([*starts, None]):
        assert start is not None
        runs = _shared(placed, start, end)
        if not runs:
            continue
        grid = align(list(runs))
        ladder = renditions_of(grid, runs, playlists.query_from)
        sounds = []
        if audio and sound and ladder:
            run = sound.run(start, end, start)
            sounds = list(filter(None, [sound_of(audio, run, grid, playlists)]))
        if end is None and 0 < len(ladder) < len(levels):
            notes = (*notes, out_of_step(len(ladder), len(levels)))
        tracks = [_located(each) for each in (*ladder, *sounds)]
        periods.append(
            Period(
                None if end is None else Fraction(end - start, TICKS_PER_S),
                video=tuple(each for each in tracks if each.content == "video"),
                audio=tuple(each for each in tracks if each.content == "audio"),
                remote=False,
                name=str(start),
                notes=notes,
                start_s=Fraction(start, TICKS_PER_S),
            )
        )
    return tuple(periods)


def _shared(placed: dict[Encoding, Placed], start: int, end: int | None) -> dict[Run, Encoding]:
    """The levels' segments in one Period, from the first cut that they all have to the last."""
    leading = next(iter(placed.values()))
    whole = leading.run(start, end, 0)
    levels = list(placed.values())

    def is_shared(tick: int) -> bool:
        return all(each.cut_near(tick) is not None for each in levels)

    cuts = whole.cuts
    begin = next(filter(is_shared, cuts), None)
    stop = next(filter(is_shared, reversed(cuts)), None)
    if begin is None or stop is None or begin == stop:
        # A level that is cut at other times must not keep the others from playing.
        rest = dict(list(placed.items())[:-1])
        return _shared(rest, start, end) if rest and whole and end is None else {}
    over = end is not None or all(each.playlist.ended for each in levels)
    last = end if over and cuts[-1] - stop <= max(whole.durations) else stop
    runs = {each.run(begin, last, start): track for track, each in placed.items()}
    return {run: track for run, track in runs.items() if run}


def _located(rendition: Rendition) -> Encoding:
    return replace(rendition.source, locate=lambda: rendition.segments)
