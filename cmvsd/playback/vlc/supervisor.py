"""`output = "vlc"`: runs VLC in a child process, and replaces it when it crashes or hangs."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import cast

from cmvsd.errors import Notice
from cmvsd.media import languages
from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.media.tracks.menu import Menu
from cmvsd.playback.output import Chunk, Key, Listener, PictureCount, RawCue, RawListener
from cmvsd.playback.vlc.ipc import Cue, Order, Pause, Report, Sound, Volume
from cmvsd.playback.vlc.process import ChildProcess
from cmvsd.text import printable

log = logging.getLogger(__name__)

MAX_RESTARTS = 3  # with no progress between them
_PROGRESS_S = 5.0
_MAX_LOG_LINES = 50  # for one video
_TRUSTED_S = 0.7  # how far past its last report the picture is taken to have moved


class VlcOutput:
    def __init__(
        self,
        listener: Listener,
        vlc_args: Sequence[str],
        on_key: Callable[[Key], None],
        *,
        decodes: bool = True,
    ) -> None:
        self._decodes = decodes
        self._raw_listener: RawListener | None = None
        self._listener = listener
        self._vlc_args = vlc_args
        self._on_key = on_key
        self._volume = Volume(100)
        self._child: ChildProcess | None = None
        self._exits: set[asyncio.Task[None]] = set()
        self._serial = 0
        self._paused = False
        self._subtitling: Subtitling | None = None
        self._notices: dict[str, Notice] = {}
        self._logged: set[str] = set()
        self._position_s = 0.0
        self._restarts = 0
        self._restarted_at_s = 0.0

    def prepare(self) -> None:
        self._notices.clear()
        self._logged.clear()
        self._restarts = 0
        self._paused = False
        if self._child is not None:
            self._send(Pause(False))
        if self._subtitling is not None:
            self._send(Subtitling())
        self._subtitling = None
        self.cue(0.0, None)

    def cue(self, position_s: float, earlier: LoadedSegment | None) -> None:
        self._raw_listener = None
        self._cue(position_s, earlier, None)

    def cue_raw(self, cue: RawCue, listener: RawListener) -> None:
        self._raw_listener = listener
        self._cue(cue.position_s, None, cue._replace(decoded=self._decodes))

    def supply(self, chunk: Chunk) -> None:
        self._send(chunk)

    def choose_sound(self, language: str | None) -> None:
        self._send(Sound(language))

    def _cue(self, position_s: float, earlier: LoadedSegment | None, raw: RawCue | None) -> None:
        if self._child is None:
            self._child = ChildProcess(self._vlc_args, self._on_report, self._on_lost)
            self._exits.add(self._child.exited)
            self._child.exited.add_done_callback(self._exits.discard)
            self._send(Pause(self._paused))
            self._send(self._volume)
            if self._subtitling is not None:
                self._send(self._subtitling)
        self._serial += 1
        self._position_s = position_s
        self._send(Cue(self._serial, position_s, earlier, raw))

    def feed(self, loaded: LoadedSegment) -> None:
        self._send(loaded)

    def set_paused(self, paused: bool) -> None:
        self._paused = paused
        self._send(Pause(paused))

    def set_volume(self, percent: int) -> None:
        self._volume = Volume(percent)
        self._send(self._volume)

    def show_subtitles(self, subtitling: Subtitling) -> None:
        self._subtitling = subtitling
        self._send(subtitling)

    def stop(self) -> None:
        self._paused = False
        self._end_child()

    def notices(self) -> tuple[Notice, ...]:
        return tuple(self._notices.values())

    async def wait_stopped(self) -> None:
        await asyncio.gather(*self._exits)

    def _send(self, order: Order) -> None:
        if self._child is not None:
            self._child.send(order)

    def _end_child(self) -> None:
        if self._child is not None:
            self._child.end()
            self._child = None

    def _on_report(self, report: Report) -> None:
        text = printable(" ".join(report.text.split()), 400)
        match report.kind:
            case "wants" | "described" | "listed" | "measured" | "ready" | "moved" | "dry" if (
                self._raw_listener
            ):
                if report.serial == self._serial:
                    self._on_raw_report(report, self._raw_listener)
            case "moved" if report.serial == self._serial:
                self._position_s = report.number
                self._listener.moved(report.number, report.number + _TRUSTED_S)
            case "counted" if report.serial == self._serial:
                self._listener.counted(PictureCount(*report.count))
            case "dry" if report.serial == self._serial:
                self._listener.ran_dry(int(report.number))
            case "key":
                self._on_key(cast(Key, report.code))
            case "log":
                self._log(text)
            case "notice":
                self._notices[report.code] = Notice(report.code, text)
            case "stuck":
                self._on_lost(text)
            case "failed":
                self._listener.failed(text)

    def _on_raw_report(self, report: Report, listener: RawListener) -> None:
        match report.kind:
            case "wants":
                listener.wants(int(report.number))
            case "described":
                listener.described(report.number, [languages.tag(name) for name in report.count])
            case "listed":
                listener.listed(Menu.of([int(report.number)], report.count, report.text))
            case "measured":
                listener.measured(report.number)
            case "ready":
                listener.ready(report.number, report.count[0])
            case "moved":
                self._position_s = report.number
                listener.moved(report.number, report.count[0])
            case _:
                listener.ended()

    def _log(self, line: str) -> None:
        """VLC and its libraries repeat a complaint for every frame."""
        if line not in self._logged and len(self._logged) < _MAX_LOG_LINES:
            self._logged.add(line)
            log.info("VLC: %s", line)

    def _on_lost(self, symptom: str) -> None:
        self._end_child()
        if abs(self._position_s - self._restarted_at_s) > _PROGRESS_S:
            self._restarts = 0
        self._restarts += 1
        self._restarted_at_s = self._position_s
        advice = (
            "In `player.vlc_args`, try another `--vout=`, or decode in software with both "
            "`--avcodec-codec=h264` and `--avcodec-hw=none`."
        )
        if self._restarts > MAX_RESTARTS:
            self._listener.failed(f"VLC keeps failing at the same place: {symptom}. {advice}")
            return
        text = f"VLC was restarted at {self._position_s:.0f} s, because {symptom}."
        log.warning("%s", text)
        self._notices["vlc-restarted"] = Notice("vlc-restarted", f"{text} If it recurs: {advice}")
        self._listener.lost(self._position_s)
