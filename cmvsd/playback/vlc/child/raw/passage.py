"""One raw source in VLC, from one place on: starts it, and reports where it has got to."""

import math
import os
import threading
import time
from collections.abc import Callable

from cmvsd.media import languages
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.media.tracks.menu import MAX_CHOICES
from cmvsd.playback.output import PictureCount, RawCue
from cmvsd.playback.vlc.child.libvlc import Event, InnerTrack, Vlc
from cmvsd.playback.vlc.child.progress import OUTPUT_LIMIT_S, START_LIMIT_S
from cmvsd.playback.vlc.child.raw.clock import MAX_SILENCE_S, Clock
from cmvsd.playback.vlc.child.raw.entry import Entry, choose_entry
from cmvsd.playback.vlc.child.raw.reader import (
    PIPE_BYTES,
    PREFETCH_BYTES,
    Cursor,
    Reader,
    pipe_of,
)
from cmvsd.playback.vlc.ipc import Report

MAX_SUBTITLE_STREAMS = 200
_REPORT_S = 0.4  # after which the place is reported, though VLC has not told the time
_OPTIONS = (
    f":prefetch-buffer-size={PREFETCH_BYTES // 1024}",
    f":prefetch-read-size={PREFETCH_BYTES}",
    ":no-mkv-preload-local-dir",
)


class Passage:
    def __init__(
        self,
        vlc: Vlc,
        cue: RawCue,
        serial: int,
        report: Callable[[Report], None],
        paused: bool,
        subtitling: Subtitling,
    ) -> None:
        self._vlc = vlc
        self._serial = serial
        self._report = report
        self._paused = paused
        self._subtitling = subtitling
        self.reader = Reader(lambda offset: report(Report("wants", serial, offset)))
        self._cue = cue
        self._entry: Entry | None = None
        self._pipe: int | None = None
        self._started = self._over = False
        self._checks_sound = cue.decoded and vlc.options.sound_wanted
        self._heard_at = self._clocked_at = self._reported_at = time.monotonic()
        self._clock = Clock(0.0, piped=False)
        self._description: tuple[float, list[InnerTrack]] | None = None
        self._listing: Report | None = None
        self._caption = ""
        entered = Event("entered", vlc.stream)
        threading.Thread(target=self._choose_entry, args=(entered,), daemon=True).start()

    def close(self) -> None:
        self.reader.close()  # or VLC would wait for its own reading to end
        self._vlc.halt()
        if self._pipe is not None:
            os.close(self._pipe)

    def set_paused(self, paused: bool) -> None:
        self._run_clock()
        if self._started and paused != self._paused:
            self._vlc.set_paused(paused)
        self._paused = paused
        self._heard_at = self._reported_at = time.monotonic()

    def update(self) -> float:
        """Report the place while VLC is silent. Returns how soon to call it again."""
        self._run_clock()
        if not (self._entry and self._is_running and self._clock.silent_s < MAX_SILENCE_S):
            return math.inf
        if time.monotonic() - self._reported_at >= _REPORT_S and not self.reader.waiting:
            self._report_place(self._entry)
        return _REPORT_S / 4

    def show_subtitles(self, subtitling: Subtitling) -> None:
        self._subtitling = subtitling
        if self._started:
            self._choose_subtitles()

    def choose_sound(self, language: str | None) -> None:
        self._cue = self._cue._replace(language=language)
        if self._started:
            self._choose_sound()
            self._list_tracks()

    def symptom(self) -> str | None:
        quiet_s = time.monotonic() - max(self._heard_at, self.reader.active_at)
        idle = self._paused or self._over or self.reader.waiting
        return "its clock stopped" if quiet_s > START_LIMIT_S and not idle else None

    def lacks_sound(self) -> bool:
        """It says so only once."""
        if not self._checks_sound or self._clock.played_s < OUTPUT_LIMIT_S:
            return False
        self._checks_sound = False
        return bool(self._vlc.tracks("sound")) and not self._vlc.counts().sounds_played

    def on_event(self, event: Event) -> None:
        entry = self._entry
        if event.kind == "entered" and entry:
            self._play(entry)
        elif entry is None or event.kind in ("ended", "error"):
            self._over = True
            self._report(Report("dry", self._serial))
        elif entry.measuring:
            if (length_s := self._vlc.length_s()) or event.kind == "buffered":
                self._report(Report("measured", self._serial, length_s))
        elif event.kind == "length":
            self._describe(entry)
            self._choose_sound()
        elif event.kind == "buffered" and not self._started:
            self._start(entry)
        elif event.kind == "time" and self._started and not self._paused:
            self._follow(entry, event.time_s)
        elif event.kind in ("late", "skipped") and self._clock.played_s:
            self._report(Report("counted", self._serial, count=PictureCount(0.0, 0, 1, 0.0)))

    @property
    def _is_running(self) -> bool:
        return self._started and not (self._paused or self._over)

    def _run_clock(self) -> None:
        now = time.monotonic()
        if self._is_running:
            self._clock.run(now - self._clocked_at)
        self._clocked_at = now

    def _choose_entry(self, entered: Event) -> None:
        self._entry = choose_entry(self.reader, self._cue)
        self._vlc.post(entered)

    def _play(self, entry: Entry) -> None:
        vlc, cue = self._vlc, self._cue
        options = [*_OPTIONS, *entry.options]
        options.append(f":sub-language={_code(self._subtitling.language)}none")
        if cue.language:
            options.append(f":audio-language={_code(cue.language)}any")
        if not cue.decoded:
            options.append(":codec=dummy")
        elif entry.container.pictures and vlc.options.picture_wanted:
            vlc.open_window()
        vlc.load_text_renderer()
        vlc.set_mirrored(False)
        vlc.set_aspect(None)
        self._clock = Clock(entry.position_s, piped=entry.pieces is not None)
        if entry.pieces is None:
            vlc.play_seekable(Cursor(self.reader, entry.start, cue.size_bytes), options)
        else:
            self._pipe = pipe_of(entry.pieces)
            vlc.play(self._pipe, options)

    def _start(self, entry: Entry) -> None:
        self._started = True
        self._heard_at = self._clocked_at = self._reported_at = time.monotonic()
        if self._paused:
            self._vlc.set_paused(True)
        self._describe(entry)
        self._choose_subtitles()
        self._choose_sound()
        self._report(Report("ready", self._serial, entry.position_s, count=(self._offset(entry),)))

    def _follow(self, entry: Entry, time_s: float) -> None:
        self._run_clock()
        self._clock.hear(time_s)
        self._heard_at = time.monotonic()
        self._report_place(entry)

    def _report_place(self, entry: Entry) -> None:
        self._reported_at, position_s = time.monotonic(), self._clock.position_s
        self._describe(entry)
        if self._caption != self.reader.caption:
            self._caption = self.reader.caption
            self._vlc.set_caption(self._caption)
        self._report(Report("moved", self._serial, position_s, count=(self._offset(entry),)))

    def _offset(self, entry: Entry) -> int:
        """Returns where the demuxer is: at most a buffer behind the reading."""
        read_to = self.reader.offset
        if entry.pieces is None:
            return max(0, read_to - PREFETCH_BYTES)
        # At a low bitrate that buffer lasts seconds, and what has been demuxed tells more.
        demuxed_to = min(entry.start + self._vlc.counts().demuxed_bytes, read_to)
        return max(read_to - PREFETCH_BYTES - 2 * PIPE_BYTES, demuxed_to)

    def _describe(self, entry: Entry) -> None:
        """What VLC says of the length of a broadcast in a pipe is only a guess."""
        guessed = entry.pieces is not None and (entry.container.broadcast or not self._cue.indexed)
        length_s = 0.0 if guessed else self._vlc.length_s()
        streams = self._vlc.tracks("subtitles")[:MAX_SUBTITLE_STREAMS]
        if (length_s, streams) != self._description:
            self._description = length_s, streams
            offered = [stream.language for stream in streams]
            self._report(Report("described", self._serial, length_s, count=offered))
            if self._started:
                self._choose_subtitles()
        self._list_tracks()

    def _list_tracks(self) -> None:
        sounds = self._vlc.tracks("sound")[:MAX_CHOICES]
        heard = self._vlc.sound_number()
        listing = Report(
            "listed",
            self._serial,
            self._vlc.picture_height(),
            text=next((sound.language for sound in sounds if sound.number == heard), ""),
            count=[sound.language for sound in sounds],
        )
        if listing != self._listing:
            self._listing = listing
            self._report(listing)

    def _choose_sound(self) -> None:
        """VLC's own choice by language passes over a track that an MP4 does not enable."""
        if (wanted := self._cue.language) and self._vlc.options.sound_wanted:
            tracks = self._vlc.tracks("sound")
            distances = [languages.distance(wanted, track.language) for track in tracks]
            nearest = min([*distances, languages.SAME_LANGUAGE])
            self._vlc.play_sound(
                [t for t, d in zip(tracks, distances, strict=True) if d == nearest]
            )

    def _choose_subtitles(self) -> None:
        wanted = self._subtitling.language
        streams = self._description[1] if self._description and wanted else []

        def merit(stream: InnerTrack) -> tuple[int, bool]:
            return languages.distance(wanted or "", stream.language), stream.forced

        suitable = (s for s in streams if s.unnamed or merit(s)[0] != languages.OTHER_LANGUAGE)
        self._vlc.show_subtitles(min(suitable, key=merit, default=None), self._subtitling.delay_s)


def _code(language: str | None) -> str:
    """Returns the start of one of VLC's lists of languages, which know no regions."""
    return f"{language.replace('_', '-').partition('-')[0]}," if language else ""
