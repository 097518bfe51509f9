"""One Period as it is played: where it begins and ends, and where only its sound goes on."""

import itertools
from collections.abc import Iterator, Sequence
from fractions import Fraction

from cmvsd.media.errors import broken
from cmvsd.media.presentation import Ending
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.rendition import Rendition
from cmvsd.media.tracks.segments import Segments
from cmvsd.media.tracks.stretch import ROUNDING_S, Stretch

ALIGNMENT_S = Fraction(1, 8)  # levels at different frame rates are cut up to a frame apart
ALIGNMENT_SAMPLES = 16
LATE_START_S = 1  # a longer wait with neither picture nor sound is skipped
MAX_RIDERS = 3  # audio segments in a hole in the picture that travel with the picture beside it
MAX_HOLES = 1_000  # longer than that, in one Period

_Interval = tuple[Fraction, Fraction]


def aligned(one: Rendition, other: Rendition) -> bool:
    """Whether segment n of one level may be followed by segment n + 1 of the other."""
    a, b = one.segments, other.segments
    if abs(len(a) - len(b)) > 1:  # one may end in a sliver that the other lacks
        return False
    if (a.timeline, a.timescale, a.origin) == (b.timeline, b.timescale, b.origin):
        return True
    last = min(len(a), len(b)) - 1
    samples = {last * step // ALIGNMENT_SAMPLES for step in range(ALIGNMENT_SAMPLES + 1)}
    apart_s = max(abs(a.start_s(i) - b.start_s(i)) for i in samples)
    return apart_s <= ALIGNMENT_S and abs(a.end_s(len(a) - 1) - b.end_s(len(b) - 1)) <= 1


class PlayedPeriod:
    """It lasts as long as either track does. In a long hole in the picture, the sound becomes the
    ladder, so that it is bought piece by piece like any other video.
    """

    def __init__(
        self,
        ladder: Sequence[Rendition],
        audio: Rendition | None,
        *,
        number: int,
        position_s: Fraction,
        declared_s: Fraction | None,
        last: bool,
    ) -> None:
        video = min(ladder, key=len).segments
        begin_s, end_s = _cut(_extent(video), declared_s, last and not video.nominal)
        # There is an audio track, but none of it falls within the picture.
        self.silent = audio is not None and not _has_any(audio.segments, begin_s, end_s)
        audio = None if self.silent else audio
        if audio and _has_any(video, begin_s, end_s):
            begin_s, end_s = _widen((begin_s, end_s), audio.segments, declared_s)

        solos = _solos(video, audio.segments, begin_s, end_s) if audio else []
        edges_s = [begin_s, *itertools.chain.from_iterable(solos), end_s]
        self.stretches: list[Stretch] = []
        for place, (from_s, to_s) in enumerate(itertools.pairwise(edges_s)):
            solo = audio if place % 2 else None
            inner: Ending = None if solo else "picture"
            ending: Ending = inner if to_s < end_s else "video" if last else "period"
            bounds = Bounds(number, position_s - begin_s, from_s, to_s, ending)
            stretch = Stretch([solo], None, bounds) if solo else Stretch(ladder, audio, bounds)
            if stretch:
                self.stretches.append(stretch)
        self.bounds = Bounds(number, position_s - begin_s, begin_s, end_s, None)
        self.duration_s = end_s - begin_s if self.stretches else Fraction()

    def __bool__(self) -> bool:
        return bool(self.stretches)


def _extent(track: Segments) -> _Interval:
    first_s = track.start_s(0)
    return first_s if first_s > LATE_START_S else Fraction(), track.end_s(len(track) - 1)


def _cut(extent: _Interval, declared_s: Fraction | None, lenient: bool) -> _Interval:
    """Where it is `lenient`, a rounded total does not cost the video its last frames."""
    begin_s, end_s = extent
    if declared_s is not None and end_s > begin_s + declared_s + (ROUNDING_S if lenient else 0):
        return begin_s, begin_s + declared_s
    return extent


def _widen(picture: _Interval, sound: Segments, declared_s: Fraction | None) -> _Interval:
    """Take in the sound before and after the picture, as far as the declared duration has room."""
    begin_s, end_s = picture
    sound_begin_s, sound_end_s = _extent(sound)
    if declared_s is None or end_s - sound_begin_s <= declared_s + ROUNDING_S:
        begin_s = min(begin_s, sound_begin_s)
    _, sound_end_s = _cut((begin_s, sound_end_s), declared_s, lenient=False)
    return begin_s, sound_end_s if sound_end_s > end_s + ROUNDING_S else end_s


def _has_any(track: Segments, begin_s: Fraction, end_s: Fraction) -> bool:
    first = track.timeline.first_ending_after(track.tick(begin_s))
    return first < min(track.timeline.count_before(track.tick(end_s)), len(track))


def _solos(video: Segments, sound: Segments, begin_s: Fraction, end_s: Fraction) -> list[_Interval]:
    """The long holes in the picture, narrowed to whole audio segments."""
    solos = []
    for from_s, to_s in _holes(video, begin_s, end_s):
        first = sound.timeline.count_before(sound.tick(from_s))
        stop = min(sound.timeline.first_ending_after(sound.tick(to_s)), len(sound))
        if stop - first > MAX_RIDERS:
            from_s = from_s if from_s == begin_s else sound.start_s(first)
            solos.append((from_s, to_s if to_s == end_s else sound.end_s(stop - 1)))
            if len(solos) > MAX_HOLES:
                raise broken(f"its picture has over {MAX_HOLES:,} long gaps")
    return solos


def _holes(video: Segments, begin_s: Fraction, end_s: Fraction) -> Iterator[_Interval]:
    from_s = begin_s
    for start, end in video.timeline.unbroken(len(video)):
        if video.seconds(start) >= end_s:
            break
        if video.seconds(start) > from_s:
            yield from_s, video.seconds(start)
        from_s = max(from_s, video.seconds(end))
    if from_s < end_s:
        yield from_s, end_s
