"""Plays the daemon's segments as a series of streams, and watches over VLC while it does.

VLC is never left waiting for data, since it would then ignore a pause and come back out of step.
A stream that is about to run dry is ended instead: its last frames play, the last picture stays,
and the next segment begins a new stream, with picture and sound started together.

A raw source is left to a `Passage`.
"""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from queue import Empty, SimpleQueue

from cmvsd.errors import CmvsdError, Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.playback.feed import faults
from cmvsd.playback.feed.remuxer import Remuxer
from cmvsd.playback.feed.stream import Stream
from cmvsd.playback.output import Chunk
from cmvsd.playback.vlc.child import warnings
from cmvsd.playback.vlc.child.captions import Captions
from cmvsd.playback.vlc.child.libvlc import Event, Vlc
from cmvsd.playback.vlc.child.overlay import Overlay
from cmvsd.playback.vlc.child.progress import Progress
from cmvsd.playback.vlc.child.raw.passage import Passage
from cmvsd.playback.vlc.ipc import HEARTBEAT_S, Cue, Order, Pause, Report, Sound, Volume


class Session:
    def __init__(self, vlc: Vlc, report: Callable[[Report], None]) -> None:
        self._vlc = vlc
        self._report = report
        self._serial = 0
        self._paused = False
        self._remuxer = self._new_remuxer(0.0, None)
        self._waiting: deque[Stream | int] = deque()  # a number is a segment to be skipped
        self._progress: Progress | None = None
        self._passage: Passage | None = None
        self._subtitling = Subtitling()
        self._broken_in_a_row = 0
        self._sound_device_failed = False
        self._overlay = Overlay(vlc)
        self._captions = Captions(vlc)

    def run(self, inbox: "SimpleQueue[Order | Event]") -> None:
        """Returns if VLC is stuck."""
        beat_at = 0.0
        while True:
            now = time.monotonic()
            if now >= beat_at:
                beat_at = now + HEARTBEAT_S
                self._report(Report("alive"))
            dry_at = self._progress.dry_at() if self._progress else beat_at
            still_s = min(
                self._overlay.update(self._progress),
                self._captions.update(self._progress),
                self._passage.update() if self._passage else HEARTBEAT_S,
            )
            due_at = min(beat_at, dry_at, now + still_s)
            with contextlib.suppress(Empty):
                self._handle(inbox.get(timeout=max(0.0, due_at - now)))
            if inbox.empty():
                playing = self._progress or self._passage
                if playing and (symptom := playing.symptom()):
                    self._report(Report("stuck", text=symptom))
                    return
                self._advance()

    def _handle(self, message: Order | Event) -> None:  # noqa: C901 (a flat table)
        match message:
            case Cue():
                self._cue(message)
            case Chunk() if self._passage:
                self._passage.reader.supply(message)
            case Sound() if self._passage:
                self._passage.choose_sound(message.language)
            case LoadedSegment():
                self._captions.add(message)
                self._add(message)
            case Pause():
                self._paused = message.paused
                if playing := self._progress or self._passage:
                    playing.set_paused(message.paused)
            case Volume():
                self._vlc.set_volume(message.percent)
            case Subtitling():
                self._show_subtitles(message)
            case Event(kind="closed"):
                raise CmvsdError("The video's window was closed. Play it again to go on watching.")
            case Event(kind="key", text="fullscreen" | "windowed"):
                self._vlc.leave_fullscreen(or_enter=message.text == "fullscreen")
            case Event(kind="key"):
                self._report(Report("key", code=message.text))
            case Event(kind="log" | "module"):
                self._on_log(message)
            case Event() if self._progress and message.stream == self._vlc.stream:
                self._on_event(self._progress, message)
            case Event() if self._passage and message.stream == self._vlc.stream:
                self._on_raw_event(self._passage, message)

    def _on_raw_event(self, passage: Passage, event: Event) -> None:
        passage.on_event(event)
        if passage.lacks_sound():
            self._warn(warnings.NO_SOUND if self._sound_device_failed else warnings.SOUND_UNDECODED)

    def _cue(self, cue: Cue) -> None:
        self._halt()
        self._waiting.clear()
        self._captions.clear()
        self._serial = cue.serial
        self._remuxer = self._new_remuxer(cue.position_s, None)
        with contextlib.suppress(MediaError):  # the picture can do without that sound
            self._remuxer = self._new_remuxer(cue.position_s, cue.earlier)
        if cue.raw:
            self._passage = Passage(
                self._vlc, cue.raw, cue.serial, self._report, self._paused, self._subtitling
            )

    def _show_subtitles(self, subtitling: Subtitling) -> None:
        self._subtitling = subtitling
        if self._passage:
            self._passage.show_subtitles(subtitling)
        self._overlay.load(subtitling, self._progress)
        if self._overlay.needs_new_stream(self._progress):
            self._remuxer.finish()

    def _new_remuxer(self, position_s: float, earlier: LoadedSegment | None) -> Remuxer:
        return Remuxer(position_s, earlier, self._vlc.options.decoder_threads, self._warn)

    def _add(self, loaded: LoadedSegment) -> None:
        try:
            stream = self._remuxer.add(loaded)
        except MediaError as error:
            self._broken_in_a_row += 1
            if faults.is_hopeless(loaded.segment, self._broken_in_a_row):
                raise
            self._warn(faults.broken_segment(loaded.segment.start_s))
            self._report(Report("log", text=str(error)))
            self._remuxer.finish()
            self._waiting.append(loaded.segment.index)
            return
        self._broken_in_a_row = 0
        playing = self._progress and self._progress.stream
        if stream is None:
            self._waiting.append(loaded.segment.index)
        elif stream is not playing and stream not in self._waiting:
            self._waiting.append(stream)

    def _advance(self) -> None:
        while self._progress is None and self._waiting and not self._paused:
            following = self._waiting.popleft()
            if isinstance(following, int):
                self._report(Report("dry", self._serial, following))
            else:
                self._sound_device_failed = False
                self._progress = Progress(self._vlc, following)
        if self._progress:
            if not self._progress.stream.finished and time.monotonic() >= self._progress.dry_at():
                self._remuxer.run_low()
            self._progress.pump()

    def _halt(self) -> None:
        if self._passage:
            self._passage.close()
            self._passage = None
        if self._progress:
            self._progress.close()
            self._progress = None

    def _on_event(self, progress: Progress, event: Event) -> None:
        if event.kind == "error" or (event.kind == "ended" and not progress.stream.finished):
            raise CmvsdError(
                "VLC cannot play this video; the log has its reasons. Check that the package "
                "vlc-plugin-base is installed, or try another video."
            )
        if event.kind in ("late", "skipped"):
            progress.on_late(event)
        elif event.kind == "ended":
            self._count(progress, last=True)
            self._halt()
            self._report(Report("dry", self._serial, progress.stream.last_segment.index))
        elif (position_s := progress.follow(event)) is not None:
            self._report(Report("moved", self._serial, position_s))
            self._count(progress)
            if progress.lacks_picture():
                self._warn(warnings.NO_PICTURE)
            if progress.lacks_sound():
                self._explain_silence(progress)

    def _explain_silence(self, progress: Progress) -> None:
        if self._sound_device_failed:
            self._warn(warnings.NO_SOUND)
            progress.drop_sound()
        else:  # the track is kept, since it may yet recover
            self._warn(warnings.SOUND_UNDECODED)

    def _count(self, progress: Progress, *, last: bool = False) -> None:
        if count := progress.count(last=last):
            self._report(Report("counted", self._serial, count=count))

    def _on_log(self, event: Event) -> None:
        self._sound_device_failed |= warnings.blames_sound_device(event.text)
        if notice := warnings.notice_for(event.text):
            self._warn(notice)
        if event.kind == "log" and not warnings.is_expected(event.text):
            self._report(Report("log", text=event.text))

    def _warn(self, notice: Notice) -> None:
        self._report(Report("notice", code=notice.code, text=notice.message))
        if self._progress and notice is warnings.NO_PICTURE:
            self._progress.drop_picture()
