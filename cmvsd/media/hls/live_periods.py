"""One refresh of a live stream's playlists, as Periods: each discontinuity begins one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, cast

from cmvsd.media.hls.alignment import END_SLACK_TICKS, Run, align
from cmvsd.media.hls.loading import Listed, Playlists
from cmvsd.media.hls.periods import renditions_of, sound_of
from cmvsd.media.hls.playlist import TICKS_PER_S, MediaPlaylist
from cmvsd.media.hls.sliding import MAX_APART_SEGMENTS, Placed, beside, continued, estimated
from cmvsd.media.hls.subtitles import Placing
from cmvsd.media.live.listing import out_of_step
from cmvsd.media.tracks.manifest import Encoding, Memory, Period
from cmvsd.media.tracks.rendition import Rendition

_LAYOUT = "layout"


class _Name(NamedTuple):
    """What a level is known by when the stream is opened anew.

    Its URL will not do, nor its bitrate, which some servers compute afresh for each request.
    """

    height: int
    place: int  # among those of that height


@dataclass(frozen=True, slots=True)
class _Layout:
    """Where the playlists lie on the stream's clock. It is kept from one refresh to the next."""

    leader: Placed  # the level by which the others are placed
    starts: Sequence[int]  # the tick at which each Period begins
    levels: Mapping[_Name, Placed] = field(default_factory=dict)  # each as it was last seen
    sound: Placed | None = None
    bandwidths: Mapping[_Name, int] = field(default_factory=dict)  # as they were first stated


def live_periods(
    levels: Sequence[Listed], playlists: Playlists, memory: Memory, notes: tuple[str, ...]
) -> tuple[Period, ...]:
    """Returns the Periods of these levels, none of them empty, and brings the memory up to date."""
    names = _names(playlists.ladder)
    named = {names[level.encoding]: level for level in levels}
    layout = _lay_out(named, playlists.audio, cast(_Layout | None, memory.get(_LAYOUT)))
    memory[_LAYOUT] = layout
    placed = {
        replace(level.encoding, bandwidth=layout.bandwidths[name]): layout.levels[name]
        for name, level in named.items()
    }
    edge = max(each.end for each in placed.values())
    lag = 3 * max(layout.leader.playlist.durations[-MAX_APART_SEGMENTS:]) // 2
    in_step = {track: each for track, each in placed.items() if each.end >= edge - lag}

    periods = []
    for start, end in zip(layout.starts, [*layout.starts[1:], None], strict=True):
        ladder, sound = _renditions(in_step, layout.sound, start, end, playlists)
        if not ladder:
            continue
        if end is None and len(ladder) < len(levels):
            notes = (*notes, out_of_step(len(ladder), len(levels)))
        periods.append(_period([*ladder, sound] if sound else ladder, start, end, notes))
    return tuple(periods)


def placing(memory: Memory, shift_s: Fraction) -> Placing:
    """Returns what places a playlist of subtitles beside the levels."""
    leader = cast(_Layout, memory[_LAYOUT]).leader

    def place(playlist: MediaPlaylist) -> float:
        offset = beside(playlist, leader, None, level=False).offset
        return float(Fraction(offset, TICKS_PER_S) + shift_s)

    return place


def _names(ladder: Sequence[Listed]) -> dict[Encoding, _Name]:
    names: dict[Encoding, _Name] = {}
    for track, _ in ladder:
        place = sum(name.height == track.height for name in names.values())
        names[track] = _Name(track.height, place)
    return names


def _lay_out(
    levels: Mapping[_Name, Listed], audio: Listed | None, before: _Layout | None
) -> _Layout:
    leading, layout = _lead(levels, before)
    placed = dict(layout.levels)
    for name, level in levels.items():
        placed[name] = beside(level.playlist, layout.leader, placed.get(name), level=True)
    placed[leading] = layout.leader
    sound = None
    if audio and len(audio.playlist):
        sound = beside(audio.playlist, layout.leader, layout.sound, level=False)
    bandwidths = {name: level.encoding.bandwidth for name, level in levels.items()}
    if before:
        bandwidths.update(before.bandwidths)
    return replace(layout, levels=placed, sound=sound, bandwidths=bandwidths)


def _lead(levels: Mapping[_Name, Listed], before: _Layout | None) -> tuple[_Name, _Layout]:
    """Place the first level that carries on from its last copy. The others keep their old places.

    If none does, nothing carries over, and a new Period begins.
    """
    if before:
        for name, level in levels.items():
            if leader := continued(level.playlist, before.levels.get(name)):
                return name, replace(before, leader=leader, starts=_starts(leader, before.starts))
    name, level = next(iter(levels.items()))
    last_copy = before.levels.get(name, before.leader) if before else None
    leader = estimated(level.playlist, last_copy)
    return name, _Layout(leader, _starts(leader, ()))


def _starts(leader: Placed, known: Sequence[int]) -> list[int]:
    """The first Period began at one of the `known` ticks, which the window may have left behind."""
    opening = max((tick for tick in known if tick <= leader.offset), default=leader.offset)
    if leader.breaks[:1] == [leader.offset] and leader.offset - opening > END_SLACK_TICKS:
        opening = leader.offset
    return [opening, *(tick for tick in leader.breaks if tick > leader.offset)]


def _renditions(
    levels: dict[Encoding, Placed],
    sound: Placed | None,
    start: int,
    end: int | None,
    playlists: Playlists,
) -> tuple[list[Rendition], Rendition | None]:
    """Returns the ladder and the sound of one Period."""
    runs = _shared(levels, start, end)
    if not runs:
        return [], None
    grid = align(list(runs))
    ladder = renditions_of(grid, runs, playlists.query_from)
    if not (ladder and sound and playlists.audio):
        return ladder, None
    return ladder, sound_of(playlists.audio, sound.run(start, end, start), grid, playlists)


def _period(
    renditions: Sequence[Rendition], start: int, end: int | None, notes: tuple[str, ...]
) -> Period:
    tracks = [_located(each) for each in renditions]
    return Period(
        None if end is None else Fraction(end - start, TICKS_PER_S),
        video=tuple(each for each in tracks if each.content == "video"),
        audio=tuple(each for each in tracks if each.content == "audio"),
        remote=False,
        name=str(start),
        notes=notes,
        start_s=Fraction(start, TICKS_PER_S),
    )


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
