"""The frames of one segment after another, whichever stream they are then written to."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable

from cmvsd.errors import Notice
from cmvsd.media.containers.samples import Format, Sample
from cmvsd.media.presentation import LoadedSegment, Segment
from cmvsd.playback.feed.hls_unpacking import HlsUnpacker
from cmvsd.playback.feed.unpacking import Frames, Unpacker

EPSILON_S = 0.001


class Unpackers:
    def __init__(self, warn: Callable[[Notice], None]) -> None:
        self._usual = Unpacker(warn)
        self._hls = HlsUnpacker(warn)

    def suiting(self, loaded: LoadedSegment) -> Unpacker | HlsUnpacker:
        return self._hls if loaded.segment.ladder[0].floating else self._usual


class SoundQueue(deque[Sample]):
    """Sound waits here, since it travels with the segment in which its piece starts."""

    def __init__(self) -> None:
        super().__init__()
        self.end_s = -math.inf  # of all that has been added
        self.last_format: Format | None = None

    def add(self, sounds: Iterable[Sample]) -> None:
        for sample in sounds:
            # Sound that comes before the end of what is queued is a repeat.
            if sample.data and sample.pts_s + sample.duration_s / 2 >= self.end_s:
                self.append(sample)
                self.end_s, self.last_format = sample.end_s, sample.format

    def take_before(self, time_s: float) -> list[Sample]:
        taken = []
        while self and self[0].pts_s < time_s:
            taken.append(self.popleft())
        return taken


def pictures_to_play(segment: Segment, frames: Frames) -> list[Sample]:
    """The next Period cuts this one's last segment short."""
    if segment.ending != "period":
        return frames.pictures
    end_s = frames.end_s - EPSILON_S
    return list(itertools.takewhile(lambda picture: picture.pts_s < end_s, frames.pictures))
