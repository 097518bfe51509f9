"""The player: hands segments to an output in order, and follows its playhead.

Everything here runs on the event loop and returns at once.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from cmvsd.errors import Notice
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.presentation import LoadedSegment, Presentation, start_of
from cmvsd.media.raw import RawSource
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.playback.buffer import SegmentBuffer
from cmvsd.playback.output import Key, Output, PictureCount
from cmvsd.playback.raw.player import RawPlayer
from cmvsd.playback.raw.supply import Supply
from cmvsd.playback.report import PlayerReport, State, Tally
from cmvsd.playback.switch import OutputName, OutputSwitch, Screen

TICK_S = 1.0
FEED_AHEAD_S = 4.0  # several ticks, so that a busy loop never starves the output


class Player:
    """`on_playhead(position_s, moving)` is called whenever the picture starts or stops, and once a
    tick while it moves, but never from within one of the player's own methods. `on_counted`
    is told what plays, and how many of its pictures are lost.
    """

    def __init__(
        self,
        output: OutputName,
        vlc_args: Sequence[str],
        on_playhead: Callable[[float, bool], None],
        on_counted: Callable[[LoadedSegment, PictureCount], None] = lambda *_: None,
        on_key: Callable[[Key], None] = lambda _: None,
        on_seek: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.shows_captions = False
        self.outputs = OutputSwitch(self, on_key, on_seek)
        self.outputs.configure(output, vlc_args)
        self._on_playhead = on_playhead
        self._on_counted = on_counted
        self._output: Output | None = None
        self._tick: asyncio.Handle | None = None
        self._reset("idle")

    def _reset(self, state: State) -> None:
        self._state = state  # never "paused", so that it is still known on resuming
        self._paused = False
        self._error: str | None = None
        self._presentation: Presentation | None = None
        self._raw: RawPlayer | None = None  # it plays a raw source, in place of all that follows
        self._duration_s = 0.0
        self._grown_at = 0.0  # the loop's time when that last changed
        self._buffer = SegmentBuffer()
        self._next_to_feed = 0
        self._position_s = 0.0
        self._origin: float | None = None  # the loop's time at position 0, while the picture moves
        self._until_s = 0.0
        self._tally = Tally()

    def configure(self, output: OutputName, vlc_args: Sequence[str]) -> None:
        self.outputs.configure(output, vlc_args)

    def prepare(self, screen: Screen = "device", asked_at: float | None = None) -> None:
        """A new video is coming. Its start-up counts from `asked_at`, the loop's time, or now."""
        self._cancel_tick()
        if self._raw:
            self._raw.close()
        self._reset("starting")
        self._tally.began_at = _now() if asked_at is None else asked_at
        self._take_output(screen)

    def hand_over(self, screen: Screen) -> float:
        """The video is to go on from another opening, by `go_on` or `open_raw`.

        Its figures and any pause stay. Returns its position.
        """
        report = self.report()
        if self._raw:
            self._raw.close()
        self._stand("starting")
        self._raw = self._presentation = None
        self._position_s, self._paused = report.position_s, report.state == "paused"
        self._take_output(screen).set_paused(self._paused)
        return report.position_s

    def go_on(
        self,
        presentation: Presentation,
        take_over: Callable[[LoadedSegment], LoadedSegment | None] | None,
    ) -> tuple[int, frozenset[int]]:
        """Play from the position, with those of the held segments that `take_over` gives back.

        Returns the segment there, and those that are held.
        """
        index = presentation.index_at(self._position_s)
        if take_over is None or index != self._buffer.head:
            self._buffer = SegmentBuffer()
            self._buffer.seek(index)
        kept = self._buffer.convert(take_over) if take_over else frozenset()
        self._presentation = presentation
        self._position_s = max(self._position_s, presentation.segment(index).start_s)
        self._cue()
        self._tick_soon()
        return index, kept

    def open(self, presentation: Presentation) -> None:
        """Play from its start as soon as that comes. Does nothing if `prepare` has failed."""
        if self._output is None or self._state == "idle" or self._presentation is not None:
            self.prepare()
        if self._state != "failed":
            self._presentation = presentation
            self._buffer.seek(start_of(presentation))
            self._position_s = presentation.segment(self._buffer.head).start_s
            self._cue()

    def open_raw(self, source: RawSource, supply: Supply, language: str | None) -> RawPlayer:
        """Call it after `prepare`, and then start what it returns."""
        self._buffer = SegmentBuffer()
        self._output = output = self.outputs.output_for_raw_source()
        self._raw = RawPlayer(
            source,
            supply,
            output,
            self._tally,
            language,
            self._paused,
            self._on_playhead,
            self.fail,
        )
        return self._raw

    def follow(self, presentation: Presentation) -> None:
        """Take a live stream's next state."""
        if self._presentation is not None:
            self._presentation = presentation
            self._feed()

    def add(self, loaded: LoadedSegment) -> None:
        if self._presentation is not None:
            self._buffer.add(loaded)
            self._feed()

    def seek(self, index: int) -> frozenset[int]:
        """Go to the start of a segment, and return the segments that are still held."""
        if self._presentation is None:
            return frozenset()
        self._stand("starting")
        kept = self._buffer.seek(index)
        self._position_s = self._presentation.segment(index).start_s
        self._cue()
        return kept

    def show_subtitles(self, subtitling: Subtitling) -> None:
        if self._output is not None:
            self._output.show_subtitles(subtitling)

    def discard_above(self, ceiling: Ceiling) -> tuple[int, frozenset[int]] | None:
        """Go on from the same place without the segments that are too hard to decode.

        Returns the segment there and those that are still held, or None if all of them are.
        """
        self._follow()
        kept = self._buffer.discard(
            lambda held: bool(held.pieces) and held.level not in ceiling.levels(held.segment.ladder)
        )
        if kept is None:
            return None
        self._tally.stalls += self._state == "playing"
        self._origin = None
        self._stand("stalled" if self._state == "playing" else self._state)
        self._cue()
        return self._buffer.head, kept

    def pause(self) -> None:
        self._set_paused(True)

    def resume(self) -> None:
        self._set_paused(False)

    def stop(self) -> None:
        """The figures stay until the next video."""
        self._error = None
        self._leave("idle")

    def fail(self, reason: str) -> None:
        self._error = reason
        self._leave("failed")
        self._tick_soon()  # even with no video open yet

    def report(self) -> PlayerReport:
        if self._raw and self._state in ("idle", "failed"):
            left = replace(self._raw.report(), buffer_s=0.0, live=False, latency_s=None)
            return replace(left, state=self._state, error=self._error)
        if self._raw:
            return self._raw.report()
        self._follow()
        end_s = self._buffer.end_s()
        live = bool(self._presentation and self._presentation.window) and self._state != "ended"
        return PlayerReport(
            state="paused" if self._paused else self._state,
            position_s=self._position_s,
            duration_s=self._duration_s,
            buffer_s=0.0 if end_s is None else max(0.0, end_s - self._position_s),
            startup_s=self._tally.startup_s,
            stall_s=self._tally.stall_s(_now()),
            stalls=self._tally.stalls,
            bitrate_mbps=self._tally.bitrate_mbps,
            mean_bitrate_mbps=self._tally.mean_bitrate_mbps,
            dropped_frames=self._tally.dropped_frames,
            error=self._error,
            live=live,
            latency_s=self._latency_s() if live else None,
            height=self._tally.height or None,
        )

    def notices(self) -> tuple[Notice, ...]:
        of_output = self._output.notices() if self._output else ()
        return (*of_output, *(self._raw.notices if self._raw else ()))

    async def close(self) -> None:
        self.stop()
        self._cancel_tick()
        self._output = None
        await self.outputs.close()

    # The output's `Listener`.

    def moved(self, position_s: float, until_s: float) -> None:
        if self._paused or self._presentation is None:
            return
        now, stood = _now(), self._origin is None
        self._origin, self._until_s = now - position_s, until_s
        if stood:
            if self._tally.startup_s is None:
                self._tally.startup_s = now - self._tally.began_at
            self._state = "playing"
            self._tally.set_stalled(False, now)
            self._tick_soon()

    def counted(self, count: PictureCount) -> None:
        self._tally.dropped_frames += count.dropped
        self._tally.overdue_frames = count.behind
        self._follow()
        if self._origin is not None and (playing := self._buffer.get(self._buffer.head)):
            self._on_counted(playing, count)

    def ran_dry(self, index: int) -> None:
        self._origin = None
        if last := self._buffer.get(index):
            self._play_to(last.segment.end_s)
        while self._buffer.head <= index:
            self._buffer.advance()
        self._feed()
        if self._state == "playing" and (self._buffer.end_s() is None or self._is_too_early()):
            self._tally.stalls += 1
            self._state = "stalled"
        self._stand(self._state)

    def lost(self, position_s: float) -> None:
        if self._raw:
            self._raw.lost()
            return
        if self._presentation is None:
            assert self._output is not None
            self._output.cue(0.0, None)  # the manifest is still on its way
            return
        if self._origin is not None:
            self._tally.stalls += 1
            self._tally.set_stalled(True, min(_now(), self._origin + position_s))
            self._state = "stalled"
        self._stand(self._state)
        if head := self._buffer.get(self._buffer.head):
            self._position_s = max(head.segment.start_s, min(position_s, self._position_s))
        self._cue()

    def failed(self, reason: str) -> None:
        self.fail(reason)

    def _latency_s(self) -> float:
        """Returns how far the picture is behind a live event, which goes on when no news comes."""
        behind_s = max(0.0, self._duration_s - self._position_s)
        presentation = self._presentation
        if presentation is None or presentation.window is None or presentation.final:
            return behind_s
        overdue_s = _now() - self._grown_at - presentation.window.segment_s
        return behind_s + max(0.0, overdue_s)

    def _take_output(self, screen: Screen) -> Output:
        self._output = self.outputs.output_for_next_video(screen)
        self._output.prepare()
        return self._output

    def _set_paused(self, paused: bool) -> None:
        under_way = self._state in ("starting", "playing", "stalled")
        if self._raw and under_way:
            self._raw.set_paused(paused)
        elif self._output and under_way and paused != self._paused:
            self._paused = paused
            self._tally.set_paused(paused, _now())
            self._stand(self._state)
            self._output.set_paused(paused)

    def _leave(self, state: State) -> None:
        if self._raw:
            self._raw.close()
        self._stand(state)
        self._paused = False
        self._presentation = None
        self._buffer = SegmentBuffer()
        if self._output:
            self._output.stop()
        if browser := self.outputs.browser:
            browser.follow(None)

    def _cue(self) -> None:
        assert self._output is not None
        self._tally.dropped_frames += self._tally.overdue_frames
        self._tally.overdue_frames = 0
        self._next_to_feed = self._buffer.head
        self._output.cue(self._position_s, self._buffer.earlier)
        self._feed()

    def _feed(self) -> None:
        """Hand over what is due, pass over what is to be skipped, and notice the end."""
        buffer, presentation = self._buffer, self._presentation
        if presentation is None or self._output is None:
            return
        if presentation.duration_s != self._duration_s:
            self._duration_s, self._grown_at = presentation.duration_s, _now()
        browser = self.outputs.browser
        if browser:
            browser.follow(presentation)
        ahead_s = math.inf if browser else FEED_AHEAD_S  # a browser fetches ahead by itself
        while (head := buffer.get(buffer.head)) and not head.pieces and self._origin is None:
            self._position_s = head.segment.end_s
            buffer.advance()
            self._tick_soon()
        self._next_to_feed = max(self._next_to_feed, buffer.head)
        while (loaded := buffer.get(self._next_to_feed)) and not self._is_too_early():
            unfed = self._next_to_feed == buffer.head  # time may pass between live segments
            if loaded.segment.start_s > self._position_s + ahead_s and not unfed:
                break
            self._next_to_feed += 1
            if loaded.pieces or browser:
                self._output.feed(loaded if self.shows_captions else replace(loaded, caption=""))
        if presentation.final and buffer.head >= len(presentation) and self._state != "ended":
            self._paused = False
            self._stand("ended")
            self._output.stop()

    def _is_too_early(self) -> bool:
        """A live picture that started too near the edge would stall again and again."""
        presentation, buffer = self._presentation, self._buffer
        if not presentation or presentation.final or self._next_to_feed > buffer.head:
            return False
        head, window = buffer.get(buffer.head), presentation.window
        if head is None or window is None or self._origin is not None:
            return False
        return not window.is_ready(presentation.duration_s - head.segment.start_s)

    def _stand(self, state: State) -> None:
        """The picture has stopped, or stays still for a new reason."""
        self._follow()
        self._origin = None
        self._state = state
        self._tally.set_stalled(state == "stalled" and not self._paused, _now())
        if self._presentation is not None:
            self._tick_soon()

    def _follow(self) -> None:
        if self._origin is not None:
            self._play_to(min(_now() - self._origin, self._until_s))

    def _play_to(self, position_s: float) -> None:
        """Move the playhead forward, but never past what the output has, and free what it leaves.

        The last segment fed stays until the output says that it ran dry.
        """
        buffer = self._buffer
        while buffer.head < self._next_to_feed and (head := buffer.get(buffer.head)):
            reached_s = max(self._position_s, min(position_s, head.segment.end_s))
            if head.pieces:
                self._tally.play(reached_s - self._position_s, head.track)
            self._position_s = reached_s
            if position_s <= head.segment.end_s or buffer.head + 1 == self._next_to_feed:
                break
            buffer.advance()

    def _tick_soon(self) -> None:
        self._cancel_tick()
        self._tick = asyncio.get_running_loop().call_soon(self._on_tick)

    def _cancel_tick(self) -> None:
        if self._tick is not None:
            self._tick.cancel()

    def _on_tick(self) -> None:
        self._follow()
        self._feed()
        moving = self._origin is not None
        if moving:
            self._tick = asyncio.get_running_loop().call_later(TICK_S, self._on_tick)
        self._on_playhead(self._position_s, moving)


def _now() -> float:
    return asyncio.get_running_loop().time()
