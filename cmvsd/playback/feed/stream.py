"""One stream for VLC: picture and sound interleaved, each frame placed where it is due.

VLC reads by the stream's clock, which runs on through a gap in either track.
"""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from cmvsd.media.containers import framing, mpegts
from cmvsd.media.containers.matroska import MatroskaMuxer
from cmvsd.media.containers.mpegts import TransportMuxer
from cmvsd.media.containers.samples import Format, Sample
from cmvsd.media.presentation import Segment, Track
from cmvsd.playback.feed.pictures import HORIZON_S, READ_AHEAD_S, PictureQueue, reorder_depth

_RUN_UP_S = 0.03  # lets the sound card start before the first sound is due
_CLOCK_STEP_S = 0.1  # MPEG-TS's limit between two clock references
_NEVER_REACHED_S = 2.0  # VLC queues a picture dated this long after the end, but stops first
_GRACE_S = 0.25  # a decoder that is given more this late still shows every picture
_USUAL_REORDER = 2  # encoders declare this much, whether or not a given segment uses it
_PARSER_DEPTH = 2  # in MPEG-TS a picture ends only with the next; and one to spare
_SAME_ASPECT = 0.03  # levels differ by this much through the rounding of their sizes
_SQUARE = 0.01
_SAME_S = 0.002  # an edit's times are rounded
_ASSUMED_SIZE = (720, 480)  # of a picture that passes through, which is mostly SD television
_ONE_THREAD = (":avcodec-threads=1", ":dav1d-thread-frames=1")


class Scene(NamedTuple):
    """A segment in a stream."""

    start_s: float
    segment: Segment
    timestamp_offset_s: float  # see `Frames`


class Stream:
    """Times are on the output clock, which a segment's nominal start only approximates."""

    def __init__(
        self, firsts: Sequence[Sample], start_s: float, threads: int, sparse: bool
    ) -> None:
        """`firsts` holds each track's first sample. Pictures from before `start_s` are needed for
        decoding, but not to be seen. For `sparse`, see `suits`.
        """
        formats = [sample.format for sample in firsts]
        self._muxer: TransportMuxer | MatroskaMuxer
        self._transport = all(map(mpegts.fits, formats))
        if self._transport:
            self._muxer = TransportMuxer(formats, start_s - _RUN_UP_S)
        else:
            self._muxer = MatroskaMuxer(firsts, min(sample.pts_s for sample in firsts))
        self.vlc_options: tuple[str, ...] = self._muxer.vlc_options
        # Fillers are made of key frames, which cannot be told among pictures that pass through.
        self._passes_pictures = any(form.video and form.passes_through for form in formats)
        self._has_fillers = self._transport and not self._passes_pictures
        self._unthreaded = sparse and not self._has_fillers
        self._threads = 1 if self._unthreaded else threads
        if self._unthreaded:
            self.vlc_options += _ONE_THREAD
        self.origin_s = self._muxer.origin_s  # VLC's time 0
        self.start_s = start_s
        self.first_sound_s = min((s.pts_s for s in firsts if not s.format.video), default=math.inf)
        self.written_s = start_s  # all that is due before this has been written
        self.dates_s: list[float] = []  # of its pictures, in order; whoever counts them prunes it
        self.finished = False
        self.late = False  # a picture could not be brought out of the decoder in time
        self._look = next((form for form in formats if form.video), None)
        self.has_picture = self._look is not None
        self.mirrored = self._look is not None and self._look.orientation.mirrored
        self.aspect: tuple[int, int] | None = None  # where VLC must be told, as MPEG-TS cannot say
        self._pictures = PictureQueue(0, can_hide=self._has_fillers)
        self._clock_s = self.origin_s
        self._chunks = self._muxer.begin()
        self._segments: deque[Scene] = deque()
        self._decodings_s: deque[float] = deque()
        self._track: Track | None = None  # of the last pictures

    @property
    def last_segment(self) -> Segment:
        return self._segments[-1].segment

    @property
    def picture_size(self) -> tuple[int, int]:
        if self._passes_pictures:
            return _ASSUMED_SIZE
        return self._look.size if self._look else (0, 0)

    def carries(self, form: Format) -> bool:
        return self._muxer.carries(form) and (not form.video or self._looks_alike(form))

    def suits(self, sparse: bool) -> bool:
        """Without fillers, pictures that are far apart must not wait among threads."""
        return not sparse or self._has_fillers or self._unthreaded

    def include(self, scene: Scene, pictures: list[Sample], track: Track) -> None:
        self._segments.append(scene)
        from_s = -math.inf
        if scene.segment.is_trimmed and pictures and pictures[0].pts_s < scene.start_s - _SAME_S:
            from_s = scene.start_s - _SAME_S
            pictures = self._without_showing_before(from_s, pictures)
        if not pictures:
            return
        for picture in pictures:
            bisect.insort(self.dates_s, picture.pts_s)
        reorder = reorder_depth(pictures)
        if reorder or self._transport:
            reorder = max(reorder, _USUAL_REORDER)
        depth = self._threads - 1 + reorder + (_PARSER_DEPTH if self._transport else 0)
        self._pictures.depth = max(self._pictures.depth, depth)
        self._pictures.add(pictures, track, scene.segment.period, from_s)
        self._look, self._track = pictures[0].format, track
        if self._transport and not self.aspect and _is_stretched(self._look):
            self.aspect = self._look.display_size

    def include_late(self, pictures: list[Sample]) -> None:
        """The last segment's, which only the next one has completed."""
        if pictures and self._track:
            self._pictures.add(pictures, self._track, self.last_segment.period)

    def position_s(self, time_s: float) -> float:
        """The position in the presentation. `time_s` must not go back to an earlier segment."""
        while len(self._segments) > 1 and self._segments[1].start_s <= time_s:
            self._segments.popleft()
        start_s, segment, _ = self._segments[0]
        return min(segment.start_s + max(time_s, self.start_s) - start_s, segment.end_s)

    def scene_at(self, time_s: float) -> tuple[Scene, float]:
        """And when the next begins."""
        for scene, following in itertools.pairwise(self._segments):
            if time_s < following.start_s:
                return scene, following.start_s
        return self._segments[-1], math.inf

    def next_decoding_s(self, after_s: float) -> float:
        """When the decoder is next given a picture. `after_s` must not go back."""
        while self._decodings_s and self._decodings_s[0] <= after_s:
            self._decodings_s.popleft()
        return self._decodings_s[0] if self._decodings_s else math.inf

    def write(self, sounds: deque[Sample], until_s: float) -> None:
        """Go no further than the pictures in the decoder can wait for the next segment's."""
        self._interleave(sounds, until_s, wait=True)

    def write_on(self, sounds: deque[Sample], until_s: float) -> bool:
        """The next segment has not come, so do without it. False if that gains no time."""
        if self.written_s >= until_s:
            return False
        self.write(sounds, until_s)  # fillers must not come between pictures that are to hand
        if self._pictures.deadline_s() < until_s - _GRACE_S:
            if not self._pictures.can_push_out:
                return False  # the end of the stream drains the decoder
            self._write_pictures(self._pictures.push_out(self._clock_s))
        self._interleave(sounds, until_s, wait=False)
        return True

    def finish(self, sounds: deque[Sample], end_s: float) -> None:
        """Write all that is left. Sound from `end_s` on stays in the queue."""
        if self.write_on(sounds, end_s) or self.written_s >= end_s:
            while (due_s := self._pictures.due_s()) < math.inf:
                self._take_picture(due_s)
        while sounds and sounds[0].pts_s < end_s:  # unpaced, so that VLC meets the end at once
            self._chunks.append(self._muxer.write(sounds.popleft()))
        # VLC ends a stream when its last picture is merely next in line, so that is a filler.
        date_s = max(self._pictures.last_shown_s, end_s) + _NEVER_REACHED_S
        reachable = date_s < self._clock_s + HORIZON_S + _NEVER_REACHED_S
        if self._pictures.fillers and reachable and not self._passes_pictures:
            filler = self._pictures.fillers[0]._replace(dts_s=self._clock_s, pts_s=date_s)
            self._chunks.append(self._muxer.write(filler))
            if hidden := framing.hidden(filler):  # before 3.0.24, VLC does not drain the decoder
                self._chunks += [self._muxer.write(hidden)] * self._pictures.depth
        self.finished = True

    def take(self) -> list[bytes]:
        chunks, self._chunks = self._chunks, []
        return chunks

    def _without_showing_before(self, from_s: float, pictures: list[Sample]) -> list[Sample]:
        """Returns what to decode of pictures whose first are cut off, but needed by the others.

        VLC shows the first picture of a stream whatever its date, so a later key frame goes ahead.
        """
        if not self._has_fillers:  # no picture can be hidden
            return list(itertools.dropwhile(lambda p: p.pts_s < from_s or not p.key, pictures))
        later = next((p for p in pictures if p.pts_s >= from_s and framing.is_idr(p)), None)
        if later is None or self.dates_s:
            return pictures
        return [later._replace(dts_s=pictures[0].dts_s, pts_s=pictures[0].pts_s), *pictures]

    def _looks_alike(self, form: Format) -> bool:
        """VLC is told how to show the picture once for a whole stream."""
        if self._look is None or form.orientation != self._look.orientation:
            return False
        return _ratios_agree(form.display_size, self._look.display_size, _SAME_ASPECT) or not (
            self.aspect or _is_stretched(form)
        )

    def _interleave(self, sounds: deque[Sample], until_s: float, wait: bool) -> None:
        picture_due_s = self._pictures.due_s()
        while True:
            if wait and picture_due_s == math.inf:
                until_s = min(until_s, self._pictures.deadline_s())
            sound_due_s = sounds[0].pts_s if sounds else math.inf
            if min(sound_due_s, picture_due_s) >= until_s:
                break
            if sound_due_s < picture_due_s:
                self._advance(sound_due_s)
                self._chunks.append(self._muxer.write(sounds.popleft()))
            else:
                self._take_picture(picture_due_s)
                picture_due_s = self._pictures.due_s()
        self._advance(until_s, heeded=True)
        self._chunks += self._muxer.flush()
        self.written_s = max(self.written_s, until_s)

    def _take_picture(self, due_s: float) -> None:
        held = self._clock_s <= due_s == self._pictures.held_until_s
        self._advance(due_s, heeded=held)
        if self.start_s < self._pictures.deadline_s() < self._clock_s - READ_AHEAD_S and not held:
            self.late = self.late or not self._pictures.can_push_out
        self._write_pictures(self._pictures.take(self._clock_s))

    def _write_pictures(self, samples: list[Sample]) -> None:
        self._chunks += map(self._muxer.write, samples)
        self._decodings_s.append(self._clock_s)

    def _advance(self, time_s: float, heeded: bool = False) -> None:
        while self._clock_s + _CLOCK_STEP_S < time_s:
            self._clock_s += _CLOCK_STEP_S
            self._chunks += self._muxer.tick(self._clock_s, heeded=True)
        if time_s > self._clock_s:
            self._clock_s = time_s
            self._chunks += self._muxer.tick(time_s, heeded=heeded)


def _is_stretched(form: Format) -> bool:
    return not _ratios_agree(form.size, form.display_size, _SQUARE)


def _ratios_agree(one: tuple[int, int], other: tuple[int, int], tolerance: float) -> bool:
    return math.isclose(one[0] * other[1], other[0] * one[1], rel_tol=tolerance)
