"""Turns segments of any level into the Media Segments of one MPEG-TS stream (RFC 8216, 3.2).

Each key frame carries its parameter sets, so a decoder follows a change of level by itself.
Nothing here touches the event loop, as it runs in a thread.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from cmvsd.errors import Notice
from cmvsd.media.codecs import Codec
from cmvsd.media.containers import framing
from cmvsd.media.containers.mpegts import TransportMuxer
from cmvsd.media.containers.samples import Sample
from cmvsd.media.presentation import LoadedSegment
from cmvsd.playback.browser.support import check_format
from cmvsd.playback.browser.timing import DecodingClock, silence_after, silence_before
from cmvsd.playback.feed.frames import EPSILON_S, SoundQueue, Unpackers, pictures_to_play
from cmvsd.playback.feed.unpacking import Frames

# A segment with nothing in it. It has a few null packets, since a player may reject an empty body.
EMPTY_SEGMENT = (b"\x47\x1f\xff\x10" + b"\xff" * 184) * 8

_MAX_SOUND_LAG_S = 1.0  # sound that shares the picture's file may come this much after it
_LATE_S = 0.09  # a first picture may be as late as two B-frames make it
_MIN_OPENING_PICTURES = 8  # with fewer, Chromium never gets ready to seek, so a key frame repeats
_PCR_LEAD_S = 0.5  # a frame arrives this long before it is decoded
_PCR_STEP_S = 0.05  # ISO/IEC 13818-1, 2.7.2 allows 0.1 s between two clock references


class Packed(NamedTuple):
    data: bytes
    codecs: tuple[Codec, ...]  # of its tracks; none if it is empty
    timestamp_offset_s: float = 0.0  # a picture's own timestamp less its position in the video
    notices: tuple[Notice, ...] = ()


class Packager:
    """Packs segments that follow each other. `earlier` is as in `Output.cue`."""

    def __init__(self, earlier: LoadedSegment | None) -> None:
        self._earlier = earlier
        self._notices: list[Notice] = []
        self._unpackers = Unpackers(self._notices.append)
        self._sounds = SoundQueue()
        self._last_sound: Sample | None = None
        self._decoding = DecodingClock()
        self._period: int | None = None
        self._encoding: object = None  # of the last pictures
        self._muxer: TransportMuxer | None = None
        self._codecs: tuple[Codec, ...] = ()
        self._pcr_s = -math.inf

    def pack(self, loaded: LoadedSegment) -> Packed:
        """Raises MediaError if the segment is broken, and CmvsdError if no browser plays it."""
        frames, pictures, sounds = self._unpack(loaded)
        data, codecs = self._write(pictures, sounds)
        drift_s = frames.start_s - loaded.segment.start_s
        notices = tuple(self._notices)
        self._notices.clear()
        return Packed(data, codecs, frames.timestamp_offset_s + drift_s, notices)

    def pack_as_opening(self, loaded: LoadedSegment, length_s: float) -> bytes:
        """Packs the start of a segment as if the video began with it. It raises as `pack` does."""
        frames, pictures, sounds = self._unpack(loaded)

        def opening(samples: list[Sample]) -> list[Sample]:
            moved = (sample.moved(-frames.start_s) for sample in samples)
            kept = list(itertools.takewhile(lambda sample: sample.dts_s < length_s, moved))
            return kept or samples[:1]

        pictures = opening(pictures)
        if 0 < len(pictures) < _MIN_OPENING_PICTURES:
            step_s = length_s / _MIN_OPENING_PICTURES
            pictures = [pictures[0].moved(n * step_s) for n in range(_MIN_OPENING_PICTURES)]
        data, _ = self._write(pictures, opening(sounds))
        return data

    def _unpack(self, loaded: LoadedSegment) -> tuple[Frames, list[Sample], list[Sample]]:
        """Returns the pictures and the sound that are due in the segment, in decoding order."""
        segment = loaded.segment
        earlier, self._earlier = self._earlier, None
        if earlier is not None and earlier.segment.period == segment.period:
            self._sounds.add(self._unpackers.suiting(earlier).sound_of(earlier))
        frames = self._unpackers.suiting(loaded).unpack(loaded)
        if self._period not in (None, segment.period):
            self._sounds = SoundQueue()  # a Period's sound ends with it
        opens_period = segment.period != self._period
        self._period = segment.period

        self._sounds.add(frames.sounds)
        sounds = self._sounds.take_before(frames.end_s - EPSILON_S)
        if opens_period:
            sounds = [sound for sound in sounds if sound.end_s > frames.start_s + EPSILON_S]
        for form in {sample.format for sample in (*frames.pictures, *sounds)}:
            check_format(form)
        if sounds and self._last_sound is None:
            sounds = silence_before(sounds[0], frames.start_s) + sounds
        late = self._decoding.retimed(frames.late)
        own = self._decodable(loaded, pictures_to_play(segment, frames), frames.start_s)
        return frames, late + self._decoding.retimed(own), self._without_gaps(sounds, frames.end_s)

    def _without_gaps(self, sounds: list[Sample], end_s: float) -> list[Sample]:
        filled = []
        last = self._last_sound
        for sound in sounds:
            if last is not None:
                if sound.pts_s + sound.duration_s / 2 < last.end_s:
                    continue  # silence, or the Period before, has taken its place
                filled += silence_after(last, sound.pts_s)
            filled.append(sound)
            last = sound
        if last is not None and (not filled or end_s - last.end_s > _MAX_SOUND_LAG_S):
            filled += silence_after(last, end_s)
        if filled:
            self._last_sound = filled[-1]
        return filled

    def _decodable(
        self, loaded: LoadedSegment, pictures: list[Sample], start_s: float
    ) -> list[Sample]:
        """Leaves out the pictures that refer to those of another level, or to none that came."""
        pictures = [picture for picture in pictures if picture.data]
        encoding = loaded.segment.ladder[loaded.level], loaded.segment.period
        if encoding == self._encoding:
            return pictures
        pictures = list(itertools.dropwhile(lambda picture: not picture.key, pictures))
        if not pictures:
            return []
        is_first, self._encoding = self._encoding is None, encoding
        self._decoding.enter_level(pictures)
        key = pictures[0]
        if not framing.is_idr(key):
            pictures = [picture for picture in pictures if picture.pts_s >= key.pts_s]
        if is_first and key.pts_s - start_s > _LATE_S:
            # A browser cannot seek to a time before its first picture, so that is repeated.
            return [key.moved(start_s - key.pts_s), *pictures]
        return pictures

    def _write(
        self, pictures: Sequence[Sample], sounds: Sequence[Sample]
    ) -> tuple[bytes, tuple[Codec, ...]]:
        formats = [track[0].format for track in (pictures, sounds) if track]
        codecs = tuple(form.codec for form in formats)
        if not codecs:
            return EMPTY_SEGMENT, ()
        if self._muxer is None or codecs != self._codecs:
            self._muxer, self._codecs = TransportMuxer(formats, 0.0), codecs

        program_association, program_map, _ = self._muxer.begin()
        chunks = [program_association, program_map]
        for sample in heapq.merge(pictures, sounds, key=lambda sample: sample.dts_s):
            pcr_s = sample.dts_s - _PCR_LEAD_S
            if pcr_s >= self._pcr_s + _PCR_STEP_S:
                self._pcr_s = pcr_s
                chunks += self._muxer.tick(pcr_s, heeded=False)
            chunks.append(self._muxer.write(sample))
        return b"".join(chunks), codecs
