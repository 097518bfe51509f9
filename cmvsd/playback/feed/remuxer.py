"""Joins segments into as few streams as it can.

A new stream begins after a seek or a stall, and wherever the running one cannot go on: the codec
changes, a segment is missing, or the timestamps jump.
"""

import itertools
import math
from collections import deque
from dataclasses import dataclass

from cmvsd.media.containers import framing, mp4, webm
from cmvsd.media.containers.samples import Sample, unplayable
from cmvsd.media.presentation import LoadedSegment, Role, Segment
from cmvsd.playback.feed.stream import Picture, Stream

MAX_SPAN_S = 3 * 3600  # of one piece's timestamps; sound sometimes comes as a single file
_MAX_OVERLAP_S = 0.15  # between segments of one stream
_MAX_GAP_S = 1.0
_MAX_SOUND_LAG_S = 2.0  # sound that ends earlier than this before the picture is not waited for
_EPSILON_S = 0.001


@dataclass(frozen=True, slots=True)
class _Frames:
    """A segment's samples, and the stretch that its picture (or failing that, its sound) covers."""

    pictures: list[Sample]
    sounds: list[Sample]
    start_s: float
    end_s: float


class Remuxer:
    def __init__(self, position_s: float, earlier: LoadedSegment | None) -> None:
        """See `Output.cue`."""
        self._position_s = position_s
        self._stream: Stream | None = None
        self._period: int | None = None
        self._pictures: deque[Picture] = deque()
        self._sounds: deque[Sample] = deque()
        self._sound_end_s = -math.inf
        self._end_s = 0.0  # of the last segment's frames
        self._limit_s = 0.0  # the same, less those that the manifest cuts off if the Period ends
        if earlier is not None:
            self._period = earlier.segment.period
            self._queue_sounds(_read(earlier, Role.AUDIO))

    def add(self, loaded: LoadedSegment) -> Stream:
        """Write a segment to the running stream or a new one. Raises MediaError."""
        segment, frames = loaded.segment, _read_frames(loaded)
        start_s, pictures = frames.start_s, frames.pictures
        new_period = self._period not in (None, segment.period)
        if (new_period or segment.index == 0) and segment.start_s < frames.end_s:
            start_s = max(start_s, segment.start_s)  # a Period may begin inside a segment
        if new_period:
            self._end_period()
        self._period = segment.period
        if not self._continues(segment, frames):
            self.finish()
        if new_period:
            self._sounds.clear()
            self._sound_end_s = start_s
        self._queue_sounds(frames.sounds)
        if self._stream is None:
            entry_s = min(start_s + max(0.0, self._position_s - segment.start_s), frames.end_s)
            pictures = _from_key_frame(pictures, entry_s)
            self._stream = self._begin(pictures or frames.sounds, entry_s)
        stream = self._stream
        stream.include(segment, start_s)
        track = segment.ladder[loaded.level]
        self._pictures += (Picture(sample, track, segment.period) for sample in pictures)
        self._end_s = frames.end_s
        self._limit_s = min(frames.end_s, max(start_s, segment.start_s) + segment.duration_s)
        sound_lags = 0 < self._limit_s - self._sound_end_s < _MAX_SOUND_LAG_S
        self._write(self._sound_end_s if sound_lags else self._limit_s)
        return stream

    def finish(self) -> None:
        """End the running stream. Sound that reaches into the next segment is kept for it."""
        if self._stream is not None:
            self._write(self._end_s)
            self._stream.finish()
        self._stream = None
        self._pictures.clear()

    def _end_period(self) -> None:
        self._end_s = self._limit_s
        self._write(self._end_s)
        self._pictures.clear()

    def _continues(self, segment: Segment, frames: _Frames) -> bool:
        stream = self._stream
        return (
            stream is not None
            and segment.index == stream.last_segment.index + 1
            and -_MAX_OVERLAP_S < frames.start_s - self._end_s < _MAX_GAP_S
            and stream.has_picture == bool(frames.pictures)
            and all(map(stream.carries, {s.format for s in frames.pictures + frames.sounds}))
        )

    def _begin(self, leading: list[Sample], start_s: float) -> Stream:
        while self._sounds and self._sounds[0].end_s <= start_s + _EPSILON_S:
            self._sounds.popleft()
        firsts = leading[:1] if leading[0].format.video else []
        firsts += itertools.islice(self._sounds, 1)
        return Stream(firsts or leading[:1], start_s)

    def _queue_sounds(self, sounds: list[Sample]) -> None:
        for sample in sounds:
            if sample.pts_s + sample.duration_s / 2 >= self._sound_end_s:  # else it is a repeat
                self._sounds.append(sample)
                self._sound_end_s = sample.end_s

    def _write(self, until_s: float) -> None:
        if self._stream is not None:
            self._stream.write(self._pictures, self._sounds, until_s - _EPSILON_S)


def _read_frames(loaded: LoadedSegment) -> _Frames:
    main = _read(loaded, Role.VIDEO)
    pictures = [sample for sample in main if sample.format.video]
    if loaded.segment.audio is not None:
        sounds = [sample for sample in _read(loaded, Role.AUDIO) if not sample.format.video]
    else:
        sounds = [sample for sample in main if not sample.format.video]
    if not (leading := pictures or sounds):
        raise unplayable("one of its segments holds no frames")
    start_s, end_s = min(s.pts_s for s in leading), max(s.end_s for s in leading)
    if max(end_s, leading[-1].dts_s) - min(start_s, leading[0].dts_s) > MAX_SPAN_S:
        raise unplayable("its timestamps are broken")
    return _Frames(pictures, sounds, start_s, end_s)


def _read(loaded: LoadedSegment, wanted: Role) -> list[Sample]:
    segment = loaded.segment
    track, init_role = segment.ladder[loaded.level], Role.VIDEO_INIT
    if wanted is Role.AUDIO:
        if segment.audio is None:
            return []
        track, init_role = segment.audio, Role.AUDIO_INIT
    init = b"".join(data for role, data in loaded.pieces if role is init_role)
    samples: list[Sample] = []
    for data in (data for role, data in loaded.pieces if role is wanted):
        if track.container == "webm":
            samples += webm.read_samples(init, data, track.time_offset_s)
        else:
            start_s = samples[-1].end_s if samples else segment.start_s
            samples += mp4.read_samples(init, data, track.time_offset_s, start_s)
    for sample in samples:
        framing.check(sample)
    return samples


def _from_key_frame(pictures: list[Sample], start_s: float) -> list[Sample]:
    keys = (i for i, s in enumerate(pictures) if s.key and s.pts_s <= start_s + _EPSILON_S)
    return pictures[max(keys, default=0) :]
