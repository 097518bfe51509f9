"""A presentation with no media, and an event loop whose time is virtual."""

import asyncio
import selectors

from cmvsd.media.presentation import LoadedSegment, Role, Segment, Track

LADDER = (Track(1.0), Track(3.0))


class EvenPresentation:
    final = True
    window = None
    notes = subtitles = ()

    def __init__(self, count, segment_s=2.0):
        self.count, self.segment_s = count, segment_s
        self.duration_s = count * segment_s

    def __len__(self):
        return self.count

    def segment(self, index):
        return Segment(index, index * self.segment_s, self.segment_s, LADDER, (1, 3), Track(0.1))

    def loaded(self, index, level=0, *, sound=True):
        audio = ((Role.AUDIO_INIT, b"i"), (Role.AUDIO, b"sound %d" % index)) if sound else ()
        return LoadedSegment(self.segment(index), level, ((Role.VIDEO, b"picture"), *audio))

    def skipped(self, index):
        return LoadedSegment(self.segment(index), 0, ())


class _Impatient(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "the loop would wait for ever"
        self.now += timeout
        return super().select(0)


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps to its next timer instead of waiting for it."""

    def __init__(self):
        self._impatient = _Impatient()
        super().__init__(self._impatient)

    def time(self):
        return self._impatient.now
