"""Which of a page's formats become the ladder and its sound."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cmvsd.media import languages
from cmvsd.media.choice import AUDIO_BPS, FIXED_VIDEO_BPS, Preferences
from cmvsd.media.codecs import Profile, main_codec
from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import FILE_PROTOCOLS, HLS_PROTOCOLS, Page, PageFormat

MAX_FILES = 5  # of the picture; each one's index comes over a metered link before the first frame

_MP4 = ("mp4", "m4a", "m4v", "mov")
_OTHER_MEDIA = ("flv", "ogg", "ogv", "oga", "mp3", "avi", "wmv", "wav", "flac", "aac", "ts", "mpg")
_KBPS_PER_LINE = 3  # a guess where a format states its height alone

Form = Literal["manifest", "playlists", "files"]


@dataclass(frozen=True, slots=True)
class Selection:
    form: Form  # a manifest that lists them all; media playlists that none lists; or plain files
    formats: tuple[PageFormat, ...]

    @property
    def urls(self) -> tuple[str, ...]:
        if self.form == "manifest":
            return (self.formats[-1].manifest_url or self.formats[-1].url,)
        return tuple(each.url for each in self.formats)

    def master_playlist(self) -> bytes:
        """The one that the site would have written for its media playlists."""
        lines = ["#EXTM3U"]
        sound = next((each for each in self.formats if each.vcodec == "none"), None)
        if sound:
            lines.append(f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="{_quoted(sound)}"')
        for each in (each for each in self.formats if each is not sound):
            size = f",RESOLUTION={each.width}x{each.height}" if each.width and each.height else ""
            group = ',AUDIO="a"' if sound else ""
            lines += f"#EXT-X-STREAM-INF:BANDWIDTH={_kbps(each) * 1000}{size}{group}", each.url
        return "\n".join(lines).encode()


def select(page: Page, preferences: Preferences) -> Selection:
    """A manifest comes first, since its levels are made to be switched between."""
    formats = [each for each in page.formats if _is_playable(each)]
    pictures = [each for each in formats if each.vcodec != "none"]
    leading = pictures or formats
    if not leading:
        raise MediaError(
            "The page offers its video only in containers or codecs that cmvsd does not play. "
            "Try one that has H.264 in MP4."
        )
    listed = [each for each in leading if each.manifest_url]
    if listed:
        url = min(reversed(listed), key=_rank).manifest_url
        return Selection("manifest", tuple(each for each in formats if each.manifest_url == url))
    hls = any(each.protocol in HLS_PROTOCOLS for each in leading)
    protocols = HLS_PROTOCOLS if hls else FILE_PROTOCOLS
    formats = [each for each in formats if each.protocol in protocols and not each.manifest_url]
    sounds = [each for each in formats if each.vcodec == "none"]
    ladder = _ladder([each for each in formats if each.vcodec != "none"], bool(sounds), preferences)
    if sounds and (not ladder or ladder[0].acodec == "none"):
        ladder.append(_sound(sounds, preferences))
    if hls:
        return Selection("playlists" if len(ladder) > 1 else "manifest", tuple(ladder))
    return Selection("files", tuple(ladder))


def _is_playable(each: PageFormat) -> bool:
    known = each.protocol not in FILE_PROTOCOLS or each.ext not in _OTHER_MEDIA
    return known and _codec(each).decodable


def _codec(each: PageFormat) -> Profile:
    """Where a page does not say, the container's usual one."""
    named = each.acodec if each.vcodec == "none" else each.vcodec
    return main_codec(named or ("vp9" if each.ext == "webm" else "avc1"))[1]


def _rank(each: PageFormat) -> tuple[int, bool]:
    return _codec(each).rank, each.ext not in _MP4


def _kbps(each: PageFormat) -> int:
    return each.tbr or each.height * _KBPS_PER_LINE or FIXED_VIDEO_BPS // 1000


def _ladder(pictures: list[PageFormat], sound: bool, preferences: Preferences) -> list[PageFormat]:
    """`sound` says that it is on offer by itself."""
    if not pictures:
        return []
    limit = max(preferences.max_height or 2**40, min(each.height for each in pictures))
    groups: dict[tuple[tuple[int, bool], bool], dict[object, PageFormat]] = {}
    for each in (each for each in pictures if each.height <= limit):
        # Of those with one height, yt-dlp's favourite is the last.
        group = groups.setdefault((_rank(each), each.acodec == "none"), {})
        group[each.height or each.tbr or each.url] = each
    best = min(groups, key=lambda key: (key[1] and not sound, key[0], -len(groups[key])))
    ladder = sorted(groups[best].values(), key=_kbps)
    if not (_codec(ladder[0]).switches and ladder[0].ext != "webm"):
        return [_best_within(ladder, FIXED_VIDEO_BPS)]
    if len(ladder) > MAX_FILES:
        ladder = [ladder[n * (len(ladder) - 1) // (MAX_FILES - 1)] for n in range(MAX_FILES)]
    return ladder


def _sound(sounds: list[PageFormat], preferences: Preferences) -> PageFormat:
    def merit(each: PageFormat) -> tuple[object, ...]:
        distance = preferences.language and languages.distance(preferences.language, each.language)
        return distance or 0, -each.language_preference, _rank(each)

    best = min(map(merit, sounds))
    return _best_within([each for each in sounds if merit(each) == best], AUDIO_BPS)


def _best_within(formats: Sequence[PageFormat], limit_bps: int) -> PageFormat:
    within = [each for each in formats if _kbps(each) * 1000 <= limit_bps]
    return max(within, key=_kbps) if within else min(formats, key=_kbps)


def _quoted(each: PageFormat) -> str:
    return each.url.replace('"', "%22")
