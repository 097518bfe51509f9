"""Counts the pictures of one stream that were due and not shown.

VLC's statistics cannot tell: it counts each redraw as displayed, and each filler as lost. But it
logs every picture that it throws away for being late, and by how much. The pictures that fell due
in that time are still behind it in the decoder, and are lost too if the stream is cut short.
"""

import bisect

from cmvsd.playback.feed.stream import Stream
from cmvsd.playback.output import PictureCount

COUNT_S = 0.9  # VLC tells the time four times a second, so this makes a count a second
_MAX_LATE_S = 60.0  # for which dates are kept


class Drops:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._counted_s = stream.start_s
        self._dropped = self._behind = 0
        self._late_s = 0.0

    def on_late(self, now_s: float, late_s: float | None) -> None:
        """`late_s` is None for a picture that VLC did not even decode."""
        if late_s is not None:
            if now_s - late_s < self._stream.start_s:
                return  # it was decoded only for the pictures that refer to it
            self._late_s = late_s
            self._behind = max(0, self._due(now_s - late_s, now_s) - 1)
        self._dropped += 1

    def count(self, now_s: float, *, last: bool = False) -> PictureCount | None:
        """What has happened since the count before, if it is time for another."""
        if now_s < self._counted_s + COUNT_S and not last:
            return None
        count = PictureCount(
            max(0.0, now_s - self._counted_s),
            self._due(self._counted_s, now_s),
            self._dropped,
            self._late_s,
            self._behind,
        )
        self._counted_s, self._dropped, self._late_s, self._behind = now_s, 0, 0.0, 0
        dates_s = self._stream.dates_s
        del dates_s[: bisect.bisect(dates_s, now_s - _MAX_LATE_S)]
        return count

    def _due(self, after_s: float, until_s: float) -> int:
        dates_s = self._stream.dates_s
        return max(0, bisect.bisect(dates_s, until_s) - bisect.bisect(dates_s, after_s))
