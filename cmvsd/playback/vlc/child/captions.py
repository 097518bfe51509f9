"""Has VLC draw each segment's caption for as long as that segment is on the screen."""

import math

from cmvsd.media.presentation import LoadedSegment
from cmvsd.playback.vlc.child.libvlc import Vlc
from cmvsd.playback.vlc.child.progress import Progress

_MIN_WAIT_S = 0.02


class Captions:
    def __init__(self, vlc: Vlc) -> None:
        self._vlc = vlc
        self._texts: dict[int, str] = {}  # by segment, from the one on the screen on
        self._stage: tuple[Progress, int, int] | None = None
        self._shown = ""

    def clear(self) -> None:
        """The caption stays with the last picture, until the next stream's."""
        self._texts.clear()

    def add(self, loaded: LoadedSegment) -> None:
        if loaded.caption:
            self._vlc.load_text_renderer()
            self._texts[loaded.segment.index] = loaded.caption

    def update(self, playing: Progress | None) -> float:
        """Returns how long the caption will stay."""
        if playing is None or not (self._texts or self._shown):
            return math.inf
        time_s = playing.now_s()
        scene, following_s = playing.stream.scene_at(time_s)
        index = scene.segment.index
        if self._stage and self._stage[0] is playing:  # VLC's time may be set back a little
            index = max(index, self._stage[2])
        # An output that is opening loses it, so it is set again at each step of a stream's start.
        if (
            playing.output_steps
            and (stage := (playing, playing.output_steps, index)) != self._stage
        ):
            self._stage = stage
            self._texts = {number: text for number, text in self._texts.items() if number >= index}
            self._shown = self._texts.get(index, "")
            self._vlc.set_caption(self._shown)
        return math.inf if playing.paused else max(following_s - time_s, _MIN_WAIT_S)
