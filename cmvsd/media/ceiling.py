"""How hard a level is to decode, and how hard a one this device may be given."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cmvsd.media.codecs import main_codec
from cmvsd.media.presentation import Track

USUAL_FPS = 30.0  # where the manifest does not say
_USUAL_BITS_PER_PIXEL = 0.1  # likewise, where it gives no size
_PIXELS_PER_BIT = 2.0  # a rough weight, so that levels of one size are still told apart
_FRAME_RATE = re.compile(r"\s*([0-9]{1,10}(?:\.[0-9]{0,20})?)(?:/([1-9][0-9]{0,9}))?\s*")
_MAX_FPS = 300  # some packagers write their timescale there


def frame_rate(text: str) -> float:
    """Such as "30000/1001". It is only a hint, so a senseless one is 0, like an absent one."""
    match = _FRAME_RATE.fullmatch(text)
    rate = float(match[1]) / int(match[2] or 1) if match else 0.0
    return rate if rate <= _MAX_FPS else 0.0


def load(track: Track) -> float:
    """In pixels a second. It compares only levels of one codec."""
    rate_bps = track.bitrate_mbps * 1e6
    pixels = track.height * (track.width or track.height * 16 / 9)
    pixel_rate = pixels * (track.frame_rate or USUAL_FPS) or rate_bps / _USUAL_BITS_PER_PIXEL
    return pixel_rate + _PIXELS_PER_BIT * rate_bps


def codec_name(track: Track) -> str:
    """Deeper profiles have names of their own, as they are often decoded by other means."""
    return main_codec(track.codec)[1].name


@dataclass(frozen=True, slots=True)
class Ceiling:
    """The greatest `load` for each codec."""

    by_codec: Mapping[str, float] = field(default_factory=dict)
    other_codecs: float = math.inf

    def allows(self, track: Track) -> bool:
        return load(track) <= self.by_codec.get(codec_name(track), self.other_codecs)

    def levels(self, ladder: Sequence[Track]) -> Sequence[int]:
        """Those that it allows, or else the lightest, since something must play."""
        every = range(len(ladder))
        if not self.by_codec and self.other_codecs == math.inf:
            return every
        allowed = [level for level in every if self.allows(ladder[level])]
        return allowed or [min(every, key=lambda level: load(ladder[level]))]
