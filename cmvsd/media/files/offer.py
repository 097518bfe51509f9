"""What a plain file offers: its picture with the sound of each language, as a manifest would."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from cmvsd.media.codecs import main_codec
from cmvsd.media.errors import MediaError
from cmvsd.media.files.cuts import FileCuts
from cmvsd.media.tracks.manifest import Encoding
from cmvsd.media.tracks.segments import Segments

MAX_TRACKS = 64
MAX_LANGUAGES = 16


class NoIndexError(MediaError):
    """The file has no index by which to cut it, so only VLC can play it."""


class UnplayableError(MediaError):
    """VLC would not play the file either."""


@dataclass(frozen=True, slots=True)
class FileTrack:
    number: int
    video: bool
    codec: str  # as a manifest names it
    size: tuple[int, int] = (0, 0)
    language: str = ""
    default: bool = True
    protected: bool = False
    needs: str = ""  # see `Encoding`

    @property
    def playable(self) -> bool:
        return not (self.protected or self.needs) and main_codec(self.codec)[1].decodable


@dataclass(frozen=True, slots=True)
class Variant:
    """Tracks that are played together, the picture first."""

    container: str
    tracks: tuple[FileTrack, ...]
    cuts: tuple[
        FileCuts, ...
    ] = ()  # for each stretch that the file's edit list keeps, if they play
    bandwidth: int = 0

    def encoding(self, url: str, edit: int) -> Encoding:
        lead, last = self.tracks[0], self.tracks[-1]
        return Encoding(
            id="+".join(str(track.number) for track in self.tracks),
            content="video" if lead.video else "audio",
            bandwidth=self.bandwidth,
            codecs=",".join(track.codec for track in self.tracks),
            container=self.container,
            width=lead.size[0],
            height=lead.size[1],
            frame_rate=self.cuts[0].frame_rate if self.cuts and lead.video else 0,
            language="" if last.video or last.language == "und" else last.language,
            roles=frozenset(["main"] if last.default else []),
            group=0,
            viewpoint="",
            hdr=False,
            muxed=len(self.tracks) > 1,
            protected=lead.protected,
            needs=lead.needs,
            wants_query=False,
            locate=partial(self._locate, url, edit),
        )

    def _locate(self, url: str, edit: int) -> Segments:
        if not self.cuts:
            raise MediaError("The track cannot be played. Try another video.")
        return self.cuts[edit].segments(url)


@dataclass(frozen=True, slots=True)
class Contents:
    variants: Sequence[Variant] = ()
    tracks: Sequence[FileTrack] = ()
    has_subtitles: bool = False
    edited: bool = False  # its edit list cuts something off, which VLC would show

    @property
    def edit_count(self) -> int:
        return min((len(variant.cuts) for variant in self.variants if variant.cuts), default=1)

    @property
    def plays(self) -> bool:
        return any(variant.cuts for variant in self.variants)

    @property
    def is_better_in_vlc(self) -> bool:
        if self.edited or any(track.protected for track in self.tracks):
            return False
        return self.has_subtitles or not all(track.playable for track in self.tracks)


def lead_of(tracks: Sequence[FileTrack]) -> FileTrack | None:
    """The track at whose key frames the file is cut. None if the file does not play."""
    groups = _groups(tracks)
    return groups[0][0] if groups[0][0].playable else None


def variants(
    container: str,
    tracks: Sequence[FileTrack],
    cut: Callable[[Sequence[FileTrack]], tuple[tuple[FileCuts, ...], int]],
) -> list[Variant]:
    """`cut` gives the segments of some tracks, and their bits a second."""
    offered = []
    for group in _groups(tracks):
        if lead_of(tracks) and group[0].playable:
            offered.append(Variant(container, group, *cut(group)))
        else:
            offered.append(Variant(container, group))
    return offered


def _groups(tracks: Sequence[FileTrack]) -> list[tuple[FileTrack, ...]]:
    """Where no sound plays, one that does not is listed, so that the viewer is told why."""
    if not 0 < len(tracks) <= MAX_TRACKS:
        raise UnplayableError(
            f"The file has no picture or sound, or over {MAX_TRACKS} tracks. Try another video."
        )
    ranked = sorted(tracks, key=lambda t: (not t.playable, not t.default, _rank(t)))
    picture = tuple(track for track in ranked if track.video)[:1]
    sounds = [track for track in ranked if not track.video]
    spoken: dict[str, FileTrack] = {}
    for sound in sounds:
        if sound.playable and len(spoken) < MAX_LANGUAGES:
            spoken.setdefault(sound.language, sound)
    groups = [(*picture, sound) for sound in spoken.values()]
    return groups or [(track,) for track in (*picture, *sounds[:1])]


def _rank(track: FileTrack) -> int:
    return main_codec(track.codec)[1].rank
