"""Coded frames, apart from any container."""

from dataclasses import dataclass
from typing import NamedTuple

from cmvsd.media.codecs import Codec
from cmvsd.media.errors import MediaError
from cmvsd.text import printable

MAX_SAMPLES = 500_000  # in one piece: nearly three hours of AAC


class Orientation(NamedTuple):
    """How a picture is to be shown: first mirrored left to right, then turned clockwise."""

    degrees: int = 0
    mirrored: bool = False

    @property
    def quarter_turns(self) -> int:
        """The nearest number, as VLC can turn a picture by nothing else."""
        return round(self.degrees / 90) % 4


UPRIGHT = Orientation()


@dataclass(frozen=True, slots=True)
class Format:
    codec: Codec
    config: bytes = b""  # as Matroska's CodecPrivate: avcC, hvcC, AudioSpecificConfig, OpusHead...
    size: tuple[int, int] = (0, 0)
    display_size: tuple[int, int] = (0, 0)  # differs from `size` where pixels are not square
    rate_hz: int = 0
    channels: int = 0
    orientation: Orientation = UPRIGHT

    @property
    def video(self) -> bool:
        return self.codec.startswith("V_")

    @property
    def passes_through(self) -> bool:
        return self.codec in (Codec.PASSED_VIDEO, Codec.PASSED_SOUND)


class Sample(NamedTuple):
    """One frame. A track's samples are listed in decoding order."""

    dts_s: float
    pts_s: float
    duration_s: float
    key: bool
    data: memoryview
    format: Format

    @property
    def end_s(self) -> float:
        return self.pts_s + self.duration_s

    def moved(self, by_s: float) -> "Sample":
        return Sample(self.dts_s + by_s, self.pts_s + by_s, *self[2:])


class LeftOut(NamedTuple):
    """A track that cannot be played, and that the others play without."""

    video: bool
    name: str  # of its codec


class UnknownCodecError(MediaError):
    def __init__(self, name: str) -> None:
        super().__init__(str(unplayable(f"it is in {name}, which is not supported")))
        self.name = name


def unplayable(reason: str) -> MediaError:
    return MediaError(f"The video cannot be played: {reason}. Try another video.")


def unknown_codec(name: bytes) -> MediaError:
    if name in (b"encv", b"enca"):
        return unplayable("it is encrypted (DRM)")
    return UnknownCodecError(f"the codec '{printable(name.decode('latin-1'), 32)}'")


def check_count(count: int) -> None:
    if count > MAX_SAMPLES:
        raise unplayable(f"one of its segments has more than {MAX_SAMPLES:,} frames")
