"""One stream in VLC: how far it has got, when it will run dry, and whether it is stuck."""

import math
import time

from cmvsd.playback.feed.pictures import READ_AHEAD_S
from cmvsd.playback.feed.stream import Stream
from cmvsd.playback.output import PictureCount
from cmvsd.playback.vlc.child.drops import Drops
from cmvsd.playback.vlc.child.libvlc import Counts, Event, Vlc
from cmvsd.playback.vlc.child.pipe import Pipe

START_LIMIT_S = 15.0  # opening a window and a decoder on a slow device
CLOCK_LIMIT_S = 4.0  # VLC tells the time four times a second
PICTURE_LIMIT_S = 6.0
OUTPUT_LIMIT_S = 3.0  # of playing, without a single picture shown or sound played
_OPENING_S = 1.0
_SETTLING_S = 1.0  # a picture that is decoded this soon after a count may be in that count

# VLC must be able to read ahead up to the end, and needs about as much to start at all.
_END_LEAD_S = READ_AHEAD_S + 0.05


class Progress:
    def __init__(self, vlc: Vlc, stream: Stream) -> None:
        self.stream = stream
        self._vlc = vlc
        self._pipe = Pipe()
        self._drops = Drops(stream)
        self._ended = False
        self.paused = False
        self._expects_pictures = stream.has_picture and vlc.options.picture_wanted
        self._expects_sound = vlc.options.sound_wanted
        self._awaited = {"buffered", "picture"} if self._expects_pictures else {"buffered"}
        self._has_output = False
        self._counts = Counts()
        self._time_s = stream.start_s
        self._time_at = time.monotonic()
        self._picture_s = stream.start_s  # when the count of pictures last rose
        vlc.set_mirrored(stream.mirrored)
        self.pump()
        if self._expects_pictures:
            vlc.open_window()
        vlc.play(self._pipe.fd, stream.vlc_options)

    @property
    def output_steps(self) -> int:
        """Rises when the stream gets its video output, and when that has shown a picture."""
        return self._has_output + bool(self._counts.pictures_shown)

    def pump(self) -> None:
        self._vlc.set_aspect(self.stream.aspect)
        if chunks := self.stream.take():
            self._pipe.write(chunks)
        if self.stream.finished and not self._ended:
            self._ended = True
            self._pipe.end()

    def close(self) -> None:
        self._vlc.halt()
        self._pipe.close()

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused:
            self._time_s, self.paused = self.now_s(), paused
            self._time_at = time.monotonic()
            if not self._awaited:
                self._vlc.set_paused(paused)

    def lacks_picture(self) -> bool:
        """VLC's log cannot tell: it has the same errors for an attempt that it later makes good."""
        overdue = self._picture_overdue_s() > OUTPUT_LIMIT_S
        return self._expects_pictures and overdue and not self._counts.pictures_shown

    def lacks_sound(self) -> bool:
        overdue = self._time_s > self.stream.first_sound_s + OUTPUT_LIMIT_S
        return self._expects_sound and overdue and not self._counts.sounds_played

    def drop_picture(self) -> None:
        """Or VLC would try again with every frame."""
        if self._expects_pictures:
            self._expects_pictures = False
            self._vlc.drop_picture()

    def drop_sound(self) -> None:
        self._expects_sound = False
        self._vlc.drop_sound()

    def follow(self, event: Event) -> float | None:
        """Take in an event, and return the position if it shows that the picture moves."""
        self._has_output |= event.kind == "picture"
        if event.kind == "time" and event.time_s > 0:
            self._time_s = self.stream.origin_s + event.time_s
            started, self._awaited = bool(self._awaited), set()
        elif event.kind in self._awaited:
            self._awaited.remove(event.kind)
            if self._awaited:
                return None
            self._time_s, started = self.stream.origin_s, True
        else:
            return None
        self._time_at = time.monotonic()
        before, self._counts = self._counts, self._vlc.counts()
        if started or self._counts.pictures_shown != before.pictures_shown:
            self._picture_s = max(self._picture_s, self._time_s)
        if started and self.paused:
            self._vlc.set_paused(True)
        return None if self.paused else self.stream.position_s(self._time_s)

    def on_late(self, event: Event) -> None:
        self._drops.on_late(self.now_s(), event.time_s if event.kind == "late" else None)

    def count(self, *, last: bool = False) -> PictureCount | None:
        return self._drops.count(self._time_s, last=last) if self._expects_pictures else None

    def dry_at(self) -> float:
        """When the stream must be ended, unless more has been written by then."""
        if self.stream.finished:
            return math.inf
        left_s = self.stream.written_s - _END_LEAD_S - self._time_s
        if "buffered" in self._awaited:  # the demuxer may be waiting for more than there is
            return self._time_at + (left_s + _OPENING_S if left_s > 0 else 0.0)
        if left_s > 0 and (self.paused or self._awaited):
            return math.inf
        return self._time_at + left_s

    def symptom(self) -> str | None:
        if self.paused:
            return None
        quiet_s = time.monotonic() - self._time_at
        if self._awaited:
            return "it did not start" if quiet_s > START_LIMIT_S else None
        if quiet_s > CLOCK_LIMIT_S:
            return "its clock stopped"
        if self._expects_pictures and self._picture_overdue_s() > PICTURE_LIMIT_S:
            return "its picture froze"
        return None

    def _picture_overdue_s(self) -> float:
        """VLC updates its count only when it decodes, so a still picture proves nothing."""
        return (
            self._time_s + _SETTLING_S - self.stream.next_decoding_s(self._picture_s + _SETTLING_S)
        )

    def now_s(self) -> float:
        moving = not self.paused and not self._awaited
        return self._time_s + (time.monotonic() - self._time_at if moving else 0.0)
