"""When each picture is given to VLC's decoder, so that it comes out in time to be shown.

A decoder gives up a picture only when it is given later ones, and VLC cannot be asked to drain it.
So a picture is due when the one `depth` places before it must come out, however far ahead that is.

Where no later picture can do the pushing, fillers do: some earlier pictures once more, dated so
that they are never shown. That is so when the next picture has not arrived, when it is so far ahead
that VLC would throw it away, and before a change of size, at which VLC drops all that it has not
shown. Fillers spoil the decoder's references, so unless an IDR picture follows, the pictures since
the last key frame are decoded again, unseen.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.media.containers import framing
from cmvsd.media.containers.samples import Sample
from cmvsd.media.presentation import Track

CACHING_S = 0.3  # what VLC is told to keep in hand
READ_AHEAD_S = CACHING_S + 0.1  # it adds this much by itself where it sets the pace
HORIZON_S = 7.0  # VLC throws away a picture that is decoded more than 9 s before its date
MAX_REORDER = 16  # pictures; the limit of both H.264 and HEVC
MAX_REPLAYED = 1_000  # pictures kept for decoding again

_SLACK_S = 0.1  # of VLC's reading ahead, what the pushing may use up
_REPLAY_LEAD_S = 4.0
_UNSEEN_S = 4 * 3600.0  # a filler may sit in the decoder through a long gap


@dataclass(slots=True)
class _Picture:
    sample: Sample
    resizes: bool = False
    owed: bool = True  # it has yet to be decoded under its own date


class PictureQueue:
    def __init__(self, depth: int, *, can_hide: bool) -> None:
        """`depth` is how many pictures the decoder holds back. Unless the stream `can_hide` a
        picture by its date, there are no fillers.
        """
        self.depth = depth
        self.last_shown_s = -math.inf
        self.fillers: list[Sample] = []  # the last IDR picture and those that follow it
        self.held_until_s = -math.inf
        self._can_hide = can_hide
        self._queue: deque[_Picture] = deque()
        self._history: list[_Picture] = []  # since a key frame; empty if that is too far back
        self._deferred: list[_Picture] = []  # decoded unseen, as they were too far ahead
        self._inside: list[tuple[float, bool]] = []  # a heap of dates, and whether to be shown
        self._spoilt = False
        self._last_dts_s = self._last_unseen_s = -math.inf
        self._encoding: object = None
        self._shape: object = None
        self._open_gop_s = -math.inf  # pictures from before this refer to some that were not sent

    def add(
        self, samples: Iterable[Sample], track: Track, period: int, from_s: float = -math.inf
    ) -> None:
        """Pictures from before `from_s` are decoded unseen, which needs `can_hide`."""
        for sample in samples:
            form, resizes = sample.format, False
            if (encoding := (form, track, period)) != self._encoding:
                # Levels may share one initialization segment, so the manifest's sizes count too.
                shape = form.size, form.display_size, track.width, track.height
                resizes = self._shape not in (None, shape)
                self._encoding, self._shape = encoding, shape
                self._open_gop_s = -math.inf if framing.is_idr(sample) else sample.pts_s
            if sample.pts_s >= self._open_gop_s and sample.data:
                self._queue.append(_Picture(sample, resizes, owed=sample.pts_s >= from_s))

    @property
    def can_push_out(self) -> bool:
        return self._can_hide and bool(self._history)

    def deadline_s(self) -> float:
        """By when the decoder needs more, for a picture inside it to come out in time."""
        dates_s = (date_s for date_s, shown in self._inside if shown)
        return min(dates_s, default=math.inf) + _SLACK_S

    def due_s(self) -> float:
        """When `take` is to be called, or infinity if it has nothing to give."""
        if self._must_push_out():
            return -math.inf
        if self._spoilt and (self._deferred or self._queue):
            self._rewind()
        if not self._queue:
            return math.inf
        head = self._queue[0]
        lead_s = 0.0 if head.owed else _REPLAY_LEAD_S
        due_s = max(min(self._needed_s() - lead_s, self.deadline_s()), self.held_until_s)
        if self.can_push_out or (self._can_hide and head.sample.key):
            return due_s
        return max(due_s, head.sample.pts_s - HORIZON_S)

    def take(self, now_s: float) -> list[Sample]:
        """The next picture, or else fillers."""
        if self._must_push_out():
            return self.push_out(now_s)
        picture = self._queue.popleft()
        sample = picture.sample
        self._remember(picture)
        shown = picture.owed and (sample.pts_s <= now_s + HORIZON_S or not self.can_push_out)
        heapq.heappush(self._inside, (sample.pts_s, shown))
        if len(self._inside) > self.depth:
            heapq.heappop(self._inside)
        if not shown:
            if picture.owed:
                self._deferred.append(picture)
            return [self._unseen(sample, now_s)]
        picture.owed, self._last_dts_s = False, min(sample.dts_s, sample.pts_s)
        self.last_shown_s = max(self.last_shown_s, sample.pts_s)
        return [sample]

    def push_out(self, now_s: float) -> list[Sample]:
        """Fillers that empty the decoder."""
        self._inside.clear()
        self._spoilt = True
        fillers = itertools.islice(itertools.cycle(self.fillers), self.depth)
        return [self._unseen(sample, now_s) for sample in fillers]

    def _unseen(self, sample: Sample, now_s: float) -> Sample:
        """FFmpeg dates its pictures by whichever of the two times has failed to rise less often.
        That must stay the time of showing, so here it rises and the time of decoding does not.
        """
        self._last_unseen_s = max(now_s + _UNSEEN_S, self._last_unseen_s + 0.001)
        if self._last_dts_s == -math.inf:
            self._last_dts_s = sample.dts_s
        return sample._replace(dts_s=self._last_dts_s, pts_s=self._last_unseen_s)

    def _needed_s(self) -> float:
        """The earliest date among the pictures that wait for the head to be decoded."""
        owed = (picture.sample.pts_s for picture in self._queue if picture.owed)
        return min(itertools.islice(owed, MAX_REORDER), default=math.inf)

    def _must_push_out(self) -> bool:
        if self._spoilt or not self.can_push_out:
            return False
        needed_s = self._needed_s()
        if any(picture.sample.pts_s < needed_s for picture in self._deferred):
            return True
        return bool(self._queue) and (
            self._queue[0].resizes or needed_s > self.deadline_s() + HORIZON_S
        )

    def _rewind(self) -> None:
        """After fillers, go back to where decoding can begin."""
        head = None if self._deferred else self._queue[0]
        if head and head.resizes:
            # The first of the new size waits until the last of the old is on the screen.
            head.resizes, self.fillers = False, []
            half_frame_s = min(head.sample.duration_s, 0.04) / 2
            self.held_until_s = self.last_shown_s + half_frame_s + READ_AHEAD_S
        elif not (head and framing.is_idr(head.sample)):
            self._queue.extendleft(reversed(self._history))
        self._history, self._deferred, self._spoilt = [], [], False

    def _remember(self, picture: _Picture) -> None:
        sample, picture.resizes = picture.sample, False
        idr = framing.is_idr(sample)
        if idr or (sample.key and not (self.fillers and self.fillers[0].format == sample.format)):
            self.fillers, self._history = [sample], [picture]
            return
        if 0 < len(self.fillers) < self.depth:
            self.fillers.append(sample)
        if sample.key:  # of an open GOP, whose first pictures need the GOP before
            keys = (place for place, each in enumerate(self._history) if each.sample.key)
            self._history = [*self._history[max(keys, default=0) :], picture]
        elif self._history and (len(self._history) < MAX_REPLAYED or self._deferred):
            self._history.append(picture)
        else:
            self._history = []


def reorder_depth(samples: Iterable[Sample]) -> int:
    """The most pictures that are decoded before one and shown after it."""
    recent: deque[float] = deque(maxlen=MAX_REORDER)
    depth = 0
    for sample in samples:
        depth = max(depth, sum(date_s > sample.pts_s for date_s in recent))
        recent.append(sample.pts_s)
    return depth
