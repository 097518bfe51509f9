"""From a segment's bytes to its frames, on the output clock."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cmvsd.errors import Notice
from cmvsd.media.containers import framing, mp4, webm
from cmvsd.media.containers.samples import Sample, check_count, unplayable
from cmvsd.media.presentation import LoadedSegment, Role, Segment, Span, Track
from cmvsd.playback.feed import faults
from cmvsd.playback.feed.placement import TOLERANCE_S, TrackClock, extent

MAX_SPAN_S = 3 * 3600  # of one piece's timestamps; sound sometimes comes as a single file
MAX_VOID_S = 10.0  # a longer gap in both picture and sound is skipped


@dataclass(frozen=True, slots=True)
class Frames:
    """A segment's samples, and the time that it takes up. Its sound may reach beyond that."""

    pictures: list[Sample]
    sounds: list[Sample]
    start_s: float
    end_s: float
    timestamp_offset_s: float  # a picture's own timestamp less its time here
    late: list[Sample] = field(default_factory=list, kw_only=True)  # of the segment before


class Unpacker:
    def __init__(self, warn: Callable[[Notice], None]) -> None:
        self.period: int | None = None
        self._warn = warn
        self._picture, self._sound = TrackClock(), TrackClock()
        self._sound_end_s = 0.0

    def unpack(self, loaded: LoadedSegment) -> Frames:
        """Raises MediaError, and is then as it was before."""
        segment, track = loaded.segment, loaded.segment.ladder[loaded.level]
        (main,) = _read(loaded, track, Role.VIDEO_INIT, Role.VIDEO) or [[]]
        audio = _read(loaded, segment.audio, Role.AUDIO_INIT, Role.AUDIO)
        opens_period = segment.index == 0 or self.period not in (None, segment.period)
        self._enter(segment.period)
        listed = segment.span or Span(segment.start_s, segment.end_s)
        if not main and loaded.missing is None:
            self._warn(
                faults.empty_segment("picture" if segment.audio else "media", listed.start_s)
            )
        self._report_left_out(loaded, track)
        pictures = self._picture.place([s for s in main if s.format.video], listed, track.nominal)
        if segment.audio:
            sounds = self._place_sounds(loaded, segment.audio, audio)
        else:
            sounds = self._place_sound(main, listed, track.nominal)
        leading = pictures or ([] if segment.audio else sounds)
        start_s, end_s = self._extent(segment, listed, track.nominal, leading)
        if (
            opens_period or segment.is_trimmed
        ):  # which may be inside the segment, or with sound before the first picture
            if sounds and sounds[0].pts_s < start_s - TOLERANCE_S:
                start_s = sounds[0].pts_s
            if segment.start_s < end_s:
                start_s = max(start_s, segment.start_s)
        if segment.ending == "period":
            end_s = min(end_s, max(start_s, segment.start_s) + segment.duration_s)
        offset_s = track.time_offset_s - self._picture.shift_s
        return Frames(pictures, sounds, start_s, max(start_s, end_s), offset_s)

    def sound_of(self, loaded: LoadedSegment) -> list[Sample]:
        segment = loaded.segment
        pieces = _read(loaded, segment.audio, Role.AUDIO_INIT, Role.AUDIO)
        self._enter(segment.period)
        return self._place_sounds(loaded, segment.audio, pieces) if segment.audio else []

    def _report_left_out(self, loaded: LoadedSegment, track: Track) -> None:
        init = b"".join(data for role, data in loaded.pieces if role is Role.VIDEO_INIT)
        data = b"".join(data for role, data in loaded.pieces if role is Role.VIDEO)
        if data and track.container == "mp4" and not loaded.segment.audio:
            for each in mp4.read_left_out(init, data):
                self._warn(faults.left_out(each))

    def _enter(self, period: int) -> None:
        if period != self.period:
            self.period = period
            self._picture, self._sound = TrackClock(), TrackClock()
            self._sound_end_s = 0.0

    def _place_sounds(
        self, loaded: LoadedSegment, track: Track, pieces: list[list[Sample]]
    ) -> list[Sample]:
        sounds = []
        for piece, listed in zip(pieces, sound_spans(loaded.segment, len(pieces)), strict=False):
            if not (piece or loaded.missing) and listed.end_s - listed.start_s > TOLERANCE_S:
                self._warn(faults.empty_segment("sound", listed.start_s))
            sounds += self._place_sound(piece, listed, track.nominal)
        return sounds

    def _place_sound(self, piece: list[Sample], listed: Span, nominal: bool) -> list[Sample]:
        own = [sample for sample in piece if not sample.format.video]
        muxed = len(own) < len(piece)  # and so the listed times are only the picture's
        sounds = self._sound.place(own, listed, nominal or muxed, self._picture.shift_s)
        if sounds:
            self._sound_end_s = sounds[-1].end_s
        return sounds

    def _extent(
        self, segment: Segment, listed: Span, nominal: bool, leading: list[Sample]
    ) -> tuple[float, float]:
        """That of the leading track's frames, and the gaps that the manifest has around them."""
        start_s, end_s = listed
        if leading:
            start_s, end_s = extent(leading)
        elif nominal:
            start_s, end_s = start_s + self._picture.drift_s, end_s + self._picture.drift_s
        if not nominal:
            end_s = max(end_s, listed.end_s)
        elif segment.ending:
            end_s = max(end_s, min(self._sound_end_s, segment.end_s))
        start_s -= min(max(0.0, listed.start_s - segment.start_s), MAX_SPAN_S)
        gap_end_s = end_s if nominal else max(end_s, segment.end_s)
        content_end_s = max(end_s, self._sound_end_s)
        return start_s, gap_end_s if gap_end_s - content_end_s <= MAX_VOID_S else content_end_s


def _read(
    loaded: LoadedSegment, track: Track | None, init_role: Role, role: Role
) -> list[list[Sample]]:
    """The samples of each piece in this role, at the times that they state."""
    if track is None:
        return []
    read = webm.read_samples if track.container == "webm" else mp4.read_samples
    init = b"".join(data for kind, data in loaded.pieces if kind is init_role)
    pieces = []
    own = [data for kind, data in loaded.pieces if kind is role]
    for data in [b"".join(own)] if role is Role.VIDEO else own:  # a plain file's is in ranges
        pieces.append(checked(read(init, data, track.time_offset_s)) if data else [])
        check_count(sum(map(len, pieces)))
    return pieces


def sound_spans(segment: Segment, count: int) -> tuple[Span, ...]:
    """Of the `count` pieces that came. One that began earlier came with an earlier segment."""
    spans = segment.audio_spans
    return spans[1:] if count < len(spans) and spans[0].start_s < segment.start_s - 1e-6 else spans


def checked(samples: list[Sample]) -> list[Sample]:
    """With the key frames marked by their own types."""
    lengths_s = {True: 0.0, False: 0.0}
    marked, first = [], True
    for sample in samples:
        framing.check(sample)
        video = sample.format.video
        lengths_s[video] += sample.duration_s
        if max(lengths_s[video], abs(sample.pts_s - sample.dts_s)) > MAX_SPAN_S:
            raise unplayable("its timestamps are broken")
        key = framing.is_key(sample, first)
        marked.append(sample if key == sample.key else sample._replace(key=key))
        first = first and not video
    return marked
