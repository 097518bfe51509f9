"""The structure of a DASH manifest (ISO/IEC 23009-1, 5.3): Periods and their Representations."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Literal

from cmvsd.media import codecs
from cmvsd.media.ceiling import frame_rate
from cmvsd.media.dash.addressing import Addressing, Representation
from cmvsd.media.dash.dynamic import Reach, available_s, read_updates
from cmvsd.media.dash.values import integer, seconds
from cmvsd.media.dash.xml import Element, read_document
from cmvsd.media.errors import broken
from cmvsd.media.presentation import MAX_TITLE_LENGTH, MAX_URLS
from cmvsd.media.tracks.manifest import Encoding, Manifest, Memory, Period
from cmvsd.media.urls import alternatives, is_fetchable
from cmvsd.text import one_line

MAX_PERIODS = 2_000  # a day of television with its advertisements has a few hundred
MAX_REPRESENTATIONS = 20_000  # in all Periods together
MAX_CHILDREN = 1_000  # of an element whose children are inherited; 50 is many
MAX_LABEL_LENGTH = 1_000  # of an id, a codec, a language or a role

_SEGMENT_ELEMENTS = ("SegmentBase", "SegmentList", "SegmentTemplate")
_DESCRIPTORS = ("EssentialProperty", "SupplementalProperty", "Role", "Accessibility", "Viewpoint")
_INHERITED = (*_SEGMENT_ELEMENTS, *_DESCRIPTORS, "ContentProtection", "ContentComponent")
_CONTAINERS = {"": "mp4", "m4a": "mp4", "x-m4a": "mp4", "iso.segment": "mp4", "x-matroska": "webm"}
_SUBTITLE_CODECS = ("wvtt", "stpp", "vtt", "ttml")
_SUBTITLE_TYPES = ("text/vtt", "application/ttml+xml")
_FIGURE = re.compile("[0-9]{1,12}")
_DESCRIPTIVE = (
    "contentType", "mimeType", "codecs", "width", "height", "maxHeight", "frameRate", "lang",
)  # fmt: skip
_TRICK_MODE = "http://dashif.org/guidelines/trickmode"
_RESOLVE_TO_ZERO = "urn:mpeg:dash:resolve-to-zero:2013"
_URL_PARAMETERS = "urn:mpeg:dash:urlparam:"
_TRANSFER = "urn:mpeg:mpegB:cicp:TransferCharacteristics"
_UNDERSTOOD = ("urn:mpeg:mpegB:cicp:", "urn:mpeg:dash:adaptation-set-switching:", _URL_PARAMETERS)


def parse_mpd(data: bytes, url: str) -> Manifest:
    """`url` is where the manifest came from, after redirects."""
    root = read_document(data)
    periods = [period for period in root.all("Period") if _link(period) != _RESOLVE_TO_ZERO]
    if not (periods or root.all("Location")):
        raise broken("it has no Period")
    count = sum(len(group.all("Representation")) for p in periods for group in p.children)
    if len(periods) > MAX_PERIODS or count > MAX_REPRESENTATIONS:
        raise broken(f"it has over {MAX_PERIODS:,} Periods or {MAX_REPRESENTATIONS:,} tracks")
    scope = _Scope(Addressing(), (url,), {}).enter(root)
    live = root.get("type").lower() == "dynamic"
    timed = list(zip(periods, _period_times(root, periods), strict=True))
    ends = not (live and root.get("minimumUpdatePeriod")) or root.get("mediaPresentationDuration")

    def periods_at(time_s: Fraction | None, memory: Memory) -> tuple[Period, ...]:
        fresh = replace(scope, addressing=Addressing())
        result: list[Period] = []
        before = dict(memory)
        memory.clear()  # of the Periods that are gone
        for element, (start_s, duration_s) in timed:
            if start_s is not None:  # or it is announced early, and has no place yet
                name, bounds_s = element.get("id"), available_s(root, start_s, time_s)
                key = name if len(timed) == 1 else name or str(start_s)
                reach = Reach(key, start_s, duration_s, not result, bounds_s, before, memory)
                period = _period(element, fresh, duration_s, reach)
                if live and bounds_s:
                    period = replace(period, expired_s=bounds_s[0], available_s=bounds_s[1])
                last = bool(ends) and element is periods[-1]
                result.append(replace(period, name=name, start_s=start_s, last=last))
        return tuple(result)

    listed = tuple(_period(element, scope, duration_s) for element, (_, duration_s) in timed)
    return Manifest(url, live, listed, read_updates(root, url, periods_at), title=_title(root))


def _title(root: Element) -> str:
    titles = (title for about in root.all("ProgramInformation") for title in about.all("Title"))
    return next(filter(None, (one_line(title.text, MAX_TITLE_LENGTH) for title in titles)), "")


def _link(element: Element) -> str:
    return next((url for name, url in element.attributes.items() if name.endswith(":href")), "")


def _period_times(
    root: Element, periods: list[Element]
) -> Iterator[tuple[Fraction | None, Fraction | None]]:
    """Each one's start and duration.

    5.3.2.1: a Period lasts until the next starts, unless its @duration ends it sooner.
    """
    starts_s = [seconds(period.get("start"), "Period@start") for period in periods]
    total_s = seconds(root.get("mediaPresentationDuration"), "@mediaPresentationDuration")
    reached_s: Fraction | None = Fraction()
    for index, period in enumerate(periods):
        start_s = reached_s if starts_s[index] is None else starts_s[index]
        duration_s = seconds(period.get("duration"), "Period@duration")
        if index + 1 < len(periods):
            end_s = starts_s[index + 1]
        else:
            end_s = (total_s or None) if duration_s is None else None
        if start_s is not None and end_s is not None and end_s >= start_s:
            room_s = end_s - start_s
            duration_s = min(duration_s, room_s or duration_s) if duration_s else room_s
        yield start_s, duration_s
        reached_s = None if start_s is None or duration_s is None else start_s + duration_s


@dataclass(frozen=True, slots=True)
class _Scope:
    """What an element has from those above it, and from itself."""

    addressing: Addressing
    bases: tuple[str, ...]
    attributes: dict[str, str]
    located: bool = False
    segment_elements: tuple[Element, ...] = ()
    roles: frozenset[str] = frozenset()
    components: frozenset[str] = frozenset()  # ContentComponent@contentType
    viewpoint: str = ""
    hdr: bool = False
    protected: bool = False
    trick_mode: bool = False
    understood: bool = True
    wants_query: bool = False

    def enter(self, element: Element) -> "_Scope":
        attributes = dict(self.attributes)
        for name in _DESCRIPTIVE:
            if value := element.get(name):
                attributes[name] = _label(value)
        scope = replace(self, attributes=attributes)
        if references := [base.text.strip() for base in element.all("BaseURL")]:
            scope = replace(scope, bases=_bases(self.bases, references), located=True)
        children = [child for child in element.children if child.name in _INHERITED]
        if (
            sum(1 + len(child.children) + len(child.attributes) for child in children)
            > MAX_CHILDREN
        ):
            raise broken(f"one {element.name} has over {MAX_CHILDREN:,} properties")
        for child in sorted(children, key=lambda child: child.name):  # SegmentBase before the rest
            scope = scope._with(child)
        return scope

    def _with(self, child: Element) -> "_Scope":
        value = _label(child.get("value"))
        if child.name in _SEGMENT_ELEMENTS:
            return replace(self, segment_elements=(*self.segment_elements, child))
        if child.name == "ContentProtection":
            return replace(self, protected=True)
        if child.name == "Viewpoint":
            return replace(self, viewpoint=value)
        if child.name == "ContentComponent":
            return replace(self, components=self.components | {child.get("contentType")})
        scheme = child.get("schemeIdUri")
        if child.name in ("Role", "Accessibility"):
            described = "AudioPurposeCS" in scheme and value == "1"  # DVB's way to say it
            return replace(self, roles=self.roles | {"description" if described else value})
        known = child.name != "EssentialProperty" or scheme.startswith(_UNDERSTOOD)
        asks = any(info.get("useMPDUrlQuery") in ("true", "1") for info in child.children)
        return replace(
            self,
            understood=self.understood and known,
            trick_mode=self.trick_mode or scheme == _TRICK_MODE,
            hdr=self.hdr or (scheme == _TRANSFER and value in ("16", "18")),  # PQ and HLG
            wants_query=self.wants_query or (asks and scheme.startswith(_URL_PARAMETERS)),
        )

    def get(self, name: str) -> str:
        return self.attributes.get(name, "")

    @property
    def content(self) -> Literal["video", "audio", "text"] | None:
        """None for thumbnails, events and the like."""
        by_codec = codecs.contents(self.get("codecs"))
        declared = self.get("contentType").lower() or self.get("mimeType").lower().partition("/")[0]
        if self.get("codecs").lower().startswith(_SUBTITLE_CODECS) and by_codec == {"text"}:
            return "text"
        if self.get("mimeType").lower().startswith(_SUBTITLE_TYPES):
            return "text"
        if declared == "text" and not self.get("codecs"):
            return "text"
        if by_codec == {"text"} or declared in ("text", "image", "font"):
            return None
        # Packagers label sound "video/mp4" too, so a codec that is known outranks the label.
        for evidence in (by_codec - {"unknown"}, {declared}, self.components):
            if "video" in evidence:
                return "video"
            if "audio" in evidence and (declared != "video" or "unknown" not in by_codec):
                return "audio"
        return "video" if not declared and self.get("height") else None


def _label(text: str) -> str:
    if len(text) > MAX_LABEL_LENGTH:
        raise broken(f"it has a name or a property of over {MAX_LABEL_LENGTH:,} characters")
    return text


def _bases(above: tuple[str, ...], references: list[str]) -> tuple[str, ...]:
    """Alternative BaseURLs, less those (ftp:, multicast) that are of no use beside a web one."""
    urls = dict.fromkeys(
        url for reference in references[: 2 * MAX_URLS] for url in alternatives(above, (reference,))
    )
    return tuple([url for url in urls if is_fetchable(url)] or urls)[:MAX_URLS]


def _period(
    element: Element, above: _Scope, duration_s: Fraction | None, available: Reach | None = None
) -> Period:
    scope = above.enter(element)
    tracks: list[Encoding] = []
    for index, adaptation_set in enumerate(element.all("AdaptationSet")):
        shared = scope.enter(adaptation_set)
        for representation in adaptation_set.all("Representation"):
            own = shared.enter(representation)
            if track := _track(representation, own, index, duration_s, available):
                tracks.append(track)
    return Period(
        duration_s,
        video=tuple(track for track in tracks if track.content == "video"),
        audio=tuple(track for track in tracks if track.content == "audio"),
        remote=not tracks and bool(_link(element)),
        text=tuple(track for track in tracks if track.content == "text"),
    )


def _track(
    element: Element,
    scope: _Scope,
    adaptation_set: int,
    period_duration_s: Fraction | None,
    available: Reach | None,
) -> Encoding | None:
    content = scope.content
    if content is None or scope.trick_mode:
        return None
    subtype = scope.get("mimeType").lower().partition("/")[2].partition(";")[0].strip()
    sound = codecs.contents(scope.get("codecs")) | scope.components
    name = _label(element.get("id"))

    def figure(text: str, what: str) -> int:
        """A slip in the subtitles' figures must not cost the video."""
        return (
            0 if content == "text" and not _FIGURE.fullmatch(text) else integer(text or "0", what)
        )

    bandwidth = figure(element.get("bandwidth"), "Representation@bandwidth")
    bases, elements = scope.bases, scope.segment_elements
    source = Representation(name, bandwidth, scope.get("codecs"), scope.located, bases, elements)
    return Encoding(
        id=name,
        content=content,
        bandwidth=bandwidth,
        codecs=scope.get("codecs"),
        container=_CONTAINERS.get(subtype, subtype),
        width=figure(scope.get("width"), "@width"),
        height=figure(scope.get("height") or scope.get("maxHeight"), "@height"),
        frame_rate=frame_rate(scope.get("frameRate")),
        language=scope.get("lang"),
        roles=scope.roles,
        group=adaptation_set,
        viewpoint=scope.viewpoint,
        hdr=scope.hdr,
        muxed=content == "video" and "audio" in sound,
        protected=scope.protected,
        needs="" if scope.understood else "a DASH extension (an EssentialProperty)",
        wants_query=scope.wants_query,
        locate=partial(scope.addressing.of, source, period_duration_s, available),
    )
