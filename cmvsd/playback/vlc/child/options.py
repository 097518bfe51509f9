"""What the owner asks for in `player.vlc_args`, read as VLC reads it.

libvlc accepts some of these options and then ignores them, and tells nobody of the others.
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass

from cmvsd.errors import CmvsdError

_WIDTH, _HEIGHT = 960, 540
_MIN_SIDE, _MAX_SIDE = 16, 16384
_MAX_THREADS, _MAX_AUTOMATIC_THREADS = 32, 10  # VLC's own limits, at their highest
_MODE_OPTIONS = ("--drm-vout-mode", "--drm-vout-source-modeset", "--no-drm-vout-no-modeset")


@dataclass(frozen=True, slots=True)
class Options:
    width: int
    height: int
    video_x: int | None
    video_y: int | None
    video_title: str
    fullscreen: bool
    video: bool
    audio: bool
    vout: str | None
    aout: str | None
    alsa_audio_device: str | None
    drm_vout_display: str | None
    sets_mode: bool  # of the screen, which only Raspberry Pi's VLC can
    avcodec_threads: int | None
    for_decoder: tuple[str, ...]  # libvlc heeds `--avcodec-hw` only as an option of the stream

    @staticmethod
    def from_arguments(arguments: Sequence[str]) -> "Options":
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
        for name in ("width", "height", "video-x", "video-y"):
            parser.add_argument(f"--{name}", type=_whole_number)
        parser.add_argument("--video-title", default="cmvsd")
        for name, default in ("fullscreen", False), ("video", True), ("audio", True):
            parser.add_argument(f"--{name}", action="store_true", default=default)
            parser.add_argument(f"--no-{name}", f"--no{name}", dest=name, action="store_false")
        parser.add_argument("-f", dest="fullscreen", action="store_true")
        parser.add_argument("--vout", "-V")
        parser.add_argument("--aout", "-A")
        for name in ("alsa-audio-device", "drm-vout-display", "avcodec-hw", "avcodec-codec"):
            parser.add_argument(f"--{name}")
        parser.add_argument("--avcodec-threads", type=_whole_number)
        try:
            known, others = parser.parse_known_args(arguments)
        except argparse.ArgumentError as error:
            raise CmvsdError(
                f"player.vlc_args has {error.argument_name} in a form that cannot be read. "
                "Give each option by itself, as --name or --name=value."
            ) from None
        values = vars(known)
        for name in ("hw", "codec"):
            if value := values.pop(f"avcodec_{name}"):
                others.append(f"--avcodec-{name}={value}")
        if known.avcodec_threads:
            others.append(f"--avcodec-threads={known.avcodec_threads}")
        # To VLC, a size of 0 or -1 means "whatever suits".
        values["width"] = max(known.width or _WIDTH, _MIN_SIDE)
        values["height"] = max(known.height or _HEIGHT, _MIN_SIDE)
        for_decoder = tuple(":" + word[2:] for word in others if word.startswith("--avcodec-"))
        names = {word.partition("=")[0] for word in others}
        sets_mode = "--drm-vout-no-modeset" not in names and not names.isdisjoint(_MODE_OPTIONS)
        return Options(**values, sets_mode=sets_mode, for_decoder=for_decoder)

    @property
    def decoder_threads(self) -> int:
        """Unless it is told, VLC takes one more than there are cores."""
        automatic = min((os.cpu_count() or 1) + 1, _MAX_AUTOMATIC_THREADS)
        return min(self.avcodec_threads or automatic, _MAX_THREADS)

    @property
    def picture_wanted(self) -> bool:
        return self.video and self.vout != "none"

    @property
    def through_alsa(self) -> bool:
        """Whether the sound may go to ALSA, as it does where no sound server runs."""
        return self.aout in (None, "any", "alsa")

    @property
    def sound_wanted(self) -> bool:
        return self.audio and self.aout != "none"


def _whole_number(text: str) -> int:
    return min(int(text), _MAX_SIDE) if text.isdecimal() else 0
