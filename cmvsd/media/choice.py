"""Which of a Period's tracks to play: one ladder that the player can switch in, and one sound."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cmvsd.media import languages
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.codecs import Profile, main_codec
from cmvsd.media.errors import MediaError, drm_error
from cmvsd.media.presentation import MAX_LEVELS, Track
from cmvsd.media.tracks.manifest import Encoding, Period
from cmvsd.media.tracks.menu import Menu
from cmvsd.text import printable

FIXED_VIDEO_BPS = 1_500_000  # a level that cannot adapt has to be one that a fair LTE link holds
AUDIO_BPS = 160_000  # good stereo; more would come out of the picture's share

_SIDE_ROLES = frozenset(
    ("alternate", "supplementary", "commentary", "description", "sign", "emergency", "karaoke")
)


@dataclass(frozen=True, slots=True)
class Preferences:
    max_height: int | None = None
    language: str | None = None
    forward_query: bool = False  # send the manifest URL's query along to its own origin's segments
    live_delay_s: float | None = None
    board: Ceiling = field(default_factory=Ceiling)
    learnt: Ceiling = field(default_factory=Ceiling)  # for a level that cannot switch
    original_language: str = ""  # of the video; it plays if `language` is not set or not offered
    max_bitrate_mbps: float | None = None


@dataclass(frozen=True, slots=True)
class Choice:
    ladder: tuple[Encoding, ...]  # by rising bandwidth
    audio: Encoding | None
    notes: tuple[str, ...]
    menu: Menu


def choose(period: Period, preferences: Preferences) -> Choice:
    """Raises MediaError if the Period, which must have some track, has none that plays."""
    notes: list[str] = []
    if not period.video:
        sounds = _playable(period.audio)
        sound = _audio(sounds, preferences, "mp4", notes)
        if sum(track.group == sound.group for track in period.audio) > 1:
            notes.append("This is sound alone, and plays at one fixed level.")
        menu = Menu.of((), (each.language for each in sounds), sound.language)
        return Choice((sound,), None, tuple(notes), menu)

    pictures = _playable(period.video)
    pictures = [track for track in pictures if not _is_side_track(track)] or pictures
    ladder = _ladder(pictures, preferences, notes)
    audio, sounds = None, [track for track in pictures if track.muxed]
    if period.audio and not ladder[0].muxed:
        try:
            sounds = _playable(period.audio)
            audio = _audio(sounds, preferences, ladder[0].container, notes)
        except MediaError:
            notes.append(f"The video plays without sound, which {_obstacle(period.audio)}.")
    menu = Menu.of(
        (level.height for level in _levels(pictures, preferences)),
        (sound.language for sound in sounds),
        (audio or ladder[0]).language if sounds else None,
    )
    return Choice(ladder, audio, tuple(notes), menu)


def _codec(track: Encoding) -> Profile:
    return main_codec(track.codecs)[1]


def _playable(tracks: Sequence[Encoding]) -> list[Encoding]:
    playable = [track for track in tracks if not track.protected and not _obstacle([track])]
    if playable:
        return playable
    if all(track.protected for track in tracks):
        raise drm_error()
    raise MediaError(f"The {tracks[0].content} {_obstacle(tracks)}. Try one in H.264, AAC and MP4.")


def _obstacle(tracks: Sequence[Encoding]) -> str | None:
    """Why the first of these that is free of DRM does not play."""
    track = next((track for track in tracks if not track.protected), None)
    if track is None:
        return "is protected by DRM"
    if track.container not in ("mp4", "webm", "hls"):
        name = "MPEG-TS" if track.container == "mp2t" else printable(track.container, 40)
        return f"is packaged as {name}, and in DASH cmvsd reads only MP4 and WebM"
    if not _codec(track).decodable:
        return f"is in {_codec(track).name}, which cmvsd cannot play"
    return f"depends on {track.needs} that cmvsd lacks" if track.needs else None


def _distance(track: Encoding, preferences: Preferences) -> int:
    return languages.distance(preferences.language, track.language) if preferences.language else 0


def _is_dubbed(track: Encoding, preferences: Preferences) -> bool:
    original = preferences.original_language
    return bool(original) and languages.distance(original, track.language) != languages.EXACT


def _is_side_track(track: Encoding) -> bool:
    return "description" in track.roles or bool(
        track.roles & _SIDE_ROLES and "main" not in track.roles
    )


def _ladder(
    tracks: list[Encoding], preferences: Preferences, notes: list[str]
) -> tuple[Encoding, ...]:
    if preferences.max_height:
        lowest = min(track.height for track in tracks)
        if lowest > preferences.max_height:
            notes.append(
                f"No level is within the limit of {preferences.max_height} lines, "
                f"so the video plays at its smallest, {lowest} lines."
            )
        tracks = [track for track in tracks if track.height <= max(preferences.max_height, lowest)]

    ladder = _within_bitrate(_levels(tracks, preferences), preferences.max_bitrate_mbps, notes)
    codec, container = _codec(ladder[0]), ladder[0].container
    if len(ladder) > 1 and not (codec.switches and container != "webm"):
        fixed = _best_within(_within(ladder, preferences.learnt), FIXED_VIDEO_BPS)
        notes.append(
            f"The video is {codec.name} in {'WebM' if container == 'webm' else 'MP4'}, "
            f"which cannot switch levels, so it plays at one fixed level "
            f"({fixed.bandwidth / 1e6:.2f} Mbps)."
        )
        return (fixed,)
    if len(ladder) > MAX_LEVELS:
        ladder = [ladder[i * (len(ladder) - 1) // (MAX_LEVELS - 1)] for i in range(MAX_LEVELS)]
    return tuple(ladder)


def _within_bitrate(
    ladder: list[Encoding], limit_mbps: float | None, notes: list[str]
) -> list[Encoding]:
    if limit_mbps is None:
        return ladder
    if within := [level for level in ladder if level.bandwidth <= limit_mbps * 1e6]:
        return within
    notes.append(
        f"No level is within viewer.max_bitrate_mbps = {limit_mbps:g}, "
        f"so the video plays at its lowest, {ladder[0].bandwidth / 1e6:.2f} Mbps."
    )
    return ladder[:1]


def _levels(tracks: list[Encoding], preferences: Preferences) -> list[Encoding]:
    """Returns the best set that show the same pictures in one codec, by rising bandwidth."""
    tracks = _within(tracks, preferences.board)

    def merit(track: Encoding) -> tuple[int, ...]:
        spoken = _distance(track, preferences) if track.muxed else languages.OTHER_LANGUAGE
        dubbed = _is_dubbed(track, preferences)
        return spoken, dubbed, track.container != "mp4", track.hdr, _codec(track).rank

    def content(track: Encoding) -> tuple[object, ...]:
        return merit(track), _codec(track), track.muxed, track.viewpoint, track.language

    # ffmpeg, among others, gives each level a group of its own, so groups are joined
    # unless something says that their pictures differ.
    best = min(tracks, key=lambda track: (merit(track), "main" not in track.roles))
    alike = [track for track in tracks if content(track) == content(best)]
    own = [track for track in alike if track.group == best.group]
    heights = {track.height for track in own} if len(own) > 1 else set()
    joined = own + [track for track in alike if track.height not in heights]
    return sorted({t.bandwidth: t for t in reversed(joined)}.values(), key=lambda t: t.bandwidth)


def _within(tracks: list[Encoding], ceiling: Ceiling) -> list[Encoding]:
    ladder = [
        Track(t.bandwidth / 1e6, t.codecs, width=t.width, height=t.height, frame_rate=t.frame_rate)
        for t in tracks
    ]
    return [tracks[level] for level in ceiling.levels(ladder)]


def _audio(
    tracks: list[Encoding], preferences: Preferences, container: str, notes: list[str]
) -> Encoding:
    def merit(track: Encoding) -> tuple[int, ...]:
        distance = _distance(track, preferences)
        foreign = distance == languages.OTHER_LANGUAGE
        dubbed = _is_dubbed(track, preferences)
        return foreign, _is_side_track(track), distance, dubbed, "main" not in track.roles

    # The language is settled first, so that a better codec never changes it.
    first = min(tracks, key=merit)
    kind = first.language, _is_side_track(first)
    spoken = [track for track in tracks if (track.language, _is_side_track(track)) == kind]
    best = min(spoken, key=lambda track: (track.container != container, _codec(track).rank))
    same = [t for t in spoken if (t.container, _codec(t)) == (best.container, _codec(best))]
    chosen = _best_within(same, AUDIO_BPS)
    if merit(chosen)[0] and chosen.language not in ("", "und"):
        notes.append(
            f"There is no sound in '{printable(preferences.language or '', 40)}', "
            f"so it plays in '{printable(chosen.language, 40)}'."
        )
    return chosen


def _best_within(tracks: Sequence[Encoding], limit_bps: int) -> Encoding:
    within = [track for track in tracks if track.bandwidth <= limit_bps]
    if within:
        return max(within, key=lambda track: track.bandwidth)
    return min(tracks, key=lambda track: track.bandwidth)
