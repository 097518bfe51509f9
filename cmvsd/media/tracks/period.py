"""One Period as it is played: its ladder cut to the Period, and its audio dealt to the segments.

Three clocks meet here. Each track has its ticks; `Segments.seconds` turns those into seconds from
the Period's start; and a position in the presentation is that plus `_offset_s`. All of it is exact
until a Segment is made.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from cmvsd.media.errors import MediaError, broken
from cmvsd.media.presentation import MAX_PARTS, MAX_SEGMENT_BYTES, Part, Resource, Role, Segment
from cmvsd.media.tracks.rendition import Rendition

MAX_AUDIO_PARTS = MAX_PARTS - 3  # beside the video and two initialization segments
MAX_AUDIO_RANGES = 1_000  # of one file, which are joined into one part
MIN_MEAN_SEGMENT_S = Fraction(1, 100)
MAX_SEGMENT_S = 3600

ALIGNMENT_S = Fraction(1, 8)  # levels at different frame rates are cut up to a frame apart
ALIGNMENT_SAMPLES = 16
LATE_START_S = 1  # a longer wait for the first picture is skipped
ROUNDING_S = Fraction(1, 4)  # how far a declared duration may be from the media's


def aligned(one: Rendition, other: Rendition) -> bool:
    """Whether segment n of one level may be followed by segment n + 1 of the other."""
    a, b = one.segments, other.segments
    if abs(len(a) - len(b)) > 1:  # one may end in a sliver that the other lacks
        return False
    if (a.timeline, a.timescale, a.origin) == (b.timeline, b.timescale, b.origin):
        return True
    last = min(len(a), len(b)) - 1
    samples = {last * step // ALIGNMENT_SAMPLES for step in range(ALIGNMENT_SAMPLES + 1)}
    gaps_s = [a.seconds(a.timeline.start(i)) - b.seconds(b.timeline.start(i)) for i in samples]
    gaps_s.append(a.seconds(a.timeline.end(len(a) - 1)) - b.seconds(b.timeline.end(len(b) - 1)))
    return max(map(abs, gaps_s[:-1])) <= ALIGNMENT_S and abs(gaps_s[-1]) <= 1


class PlayedPeriod:
    """Its segments are indexed from 0. It may have none."""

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
        self.number = number
        self.position_s = position_s
        self._ladder = ladder
        self._audio = audio
        self._video = video = min(ladder, key=len).segments
        timeline = video.timeline

        first_s = video.seconds(timeline.start(0))
        self._begin_s = first_s if first_s > LATE_START_S else Fraction()
        self._end_s = video.seconds(timeline.end(len(video) - 1))
        if declared_s is not None:
            # A rounded total must not cost the video its last frames.
            slack_s = ROUNDING_S if last and not video.nominal else 0
            if self._end_s > self._begin_s + declared_s + slack_s:
                self._end_s = self._begin_s + declared_s
        self._offset_s = position_s - self._begin_s
        self._first = timeline.first_ending_after(video.tick(self._begin_s))
        stop = min(timeline.count_before(video.tick(self._end_s)), len(video))
        self._count = max(0, stop - self._first) if self._end_s > self._begin_s else 0
        self.duration_s = self._end_s - self._begin_s if self._count else Fraction()

        self._audio_stop = self._count_audio(audio) if audio else 0
        # There is an audio track, but none of it falls within the Period.
        self.silent = bool(audio) and not self._audio_indexes(
            self._begin_s, self._end_s, entry=True
        )
        if self.silent:
            self._audio = None
        self._tracks = tuple(rendition.track(self._offset_s) for rendition in ladder)
        self._audio_track = self._audio.track(self._offset_s) if self._audio else None
        if self._count:
            self._check_limits()

    def __len__(self) -> int:
        return self._count

    def _count_audio(self, audio: Rendition) -> int:
        sound = audio.segments
        # A sliver that may not exist is not worth the risk to the picture that it travels with.
        end_s = self._end_s - ROUNDING_S if sound.counted else self._end_s
        return min(max(1, sound.timeline.count_before(sound.tick(end_s))), len(sound))

    def _check_limits(self) -> None:
        longest_s = min(
            Fraction(self._video.timeline.longest, self._video.timescale), self.duration_s
        )
        if self._count > 2 + self.duration_s / MIN_MEAN_SEGMENT_S or longest_s > MAX_SEGMENT_S:
            raise broken("its segments last under 10 ms, or over an hour")
        largest_bytes = max(rendition.largest_bytes for rendition in self._ladder)
        if self._audio:
            sound = self._audio.segments
            joinable = sound.sizes_bytes and len(set(sound.media)) <= 1
            most = MAX_AUDIO_RANGES if joinable else MAX_AUDIO_PARTS
            if sound.timeline.crowded(most - 1, math.ceil(longest_s * sound.timescale)):
                raise broken("its audio is cut far finer than its video")
            largest_bytes += self._audio.largest_bytes
        if largest_bytes > MAX_SEGMENT_BYTES:
            raise MediaError(
                f"The video has a segment of over {MAX_SEGMENT_BYTES // 2**20} MiB. "
                "Lower viewer.max_height, or package it in shorter segments."
            )

    def _boundary_s(self, index: int) -> Fraction:
        """Where a segment starts. It lasts until the next does, so a gap belongs to the earlier."""
        if index == 0:
            return self._begin_s
        if index == self._count:
            return self._end_s
        tick = self._video.timeline.start(self._first + index)
        return max(self._video.seconds(tick), self._begin_s)

    def index_at(self, position_s: Fraction) -> int:
        tick = self._video.tick(position_s - self._offset_s)
        index = self._video.timeline.count_before(tick) - 1 - self._first
        return min(max(index, 0), self._count - 1)

    def _audio_indexes(self, start_s: Fraction, end_s: Fraction, entry: bool) -> range:
        if self._audio is None:
            return range(0)
        sound = self._audio.segments
        find = sound.timeline.first_ending_after if entry else sound.timeline.count_before
        first = find(sound.tick(start_s))
        stop = min(sound.timeline.count_before(sound.tick(end_s)), self._audio_stop)
        return range(first, min(stop, first + MAX_AUDIO_RANGES))

    def segment(self, index: int, index_in_presentation: int) -> Segment:
        start_s, end_s = self._boundary_s(index), self._boundary_s(index + 1)
        heard = self._audio_indexes(start_s, end_s, entry=index == 0)
        own = self._first + index
        optional = self._video.counted and own == len(self._video) - 1
        audio_bytes = 0
        if self._audio:
            audio_bytes = sum(map(self._audio.size_bytes, heard))
            optional |= self._audio.segments.counted and len(self._audio) - 1 in heard
        media_s = float(self._video.timeline.duration(own) / self._video.timescale)
        if self._video.nominal and index == self._count - 1:
            media_s = float(end_s - start_s)  # the last is as long as what remains
        return Segment(
            index=index_in_presentation,
            start_s=float(start_s + self._offset_s),
            duration_s=float(end_s - start_s),
            ladder=self._tracks,
            sizes_bytes=tuple(
                min(level.size_bytes(own, media_s) + audio_bytes, MAX_SEGMENT_BYTES)
                for level in self._ladder
            ),
            audio=self._audio_track,
            period=self.number,
            optional=optional,
        )

    def parts(self, index: int, level: int, entry: bool) -> tuple[Part, ...]:
        video, audio = self._ladder[level], self._audio
        parts = [Part(Role.VIDEO_INIT, video.init)] if video.init else []
        if audio and audio.init:
            parts.append(Part(Role.AUDIO_INIT, audio.init))
        parts.append(Part(Role.VIDEO, video.resource(self._first + index)))
        if audio:
            start_s, end_s = self._boundary_s(index), self._boundary_s(index + 1)
            heard = self._audio_indexes(start_s, end_s, entry or index == 0)
            parts += (Part(Role.AUDIO, sound) for sound in _joined(map(audio.resource, heard)))
        return tuple(parts[:MAX_PARTS])


def _joined(resources: Iterator[Resource]) -> list[Resource]:
    """Byte ranges that touch become one request."""
    joined: list[Resource] = []
    for resource in resources:
        before = joined[-1].byte_range if joined and joined[-1].urls == resource.urls else None
        span = resource.byte_range
        if before and span and before[1] + 1 == span[0] and span[1] - before[0] < MAX_SEGMENT_BYTES:
            joined[-1] = Resource(resource.urls, (before[0], span[1]))
        else:
            joined.append(resource)
    return joined
