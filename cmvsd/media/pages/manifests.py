"""The manifest that a site would have written for formats that none lists."""

from collections.abc import Sequence
from html import escape

from cmvsd.media.pages.description import PageFormat

_TIMESCALE = 1_000_000


def master_playlist(formats: Sequence[PageFormat]) -> str:
    """Returns one for media playlists."""
    lines = ["#EXTM3U"]
    sound = next((each for each in formats if each.vcodec == "none"), None)
    if sound:
        uri = sound.url.replace('"', "%22")
        lines.append(f'#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="{uri}"')
    for each in formats:
        if each is sound:
            continue
        attributes = f"BANDWIDTH={each.kbps * 1000}"
        if each.width and each.height:
            attributes += f",RESOLUTION={each.width}x{each.height}"
        if sound:
            attributes += ',AUDIO="a"'
        lines += [f"#EXT-X-STREAM-INF:{attributes}", each.url]
    return "\n".join(lines)


def mpd(formats: Sequence[PageFormat]) -> str:
    """Returns one for formats that each have a series of fragments."""
    adaptation_sets = "".join(_adaptation_set(each) for each in formats)
    return f"<MPD><Period>{adaptation_sets}</Period></MPD>"


def _adaptation_set(each: PageFormat) -> str:
    series = each.series
    assert series is not None
    template = _element(
        "SegmentTemplate",
        media=series.template,
        initialization=series.init_template,
        timescale=_TIMESCALE,
        duration=round(series.duration_s * _TIMESCALE),
        startNumber=series.numbers[0],
        endNumber=series.numbers[-1],
    )
    content = "audio" if each.vcodec == "none" else "video"
    container = "webm" if each.ext == "webm" else "mp4"
    representation = _element(
        "Representation",
        template,
        mimeType=f"{content}/{container}",
        codecs=",".join(name for name in (each.vcodec, each.acodec) if name not in ("", "none")),
        bandwidth=each.kbps * 1000,
        width=each.width,
        height=each.height,
    )
    return _element("AdaptationSet", representation, lang=each.language)


def _element(name: str, content: str = "", **attributes: object) -> str:
    written = "".join(f' {key}="{escape(str(value))}"' for key, value in attributes.items())
    return f"<{name}{written}>{content}</{name}>"
