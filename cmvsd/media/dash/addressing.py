"""From SegmentBase, SegmentList and SegmentTemplate to segments (ISO/IEC 23009-1, 5.3.9)."""

import json
import re
from array import array
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from cmvsd.media.dash.dynamic import Reach
from cmvsd.media.dash.segment_timeline import read_timeline
from cmvsd.media.dash.template import Template
from cmvsd.media.dash.values import byte_range, integer, number
from cmvsd.media.dash.xml import Element
from cmvsd.media.errors import broken
from cmvsd.media.presentation import Resource
from cmvsd.media.tracks.segments import IndexedFile, Segments, length
from cmvsd.media.tracks.timeline import Exact, Timeline, ceil_div
from cmvsd.media.urls import alternatives

# Only a manifest that has many tracks read one long timeline, each in its own way, comes near.
MAX_TIMELINE_BYTES = 16 * 2**20
MAX_LISTED_SEGMENTS = 1_000_000  # likewise, for a SegmentList that many tracks inherit

_LAST_ENTRY_BYTES = 1024
_FFMPEG_PRIMING = {"mp4a": 1024, "opus": 312, "ac-3": 256, "ec-3": 256}
_OPEN_REPEAT = re.compile(rb"""\br\s*=\s*["']\s*-[^<]*$""")  # in a timeline's last entry
_ODD_RANGE = re.compile(r",(?!(?:0|[1-9][0-9]{0,17}+)-[1-9][0-9]{0,17}+(?:,|\Z))")


class Representation(NamedTuple):
    id: str
    bandwidth: int
    codecs: str
    located: bool  # there is a BaseURL, so `bases` is more than the manifest's own URL
    bases: tuple[str, ...]
    segment_elements: tuple[Element, ...]  # from the highest level to the lowest


class Addressing:
    """Works out the segments of one manifest's tracks, reading a repeated timeline only once."""

    def __init__(self) -> None:
        self._timelines: dict[tuple[bytes, int, int | None, Exact | None], Timeline] = {}
        self._timeline_bytes = 0
        self._listed = 0

    def of(
        self, track: Representation, period_s: Fraction | None, reach: Reach | None = None
    ) -> Segments | IndexedFile:
        """`reach` is given for a stream that is followed live."""
        info = _Inherited(track)
        if info.listing is None and not info.get("media"):
            if reach and any(each.name == "SegmentList" for each in track.segment_elements):
                return Segments(track.bases, None, Timeline(), 1, 0)  # none is listed yet
            return _indexed_file(track, info)
        template = None if info.listing else Template(info.get("media"), track.id, track.bandwidth)
        media = info.listing.media if info.listing else []
        self._listed += len(media)
        if self._listed > MAX_LISTED_SEGMENTS:
            raise broken(f"its tracks list over {MAX_LISTED_SEGMENTS:,} segments")
        offsets, sizes_bytes = _ranges(info.listing.media_ranges) if info.listing else ((), ())
        shift = 0 if info.timeline else number(info.get("eptDelta") or "0", "@eptDelta", None)
        priming = _FFMPEG_PRIMING.get(track.codecs.partition(".")[0].lower(), 0)
        return Segments(
            bases=track.bases,
            init=info.init(),
            timeline=self._timeline(period_s, info, len(media), shift, reach),
            timescale=info.timescale,
            origin=info.origin,
            template=partial(_references, template, shift, priming) if template else None,
            media=media,
            sizes_bytes=sizes_bytes,
            marks=range(len(offsets)),
            offsets=offsets,
            nominal=not info.timeline,
        )

    def _timeline(
        self,
        period_s: Fraction | None,
        info: "_Inherited",
        listed: int,
        shift: Exact,
        reach: Reach | None,
    ) -> Timeline:
        first = integer(info.get("startNumber") or "1", "@startNumber")
        last = integer(info.get("endNumber"), "@endNumber") if info.get("endNumber") else None
        end = None if period_s is None else info.origin + period_s * info.timescale
        if info.timeline:
            return self._read(info, info.timeline.source, first, last, end, reach)

        start = info.origin + shift
        duration = number(info.get("duration") or "0", "@duration")
        if reach and duration and listed:
            return info.moving_list(reach, first, listed, duration)
        if reach and duration:
            gone, stop = _available(info, reach, start, duration, end)
            stop = stop if last is None else min(stop, last + 1 - first)
            return _regular(start + gone * duration, duration, stop - gone, first + gone, 0)
        if not duration:  # one segment fills the Period
            if end is None or (not listed and _varies(info.get("media"))):
                raise broken("a track has neither a segment duration nor a SegmentTimeline")
            duration = Fraction(end - start, listed or 1)
        if duration <= 0:
            return Timeline()
        counts = [] if last is None else [last + 1 - first]
        if listed:
            counts.append(listed)
        elif end is not None:
            counts.append(ceil_div(end - start, duration))
        if not counts:
            raise broken("it gives no duration, so its segments cannot be counted")
        count = min(counts)
        spare = end - start - count * duration if listed and end is not None else 0
        return _regular(start, duration, count, first, spare)

    def _read(
        self,
        info: "_Inherited",
        source: bytes,
        first: int,
        last: int | None,
        end: Exact | None,
        reach: Reach | None,
    ) -> Timeline:
        growing = False
        if reach and _OPEN_REPEAT.search(source[-_LAST_ENTRY_BYTES:]):
            edge = info.origin + reach.known()[1] * info.timescale
            if growing := end is None or edge < end:
                end = edge
        key = (source, first, last, end)
        if key not in self._timelines:
            self._timeline_bytes += len(source)
            if self._timeline_bytes > MAX_TIMELINE_BYTES:
                raise broken("too many of its tracks inherit a very long SegmentTimeline")
            timeline = self._timelines[key] = read_timeline(*key)
            if growing and timeline and timeline.end(len(timeline) - 1) > edge:
                timeline.stop_at(timeline.number(len(timeline) - 1) - 1)  # it is not yet whole
        return self._timelines[key]


def _available(
    info: "_Inherited", reach: Reach, start: Exact, duration: Exact, end: Exact | None
) -> tuple[int, int]:
    """Of a live Period's segments, how many are long gone, and how many are whole."""
    oldest, edge = (info.origin + each_s * info.timescale for each_s in reach.known())
    whole = (edge - start) // duration
    if end is not None and edge >= end:
        whole = ceil_div(end - start, duration)
    return max(0, (oldest - start) // duration - 1), whole


def _references(template: Template, shift: Exact, priming: int, nth: int, tick: Exact) -> list[str]:
    time = int(tick - shift)  # @eptDelta moves the segments in time, but not their $Time$
    # ffmpeg lists the first audio file at 0, but names it for its real, negative start.
    return [template.expand(nth, each) for each in ((0, -priming) if time == 0 else (time,))]


def _regular(start: Exact, duration: Exact, count: int, first: int, spare: Exact) -> Timeline:
    """Segments of one duration, which leave `spare` ticks of their Period unaccounted for."""
    timeline = Timeline()
    if count <= 0:
        return timeline
    if spare <= 0:
        timeline.extend(start, [duration], [count], first)
    elif spare >= duration or count == 1:
        # ffmpeg states the duration that it was asked for, though it can cut only at key frames.
        timeline.extend(start, [duration + Fraction(spare, count)], [count], first)
    else:
        timeline.extend(start, [duration, duration + spare], [count - 1, 1], first)
    return timeline


class _Inherited:
    """A track's segment information: each attribute and child from the lowest level that has it.

    The three kinds of element are merged, since packagers put the initialization segment in one
    kind and the media segments in another.
    """

    def __init__(self, track: Representation) -> None:
        self._track = track
        self._attributes: dict[str, str] = {}
        self.children: dict[str, Element] = {}
        self.listing: Element | None = None
        for element in track.segment_elements:
            self._inherit(element)
        self.timeline = self.children.get("SegmentTimeline")
        self.timescale = integer(self.get("timescale") or "1", "@timescale", least=1)
        self.origin = number(self.get("presentationTimeOffset") or "0", "@presentationTimeOffset")

    def _inherit(self, element: Element) -> None:
        """Where there are two ways to say one thing, the lower level's way stands."""
        if element.get("duration"):
            self.children.pop("SegmentTimeline", None)
        if element.get("media"):
            self.listing = None
        if element.media:
            self.listing = element
        if element.name == "SegmentBase" and element.get("indexRange"):
            self.listing = None
            self._attributes.pop("media", None)
        for child in element.children:
            self.children[child.name.replace("Initialisation", "Initialization")] = child
            if child.name == "Initialization":
                self._attributes.pop("initialization", None)
        self._attributes |= element.attributes

    def get(self, name: str) -> str:
        return self._attributes.get(name, "").strip()

    def moving_list(self, reach: Reach, first: int, count: int, duration: Exact) -> Timeline:
        """Corrects `origin`."""
        times_s = (Fraction(ticks, self.timescale) for ticks in (duration, self.origin))
        placed_s = reach.place_list(self._track.id, first, count, *times_s)
        self.origin, start, duration = (time_s * self.timescale for time_s in placed_s)
        return _regular(start, duration, count, first, 0)

    def init(self) -> Resource | None:
        track = self._track
        if text := self.get("initialization") or self.get("initialisation"):
            reference = Template(text, track.id, track.bandwidth).expand(0, 0)
            return Resource(alternatives(track.bases, (reference,)))
        return self.resource("Initialization")

    def resource(self, name: str) -> Resource | None:
        element = self.children.get(name)
        if element is None or not (element.get("sourceURL") or element.get("range")):
            return None
        return Resource(
            alternatives(self._track.bases, (element.get("sourceURL"),)),
            byte_range(element.get("range"), f"{name}@range"),
        )


def _varies(template: str) -> bool:
    return "$Number" in template or "$Time" in template


def _indexed_file(track: Representation, info: _Inherited) -> IndexedFile:
    if not track.located:
        raise broken("a Representation does not say where its segments are")
    index_range = byte_range(info.get("indexRange"), "@indexRange")
    separate = None if index_range else info.resource("RepresentationIndex")
    if separate and separate.urls == track.bases:
        index_range, separate = separate.byte_range, None
    origin_s = Fraction(info.origin, info.timescale)
    return IndexedFile(track.bases, info.init(), index_range, separate, origin_s)


def _ranges(texts: list[str]) -> tuple[Sequence[int], Sequence[int]]:
    """The offset and the size of each SegmentURL@mediaRange."""
    if not any(texts):
        return (), ()
    joined = ",".join(texts)
    if not _ODD_RANGE.search("," + joined):  # the usual case, read in bulk
        bounds = json.loads(f"[{joined.replace('-', ',')}]")  # twice as fast as int() on each
        offsets = bounds[::2]
        sizes = [last - first + 1 for first, last in zip(offsets, bounds[1::2], strict=True)]
        if len(sizes) == len(texts) and min(sizes) > 0:
            return array("q", offsets), array("q", sizes)
    spans = [byte_range(text, "SegmentURL@mediaRange") or (0, -1) for text in texts]
    return array("q", (span[0] for span in spans)), array("q", map(length, spans))
