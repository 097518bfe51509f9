"""From the bytes of an HLS segment to its frames, on the output clock.

Its container shows only in its bytes, and it may be cut anywhere. So what one segment leaves
unfinished is kept for the next of the same playlist.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from cmvsd.errors import Notice
from cmvsd.media.containers import mp4
from cmvsd.media.containers.samples import LeftOut, Sample, UnknownCodecError, check_count
from cmvsd.media.containers.streams import walking
from cmvsd.media.containers.streams.reader import Carry, Contents, read_contents
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment, Role, Segment, Span, Track
from cmvsd.media.sniff import is_mp4
from cmvsd.playback.feed import faults
from cmvsd.playback.feed.hls_placement import Lead, LeadClock, place_lead, place_sound
from cmvsd.playback.feed.unpacking import MAX_VOID_S, Frames, checked, sound_spans

_TOUCHING_S = 0.001


@dataclass(frozen=True, slots=True)
class _LadderEnd:
    """How the last segment of the ladder ended."""

    track: Track | None = None
    listed_s: float = -math.inf
    clock: LeadClock = field(default_factory=LeadClock)
    carry: Carry = field(default_factory=Carry)
    decoding: bool = False  # a key frame has come
    held: Sample | None = None  # its last picture, which may go on in the next segment


@dataclass(frozen=True, slots=True)
class _SoundEnd:
    """How the last piece of sound ended."""

    listed_s: float = -math.inf
    placed_s: float = -math.inf
    shift_s: float | None = None
    carry: Carry = field(default_factory=Carry)


class _Join(NamedTuple):
    """How a segment follows the last one."""

    same_period: bool
    adjoins: bool  # it also begins where that ended
    same_level: bool  # it is also from the same playlist


class _Pictures(NamedTuple):
    own: list[Sample]
    late: list[Sample]  # see `Frames`
    held: Sample | None
    decoding: bool


class HlsUnpacker:
    def __init__(self, warn: Callable[[Notice], None]) -> None:
        self.period: int | None = None
        self._warn = warn
        self._ladder, self._sound = _LadderEnd(), _SoundEnd()
        self._earlier: LoadedSegment | None = None

    def sound_of(self, loaded: LoadedSegment) -> list[Sample]:
        """It comes with the next segment's, as only the picture can place it."""
        self._earlier = loaded
        return []

    def unpack(self, loaded: LoadedSegment) -> Frames:
        """Raises MediaError, and is then as it was before."""
        segment, track = loaded.segment, loaded.segment.ladder[loaded.level]
        listed = segment.span or Span(segment.start_s, segment.end_s)
        join = self._join(segment.period, listed, track)
        main = _read_ladder(loaded, self._ladder.carry if join.same_level else Carry())
        lead = self._place_lead(segment, listed, main, join)
        pictures = self._pictures(segment, lead, main, join)
        sounds, sound_end = self._sounds(loaded, lead, main, join)

        self.period, self._sound, self._earlier = segment.period, sound_end, None
        self._ladder = _LadderEnd(
            track, listed.end_s, lead.clock, main.carry, pictures.decoding, pictures.held
        )
        self._report(segment, main)
        start_s = lead.span.start_s - max(0.0, listed.start_s - segment.start_s)
        end_s = _end_s(segment, listed, lead.span.end_s, sound_end.placed_s)
        offset_s = -(lead.clock.shift_s or 0.0)
        return Frames(pictures.own, sounds, start_s, end_s, offset_s, late=pictures.late)

    def _join(self, period: int, listed: Span, track: Track) -> _Join:
        same_period = period == self.period
        adjoins = same_period and abs(listed.start_s - self._ladder.listed_s) < _TOUCHING_S
        return _Join(same_period, adjoins, adjoins and track == self._ladder.track)

    def _place_lead(self, segment: Segment, listed: Span, main: Contents, join: _Join) -> Lead:
        pictures = [sample for sample in main.samples if sample.format.video]
        muxed = [] if segment.audio else _sounds_in(main)
        # Variants with their own sound are often packaged one by one, each with its own clock.
        switches = join.adjoins and not join.same_level
        other_clock = switches and bool(pictures) and not segment.audio
        clock = self._ladder.clock
        if other_clock or not join.same_period or not main.timed:
            clock = replace(clock, shift_s=None)
        if pictures:
            return place_lead(pictures, muxed, listed, clock)
        return place_lead(muxed, [], listed, clock)

    def _pictures(self, segment: Segment, lead: Lead, main: Contents, join: _Join) -> _Pictures:
        placed = [sample for sample in lead.samples if sample.format.video]
        own = _decodable(placed, join.same_level and self._ladder.decoding)
        decoding, held = bool(own), None
        if main.carry.picture and own and not segment.ending:
            held = own.pop()
        completed = _completed(self._ladder.held, main)
        if join.same_level:
            return _Pictures(completed + own, [], held, decoding)
        return _Pictures(own, completed, held, decoding)

    def _sounds(
        self, loaded: LoadedSegment, lead: Lead, main: Contents, join: _Join
    ) -> tuple[list[Sample], _SoundEnd]:
        before = self._sound if join.same_period else _SoundEnd()
        if loaded.segment.audio:
            return self._rendition_sounds(loaded, lead, before)
        if lead.samples and not lead.samples[0].format.video:
            return lead.samples, before
        due_s = lead.span.start_s
        sounds, shift_s = place_sound(_sounds_in(main), due_s, lead.shifts_s, before.shift_s)
        placed_s = sounds[-1].end_s if sounds else before.placed_s
        return sounds, replace(before, placed_s=placed_s, shift_s=shift_s)

    def _rendition_sounds(
        self, loaded: LoadedSegment, lead: Lead, end: _SoundEnd
    ) -> tuple[list[Sample], _SoundEnd]:
        sounds: list[Sample] = []
        for init, data, listed in self._rendition_pieces(loaded):
            adjoins = abs(listed.start_s - end.listed_s) < _TOUCHING_S
            carry = end.carry if adjoins else Carry()
            piece = self._read_rendition(init, data, carry, loaded.language, listed.start_s)
            due_s = end.placed_s if adjoins else listed.start_s + self._ladder.clock.drift_s
            if piece.timed:
                placed, shift_s = place_sound(_sounds_in(piece), due_s, lead.shifts_s, end.shift_s)
            else:
                placed, shift_s = place_sound(_sounds_in(piece), due_s, [], None)
            sounds += placed
            check_count(len(sounds))
            if placed:
                end = _SoundEnd(listed.end_s, placed[-1].end_s, shift_s, piece.carry)
            else:
                end = replace(end, listed_s=-math.inf)
        return sounds, end

    def _rendition_pieces(self, loaded: LoadedSegment) -> Iterator[tuple[bytes, bytes, Span]]:
        for each in (self._earlier, loaded):
            if each and each.segment.period == loaded.segment.period:
                pieces = list(_pieces(each, Role.AUDIO_INIT, Role.AUDIO))
                spans = sound_spans(each.segment, len(pieces))
                for (init, data), listed in zip(pieces, spans, strict=False):
                    yield init, data, listed

    def _read_rendition(
        self, init: bytes, data: bytes, carry: Carry, language: str | None, at_s: float
    ) -> Contents:
        """The picture plays on without a piece of sound that cannot be read."""
        try:
            piece = _read(init, data, carry, language)
        except UnknownCodecError as error:
            self._warn(faults.left_out(LeftOut(video=False, name=error.name)))
            return Contents([])
        except MediaError as error:
            self._warn(faults.sound_broken(at_s, error))
            return Contents([])
        if not _sounds_in(piece):
            self._warn(faults.empty_segment("sound", at_s))
        return piece

    def _report(self, segment: Segment, main: Contents) -> None:
        if not main.samples and not main.left_out:
            content = "picture" if segment.audio else "media"
            self._warn(faults.empty_segment(content, segment.start_s))
        for track in main.left_out:
            if track.video or not segment.audio:
                self._warn(faults.left_out(track))


def _sounds_in(contents: Contents) -> list[Sample]:
    return [sample for sample in contents.samples if not sample.format.video]


def _pieces(loaded: LoadedSegment, init_role: Role, role: Role) -> Iterator[tuple[bytes, bytes]]:
    """Yields each with the initialization segment that last came before it."""
    init = b""
    for kind, data in loaded.pieces:
        if kind is init_role:
            init = data
        elif kind is role:
            yield init, data


def _read_ladder(loaded: LoadedSegment, carry: Carry) -> Contents:
    """The sound's rendition plays on without a picture in a codec that is not known."""
    try:
        return _read_as_one(loaded, carry)
    except UnknownCodecError as error:
        if not loaded.segment.audio:
            raise
        return Contents([], left_out=(LeftOut(video=True, name=error.name),))


def _read_as_one(loaded: LoadedSegment, carry: Carry) -> Contents:
    """A level that is cut finer than the others has several pieces."""
    pieces = list(_pieces(loaded, Role.VIDEO_INIT, Role.VIDEO)) or [(b"", b"")]
    first = last = _read(*pieces[0], carry, loaded.language)
    samples = first.samples
    for init, data in pieces[1:]:
        last = _read(init, data, last.carry, loaded.language)
        if last.completed:
            place = max(place for place, sample in enumerate(samples) if sample.format.video)
            samples[place] = samples[place]._replace(data=last.completed)
        samples += last.samples
        check_count(len(samples))
    return replace(first, samples=samples, carry=last.carry)


def _read(init: bytes, data: bytes, carry: Carry, language: str | None) -> Contents:
    if not data:
        return Contents([])
    if not is_mp4(data) and walking.walker_for(data, whole=True):
        contents = read_contents(init, data, carry, language)
    else:
        samples = mp4.read_samples(init, data, 0.0)
        contents = Contents(samples, left_out=mp4.read_left_out(init, data))
    return replace(contents, samples=checked(contents.samples))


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
    """Includes the gap that follows the segment, unless that is long and silent."""
    gap_end_s = lead_end_s + max(0.0, segment.end_s - listed.end_s)
    content_end_s = max(lead_end_s, sound_end_s)
    if segment.ending == "video" or gap_end_s - content_end_s > MAX_VOID_S:
        return content_end_s
    return gap_end_s
