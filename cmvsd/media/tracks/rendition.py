"""One chosen track, checked once so that asking for its segments later cannot fail."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction

from cmvsd.media.codecs import main_codec
from cmvsd.media.errors import MediaError, broken
from cmvsd.media.presentation import (
    MAX_DOCUMENT_BYTES,
    MAX_SEGMENT_BYTES,
    MAX_URL_LENGTH,
    Part,
    Resource,
    Role,
    Track,
)
from cmvsd.media.tracks.manifest import Encoding
from cmvsd.media.tracks.segments import OPEN_RANGE_BYTES, Segments, length
from cmvsd.media.urls import is_fetchable, shown_url, with_query_of
from cmvsd.text import printable

MAX_BANDWIDTH_BPS = 10**9
MAX_PIXELS = 2**16 - 1  # each way, as in MP4
ASSUMED_BPS = {"video": 1_000_000, "audio": 128_000}  # where a manifest says bandwidth="0"

# A line that is surely fine against a good base: a relative path, or a plain http(s) URL.
_ORDINARY = r"(?:https?://[A-Za-z0-9.-]+(?::[1-9][0-9]{0,3})?/|(?!//)[!-9;->@-~]*+(?=[?\n]))[!-~]*+"
_ODD_LINE = re.compile(rf"\n(?!{_ORDINARY}\n|\Z)")


class Rendition:
    def __init__(self, source: Encoding, segments: Segments, query_from: str = "") -> None:
        """`query_from` is a URL whose query is to go with each request to its own origin."""
        self.source = source
        self.segments = segments
        self._query_from = query_from
        if not segments.timeline.ordered:
            raise broken("the segments of a track go back in time")
        if source.bandwidth > MAX_BANDWIDTH_BPS or max(source.width, source.height) > MAX_PIXELS:
            raise broken("a track claims over 1 Gbps, or a picture of over 65,535 pixels a side")
        self.bandwidth = source.bandwidth or ASSUMED_BPS[source.content]
        self.init = self._init()
        for index in self._telling_indexes():
            usable(segments.resource(index), query_from)

    def __len__(self) -> int:
        return len(self.segments)

    def _init(self) -> Resource | None:
        init = self.segments.init
        first = self.segments.byte_range(0)
        if init is None and first and first[0]:  # what precedes the first segment in its file
            init = Resource(self.segments.resource(0).urls, (0, first[0] - 1))
        if init and init.byte_range and length(init.byte_range) > MAX_DOCUMENT_BYTES:
            raise broken(f"an initialization segment is over {MAX_DOCUMENT_BYTES // 2**20} MiB")
        return init and usable(init, self._query_from)

    def _telling_indexes(self) -> Iterator[int]:
        """Segments such that, if their URLs are usable, all are."""
        yield from (0, len(self) - 1)
        media = self.segments.media[: len(self)]
        if any(media) and not surely_usable(self.segments.bases, media, self._query_from):
            yield from range(len(media))

    @property
    def largest_bytes(self) -> int:
        """Of the segments that have a byte range."""
        return max(self.segments.sizes_bytes, default=0)

    def track(self, period_offset_s: Fraction) -> Track:
        """`period_offset_s` is the position in the presentation at which the Period starts."""
        return Track(
            bitrate_mbps=self.bandwidth / 1e6,
            codec=printable(main_codec(self.source.codecs)[0], 60),
            container="webm" if self.source.container == "webm" else "mp4",
            width=self.source.width,
            height=self.source.height,
            time_offset_s=float(-self.segments.seconds(0) - period_offset_s),
            nominal=self.segments.nominal,
            floating=self.segments.floating,
            frame_rate=self.source.frame_rate,
            assumed=not self.source.bandwidth,
        )

    def resource(self, index: int) -> Resource:
        return usable(self.segments.resource(index), self._query_from)

    def cut(self, index: int, role: Role) -> list[Part]:
        """The parts of a segment that has `Cuts`. Other segments have none."""
        cuts = self.segments.cuts
        return cuts.parts(index, role, self.resource(index).urls) if cuts else []

    def size_bytes(self, index: int, duration_s: float | None = None) -> int:
        """Exact where there is a byte range, and else what the bandwidth suggests."""
        if self.segments.cuts:
            return self.segments.cuts.size_bytes(index)
        sizes_bytes = self.segments.sizes_bytes
        if sizes_bytes and sizes_bytes[index] not in (0, OPEN_RANGE_BYTES):
            return sizes_bytes[index]
        if duration_s is None:
            timeline = self.segments.timeline
            duration_s = float(timeline.duration(index) / self.segments.timescale)
        return min(max(1, round(self.bandwidth * duration_s / 8)), MAX_SEGMENT_BYTES)


def surely_usable(bases: Sequence[str], references: Sequence[str], query_from: str) -> bool:
    """A quick look at many. If it fails, they may be usable all the same."""
    room = MAX_URL_LENGTH - max(map(len, bases)) - len(query_from) - 1
    text = "\n".join(references) + "\n"
    return (
        max(map(len, references)) <= room
        and all(map(is_fetchable, bases))
        and text.count("\n") == len(references)
        and not _ODD_LINE.search("\n" + text)
    )


def usable(resource: Resource, query_from: str = "") -> Resource:
    """The resource with only the URLs that may be requested, of which there must be one."""
    urls = (
        [with_query_of(query_from, url) for url in resource.urls] if query_from else resource.urls
    )
    good = tuple(url for url in urls if is_fetchable(url) and "\ufffd" not in url)
    if good:
        return resource if good == resource.urls else Resource(good, resource.byte_range)
    shown = shown_url(urls[0])
    if "\ufffd" in urls[0]:
        raise MediaError(
            f"The manifest names '{shown}' in an encoding that it does not declare. "
            "Save it as UTF-8."
        )
    raise MediaError(
        f"The manifest points to '{shown}', and cmvsd fetches only well-formed http and https "
        "URLs. Try another video."
    )
