"""Tells a decoder that cannot keep up from a machine that had a hiccup.

A hiccup loses its pictures all at once, or in a run during which the decoder gains ground. A slow
decoder loses some second after second, and gains none.
"""

from collections import deque

from cmvsd.media.ceiling import load
from cmvsd.media.presentation import Track
from cmvsd.playback.output import PictureCount

LOST_SHARE = 0.15  # of a count's pictures, from which it tells of strain
GAIN_S = 0.05  # from one count to the next, by which a decoder is catching up
# So many strained counts among the last so many: without a break, or in every busy scene.
_VERDICTS = ((4, 5), (12, 30))


class Strain:
    def __init__(self) -> None:
        self._recent: deque[Track | None] = deque(maxlen=_VERDICTS[-1][1])  # None: not strained
        self._late_s = 0.0

    def judge(self, track: Track, count: PictureCount) -> Track | None:
        """The level that is too much for the decoder, once that is clear."""
        gaining, self._late_s = count.late_s < self._late_s - GAIN_S, count.late_s
        self._recent.append(track if is_lossy(count) and not gaining else None)
        for needed, among in _VERDICTS:
            strained = [each for each in list(self._recent)[-among:] if each]
            if len(strained) >= needed:
                self._recent.clear()
                self._late_s = 0.0
                # A light level is late too while it waits behind a heavy one.
                return max(strained, key=load)
        return None


def is_lossy(count: PictureCount) -> bool:
    return count.dropped + count.behind > LOST_SHARE * count.due
