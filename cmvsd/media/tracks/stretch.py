"""A stretch of a Period with one ladder: its segments, and the audio dealt to them.

Three clocks meet here. Each track has its ticks; `Segments.seconds` turns those into seconds from
the Period's start; and a position in the presentation is that plus `Bounds.offset_s`. All of it is
exact until a Segment is made.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from cmvsd.media.errors import MediaError, broken
from cmvsd.media.presentation import (
    MAX_PARTS,
    MAX_SEGMENT_BYTES,
    Part,
    Resource,
    Role,
    Segment,
    Span,
)
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.rendition import Rendition
from cmvsd.media.tracks.segments import MAX_CUT_PARTS, Segments

MAX_AUDIO_PARTS = MAX_PARTS - 3  # beside the video and two initialization segments
MAX_AUDIO_RANGES = 1_000  # of one file, which are joined into one part
MIN_MEAN_SEGMENT_S = Fraction(1, 100)
MAX_SEGMENT_S = 3600
ROUNDING_S = Fraction(1, 4)  # how far a declared duration may be from the media's


class Stretch:
    """Its segments are indexed from 0. It may have none."""

    def __init__(
        self, ladder: Sequence[Rendition], audio: Rendition | None, bounds: Bounds
    ) -> None:
        self.bounds = bounds
        self._ladder = ladder
        self._audio = audio
        self._live = bounds.sound_lead_s is not None
        self._video = video = (ladder[0] if self._live else min(ladder, key=len)).segments
        self._first = video.timeline.first_ending_after(video.tick(bounds.begin_s))
        stop = min(video.timeline.count_before(video.tick(bounds.end_s)), len(video))
        self._count = max(0, stop - self._first) if bounds.end_s > bounds.begin_s else 0
        self._skews = [self._skew(level.segments) for level in ladder]
        self._audio_stop = self._count_audio(audio.segments) if audio else 0
        self._tracks = tuple(rendition.track(bounds.offset_s) for rendition in ladder)
        self._audio_track = audio.track(bounds.offset_s) if audio else None
        if self._count:
            self._check_limits()

    def __len__(self) -> int:
        return self._count

    def index_at(self, position_s: Fraction) -> int:
        tick = self._video.tick(position_s - self.bounds.offset_s)
        index = self._video.timeline.count_before(tick) - 1 - self._first
        return min(max(index, 0), self._count - 1)

    def segment(self, index: int, index_in_presentation: int) -> Segment:
        start_s, end_s = self._boundary_s(index), self._boundary_s(index + 1)
        own = self._first + index
        optional = self._video.counted and own == len(self._video) - 1
        audio_bytes, audio_spans = 0, []
        if audio := self._audio:
            heard = [piece for run in self._audio_runs(index, entry=False) for piece in run]
            audio_bytes = sum(map(audio.size_bytes, heard))
            optional |= audio.segments.counted and len(audio) - 1 in heard
            runs = self._audio_runs(index, entry=True)
            audio_spans = [self._span(audio.segments, run[0], run[-1]) for run in runs]
        media_s = float(self._video.timeline.duration(own) / self._video.timescale)
        if self._live:
            optional &= self.bounds.ending is not None and index == self._count - 1
        if self._video.nominal and index == self._count - 1:
            media_s = min(media_s, float(end_s - start_s))  # the last is as long as what remains
        return Segment(
            index=index_in_presentation,
            start_s=float(start_s + self.bounds.offset_s),
            duration_s=float(end_s - start_s),
            ladder=self._tracks,
            sizes_bytes=tuple(
                min(level.size_bytes(own + skew, media_s) + audio_bytes, MAX_SEGMENT_BYTES)
                for level, skew in zip(self._ladder, self._skews, strict=True)
            ),
            audio=self._audio_track,
            period=self.bounds.period,
            optional=optional,
            span=self._span(self._video, own, own),
            audio_spans=tuple(audio_spans),
            ending=self.bounds.ending if index == self._count - 1 else None,
        )

    def parts(self, index: int, level: int, entry: bool) -> tuple[Part, ...]:
        video, audio = self._ladder[level], self._audio
        parts = [Part(Role.VIDEO_INIT, video.init)] if video.init else []
        if audio and audio.init:
            parts.append(Part(Role.AUDIO_INIT, audio.init))
        own = self._first + self._skews[level] + index
        parts += video.cut(own, Role.VIDEO) or [Part(Role.VIDEO, video.resource(own))]
        if audio:
            for run in self._audio_runs(index, entry):
                parts += audio.cut(run[0], Role.AUDIO) or [Part(Role.AUDIO, _joined(audio, run))]
        return without_repeats(parts)

    def _skew(self, level: Segments) -> int:
        """A live level's index less the lowest's, as their windows may begin at other segments."""
        if not (self._live and self._count):
            return 0
        middle_s = (self._video.start_s(self._first) + self._video.end_s(self._first)) / 2
        first = level.timeline.first_ending_after(level.tick(middle_s))
        if first + self._count > len(level):
            raise broken("its levels are not cut at the same times")
        return first - self._first

    def _count_audio(self, sound: Segments) -> int:
        end_s = self.bounds.end_s
        if sound.counted and self.bounds.ending in ("period", "video"):
            end_s -= ROUNDING_S  # a sliver that may not exist would put its picture at risk
        return min(max(1, sound.timeline.count_before(sound.tick(end_s))), len(sound))

    def _check_limits(self) -> None:
        duration_s = self.bounds.end_s - self.bounds.begin_s
        longest_s = min(Fraction(self._video.timeline.longest, self._video.timescale), duration_s)
        if self._count > 2 + duration_s / MIN_MEAN_SEGMENT_S or longest_s > MAX_SEGMENT_S:
            raise broken("its segments last under 10 ms, or over an hour")
        largest_bytes = max(rendition.largest_bytes for rendition in self._ladder)
        if self._audio:
            sound = self._audio.segments
            joinable = sound.sizes_bytes and len(set(sound.media)) <= 1
            most = MAX_AUDIO_RANGES if joinable else MAX_AUDIO_PARTS
            most -= MAX_CUT_PARTS if self._video.cuts and not self._video.floating else 0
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
            return self.bounds.begin_s
        if index == self._count:
            return self.bounds.end_s
        return max(self._video.start_s(self._first + index), self.bounds.begin_s)

    def _span(self, track: Segments, first: int, last: int) -> Span:
        offset_s = self.bounds.offset_s
        return Span(float(track.start_s(first) + offset_s), float(track.end_s(last) + offset_s))

    def _audio_runs(self, index: int, entry: bool) -> list[range]:
        """The audio segments of each part. One that began earlier has a part to itself, so that
        the others are the same with it and without it.
        """
        assert self._audio is not None
        sound = self._audio.segments
        start_s, end_s = self._boundary_s(index), self._boundary_s(index + 1)
        lead_s = self.bounds.sound_lead_s or 0
        end = sound.tick(
            end_s if self.bounds.ending and index == self._count - 1 else end_s - lead_s
        )
        earlier = sound.timeline.first_ending_after(sound.tick(start_s))
        first = sound.timeline.count_before(sound.tick(start_s - lead_s))
        if index == 0:
            first = min(first, earlier) if lead_s else earlier
        stop = min(sound.timeline.count_before(end), self._audio_stop, first + MAX_AUDIO_RANGES)
        runs = _touching(sound, range(first, stop))[:MAX_AUDIO_PARTS]
        if entry and earlier < first <= stop and len(runs) < MAX_AUDIO_PARTS:
            runs.insert(0, range(earlier, first))
        return runs


def without_repeats(parts: Sequence[Part]) -> tuple[Part, ...]:
    """A key or an initialization segment holds until the next."""
    kept: list[Part] = []
    latest: dict[Role, Part] = {}
    for part in parts:
        if part.role in (Role.VIDEO, Role.AUDIO) or latest.get(part.role) != part:
            kept.append(part)
        latest[part.role] = part
    return tuple(kept)


def _touching(sound: Segments, indexes: range) -> list[range]:
    """Byte ranges of one file that touch become one request."""
    runs: list[range] = []
    run_start, following = 0, None
    for index in indexes:
        span, file = sound.byte_range(index), sound.media[index] if sound.media else ""
        if span and following == (file, span[0]) and span[1] - run_start < MAX_SEGMENT_BYTES:
            runs[-1] = range(runs[-1].start, index + 1)
        else:
            runs.append(range(index, index + 1))
            run_start = span[0] if span else 0
        following = (file, span[1] + 1) if span else None
    return runs


def _joined(audio: Rendition, run: range) -> Resource:
    first, last = audio.resource(run[0]), audio.segments.byte_range(run[-1])
    if first.byte_range and last:
        return Resource(first.urls, (first.byte_range[0], last[1]))
    return first
