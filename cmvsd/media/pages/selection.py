"""Which of a page's formats become the ladder and its sound."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from cmvsd.media import languages
from cmvsd.media.choice import AUDIO_BPS, FIXED_VIDEO_BPS, Preferences
from cmvsd.media.codecs import Profile, main_codec
from cmvsd.media.errors import MediaError
from cmvsd.media.pages.description import (
    DASH_PROTOCOLS,
    FILE_PROTOCOLS,
    HLS_PROTOCOLS,
    Page,
    PageFormat,
)
from cmvsd.media.pages.manifests import master_playlist, mpd
from cmvsd.media.tracks.menu import Menu

MAX_FILES = 5  # of the picture; each one's index comes over a metered link before the first frame
MAX_SELECTIONS = 3  # each that is tried takes a run of yt-dlp

_MP4 = ("mp4", "m4a", "m4v", "mov")
_OTHER_MEDIA = (
    "flv",
    "ogg",
    "ogv",
    "oga",
    "opus",
    "mp3",
    "avi",
    "wmv",
    "wav",
    "flac",
    "aac",
    "ts",
    "mpg",
)

# A manifest that lists them all; media playlists that none lists; numbered fragments; plain files.
Form = Literal["manifest", "playlists", "fragments", "files"]

_FORMS: dict[Form, tuple[str, ...]] = {  # of formats with no manifest, the best first
    "playlists": HLS_PROTOCOLS,
    "fragments": DASH_PROTOCOLS,
    "files": FILE_PROTOCOLS,
}


@dataclass(frozen=True, slots=True)
class Selection:
    form: Form
    formats: tuple[PageFormat, ...]
    menu: Menu = field(default_factory=Menu)  # empty for a manifest, which tells that itself

    @property
    def urls(self) -> tuple[str, ...]:
        if self.form == "manifest":
            return (self.formats[-1].urls[0],)
        return tuple(each.urls[0] for each in self.formats)

    def written_manifest(self) -> bytes:
        """Returns the one that the site would have written for its playlists or fragments."""
        write = master_playlist if self.form == "playlists" else mpd
        return write(self.formats).encode()


def selections(page: Page, preferences: Preferences) -> list[Selection]:
    """Returns the best, and then what to try if that does not open. Raises MediaError."""
    formats = [each for each in page.formats if _is_playable(each)]
    if not formats:
        if raw := [each for each in page.formats if _is_raw(each)]:
            # yt-dlp's favourite is the last. A picture with no sound of its own comes after all.
            raw.sort(key=lambda each: (each.acodec != "none", each.vcodec != "none"))
            return [Selection("files", (each,)) for each in reversed(raw)][:MAX_SELECTIONS]
        raise MediaError(
            "The page offers its video only in containers or codecs that cmvsd does not play. "
            "Try one that has H.264 in MP4."
        )
    has_picture = _has_picture(formats)
    found: list[Selection] = []
    while formats and _has_picture(formats) == has_picture and len(found) < MAX_SELECTIONS:
        found.append(_select(formats, preferences))
        formats = _without(formats, found[-1])
    return found


def available_at(page: Page) -> int:
    """Returns when the best selection may be fetched, whichever heights a viewer takes of it."""
    chosen = selections(page, Preferences())[0].formats
    kinds = {(each.protocol, each.manifest_url) for each in chosen}
    return max(x.available_at for x in page.formats if (x.protocol, x.manifest_url) in kinds)


def _select(formats: list[PageFormat], preferences: Preferences) -> Selection:
    """A manifest comes first, since its levels are made to be switched between."""
    leading = [each for each in formats if each.vcodec != "none"] or formats
    if listed := [each for each in leading if each.manifest_url]:
        url = min(reversed(listed), key=_rank).manifest_url
        return Selection("manifest", tuple(each for each in formats if each.manifest_url == url))
    form = next(form for form in _FORMS if any(x.protocol in _FORMS[form] for x in leading))
    formats = [each for each in formats if each.protocol in _FORMS[form] and not each.manifest_url]
    sounds = [each for each in formats if each.vcodec == "none"]
    pictures = [each for each in formats if each.vcodec != "none"]
    ladder = _ladder(pictures, bool(sounds), preferences)
    menu = Menu.of(each.height for each in pictures if _kind(each) == _kind(ladder[0]))
    if sounds and (not ladder or ladder[0].acodec == "none"):
        ladder.append(_sound(sounds, preferences))
        menu = Menu.of(menu.heights, (each.language for each in sounds), ladder[-1].language)
    if form == "playlists" and len(ladder) == 1:
        form = "manifest"
    return Selection(form, tuple(ladder), menu)


def _without(formats: list[PageFormat], failed: Selection) -> list[PageFormat]:
    """Returns what is left to try.

    A site may give its manifest to yt-dlp alone, so the formats in it are tried by themselves. Of
    files, yt-dlp's favourite goes: that is an upload as it came, where the others are the site's.
    """
    if url := failed.formats[0].manifest_url:
        unlisted = (replace(x, manifest_url="") if x.manifest_url == url else x for x in formats)
        return [each for each in unlisted if _is_playable(each)]
    leading = [each for each in failed.formats if each.vcodec != "none"] or failed.formats
    favourite = max(leading, key=formats.index)
    return [each for each in formats if each is not favourite]


def _has_picture(formats: list[PageFormat]) -> bool:
    return any(each.vcodec != "none" for each in formats)


def _is_playable(each: PageFormat) -> bool:
    if each.protocol in DASH_PROTOCOLS and not each.manifest_url and not each.series:
        return False
    return not _is_raw(each) and _codec(each).decodable


def _is_raw(each: PageFormat) -> bool:
    """Whether only VLC reads it, so that it can play only by itself."""
    return each.protocol in FILE_PROTOCOLS and each.ext in _OTHER_MEDIA


def _codec(each: PageFormat) -> Profile:
    """Where a page does not say, the container's usual one."""
    named = each.acodec if each.vcodec == "none" else each.vcodec
    return main_codec(named or ("vp9" if each.ext == "webm" else "avc1"))[1]


def _rank(each: PageFormat) -> tuple[int, bool]:
    return _codec(each).rank, each.ext not in _MP4


def _kind(each: PageFormat) -> tuple[tuple[int, bool], bool]:
    """Formats of one kind can be levels of one ladder."""
    return _rank(each), each.acodec == "none"


def _ladder(pictures: list[PageFormat], sound: bool, preferences: Preferences) -> list[PageFormat]:
    """`sound` says that it is on offer by itself."""
    if not pictures:
        return []
    limit = max(preferences.max_height or 2**40, min(each.height for each in pictures))
    groups: dict[tuple[tuple[int, bool], bool], dict[object, PageFormat]] = {}
    for each in (each for each in pictures if each.height <= limit):
        # Of those with one height, yt-dlp's favourite is the last.
        group = groups.setdefault(_kind(each), {})
        group[each.height or each.tbr or each.url] = each
    best = min(groups, key=lambda key: (key[1] and not sound, key[0], -len(groups[key])))
    ladder = sorted(groups[best].values(), key=lambda each: each.kbps)
    if limit_mbps := preferences.max_bitrate_mbps:
        ladder = [each for each in ladder if each.kbps <= limit_mbps * 1000] or ladder[:1]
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
    within = [each for each in formats if each.kbps * 1000 <= limit_bps]
    return (
        max(within, key=lambda each: each.kbps)
        if within
        else min(formats, key=lambda each: each.kbps)
    )
