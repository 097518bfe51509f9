"""A video as the rest of cmvsd sees it, whatever the format of its manifest."""

from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, NamedTuple, Protocol

MAX_DOCUMENT_BYTES = 8 * 2**20  # a manifest or an index; a long film's timeline takes about 1 MiB
MAX_SEGMENT_BYTES = 64 * 2**20  # all parts together: 10 s at 50 Mbps
MAX_SUBTITLE_BYTES = 2 * 2**20  # a long film's TTML takes about 500 kB
MAX_LEVELS = 32
MAX_PARTS = 32  # of one segment: video, the audio that starts during it, and initialization
MAX_URLS = 4  # alternatives for one resource
MAX_URL_LENGTH = 4096
MAX_TITLE_LENGTH = 200
MAX_LIST_ENTRIES = 1000  # of an M3U or PLS list, and of the queue
AES_BYTES = 16  # of a key, an IV and a block


@dataclass(frozen=True, slots=True)
class Resource:
    """Bytes at an origin."""

    urls: tuple[str, ...]  # alternatives, best first
    byte_range: tuple[int, int] | None = None  # inclusive


class Role(IntEnum):
    """What a resource must turn out to be."""

    MANIFEST = 0
    INDEX = 1
    VIDEO_INIT = 2
    AUDIO_INIT = 3
    VIDEO = 4
    AUDIO = 5
    KEY = 6
    SUBTITLES = 7
    TIME = 8  # a time server's answer
    PAGE = 9  # what yt-dlp finds on a web page
    STREAM = 10  # one answer of any length, whose bytes are passed on as they come


@dataclass(frozen=True, slots=True)
class Cipher:
    """AES-128 in CBC mode with PKCS #7 padding, which is undone once the part has come."""

    iv: bytes
    key: bytes | None = field(default=None, repr=False)  # or else the last `Role.KEY` part before


@dataclass(frozen=True, slots=True)
class Edition:
    """The validators of a file (RFC 9110, 8.8), as far as its origin gives them."""

    tag: str = ""
    modified_s: int = 0

    def differs_from(self, other: "Edition") -> bool:
        """One match is enough, since a CDN's servers may each give a file a tag of their own."""
        pairs = ((self.tag, other.tag), (self.modified_s, other.modified_s))
        matches = [ours == theirs for ours, theirs in pairs if ours and theirs]
        return bool(matches) and not any(matches)


@dataclass(frozen=True, slots=True)
class Part:
    role: Role
    resource: Resource
    cipher: Cipher | None = None
    # Set for a *bare* range, which has no structure of its own: the size of its plain file.
    file_bytes: int = 0
    # What makes the fetched bytes playable, put before them.
    prefix: bytes = field(default=b"", repr=False)
    edition: Edition = Edition()  # with which its plain file was opened


@dataclass(frozen=True, slots=True)
class HeadPart(Part):
    """The first bytes of a plain file. Of an answer with no length, only a few are read."""


@dataclass(frozen=True, slots=True)
class SparePart(Part):
    """A document that the video may do without. If it cannot be had, its Body says why."""


@dataclass(frozen=True, slots=True)
class Body:
    """A part, fetched and verified."""

    data: bytes
    url: str  # after redirects
    date_s: int | None = None  # of a manifest or the time: the server's, in seconds since 1970
    failure: str = ""  # of a `SparePart`
    file_bytes: int = 0  # of the whole file, if this is a range and the origin has said
    ranged: bool = False  # the origin sent just the range
    edition: Edition = Edition()


@dataclass(frozen=True, slots=True)
class Track:
    """One encoding of the picture or of the sound."""

    bitrate_mbps: float
    codec: str = ""  # RFC 6381
    container: Literal["mp4", "webm"] = "mp4"
    width: int = 0
    height: int = 0
    time_offset_s: float = 0.0  # a timestamp in the media less its position in the presentation
    nominal: bool = False  # its segments' listed times follow from one duration, and are not exact
    floating: bool = False  # its timestamps start anywhere, and its container shows in its bytes
    frame_rate: float = 0.0  # 0 where the manifest does not say
    assumed: bool = False  # the manifest states no bitrate, so `bitrate_mbps` is only a guess


class Span(NamedTuple):
    """Where the manifest puts a part in the presentation."""

    start_s: float
    end_s: float

    def meets(self, other: "Span") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


# What ends with a segment: the picture for a while, a Period that another follows, or the video.
Ending = Literal["picture", "period", "video"] | None


@dataclass(frozen=True, slots=True)
class Segment:
    """The unit that is auctioned: a stretch of video, with the audio that starts during it.

    The ladder's tracks travel as `Role.VIDEO` even where they hold only sound, or both.
    """

    index: int
    start_s: float
    duration_s: float
    ladder: tuple[Track, ...]  # by rising bitrate; a "level" is an index into it
    sizes_bytes: tuple[int, ...]  # expected, per level, audio included
    audio: Track | None = None
    period: int = 0  # the decoder starts afresh where this changes
    optional: bool = False  # computed from a rounded duration, so the origin may not have it
    span: Span | None = None  # of the ladder's part, which a gap may precede or follow
    audio_spans: tuple[Span, ...] = ()  # of an entry's audio parts; others may lack the first
    ending: Ending = None

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def is_trimmed(self) -> bool:
        """Whether its Period begins inside it, so that its first frames are not to be shown."""
        return self.span is not None and self.span.start_s < self.start_s - 0.001


@dataclass(frozen=True, slots=True)
class LoadedSegment:
    """All that a decoder needs to play one segment. With no pieces, it is to be skipped."""

    segment: Segment
    level: int
    pieces: tuple[tuple[Role, bytes], ...]  # as `Presentation.parts` lists them
    missing: Role | None = None  # the origin lacks a piece in this role, which is left empty
    caption: str = ""  # for a corner of the picture, while this segment is on the screen
    language: str | None = None  # of the sound to play, where the pieces hold several

    @property
    def track(self) -> Track:
        """Returns its level's track. Where that has no stated bitrate, its own size gives one."""
        track = self.segment.ladder[self.level]
        if not track.assumed or not self.segment.duration_s:
            return track
        size_bytes = sum(len(data) for role, data in self.pieces if role is Role.VIDEO)
        return replace(track, bitrate_mbps=size_bytes * 8e-6 / self.segment.duration_s)


@dataclass(frozen=True, slots=True)
class SubtitlePiece:
    """A file or a segment of subtitles."""

    resource: Resource
    listed: Span
    period: int | None = None  # as in `Segment`; None goes with any
    time_offset_s: float | None = 0.0  # as in `Track`; None where the pictures' own times tell
    init: Resource | None = None
    optional: bool = False  # as in `Segment`
    key: Hashable = None  # tells it from the others, though each manifest gives it another URL
    language: str = ""  # its track's, which tells the code page of text that is not Unicode
    data: bytes | None = None  # its content, where there is nothing to fetch


@dataclass(frozen=True, slots=True)
class SubtitleTrack:
    language: str
    span: Span  # tracks with the same one are alternatives
    # A `Reading` of the pieces that reach into a span. It may raise MediaError.
    pieces: Callable[[Span], Generator[tuple[Part, ...], tuple[Body, ...], list[SubtitlePiece]]]
    rank: int = 0  # lower is preferred within a language


@dataclass(frozen=True, slots=True)
class Window:
    """What a live stream offers at one moment."""

    first: int  # the oldest segment; those before it must not be asked for
    start: int  # where a viewer joins
    delay_s: float  # that is about this far behind the newest segment's end
    segment_s: float  # the usual length

    def is_ready(self, ahead_s: float) -> bool:
        """Whether a picture that starts this far behind the edge has room for a buffer."""
        return ahead_s >= min(self.delay_s, 3 * self.segment_s) - self.segment_s / 2


class Presentation(Protocol):
    """Segments are numbered from 0 across all Periods, and follow each other without gaps.

    It never changes. A live stream is a series of them, in which a segment keeps its index and its
    position. There, time may pass between two segments.
    """

    @property
    def duration_s(self) -> float:
        """Where the last segment ends."""

    @property
    def window(self) -> Window | None:
        """None on demand."""

    @property
    def final(self) -> bool:
        """False while segments may still be added."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the viewer should know, such as that the video plays at one fixed level."""

    @property
    def subtitles(self) -> tuple[SubtitleTrack, ...]:
        """They travel as documents, apart from the segments."""

    def __len__(self) -> int: ...

    def segment(self, index: int) -> Segment: ...

    def index_at(self, position_s: float) -> int:
        """The segment that holds this position, or the nearest one."""

    def parts(self, index: int, level: int, *, entry: bool = False) -> tuple[Part, ...]:
        """What to fetch, initialization included.

        Playback begins at an `entry` segment, so that also brings audio which started earlier.
        """


def start_of(presentation: Presentation) -> int:
    """The segment at which playback begins."""
    return presentation.window.start if presentation.window else 0
