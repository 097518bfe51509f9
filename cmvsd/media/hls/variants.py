"""Which of a master playlist's variants and renditions to play."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Literal

from cmvsd.media.choice import Choice, Preferences, choose
from cmvsd.media.codecs import contents, main_codec
from cmvsd.media.hls.master import Alternative, MasterPlaylist, Variant
from cmvsd.media.presentation import MAX_URLS
from cmvsd.media.tracks.manifest import Encoding, Period
from cmvsd.media.tracks.segments import IndexedFile

CHANNEL_BPS = 64_000  # a rendition states no bitrate
# What a playlist that names no codec is taken to hold. The segments themselves say.
_USUAL_CODECS = {"video": "avc1", "audio": "mp4a"}
_DESCRIBES = "public.accessibility.describes-video"
_BITS_BY_HEIGHT = 1.5  # the power of a picture's height by which its bitrate usually grows


def track(
    content: Literal["video", "audio"], urls: Sequence[str], bandwidth: int, codecs: str = ""
) -> Encoding:
    """Its playlist is its index."""
    index = IndexedFile(tuple(dict.fromkeys(urls))[:MAX_URLS], None, None, None, Fraction())
    return Encoding(
        id="",
        content=content,
        bandwidth=bandwidth,
        codecs=codecs if content in contents(codecs) else _USUAL_CODECS[content],
        container="hls",
        width=0,
        height=0,
        frame_rate=0.0,
        language="",
        roles=frozenset(),
        group=0,
        viewpoint="",
        hdr=False,
        muxed=False,
        protected=False,
        needs="",
        wants_query=False,
        locate=lambda: index,
    )


def playlist_urls(encoding: Encoding) -> tuple[str, ...]:
    """The first, and then its backups. Sound that is inside the variants has none."""
    index = encoding.locate()
    assert isinstance(index, IndexedFile)
    return index.urls


def select(master: MasterPlaylist, preferences: Preferences) -> Choice:
    """Raises MediaError if nothing in it plays."""
    variants = _with_pictures(master.variants)
    if not variants:
        sounds = _renditions(master, master.variants)
        offered = tuple(filter(playlist_urls, sounds)) or _levels(master.variants)
        return choose(Period(None, (), offered, False), preferences)
    levels = _levels(variants)
    ladder = choose(Period(None, levels, (), False), preferences).ladder
    urls = {url for level in ladder for url in playlist_urls(level)}
    renditions = _renditions(master, [each for each in variants if each.url in urls])
    choice = choose(Period(None, levels, renditions, False), preferences)
    if choice.audio and playlist_urls(choice.audio):
        return choice
    # The sound is in the segments, but only in those of variants that name no other place for it.
    apart = {each.group for each in master.audio if each.url}
    inside = {None, *(each.url for each in variants)}
    apart -= {each.group for each in master.audio if each.url in inside}
    muxed = _best_sounding([each for each in variants if each.audio not in apart])
    if not muxed:
        return replace(choice, audio=None)
    ladder = choose(Period(None, _levels(muxed), (), False), preferences).ladder
    return replace(choice, ladder=ladder, audio=None)


def _with_pictures(variants: Sequence[Variant]) -> list[Variant]:
    """Where some say that they have a picture, one that says nothing may well have none."""
    stated = [each for each in variants if each.height or "video" in contents(each.codecs)]
    return [each for each in stated or variants if not each.sound_only]


def _sound_codec(variant: Variant) -> str:
    names = (name.strip() for name in variant.codecs.split(","))
    return next((name for name in names if contents(name) == {"audio"}), _USUAL_CODECS["audio"])


def _best_sounding(variants: list[Variant]) -> list[Variant]:
    """Of those with the same picture. A change of the sound's codec cannot be seamless."""
    ranks = [main_codec(_sound_codec(each))[1].rank for each in variants]
    best: dict[int, int] = {}
    for variant, rank in zip(variants, ranks, strict=True):
        best[variant.height] = min(rank, best.get(variant.height, rank))
    return [each for each, rank in zip(variants, ranks, strict=True) if rank == best[each.height]]


def _levels(variants: Sequence[Variant]) -> tuple[Encoding, ...]:
    """A playlist is listed again for each group of sound, and a backup under another URL."""
    by_url: dict[str, Variant] = {}
    for variant in variants:
        if variant.url not in by_url or variant.bandwidth < by_url[variant.url].bandwidth:
            by_url[variant.url] = variant
    mirrors: dict[Variant, list[str]] = {}
    for variant in by_url.values():
        mirrors.setdefault(replace(variant, url="", audio="", subtitles=""), []).append(variant.url)
    levels = [
        replace(
            track(
                "audio" if variant.sound_only else "video",
                urls,
                variant.average_bandwidth or variant.bandwidth,
                variant.codecs,
            ),
            width=variant.width,
            height=variant.height,
            frame_rate=variant.frame_rate,
            hdr=variant.hdr,
            language=variant.language,
            muxed=bool(variant.language) and not variant.audio,
        )
        for variant, urls in mirrors.items()
    ]
    return _in_order(levels)


def _in_order(levels: list[Encoding]) -> tuple[Encoding, ...]:
    """A peak may be many times the mean. A small picture must not pass for the top level by it."""
    ordered: list[Encoding] = []
    taller: dict[object, Encoding] = {}  # for each codec: the best of the next greater height
    current: dict[object, Encoding] = {}
    for level in sorted(levels, key=lambda level: (-level.height, -level.bandwidth)):
        kind = main_codec(level.codecs)[1], level.hdr, level.language
        if kind in current and current[kind].height > level.height:
            taller[kind] = current.pop(kind)
        above, checked = taller.get(kind), level
        if above and level.height and level.bandwidth >= above.bandwidth > 0:
            share = (level.height / above.height) ** _BITS_BY_HEIGHT
            checked = replace(level, bandwidth=round(above.bandwidth * share))
        current.setdefault(kind, checked)
        ordered.append(checked)
    return tuple(ordered)


def _renditions(master: MasterPlaylist, variants: Sequence[Variant]) -> tuple[Encoding, ...]:
    """Returns those that go with these variants (4.3.4.2), the best variant's group first.

    One sound serves all levels, and a group for the lowest may be far poorer than the others. The
    same rendition in another group is a backup.
    """
    top_bps: dict[str, int] = {}
    for variant in variants:
        top_bps[variant.audio] = max(variant.bandwidth, top_bps.get(variant.audio, 0))
    codecs = {each.audio: _sound_codec(each) for each in reversed(variants)}
    inside = {each.url for each in master.variants if not each.sound_only}
    mirrors: dict[tuple[Alternative, str], list[str]] = {}
    named = [each for each in master.audio if each.group in top_bps]
    for each in sorted(named, key=lambda each: (-top_bps[each.group], not each.default)):
        apart = each.url is not None and each.url not in inside
        alike = replace(each, url="" if apart else None, group=""), codecs[each.group]
        mirrors.setdefault(alike, []).extend([each.url] if each.url and apart else [])
    return tuple(
        replace(
            track("audio", urls, CHANNEL_BPS * (each.channels or 2), codec),
            language=each.language,
            roles=_roles(each),
            group=place,
        )
        for place, ((each, codec), urls) in enumerate(mirrors.items())
    )


def _roles(rendition: Alternative) -> frozenset[str]:
    roles = set()
    if rendition.default:
        roles.add("main")
    # YouTube marks an audio description in its name.
    if _DESCRIBES in rendition.characteristics or "descriptive" in rendition.name.lower():
        roles.add("description")
    return frozenset(roles)
