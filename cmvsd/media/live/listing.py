"""What one copy of a live manifest lets a viewer play: whole segments, in every chosen track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from cmvsd.media.choice import Preferences, choose
from cmvsd.media.errors import broken
from cmvsd.media.presentation import Ending
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.manifest import Encoding, Period
from cmvsd.media.tracks.period import ALIGNMENT_S
from cmvsd.media.tracks.rendition import Rendition
from cmvsd.media.tracks.segments import IndexedFile, Segments
from cmvsd.media.tracks.stretch import ROUNDING_S, Stretch

MAX_LAG_SEGMENTS = 3  # sound that is listed further behind is not waited for; nor a level, at half
# Sound that starts this little before a segment goes with it. With the one before, that one
# could not be bought until a whole segment later.
SOUND_LEAD_S = Fraction(1, 4)


@dataclass(frozen=True, slots=True)
class ListedPeriod:
    """Times are from the Period's start."""

    source: Period
    ladder: tuple[Rendition, ...]
    audio: Rendition | None
    begin_s: Fraction
    end_s: Fraction
    ending: Ending

    @property
    def zero_s(self) -> Fraction:
        """Where its media's time 0 lies on the stream's clock. That holds as the window moves."""
        return self.source.start_s + self.ladder[0].segments.seconds(0)

    def stretch(self, number: int, shift_s: Fraction) -> Stretch:
        offset_s = self.source.start_s + shift_s
        bounds = Bounds(number, offset_s, self.begin_s, self.end_s, self.ending, SOUND_LEAD_S)
        return Stretch(self.ladder, self.audio, bounds)


def list_periods(
    periods: Sequence[Period], url: str, preferences: Preferences, notes: list[str], *, ended: bool
) -> list[ListedPeriod]:
    """Those that have a segment to play. Raises MediaError, and NeedsClockError."""
    chosen = []
    for period in periods:
        if not (period.video or period.audio) or period.duration_s == 0:
            continue
        choice = choose(period, preferences)
        query_from = url if preferences.forward_query else ""
        ladder = [r for track in choice.ladder if (r := _rendition(track, url, query_from))]
        if ladder:
            audio = _rendition(choice.audio, url, query_from) if choice.audio else None
            chosen.append((period, _in_step(ladder, notes), audio))
            notes += (*period.notes, *choice.notes)
    listed = []
    for place, (period, ladder, audio) in enumerate(chosen, 1):
        closed = ended or place < len(chosen)
        each = _bounded(period, ladder, audio, closed=closed)
        if each.end_s > each.begin_s:
            listed.append(each)
    if listed and (ended or (listed[-1].ending and listed[-1].source.last)):
        listed[-1] = replace(listed[-1], ending="video")
    return listed


def _rendition(track: Encoding, url: str, query_from: str) -> Rendition | None:
    segments = track.locate()
    if isinstance(segments, IndexedFile):
        raise broken("a live track is one indexed file, which cmvsd plays only on demand")
    query_from = url if track.wants_query else query_from
    return Rendition(track, segments, query_from) if len(segments) else None


def _end_s(track: Segments) -> Fraction:
    return track.end_s(len(track) - 1)


def _available_until_s(track: Segments, period: Period) -> Fraction:
    """Returns the end of the last segment that is whole. A timeline may list later ones."""
    if track.nominal or _end_s(track) <= period.available_s:
        return _end_s(track)
    return track.start_s(track.timeline.first_ending_after(track.tick(period.available_s)))


def _lag_s(track: Segments) -> Fraction:
    return MAX_LAG_SEGMENTS * Fraction(track.timeline.longest, track.timescale)


def _in_step(levels: list[Rendition], notes: list[str]) -> list[Rendition]:
    """The largest set of levels that are cut at the same times, and listed about as far."""
    edge_s = max(_end_s(level.segments) for level in levels)
    groups: list[list[Rendition]] = []
    for level in sorted(levels, key=lambda level: level.bandwidth):
        if _end_s(level.segments) < edge_s - _lag_s(level.segments) / 2:
            continue
        if group := next((g for g in groups if _aligned(g[0].segments, level.segments)), None):
            group.append(level)
        else:
            groups.append([level])
    ladder = max(groups, key=len)
    if len(ladder) < len(levels):
        notes.append(out_of_step(len(ladder), len(levels)))
    return ladder


def out_of_step(played: int, offered: int) -> str:
    return f"The levels are not all in step, so the stream plays at {played} of {offered}."


def _aligned(a: Segments, b: Segments) -> bool:
    """Whether they have the same segments, in the time that both cover."""
    begin_s, end_s = max(a.start_s(0), b.start_s(0)), min(_end_s(a), _end_s(b))
    if end_s - begin_s <= 2 * ALIGNMENT_S:
        return False
    (a_first, a_last), (b_first, b_last) = (
        (
            track.timeline.first_ending_after(track.tick(begin_s + ALIGNMENT_S)),
            track.timeline.count_before(track.tick(end_s - ALIGNMENT_S)) - 1,
        )
        for track in (a, b)
    )
    return (
        a_last - a_first == b_last - b_first >= 0
        and abs(a.start_s(a_first) - b.start_s(b_first)) <= ALIGNMENT_S
        and abs(a.start_s(a_last) - b.start_s(b_last)) <= ALIGNMENT_S
    )


def _bounded(
    period: Period, ladder: list[Rendition], audio: Rendition | None, *, closed: bool
) -> ListedPeriod:
    video = ladder[0].segments
    from_s = max(period.expired_s, *(level.segments.start_s(0) - ALIGNMENT_S for level in ladder))
    to_s = min(_end_s(level.segments) for level in ladder) + ALIGNMENT_S
    if period.available_s < _end_s(video) and not video.nominal:
        to_s, closed = min(to_s, period.available_s), False
    if audio and not closed:
        sound_s = _available_until_s(audio.segments, period)
        if sound_s > to_s - _lag_s(audio.segments):
            to_s = min(to_s, sound_s + SOUND_LEAD_S)
    timeline = video.timeline
    first = max(
        timeline.count_before(video.tick(from_s)), timeline.first_ending_after(video.origin)
    )
    stop = min(timeline.first_ending_after(video.tick(to_s)), len(video))
    if first >= stop:
        return ListedPeriod(period, tuple(ladder), audio, Fraction(), Fraction(), None)
    begin_s, end_s = max(Fraction(), video.start_s(first)), video.end_s(stop - 1)
    if period.duration_s is not None and end_s > period.duration_s - ROUNDING_S:
        closed, end_s = True, min(end_s, period.duration_s)
    return ListedPeriod(period, tuple(ladder), audio, begin_s, end_s, "period" if closed else None)
