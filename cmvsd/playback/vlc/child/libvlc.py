"""Every call into libvlc. Its callbacks only post events: calling it from one would deadlock."""

import ctypes
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from cmvsd.errors import CmvsdError
from cmvsd.playback.feed.pictures import CACHING_S
from cmvsd.playback.vlc.child.core import Core
from cmvsd.playback.vlc.child.options import Options
from cmvsd.playback.vlc.child.outputs import Outputs, follow_desktop
from cmvsd.playback.vlc.child.window import Window, open_window, wants_window, x11_output

_ARGUMENTS = ("--no-video-title-show", "--no-osd", "--video-title=cmvsd", "--text-renderer=none")
_STREAM_OPTIONS = (
    f":file-caching={CACHING_S * 1000:.0f}",
    f":network-caching={CACHING_S * 1000:.0f}",
    ":clock-jitter=0",  # after a hiccup, neither flush the decoders nor read further ahead
    ":no-avcodec-hurry-up",  # it would skip reference frames, and show garbage
    # KiB, in place of 16 MiB. It holds what is fed ahead: a full one wakes VLC for every packet.
    ":prefetch-buffer-size=4096",
    ":prefetch-read-size=262144",  # bytes; the buffer is never smaller than one read
    ":no-sub-autodetect-file",
    ":no-lua",  # spares trying each of its playlist scripts on the stream
)
_KEYS = {  # by VLC's codes; all but "fullscreen" and "windowed" are a `Key` for the daemon
    ord(" "): "pause",
    ord("q"): "stop",
    ord("f"): "fullscreen",
    0x1B: "windowed",
    0x210000: "back",
    0x220000: "forward",
    0x230000: "louder",
    0x240000: "quieter",
}
_EVENTS = ("Buffering", "Vout", "TimeChanged", "LengthChanged", "EndReached", "EncounteredError")
_BOTTOM = 8
_TRACK_TYPES = {"sound": 0, "subtitles": 2}
_LOG_ERROR = 4
_CHOSE_MODULE = b'using %s module "%s"'
_TOO_LATE = b"picture is too late to be displayed"  # "(missing 45 ms)"
_NOT_DECODED = b"more than 5 seconds of late video"

EventKind = Literal[
    "entered",
    "length",
    "buffered",
    "picture",
    "time",
    "ended",
    "error",
    "closed",
    "key",
    "log",
    "module",
    "late",
    "skipped",
]


@dataclass(frozen=True, slots=True)
class Event:
    kind: EventKind
    stream: int  # counts the calls of `Vlc.play` and `Vlc.halt`
    time_s: float = 0.0
    text: str = ""


@dataclass(frozen=True, slots=True)
class Counts:
    """Since the stream began."""

    pictures_shown: int = 0
    sounds_played: int = 0
    demuxed_bytes: int = 0


class _Track(ctypes.Structure):
    """A libvlc_media_track_t. python-vlc takes its union for three pointers, and so misreads it."""

    _fields_ = (
        ("codecs", ctypes.c_uint32 * 2),
        ("id", ctypes.c_int),
        ("type", ctypes.c_int),
        ("profile_and_level", ctypes.c_int * 2),
        ("details", ctypes.c_void_p),
        ("bitrate", ctypes.c_uint),
        ("language", ctypes.c_char_p),
        ("description", ctypes.c_char_p),
    )


class InnerTrack(NamedTuple):
    """Sound or subtitles in a source that VLC takes apart itself."""

    number: int
    language: str
    forced: bool  # its name says that it leaves most lines out

    @property
    def unnamed(self) -> bool:
        return self.language in ("", "und")


class SeekableInput(Protocol):
    """Its methods are called on VLC's threads, and may wait."""

    size_bytes: int

    def seek(self, offset: int) -> None: ...

    def read(self, most_bytes: int) -> bytes: ...


class Vlc:
    def __init__(self, arguments: Sequence[str], post: Callable[[Event], None]) -> None:
        self.stream = 0
        self.post = post
        self._vlc = vlc = _load()
        # With no display, VLC falls back on drawing with letters, which crashes with no terminal.
        os.environ.setdefault("CACA_DRIVER", "null")
        follow_desktop(os.environ)
        self._instance = vlc.Instance([*_ARGUMENTS, *arguments])
        if self._instance is None:
            raise CmvsdError(
                "VLC would not start. Check `player.vlc_args` in the config file against "
                "`vlc --full-help`, and that the package vlc-plugin-base is installed."
            )
        self._format = ctypes.CDLL(None).vsnprintf
        self._format.argtypes = (ctypes.c_char_p, ctypes.c_size_t, ctypes.c_char_p, ctypes.c_void_p)
        self._log_callback = vlc.CallbackDecorators.LogCb(self._on_log)
        self._instance.log_set(self._log_callback, None)
        self._player = self._instance.media_player_new()
        self._core = Core(self._instance, self._player)
        self._core.watch_keys(self._on_key)
        self._window: Window | None = None
        self._media: Any = None
        self._input_callbacks: tuple[Any, ...] = ()  # they must live as long as the media
        self._mirrored = False
        self._aspect: tuple[int, int] | None = None
        self.options = Options.from_arguments(arguments)
        self._outputs = Outputs(self.options)
        self._sound_device = "default"
        if self._outputs.keeps_mode():
            # As an argument, it would stop any VLC but Raspberry Pi's from starting.
            self._core.set_variable("drm-vout-no-modeset", True)
        self._window_wanted = wants_window(self.options)
        self._player.set_fullscreen(self.options.fullscreen)
        self._events = self._player.event_manager()
        for name in _EVENTS:
            kind = getattr(vlc.EventType, "MediaPlayer" + name)
            self._events.event_attach(kind, self._on_event, name)

    def open_window(self) -> None:
        if self._window_wanted:
            self._window_wanted = False
            self._window = open_window(
                self.options, lambda: self.post(Event("closed", self.stream))
            )
            if self._window:
                self._player.set_xwindow(self._window.id)
                # That clears the choice of output.
                self._core.set_variable("vout", x11_output(self.options))

    def leave_fullscreen(self, *, or_enter: bool) -> None:
        if self._window:
            self._window.leave_fullscreen(or_enter=or_enter)
        else:
            self._core.set_fullscreen(or_enter and not self._player.get_fullscreen())

    def play(self, fd: int, options: Sequence[str]) -> None:
        """Play what comes through a pipe, in the window that is already open."""
        self.halt()
        self._begin(self._instance.media_new_location(f"fd://{fd}"), options)

    def play_seekable(self, source: SeekableInput, options: Sequence[str]) -> None:
        def on_open(_opaque: int, _data: Any, size: Any) -> int:
            size[0] = source.size_bytes
            return 0

        def on_read(_data: int, buffer: Any, most_bytes: int) -> int:
            data = source.read(most_bytes)
            ctypes.memmove(buffer, data, len(data))
            return len(data)

        def on_seek(_data: int, offset: int) -> int:
            source.seek(offset)
            return 0

        self.halt()
        kinds = self._vlc.CallbackDecorators
        self._input_callbacks = (
            kinds.MediaOpenCb(on_open),
            kinds.MediaReadCb(on_read),
            kinds.MediaSeekCb(on_seek),
        )
        self._begin(self._instance.media_new_callbacks(*self._input_callbacks, None, None), options)

    def length_s(self) -> float:
        return max(0.0, float(self._player.get_length()) / 1000)

    def tracks(self, kind: Literal["sound", "subtitles"]) -> list[InnerTrack]:
        vlc = self._vlc
        listed = ctypes.POINTER(vlc.MediaTrack)()
        count = vlc.libvlc_media_tracks_get(self._media, ctypes.byref(listed))
        tracks = ctypes.cast(listed, ctypes.POINTER(ctypes.POINTER(_Track)))
        streams = [
            InnerTrack(
                track.id,
                (track.language or b"")[:16].decode("latin-1"),
                b"forced" in (track.description or b"").lower(),
            )
            for track in (tracks[number].contents for number in range(count))
            if track.type == _TRACK_TYPES[kind]
        ]
        if count:
            vlc.libvlc_media_tracks_release(
                ctypes.cast(listed, ctypes.POINTER(type(listed))), count
            )
        return streams

    def sound_number(self) -> int:
        """Returns that of the track that is heard, or -1."""
        return int(self._player.audio_get_track())

    def picture_height(self) -> int:
        """Returns 0 while no picture is shown."""
        _, height = self._player.video_get_size()
        return int(height)

    def play_sound(self, tracks: Sequence[InnerTrack]) -> None:
        """Play the first of these, unless one of them is playing already."""
        if tracks and self.sound_number() not in (track.number for track in tracks):
            self._player.audio_set_track(tracks[0].number)

    def show_subtitles(self, stream: InnerTrack | None, delay_s: float) -> None:
        number = stream.number if stream else -1
        if self._player.video_get_spu() != number:
            self._player.video_set_spu(number)
        self._player.video_set_spu_delay(round(delay_s * 1e6))

    def _begin(self, media: Any, options: Sequence[str]) -> None:
        self._choose_sound_card()
        self._media = media
        for option in (*_STREAM_OPTIONS, *self.options.for_decoder, *options):
            self._media.add_option(option)
        self._player.set_media(self._media)
        self._player.play()

    def set_mirrored(self, mirrored: bool) -> None:
        """Only between streams. A video output takes its filters when it opens, so it is closed."""
        if mirrored != self._mirrored:
            self._mirrored = mirrored
            self._player.stop()
            self._core.set_variable("video-filter", "transform{type=hflip}" if mirrored else "")

    def set_aspect(self, aspect: tuple[int, int] | None) -> None:
        """The picture's width to its height, or None for what the frames themselves say."""
        if aspect != self._aspect:
            self._aspect = aspect
            self._player.video_set_aspect_ratio(f"{aspect[0]}:{aspect[1]}" if aspect else None)

    def load_text_renderer(self) -> None:
        """From the next stream on. It delays the first picture, so not every video has it."""
        self._core.set_variable("text-renderer", "freetype")

    def set_text(self, text: str, margin: int, *, afresh: bool) -> None:
        """Draw plain text, `margin` pixels above the picture's lower edge, until further notice."""
        option, set_number = self._vlc.VideoMarqueeOption, self._player.video_set_marquee_int
        if text:
            set_number(option.Position, _BOTTOM)
            set_number(option.Y, margin)
        # The marquee knows no markup, but it puts its text through strftime.
        self._player.video_set_marquee_string(option.Text, text.replace("%", "%%"))
        # libvlc tells the output only of what it takes for a change. A picture may be drawn
        # between the two steps, so a marquee that is off must not keep its last text.
        if afresh:
            set_number(option.Enable, not text)
        set_number(option.Enable, bool(text))

    def set_caption(self, text: str) -> None:
        self._core.set_caption(text)

    def set_volume(self, percent: int) -> None:
        self._core.set_gain((percent / 100) ** 3)  # the curve of VLC's own volume

    def halt(self) -> None:
        """Unlike libvlc's `stop`, this leaves the last picture on the screen."""
        if self._media is not None:
            self._player.set_media(None)
            self._media.release()
            self._media = None
        self.stream += 1

    def set_paused(self, paused: bool) -> None:
        """Only for a stream that has begun to play: libvlc would stop any other."""
        self._player.set_pause(paused)

    def drop_picture(self) -> None:
        self._player.video_set_track(-1)

    def drop_sound(self) -> None:
        self._player.audio_set_track(-1)

    def counts(self) -> Counts:
        statistics = self._vlc.MediaStats()
        self._media.get_stats(statistics)
        return Counts(
            statistics.displayed_pictures, statistics.played_abuffers, statistics.demux_read_bytes
        )

    def _choose_sound_card(self) -> None:
        card = self._outputs.sound_card()
        if (device := card.device if card else "default") != self._sound_device:
            self._sound_device = device
            self._player.audio_output_device_set(None, device)

    def _on_key(self, code: int) -> None:
        if code in _KEYS:
            self.post(Event("key", self.stream, text=_KEYS[code]))

    def _on_event(self, event: Any, name: str) -> None:
        if name == "TimeChanged":
            self.post(Event("time", self.stream, event.u.new_time / 1000))
        elif name == "LengthChanged":
            self.post(Event("length", self.stream))
        elif name == "Buffering" and event.u.new_cache == 100:
            self.post(Event("buffered", self.stream))
        # The count is an int, which python-vlc reads with the four unset bytes that follow it.
        elif name == "Vout" and ctypes.c_int(event.u.new_count).value > 0:
            self.post(Event("picture", self.stream))
        elif name in ("EndReached", "EncounteredError"):
            self.post(Event("ended" if name == "EndReached" else "error", self.stream))

    def _on_log(self, _data: int, level: int, _source: Any, template: bytes, values: int) -> None:
        if template.startswith(_TOO_LATE):
            late_ms = re.search(r"\d+", self._line(template, values))
            self.post(Event("late", self.stream, int(late_ms[0]) / 1000 if late_ms else 0.0))
        elif template.startswith(_NOT_DECODED):
            self.post(Event("skipped", self.stream))
        elif level == _LOG_ERROR or template == _CHOSE_MODULE:
            kind: EventKind = "log" if level == _LOG_ERROR else "module"
            self.post(Event(kind, self.stream, text=self._line(template, values)))

    def _line(self, template: bytes, values: int) -> str:
        line = ctypes.create_string_buffer(300)
        self._format(line, len(line), template, values)
        return line.value.decode(errors="replace")


def _load() -> Any:
    try:
        import vlc

        version = vlc.libvlc_get_version().decode()
    except (ImportError, OSError, NameError, NotImplementedError, SystemExit):
        raise CmvsdError(
            "VLC is not installed. Run `sudo apt install libvlc5 libvlc-bin vlc-plugin-base "
            'vlc-plugin-video-output`, or set `player.output = "none"` to play DASH, HLS, MP4 and '
            "WebM without a picture."
        ) from None
    if not version.startswith("3."):
        raise CmvsdError(f"cmvsd needs VLC 3, but this is VLC {version}. Install VLC 3.")
    return vlc
