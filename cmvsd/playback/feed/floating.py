"""From a segment's bytes to its frames, where the manifest does not say what their timestamps mean.

So it is in HLS. Picture and sound share one clock, which starts anywhere, wraps, and may jump with
or without warning; and the listed lengths are rounded. So the frames keep their own spacing, and
one shift puts all tracks on the output clock. At a new Period or a jump, that shift is chosen anew
such that the picture goes on exactly where it ended.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from cmvsd.errors import Notice
from cmvsd.media.containers import mp4
from cmvsd.media.containers.samples import Sample, check_count
from cmvsd.media.containers.streams import walking
from cmvsd.media.containers.streams.reader import WRAP_S, Carry, Contents, read_contents
from cmvsd.media.presentation import LoadedSegment, Role, Segment, Span, Track
from cmvsd.media.sniff import is_mp4
from cmvsd.playback.feed import faults
from cmvsd.playback.feed.placement import TOLERANCE_S, extent, runs
from cmvsd.playback.feed.unpacking import MAX_VOID_S, Frames, checked, sound_spans

JUMP_S = 1.0  # a shorter step forward is a few missing pictures
SOUND_SLACK_S = 10.0  # sound that is further from its place has a clock of its own
_TOUCHING_S = 0.001


@dataclass(slots=True)
class _Lead:
    """How the last segment of the ladder ended."""

    track: Track | None = None
    listed: Span = field(default_factory=lambda: Span(-math.inf, -math.inf))
    shift_s: float | None = None  # added to the timestamps; None at the start of a Period
    drift_s: float = 0.0  # how long after its listed end it ended
    shortfall_s: float = 0.0  # by which it was shorter than listed
    carry: Carry = field(default_factory=Carry)
    decoding: bool = False  # a key frame has come
    held: Sample | None = None  # its last picture, which may go on in the next segment


@dataclass(slots=True)
class _Sound:
    """How the last piece of sound ended."""

    listed_end_s: float = -math.inf
    end_s: float = -math.inf
    shift_s: float | None = None
    carry: Carry = field(default_factory=Carry)


class FloatingUnpacker:
    def __init__(self, warn: Callable[[Notice], None]) -> None:
        self.period: int | None = None
        self._warn = warn
        self._lead, self._sound = _Lead(), _Sound()
        self._earlier: LoadedSegment | None = None

    def sound_of(self, loaded: LoadedSegment) -> list[Sample]:
        """It comes with the next segment's, as only the picture can place it."""
        self._earlier = loaded
        return []

    def unpack(self, loaded: LoadedSegment) -> Frames:
        """Raises MediaError, and is then as it was before."""
        segment, track, before = loaded.segment, loaded.segment.ladder[loaded.level], self._lead
        listed = segment.span or Span(segment.start_s, segment.end_s)
        same_period = segment.period == self.period
        adjoins = same_period and abs(listed.start_s - before.listed.end_s) < _TOUCHING_S
        continues = adjoins and track == before.track
        main = _read_ladder(loaded, before.carry if continues else Carry())
        pictures = [sample for sample in main.samples if sample.format.video]
        muxed = [] if segment.audio else [s for s in main.samples if not s.format.video]

        # Variants with their own sound are often packaged one by one, each with its own clock.
        rejoins = adjoins and not continues and bool(pictures) and not segment.audio
        keeps_clock = same_period and main.timed and not rejoins
        lead = replace(before, track=track, listed=listed, carry=main.carry, held=None)
        lead.shift_s = lead.shift_s if keeps_clock else None
        leading, shifts_s = _place_lead(pictures or muxed, lead)
        span = extent(leading) if leading else Span(*(at_s + lead.drift_s for at_s in listed))
        sound = replace(self._sound) if same_period else _Sound()
        if segment.audio:
            sounds = self._unpack_sounds(loaded, sound, shifts_s, before.drift_s)
        elif pictures:
            sounds = _place_sound(muxed, span.start_s, shifts_s, sound)
        else:
            sounds = leading
        lead.drift_s = span.end_s - listed.end_s
        lead.shortfall_s = max(0.0, listed.end_s - listed.start_s - (span.end_s - span.start_s))

        pictures = _decodable(leading, continues and before.decoding) if pictures else []
        late = _completed(before.held, main)
        lead.decoding = bool(pictures)
        if main.carry.picture and pictures and not segment.ending:
            lead.held = pictures.pop()
        if continues:
            pictures, late = late + pictures, []
        self.period, self._lead, self._sound, self._earlier = segment.period, lead, sound, None
        self._report(segment, main)
        start_s = span.start_s - max(0.0, listed.start_s - segment.start_s)
        end_s = _end_s(segment, listed, span.end_s, sound.end_s)
        return Frames(pictures, sounds, start_s, end_s, -(lead.shift_s or 0.0), late=late)

    def _unpack_sounds(
        self, loaded: LoadedSegment, sound: _Sound, shifts_s: list[float], drift_s: float
    ) -> list[Sample]:
        sounds: list[Sample] = []
        for each in (self._earlier, loaded):
            if each is None or each.segment.period != loaded.segment.period:
                continue
            pieces = list(_pieces(each, Role.AUDIO_INIT, Role.AUDIO))
            spans = sound_spans(each.segment, len(pieces))
            for (init, data), listed in zip(pieces, spans, strict=False):
                continues = abs(listed.start_s - sound.listed_end_s) < _TOUCHING_S
                piece = _read(init, data, sound.carry if continues else Carry())
                own = [sample for sample in piece.samples if not sample.format.video]
                if not own:
                    self._warn(faults.empty_segment("sound", listed.start_s))
                if not piece.timed:
                    sound.shift_s = None
                due_s = sound.end_s if continues else listed.start_s + drift_s
                sounds += _place_sound(own, due_s, shifts_s if piece.timed else [], sound)
                check_count(len(sounds))
                sound.listed_end_s, sound.carry = listed.end_s if own else -math.inf, piece.carry
        return sounds

    def _report(self, segment: Segment, main: Contents) -> None:
        if not main.samples:
            content = "picture" if segment.audio else "media"
            self._warn(faults.empty_segment(content, segment.start_s))
        if main.other_sound and not segment.audio:
            self._warn(faults.sound_unplayable(main.other_sound))


def _pieces(loaded: LoadedSegment, init_role: Role, role: Role) -> Iterator[tuple[bytes, bytes]]:
    """Each with the initialization segment that last came before it."""
    init = b""
    for kind, data in loaded.pieces:
        if kind is init_role:
            init = data
        elif kind is role:
            yield init, data


def _read_ladder(loaded: LoadedSegment, carry: Carry) -> Contents:
    """A level that is cut finer than the others has several pieces, which are read as one."""
    pieces = list(_pieces(loaded, Role.VIDEO_INIT, Role.VIDEO)) or [(b"", b"")]
    first = last = _read(*pieces[0], carry)
    samples = first.samples
    for init, data in pieces[1:]:
        last = _read(init, data, last.carry)
        if last.completed:
            place = max(place for place, sample in enumerate(samples) if sample.format.video)
            samples[place] = samples[place]._replace(data=last.completed)
        samples += last.samples
        check_count(len(samples))
    return replace(first, samples=samples, carry=last.carry)


def _read(init: bytes, data: bytes, carry: Carry) -> Contents:
    if not data:
        return Contents([])
    if not is_mp4(data) and walking.walker_for(data, whole=True):
        contents = read_contents(init, data, carry)
    else:
        contents = Contents(mp4.read_samples(init, data, 0.0))
    return replace(contents, samples=checked(contents.samples))


def _place_lead(samples: list[Sample], lead: _Lead) -> tuple[list[Sample], list[float]]:
    """Returns them on the output clock, and each shift that was used, the latest first."""
    placed: list[Sample] = []
    shifts_s = [] if lead.shift_s is None else [lead.shift_s]
    due_s, ahead_s = lead.listed.start_s + lead.drift_s, JUMP_S + lead.shortfall_s
    for run in _runs(samples):
        shown_s = min(sample.pts_s for sample in run)
        # Where a cut parts reordered pictures, each side reaches into the other.
        behind_s = TOLERANCE_S + max(sample.pts_s - sample.dts_s for sample in run)
        shift_s = _unwrapped(shifts_s[0], shown_s, due_s) if shifts_s else math.inf
        if not -behind_s <= shown_s + shift_s - due_s <= ahead_s:
            shift_s = due_s - shown_s
        lead.shift_s, shifts_s = shift_s, [shift_s, *shifts_s[:3]]
        moved = [sample.moved(shift_s) for sample in run]
        placed += moved
        due_s, ahead_s = extent(moved).end_s, JUMP_S
    return placed, shifts_s


def _place_sound(
    samples: list[Sample], due_s: float, shifts_s: list[float], sound: _Sound
) -> list[Sample]:
    """By a shift of the picture's if one will do, so that the two stay in step."""
    placed: list[Sample] = []
    for run in _runs(samples):
        first_s, shift_s = run[0].pts_s, due_s - run[0].pts_s
        for choices_s in (shifts_s, [] if sound.shift_s is None else [sound.shift_s]):
            near_s = [_unwrapped(each_s, first_s, due_s) for each_s in choices_s]
            misses_s = {abs(first_s + each_s - due_s): each_s for each_s in near_s}
            if (miss_s := min(misses_s, default=math.inf)) <= SOUND_SLACK_S:
                shift_s = misses_s[miss_s]
                break
        placed += (sample.moved(shift_s) for sample in run)
        sound.shift_s = shift_s
        sound.end_s = due_s = placed[-1].end_s
    return placed


def _runs(samples: list[Sample]) -> Iterator[list[Sample]]:
    return runs(samples) if samples else iter(())


def _unwrapped(shift_s: float, stated_s: float, due_s: float) -> float:
    return shift_s + round((due_s - stated_s - shift_s) / WRAP_S) * WRAP_S


def _decodable(pictures: list[Sample], continues: bool) -> list[Sample]:
    """A segment may begin before its first key frame, with pictures that need the one before."""
    keys = (place for place, picture in enumerate(pictures) if picture.key)
    first = 0 if continues else next(keys, len(pictures))
    return [picture for picture in pictures[first:] if picture.data]


def _completed(held: Sample | None, following: Contents) -> list[Sample]:
    """Where segments are cut inside pictures, one whose end has not come is of no use."""
    if held and following.completed:
        return [held._replace(data=following.completed)]
    return [held] if held and not following.ragged else []


def _end_s(segment: Segment, listed: Span, lead_end_s: float, sound_end_s: float) -> float:
    """With the gap that follows it, unless that is long and silent."""
    gap_end_s = lead_end_s + max(0.0, segment.end_s - listed.end_s)
    content_end_s = max(lead_end_s, sound_end_s)
    if segment.ending == "video" or gap_end_s - content_end_s > MAX_VOID_S:
        return content_end_s
    return gap_end_s
