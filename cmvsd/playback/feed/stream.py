"""One stream for VLC: picture and sound interleaved, each frame placed where it is due.

When the resolution changes, VLC rebuilds its video output and drops the pictures not yet shown. So
the first picture of the new size is held back until the last of the old size is on the screen,
while the sound keeps its usual lead. A decoder gives up a picture only when it is given later ones,
and VLC cannot be asked to drain it, so the old pictures are pushed out by fillers: some earlier
pictures once more, dated so that they are never shown.
"""

import math
import os
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from cmvsd.media.containers import framing, mpegts
from cmvsd.media.containers.matroska import MatroskaMuxer
from cmvsd.media.containers.mpegts import TransportMuxer
from cmvsd.media.containers.samples import Format, Sample
from cmvsd.media.presentation import Segment, Track

CACHING_S = 0.3  # what VLC is told to keep in hand
READ_AHEAD_S = CACHING_S + 0.1  # it adds this much by itself where it sets the pace
_RUN_UP_S = 0.03  # lets the sound card start before the first sound is due

# Pictures inside a decoder: one for each of VLC's threads, and a few that wait to be put in order.
_DECODER_DEPTH = min(os.cpu_count() or 1, 9) + 3
_DISCARDED_S = 60.0  # VLC throws away a picture that is dated more than 9 s ahead
_NEVER_REACHED_S = 2.0  # it queues this one, but the stream ends first


class Picture(NamedTuple):
    sample: Sample
    track: Track
    period: int


class Stream:
    """Times are the media's own, which a segment's nominal start only approximates."""

    def __init__(self, firsts: Sequence[Sample], start_s: float) -> None:
        """`firsts` holds each track's first sample. Pictures from before `start_s` are needed for
        decoding, but not to be seen.
        """
        formats = [sample.format for sample in firsts]
        self._muxer: TransportMuxer | MatroskaMuxer
        if all(map(mpegts.fits, formats)):
            self._muxer = TransportMuxer(formats, start_s - _RUN_UP_S)
        else:
            self._muxer = MatroskaMuxer(firsts, min(sample.pts_s for sample in firsts))
        self.vlc_options: tuple[str, ...] = self._muxer.vlc_options
        self.origin_s = self._muxer.origin_s  # VLC's time 0
        self.has_picture = any(form.video for form in formats)
        self.start_s = start_s
        self.first_sound_s = min((s.pts_s for s in firsts if not s.format.video), default=math.inf)
        self.written_s = start_s  # all that is due before this has been written
        self.longest_frame_s = 0.0
        self.finished = False
        self._chunks = self._muxer.begin()
        self._segments: deque[tuple[float, Segment]] = deque()
        self._previous: Picture | None = None
        self._fillers: list[Sample] = []  # the last IDR picture and those that follow it
        self._last_picture_s = -math.inf
        self._held_until_s = -math.inf
        self._holding = False
        self._open_gop_s = -math.inf  # pictures from before this refer to some that were not sent

    @property
    def last_segment(self) -> Segment:
        return self._segments[-1][1]

    def carries(self, form: Format) -> bool:
        return self._muxer.carries(form)

    def include(self, segment: Segment, start_s: float) -> None:
        self._segments.append((start_s, segment))

    def position_s(self, time_s: float) -> float:
        """The position in the presentation. `time_s` must not go back to an earlier segment."""
        while len(self._segments) > 1 and self._segments[1][0] <= time_s:
            self._segments.popleft()
        start_s, segment = self._segments[0]
        return min(segment.start_s + max(time_s, self.start_s) - start_s, segment.end_s)

    def write(self, pictures: deque[Picture], sounds: deque[Sample], until_s: float) -> None:
        """Take from both queues, in the order in which they are due, all that begins in time."""
        while True:
            sound_due_s = sounds[0].pts_s if sounds and sounds[0].pts_s < until_s else math.inf
            picture_due_s = math.inf
            if pictures and pictures[0].sample.pts_s < until_s:
                self._switch_to(pictures[0])
                picture_due_s = max(pictures[0].sample.dts_s, self._held_until_s)
            if sound_due_s < picture_due_s:
                self._write(sounds.popleft(), sound_due_s)
            elif picture_due_s < math.inf:
                self._write_picture(pictures.popleft().sample, picture_due_s)
            else:
                break
        if isinstance(self._muxer, MatroskaMuxer):
            self._chunks += self._muxer.flush()
        self.written_s = max(self.written_s, until_s)

    def finish(self) -> None:
        """VLC ends a stream when its last picture is merely next in line, so that is a filler."""
        if isinstance(self._muxer, TransportMuxer):
            date_s = self._last_picture_s + _NEVER_REACHED_S
            self._chunks += self._muxer.write_fillers(self._fillers[:1], date_s)
        self.finished = True

    def take(self) -> list[bytes]:
        chunks, self._chunks = self._chunks, []
        return chunks

    def _switch_to(self, picture: Picture) -> None:
        previous, self._previous = self._previous, picture
        if previous is not None and _encoding(previous) == _encoding(picture):
            return
        if not framing.is_idr(picture.sample):
            self._open_gop_s = picture.sample.pts_s
        if (
            isinstance(self._muxer, TransportMuxer)
            and previous
            and _shape(previous) != _shape(picture)
        ):
            fillers = (self._fillers * _DECODER_DEPTH)[:_DECODER_DEPTH]
            self._chunks += self._muxer.write_fillers(fillers, self._last_picture_s + _DISCARDED_S)
            half_frame_s = min(picture.sample.duration_s, 0.04) / 2
            self._held_until_s = self._last_picture_s + half_frame_s + READ_AHEAD_S
            self._holding = True
        self._fillers = []

    def _write_picture(self, sample: Sample, due_s: float) -> None:
        if sample.pts_s < self._open_gop_s:
            return
        if self._holding and isinstance(self._muxer, TransportMuxer):
            self._chunks += self._muxer.wait_until(due_s)
            self._holding = False
        if framing.is_idr(sample):
            self._fillers = [sample]
        elif 0 < len(self._fillers) < _DECODER_DEPTH:
            self._fillers.append(sample)
        self._last_picture_s = max(self._last_picture_s, sample.pts_s)
        self._write(sample, due_s)

    def _write(self, sample: Sample, due_s: float) -> None:
        self.longest_frame_s = max(self.longest_frame_s, sample.duration_s)
        if sample.data:
            self._chunks += self._muxer.write(sample, due_s)


def _encoding(picture: Picture) -> object:
    return picture.sample.format, picture.track, picture.period


def _shape(picture: Picture) -> object:
    """Levels may share one initialization segment, so the manifest's sizes count too."""
    form, track = picture.sample.format, picture.track
    return form.size, form.display_size, track.width, track.height
