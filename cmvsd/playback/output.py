"""The boundary between the player and whatever consumes its segments."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from cmvsd.errors import Notice
from cmvsd.media.presentation import LoadedSegment
from cmvsd.media.subtitles.cues import Subtitling
from cmvsd.media.tracks.menu import Menu

# What a key in the output's window asks for.
Key = Literal["pause", "back", "forward", "louder", "quieter", "stop"]


class PictureCount(NamedTuple):
    """Of about a second of playing."""

    duration_s: float
    due: int
    dropped: int
    late_s: float  # by how much the last dropped picture missed its time; 0 if none was
    behind: int = 0  # pictures that were then overdue and still in the decoder


class RawCue(NamedTuple):
    """How to play a raw source, and from where."""

    position_s: float
    size_bytes: int  # 0 if it can be read only in order
    duration_s: float  # as far as it is known, or 0
    pooled: bool  # see `RawSource`
    indexed: bool
    language: str | None  # of the sound
    decoded: bool = True  # if not, it is only taken apart, in real time


class Chunk(NamedTuple):
    """Bytes of a raw source. None at all mark its end."""

    offset: int
    data: bytes
    caption: str = ""


class RawListener(Protocol):
    """What an output reports of a raw source, besides what `Listener` has from `counted` on.

    Each `offset` after the first method's is where the demuxer is, roughly.
    """

    def wants(self, offset: int) -> None:
        """It waits for a `Chunk` that begins there."""

    def described(self, length_s: float, subtitle_languages: Sequence[str]) -> None:
        """The length is 0 where the source does not state one."""

    def listed(self, menu: Menu) -> None:
        """It has found these sounds and this picture, and plays the menu's language."""

    def measured(self, length_s: float) -> None:
        """It needed the length to find its place, and must be cued again with that."""

    def ready(self, position_s: float, offset: int) -> None:
        """It has found its place, and plays unless it is paused."""

    def moved(self, position_s: float, offset: int) -> None: ...

    def ended(self) -> None: ...


class Listener(Protocol):
    """What an output reports, always from a callback of the event loop."""

    def moved(self, position_s: float, until_s: float) -> None:
        """The picture is here now, and can be taken to move on as far as `until_s`."""

    def counted(self, count: PictureCount) -> None:
        """Only an output that decodes has anything to count."""

    def ran_dry(self, index: int) -> None:
        """The picture has stopped at the end of this segment."""

    def lost(self, position_s: float) -> None:
        """The output got this far, has forgotten all that it was fed, and must be cued again."""

    def failed(self, reason: str) -> None: ...


class Output(Protocol):
    """Plays what it is fed, in that order, and goes on by itself when more comes."""

    def prepare(self) -> None:
        """A new video is coming: drop the old one, and do now what would delay the new one."""

    def cue(self, position_s: float, earlier: LoadedSegment | None) -> None:
        """Drop everything, and go on from this position in the next segment to be fed.

        `earlier` holds sound that began before that segment and may reach into it.
        """

    def feed(self, loaded: LoadedSegment) -> None: ...

    def set_paused(self, paused: bool) -> None: ...

    def set_volume(self, percent: int) -> None:
        """Until further notice, also for later videos."""

    def show_subtitles(self, subtitling: Subtitling) -> None:
        """In place of any before, until the next video. Called only if the video offers some."""

    def stop(self) -> None:
        """Drop everything and close the window."""

    def notices(self) -> tuple[Notice, ...]: ...

    async def wait_stopped(self) -> None: ...


class RawOutput(Output, Protocol):
    """It also has demuxers of its own."""

    def cue_raw(self, cue: RawCue, listener: RawListener) -> None:
        """Drop everything, and open a raw source."""

    def supply(self, chunk: Chunk) -> None: ...

    def choose_sound(self, language: str | None) -> None:
        """In place of the cue's language, with no break in the picture."""
