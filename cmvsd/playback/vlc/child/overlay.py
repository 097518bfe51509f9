"""Has VLC draw each subtitle at its time.

They are not a track in the stream, which is written seconds ahead: the language could not change at
once, a late one could not be added, and VLC's subtitle decoders would read the text as markup.
"""

import math

from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.playback.feed.subtitles import Script
from cmvsd.playback.vlc.child.libvlc import Vlc
from cmvsd.playback.vlc.child.progress import Progress

_MIN_WAIT_S = 0.02  # half a frame; also how often a pause just before a change is looked at
_JITTER_S = 0.25  # VLC's reports of the time may set its estimate back by less than this
_MARGIN_SHARE = 0.05  # of the picture's height


class Overlay:
    def __init__(self, vlc: Vlc) -> None:
        self._vlc = vlc
        self._script: Script | None = None
        self._loaded = False
        self._textless: Progress | None = None  # it began before the text renderer was loaded
        self._stage: tuple[Progress, int] | None = None
        self._shown = ("", 0)
        self._in_doubt = False
        self._reached_s = -math.inf

    def load(self, subtitling: Subtitling, playing: Progress | None) -> None:
        if not self._loaded:
            self._vlc.load_text_renderer()
            self._loaded, self._textless = True, playing
        self._script = Script(subtitling) if subtitling.sheets else None

    def needs_new_stream(self, playing: Progress | None) -> bool:
        """As when a live stream's subtitles begin only after its picture."""
        textless = playing is not None and playing is self._textless
        return self._script is not None and textless and not (playing and playing.stream.finished)

    def update(self, playing: Progress | None) -> float:
        """Returns how long the text will stay. Between streams it stays, as the picture does."""
        # Text is lost on an output that is opening, or is kept from the last stream and not yet
        # joined to this one. So it is set again at each step of a stream's start.
        if self._loaded and playing and (stage := (playing, playing.output_steps)) != self._stage:
            self._stage, self._in_doubt = stage, True
        if self._script is None:
            self._show("", 0)
        if self._script is None or playing is None:
            self._reached_s = -math.inf
            return math.inf
        time_s = max(playing.now_s(), playing.stream.start_s)
        if 0 < self._reached_s - time_s < _JITTER_S:  # or a subtitle could blink
            time_s = self._reached_s
        self._reached_s = time_s
        scene, following_s = playing.stream.scene_at(time_s)
        text, until_s = self._script.at(scene, time_s)
        self._show(text, round(min(playing.stream.picture_size) * _MARGIN_SHARE))
        return max(min(until_s, following_s) - time_s, _MIN_WAIT_S)

    def _show(self, text: str, margin: int) -> None:
        if (shown := (text, margin if text else 0)) != self._shown or self._in_doubt:
            self._vlc.set_text(*shown, afresh=self._in_doubt)
            self._shown, self._in_doubt = shown, False
