"""Plays one raw source. It answers VLC's reads, and holds VLC still while too little is at hand.

A VLC that waits for bytes comes back out of step. So it is paused just before it would, and goes on
once there is a cushion again.
"""

import asyncio
import math
from collections.abc import Callable, Sequence

from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.raw import RawSource
from cmvsd.media.tracks.menu import Menu
from cmvsd.playback.output import Chunk, RawCue, RawOutput
from cmvsd.playback.raw.supply import CUSHION_S, Playhead, Supply
from cmvsd.playback.report import PlayerReport, State, Tally

TICK_S = 0.5
LOW_S = 0.4  # VLC tells its place four times a second
BLIND_WAIT_S = 1.0  # that stands in for the cushion while the bitrate is not known
BLIND_CUSHION_BYTES = 2**20  # and so do these
MEASURE_S = 3.0  # of playing, after which the bytes that it took tell the bitrate
SILENCE_S = 1.0  # without word from a VLC that waits for bytes, after which it has stalled
_TRUSTED_S = 0.5  # how far past its last report the picture is taken to have moved

_TOO_SHORT = "The video is only {:.0f} s long. Choose an earlier place."
_ENDS_BEFORE = "The file ends before that place. Choose an earlier one."
_CUT_SHORT = (
    "The file ended early, though it states a length of {:.0f} s. It is cut short or damaged. "
    "Try a whole copy of it."
)
_ENDLESS = "This is an endless stream or a file of no stated length, so it has no place to go to."
_NO_RANGES = (
    "The server gives no ranges of this file, so it plays only from start to end. "
    "Serve it from one that honours Range requests."
)
_UNPLAYABLE = (
    "VLC finds nothing to play in this file; the log has its reasons. If it only points to other "
    "files, give the URL of one of those."
)


class RawPlayer:
    """It is also its output's `RawListener`."""

    def __init__(
        self,
        source: RawSource,
        supply: Supply,
        output: RawOutput,
        tally: Tally,
        language: str | None,
        paused: bool,
        on_playhead: Callable[[float, bool], None],
        on_failed: Callable[[str], None],
    ) -> None:
        self.subtitle_languages: Sequence[str] | None = None  # until VLC has told
        self.menu = Menu()
        self.caption = ""  # for the bytes that are handed over next
        self.notices: list[Notice] = []
        self.has_place = asyncio.Event()  # the position that it starts from is known to exist
        self._resumable = supply.seekable
        self._source = source
        self._supply = supply
        self._output = output
        self._tally = tally
        self._language = language
        self._on_playhead = on_playhead
        self._on_failed = on_failed
        self._loop = asyncio.get_running_loop()
        self._tick: asyncio.Handle | None = None
        self._state: State = "starting"
        self._paused = paused  # by the owner
        self._held = False  # for want of bytes
        self._output_paused: bool | None = None
        self._position_s = self._length_s = self._measured_mbps = 0.0
        self._moved_at = self._ready_at = math.inf
        self._offset = 0  # of the demuxer's next byte
        self._awaited: int | None = None  # the offset of a read that has no answer yet
        self._first_place: tuple[float, int] | None = None  # since VLC opened the source
        self._has_news = False  # for `on_playhead`, though the picture stands

    def start(self, position_s: float, *, insist: bool) -> None:
        """Raises CmvsdError if it is to `insist` on a position that it cannot go to."""
        if position_s and (reason := self._why_no_seeking()):
            if insist:
                raise CmvsdError(reason)
            self.notices.append(Notice("video-note", f"It plays from its start. {reason}"))
            position_s = 0.0
        if not position_s:
            self.has_place.set()
        self._cue(position_s, "starting")

    def seek(self, position_s: float) -> None:
        """A seek past what a broadcast has sent joins it anew. Raises CmvsdError."""
        if self._supply.live and position_s > self.report().duration_s:
            self._supply.rewind()
            self._cue(self._position_now_s(), "starting")
            return
        if reason := self._why_no_seeking():
            raise CmvsdError(reason)
        if self._length_s and position_s > self._length_s:
            raise CmvsdError(_TOO_SHORT.format(self._length_s))
        self._supply.rewind()
        self._cue(position_s, "starting")

    def step(self, step_s: float) -> None:
        """A step past the end does nothing. Raises CmvsdError."""
        position_s = max(self._position_now_s() + step_s, 0.0)
        if not self._length_s or position_s < self._length_s:
            self.seek(position_s)

    def set_paused(self, paused: bool) -> None:
        if paused != self._paused and self._state != "ended":
            self._position_s = self._position_now_s()
            self._paused, self._moved_at = paused, self._loop.time()
            self._tally.set_paused(paused, self._loop.time())
            self._enter(self._state)
            self.review()

    def choose_sound(self, language: str | None) -> None:
        if language != self._language:
            self._language = language
            self._output.choose_sound(language)

    def close(self) -> None:
        self._position_s = self._position_now_s()
        self._enter("idle")
        self.has_place.set()  # nobody must wait for it any more
        if self._tick:
            self._tick.cancel()

    def report(self) -> PlayerReport:
        position_s, mbps = self._position_now_s(), self._bitrate_mbps
        ahead = self._supply.ahead(self._offset)
        buffer_s = ahead.size_bytes * 8e-6 / mbps if mbps and self._is_ready else 0.0
        duration_s = self._duration_s or position_s + buffer_s
        if self._length_s:
            left_s = max(0.0, self._length_s - position_s)
            buffer_s = left_s if ahead.complete and self._is_ready else min(buffer_s, left_s)
        if self._state == "ended":
            buffer_s = 0.0
        live = self._supply.live and self._state != "ended"
        return PlayerReport(
            state="paused" if self._paused else self._state,
            position_s=position_s,
            duration_s=max(duration_s, position_s),
            buffer_s=buffer_s,
            startup_s=self._tally.startup_s,
            stall_s=self._tally.stall_s(self._loop.time()),
            stalls=self._tally.stalls,
            bitrate_mbps=mbps,
            mean_bitrate_mbps=mbps,
            dropped_frames=self._tally.dropped_frames,
            error=None,
            live=live,
            latency_s=buffer_s + self._tally.present_stall_s(self._loop.time()) if live else None,
            resumable=self._resumable,
            height=max(self.menu.heights, default=None),
        )

    def review(self) -> None:
        """Look at everything afresh. Call it whenever bytes have come."""
        if self._state in ("idle", "ended"):
            return
        try:
            self._answer()
        except CmvsdError as error:
            self._on_failed(str(error))
            return
        if self._state == "playing" and not self._paused:
            self._watch_for_stall()
        elif self._held or not self._is_ready:
            self._held = not self._has_cushion()
        if self._output_paused != (self._paused or self._held):
            self._output_paused = self._paused or self._held
            self._output.set_paused(self._output_paused)
        self._supply.follow(Playhead(self._offset, self._bitrate_mbps, self._moving, self._paused))

    def wants(self, offset: int) -> None:
        self._awaited = offset
        if not self._is_ready:
            self._offset = offset
        self.review()

    def described(self, length_s: float, subtitle_languages: Sequence[str]) -> None:
        if not self._accepts_length(length_s):
            return
        self._length_s = length_s or self._length_s
        self.subtitle_languages = subtitle_languages
        self.review()
        self._tick_soon()

    def listed(self, menu: Menu) -> None:
        self.menu = menu

    def measured(self, length_s: float) -> None:
        if self._accepts_length(length_s):
            self._length_s = length_s
            self._cue(self._position_s if length_s else 0.0, self._state)

    def ready(self, position_s: float, offset: int) -> None:
        self._position_s, self._offset, self._ready_at = position_s, offset, self._loop.time()
        self._held = True
        self.review()

    def moved(self, position_s: float, offset: int) -> None:
        self._position_s, self._offset, self._moved_at = position_s, offset, self._loop.time()
        self.has_place.set()
        first_s, first_offset = self._first_place = self._first_place or (position_s, offset)
        if position_s - first_s >= MEASURE_S and offset > first_offset:
            self._measured_mbps = (offset - first_offset) * 8e-6 / (position_s - first_s)
        if self._state != "playing" and not (self._paused or self._held):
            if self._tally.startup_s is None:
                self._tally.startup_s = self._moved_at - self._tally.began_at
            self._enter("playing")
        self.review()

    def ended(self) -> None:
        if self._supply.go_on():
            self._cue(self._position_now_s(), self._interrupted())
        elif not self._is_ready and not self._position_s:
            self._on_failed(_UNPLAYABLE)
        elif not self.has_place.is_set():
            self._refuse_place(_ENDS_BEFORE)
        else:
            self._finish()

    def lost(self) -> None:
        """The output has been replaced, and must open the source again."""
        position_s = self._position_now_s()
        goes_on = self._supply.seekable or self._supply.live
        self._supply.rewind()
        self._cue(position_s if goes_on else 0.0, self._interrupted())

    @property
    def _is_ready(self) -> bool:
        """Whether VLC has opened the source, and has found its place in it."""
        return self._ready_at < math.inf

    @property
    def _moving(self) -> bool:
        return self._state == "playing" and not self._paused

    @property
    def _bitrate_mbps(self) -> float:
        if self._length_s and self._supply.size_bytes:
            return self._supply.size_bytes * 8e-6 / self._length_s
        return self._measured_mbps

    @property
    def _duration_s(self) -> float:
        """A file that states no length is taken to go on at the bitrate that it has shown."""
        if self._length_s or not self._measured_mbps:
            return self._length_s
        return self._supply.size_bytes * 8e-6 / self._measured_mbps

    def _why_no_seeking(self) -> str | None:
        if self._supply.live:
            return _ENDLESS
        return None if self._supply.seekable else _NO_RANGES

    def _accepts_length(self, length_s: float) -> bool:
        """The video fails if the first length that VLC tells is less than the place to go to."""
        if not self._length_s and not self._is_ready and 0 < length_s < self._position_s:
            self._refuse_place(_TOO_SHORT.format(length_s))
            return False
        if length_s:
            self.has_place.set()
        return True

    def _refuse_place(self, reason: str) -> None:
        self._position_s = 0.0
        self._on_failed(reason)

    def _position_now_s(self) -> float:
        if not self._moving:
            return self._position_s
        position_s = self._position_s + min(self._loop.time() - self._moved_at, _TRUSTED_S)
        return min(
            position_s, max(self._length_s, self._position_s) if self._length_s else math.inf
        )

    def _cue(self, position_s: float, state: State) -> None:
        self._position_s, self._offset, self._awaited = position_s, 0, None
        self._ready_at, self._first_place = math.inf, None
        self._enter(state)
        cue = RawCue(
            position_s,
            self._supply.size_bytes if self._supply.seekable else 0,
            self._duration_s,
            self._source.pooled,
            self._source.indexed,
            self._language,
        )
        self._output.cue_raw(cue, self)
        self.review()

    def _answer(self) -> None:
        if self._awaited is None:
            return
        if (data := self._supply.read(self._awaited)) is not None:
            self._output.supply(Chunk(self._awaited, data, self.caption))
            self._awaited = None

    def _ahead_s(self) -> float | None:
        ahead = self._supply.ahead(self._offset)
        if ahead.complete:
            return math.inf
        if mbps := self._bitrate_mbps:
            return ahead.size_bytes * 8e-6 / mbps
        return math.inf if ahead.size_bytes >= BLIND_CUSHION_BYTES else None

    def _has_cushion(self) -> bool:
        if (ahead_s := self._ahead_s()) is None:
            return self._loop.time() - self._ready_at >= BLIND_WAIT_S
        return ahead_s >= CUSHION_S

    def _watch_for_stall(self) -> None:
        ahead_s = self._ahead_s()
        self._held = ahead_s is not None and ahead_s < LOW_S
        silent = self._awaited is not None and self._loop.time() - self._moved_at > SILENCE_S
        if self._held or silent:
            self._position_s = self._position_now_s()
            if silent:
                self._tally.set_stalled(True, self._moved_at + _TRUSTED_S)
            self._enter(self._interrupted())

    def _interrupted(self) -> State:
        """Returns the state of a picture that has to stop, and counts its stall."""
        if self._state != "playing":
            return self._state
        self._tally.stalls += 1
        return "stalled"

    def _finish(self) -> None:
        reached_s = self._position_now_s()
        if self._length_s and reached_s > self._length_s - 2 * CUSHION_S:
            reached_s = self._length_s
        elif self._length_s and not self._source.broadcast:  # whose length is only an estimate
            self.notices = [Notice("file-cut-short", _CUT_SHORT.format(self._length_s))]
        self._position_s = reached_s
        if self._first_place:
            self._length_s = self._length_s or reached_s
        self._paused = self._held = self._output_paused = False
        self._offset = self._supply.size_bytes
        self._enter("ended")
        self._supply.follow(Playhead(self._offset, self._bitrate_mbps, moving=False, paused=True))
        self._output.stop()

    def _enter(self, state: State) -> None:
        self._state = state
        self._tally.set_stalled(state == "stalled" and not self._paused, self._loop.time())
        self._tick_soon()

    def _tick_soon(self) -> None:
        if self._tick:
            self._tick.cancel()
        self._has_news = True
        self._tick = self._loop.call_soon(self._on_tick)

    def _on_tick(self) -> None:
        if self._state != "ended":
            self._tick = self._loop.call_later(TICK_S, self._on_tick)
        self.review()
        if self._state != "idle" and (self._moving or self._has_news):
            self._has_news = False
            self._on_playhead(self._position_now_s(), self._moving)
