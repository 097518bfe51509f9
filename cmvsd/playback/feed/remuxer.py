"""Joins segments into as few streams as it can.

A new stream begins after a seek or a stall, and wherever the running one cannot go on: a segment is
missing, a track appears, or there is a change that VLC follows only from a stream's start.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

from cmvsd.errors import Notice
from cmvsd.media.codecs import Codec
from cmvsd.media.containers import mpegts
from cmvsd.media.containers.samples import Format, LeftOut, Sample
from cmvsd.media.presentation import LoadedSegment, Segment
from cmvsd.playback.feed import faults
from cmvsd.playback.feed.frames import EPSILON_S, SoundQueue, Unpackers, pictures_to_play
from cmvsd.playback.feed.placement import TOLERANCE_S
from cmvsd.playback.feed.stream import Scene, Stream
from cmvsd.playback.feed.unpacking import MAX_VOID_S, Frames

_MAX_SOUND_LAG_S = 2.0  # sound that ends earlier than this before the picture is not waited for
_SPARSE_S = 1.0  # pictures are sparse where one would wait this long among the decoder's threads
_AV1_THREADS = 4  # at most; its decoder is not FFmpeg's, and does not heed that one's options


class Remuxer:
    def __init__(
        self,
        position_s: float,
        earlier: LoadedSegment | None,
        threads: int,
        warn: Callable[[Notice], None],
    ) -> None:
        """See `Output.cue`. `threads` is how many VLC decodes with."""
        self._position_s = position_s
        self._threads = threads
        self._warn = warn
        self._unpackers = Unpackers(warn)
        self._stream: Stream | None = None
        self._sounds = SoundQueue()
        self._end_s = 0.0  # of the last segment
        if earlier is not None:
            self._sounds.add(self._unpackers.suiting(earlier).sound_of(earlier))

    def add(self, loaded: LoadedSegment) -> Stream | None:
        """Write a segment to the running stream or a new one. Raises MediaError.

        None means that there is no stream running, and nothing in the segment to begin one with.
        """
        segment, unpacker = loaded.segment, self._unpackers.suiting(loaded)
        new_period = unpacker.period not in (None, segment.period)
        frames = unpacker.unpack(loaded)
        frames = replace(frames, sounds=self._sounds_to_play(frames))
        if self._stream:
            self._stream.include_late(frames.late)
        pictures = pictures_to_play(segment, frames)
        waiting = [] if new_period else self._sounds
        sound = _main_format(itertools.chain(waiting, frames.sounds), frames)
        av1 = any(picture.format.codec is Codec.AV1 for picture in pictures[:1])
        threads = _AV1_THREADS if av1 else self._threads
        sparse = segment.ending == "picture" or _is_sparse(pictures, frames.end_s, threads)
        if not self._continues(segment, frames, sound, new_period, sparse):
            self.finish()
        if new_period:
            self._cut_sounds()
            self._sounds.end_s = frames.start_s
        self._sounds.add(frames.sounds)
        if self._stream is None:
            entry_s = frames.start_s + max(0.0, self._position_s - segment.start_s)
            entry_s = min(entry_s, frames.end_s)
            pictures = _from_key_frame(pictures, entry_s)
            self._stream = self._begin(pictures, sound, entry_s, threads, sparse)
        if (stream := self._stream) is None:
            return None
        scene = Scene(frames.start_s, segment, frames.timestamp_offset_s)
        stream.include(scene, pictures, segment.ladder[loaded.level])
        self._end_s = frames.end_s
        self._drop_foreign_sounds(stream)
        sound_lags = 0 < self._end_s - self._sounds.end_s < _MAX_SOUND_LAG_S
        stream.write(self._sounds, (self._sounds.end_s if sound_lags else self._end_s) - EPSILON_S)
        if stream.late:
            self._warn(faults.PICTURES_LATE)
        if pictures and (degrees := pictures[0].format.orientation.degrees) % 90:
            self._warn(faults.picture_askew(degrees))
        return stream

    def run_low(self) -> None:
        """VLC is about to run dry. Write what was kept for the next segment, or end the stream."""
        if self._stream and not self._stream.write_on(self._sounds, self._end_s - EPSILON_S):
            self.finish()

    def finish(self) -> None:
        """End the running stream. Sound that reaches into the next segment is kept for it."""
        if self._stream is not None:
            self._stream.finish(self._sounds, self._end_s - EPSILON_S)
        self._stream = None

    def _sounds_to_play(self, frames: Frames) -> list[Sample]:
        """What passes through needs MPEG-TS, which cannot carry every other track."""
        sounds = _without_strays(frames.sounds)
        formats = {sample.format for sample in frames.pictures[:1] + sounds}
        passes = any(form.passes_through for form in formats)
        if passes and frames.pictures and not all(map(mpegts.fits, formats)):
            self._warn(faults.left_out(LeftOut(False, "a codec that does not suit its picture's")))
            return []
        return sounds

    def _continues(
        self, segment: Segment, frames: Frames, sound: Format | None, new_period: bool, sparse: bool
    ) -> bool:
        stream, pictures = self._stream, frames.pictures
        start_s = min([frames.start_s, *(picture.pts_s for picture in pictures)])
        return (
            stream is not None
            and segment.index == stream.last_segment.index + 1
            and -TOLERANCE_S <= start_s - self._end_s <= MAX_VOID_S
            and not (new_period and stream.has_picture and not pictures)
            and all(map(stream.carries, {picture.format for picture in pictures}))
            and (sound is None or stream.carries(sound))
            and not self._opens_with_other_sound(frames)
            and stream.suits(sparse)
        )

    def _opens_with_other_sound(self, frames: Frames) -> bool:
        """A stream follows such a change only where it must, since VLC drops a few frames at it."""
        if not frames.sounds or self._sounds.last_format is None:
            return False
        settings = mpegts.decoder_settings
        return settings(frames.sounds[0].format) != settings(self._sounds.last_format)

    def _begin(
        self,
        pictures: list[Sample],
        sound: Format | None,
        start_s: float,
        threads: int,
        sparse: bool,
    ) -> Stream | None:
        while self._sounds and self._sounds[0].end_s <= start_s + EPSILON_S:
            self._sounds.popleft()
        firsts = pictures[:1]
        opening = [*firsts, *itertools.islice(self._sounds, 1)]
        if sound and mpegts.fits(sound) and all(mpegts.fits(each.format) for each in opening):
            firsts = opening  # MPEG-TS follows the sound's changes
        else:
            firsts += itertools.islice((s for s in self._sounds if s.format == sound), 1)
        return Stream(firsts, start_s, threads, sparse) if firsts else None

    def _cut_sounds(self) -> None:
        """A Period's sound ends with it. Only a running stream can still have some to play."""
        end_s = self._end_s - EPSILON_S if self._stream else -math.inf
        while self._sounds and self._sounds[-1].pts_s >= end_s:
            self._sounds.pop()

    def _drop_foreign_sounds(self, stream: Stream) -> None:
        """A stream ends only with a segment, and Matroska has one format of sound throughout."""
        due = self._sounds.take_before(self._end_s)
        foreign = {form for form in {sample.format for sample in due} if not stream.carries(form)}
        self._sounds.extendleft(sample for sample in reversed(due) if sample.format not in foreign)
        if sum(sample.duration_s for sample in due if sample.format in foreign) > TOLERANCE_S:
            self._warn(faults.sound_changed(stream.last_segment.start_s))


def _without_strays(sounds: list[Sample]) -> list[Sample]:
    """A moment in another format, amid other sound, is damage. Following it would cost more."""
    runs = [list(run) for _, run in itertools.groupby(sounds, lambda sample: sample.format)]
    kept = []
    for place, run in enumerate(runs):
        if place in (0, len(runs) - 1) or run[-1].end_s - run[0].pts_s > TOLERANCE_S:
            kept += run
    return kept


def _main_format(sounds: Iterable[Sample], frames: Frames) -> Format | None:
    """That of most of the sound during a segment, or else of the first after it."""
    during: Counter[Format] = Counter()
    for sample in sounds:
        if sample.pts_s >= frames.end_s and during:
            break
        if sample.end_s > frames.start_s:
            during[sample.format] += 1
    return during.most_common(1)[0][0] if during else None


def _is_sparse(pictures: list[Sample], end_s: float, threads: int) -> bool:
    dates_s = sorted(picture.pts_s for picture in pictures)
    pushes_s = [*dates_s, *[end_s] * threads][threads - 1 :]
    return any(
        push_s - date_s > _SPARSE_S for date_s, push_s in zip(dates_s, pushes_s, strict=False)
    )


def _from_key_frame(pictures: list[Sample], start_s: float) -> list[Sample]:
    """The last one up to that time, or else the first after it."""
    keys = [place for place, picture in enumerate(pictures) if picture.key]
    reached = (place for place in keys if pictures[place].pts_s <= start_s + EPSILON_S)
    return pictures[max(reached, default=keys[0] if keys else 0) :]
