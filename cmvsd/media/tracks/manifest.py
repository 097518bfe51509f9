"""What a manifest offers. Each format's parser produces this, and nothing after it knows which."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import SubtitleTrack
from cmvsd.media.reading import Reading
from cmvsd.media.tracks.bounds import Bounds
from cmvsd.media.tracks.segments import IndexedFile, Segments


@dataclass(frozen=True, slots=True, eq=False)
class Encoding:
    """One form in which the picture, the sound or the subtitles are offered."""

    id: str
    content: Literal["video", "audio", "text"]
    bandwidth: int  # bits a second
    codecs: str
    container: str  # "mp4", "webm", "mp2t" ...
    width: int
    height: int
    frame_rate: float  # 0 if it is not stated
    language: str
    roles: frozenset[str]  # "main", "commentary", "description" ...
    group: int  # those of one group in a Period are meant to be switched between
    viewpoint: str
    hdr: bool
    muxed: bool  # video that carries its own sound
    protected: bool
    needs: str  # an extension of the format that cmvsd lacks, if it depends on one
    wants_query: bool  # the manifest asks that its URL's query go with each request
    locate: Callable[[], Segments | IndexedFile]  # costly, and may raise MediaError


@dataclass(frozen=True, slots=True)
class Period:
    duration_s: Fraction | None
    video: tuple[Encoding, ...]
    audio: tuple[Encoding, ...]
    remote: bool  # its content is in another document, as inserted advertisements are
    text: tuple[Encoding, ...] = ()  # subtitles
    # These are for following a live stream.
    name: str = ""
    start_s: Fraction = Fraction()  # on the stream's own clock
    expired_s: Fraction = Fraction(-(2**62))  # from its start: segments that begin earlier are gone
    available_s: Fraction = Fraction(2**62)  # and those that end later are yet to come
    last: bool = False  # the stream is to end with it
    notes: tuple[str, ...] = ()


class NeedsClockError(MediaError):
    """From `Encoding.locate`: which segments exist follows from the origin's time."""

    def __init__(self) -> None:
        super().__init__("The track is numbered by the time of day, unlike the picture.")


# What a format keeps from one copy to the next, where the copies themselves state no times.
Memory = dict[Hashable, object]


@dataclass(frozen=True, slots=True)
class Updates:
    """How to follow a live stream, up to the copy that ends it. Dates are in seconds since 1970."""

    url: str  # of the next copy
    # Given the origin's time, if that is known, and the memory, which it brings up to date.
    periods_at: Callable[[Fraction | None, Memory], tuple[Period, ...]]
    valid_s: float = math.inf  # for which the clock alone may tell of new segments
    delay_s: float | None = None  # that it suggests
    time_urls: tuple[str, ...] = ()
    time_s: float | None = None  # that it states as the present
    published_s: float | None = None
    began_s: float | None = None  # at which the stream's own clock was 0
    # Those that no Period lists, given the Periods' bounds, the clock's shift and the memory.
    subtitles: Callable[[Sequence[Bounds], Fraction, Memory], list[SubtitleTrack]] | None = None
    reload: Callable[[], Reading["Manifest"]] | None = None  # where `url` is not all there is to it


@dataclass(frozen=True, slots=True)
class Manifest:
    url: str
    live: bool
    periods: tuple[Period, ...]  # none if it only points to the next copy
    updates: Updates | None = None
    title: str = ""

    @property
    def protected(self) -> bool:
        """All its video is under DRM; or, where it has none, all its audio."""
        video = [track for period in self.periods for track in period.video]
        tracks = video or [track for period in self.periods for track in period.audio]
        return bool(tracks) and all(track.protected for track in tracks)
