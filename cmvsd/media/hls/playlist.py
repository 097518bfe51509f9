"""A media playlist: the segments of one track (RFC 8216, 4.3.2 and 4.3.3).

It is kept in columns, and a tag that holds until the next of its kind is kept once. So a long
playlist costs no object for each segment, and no URL is resolved until it is asked for.
"""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

from cmvsd.media.dates import read_date
from cmvsd.media.hls.syntax import absolute, broken
from cmvsd.media.presentation import AES_BYTES, MAX_SEGMENT_BYTES, Cipher, Part, Resource, Role
from cmvsd.media.tracks.rendition import surely_usable, usable
from cmvsd.media.tracks.segments import ByteRange, length

TICKS_PER_S = 1_000_000

T = TypeVar("T")


class Key(NamedTuple):
    """An EXT-X-KEY for AES-128."""

    reference: str
    iv: int | None  # where there is none, each segment uses its sequence number
    inline: bytes | None = None  # the key itself, from a data: URI

    def iv_for(self, sequence: int) -> bytes:
        return (sequence if self.iv is None else self.iv).to_bytes(AES_BYTES, "big")


class Map(NamedTuple):
    """An EXT-X-MAP."""

    reference: str
    byte_range: ByteRange | None
    key: Key | None
    before: int  # the index of the segment that follows it


class Marks(Generic[T]):
    """Values that each hold from some segment on."""

    def __init__(self) -> None:
        self.indexes: list[int] = []
        self.values: list[T] = []

    def put(self, index: int, value: T) -> None:
        self.indexes.append(index)
        self.values.append(value)

    def at(self, index: int) -> T | None:
        place = bisect_right(self.indexes, index)
        return self.values[place - 1] if place else None


@dataclass(eq=False)
class MediaPlaylist:
    """Segments are indexed from 0. Nothing changes once it has been read."""

    url: str
    references: list[str] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)  # in ticks
    range_starts: dict[int, int] = field(default_factory=dict)  # of those that are byte ranges
    range_sizes: dict[int, int] = field(default_factory=dict)
    gaps: set[int] = field(default_factory=set)  # segments that must not be fetched
    discontinuities: list[int] = field(default_factory=list)  # for each tag, the segment after it
    keys: Marks[Key | None] = field(default_factory=Marks)
    maps: Marks[Map] = field(default_factory=Marks)
    dates: Marks[str] = field(default_factory=Marks)
    media_sequence: int = 0  # of the first segment
    discontinuity_sequence: int = 0  # before any tag in this playlist
    target_duration_s: float = 0.0
    hold_back_s: float | None = None  # how far behind its end a live stream is to be played
    start_offset_s: float | None = None  # from its start, or if negative from its end
    bitrate_bps: int = 0  # the first that it states
    ended: bool = False  # no segment will be added
    pictures_only: bool = False  # of key frames, for trick play
    drm: str = ""  # the name of the protection, if some segment cannot be played without it

    def __len__(self) -> int:
        return len(self.references)

    @cached_property
    def starts(self) -> list[int]:
        """The tick at which each segment starts, and then that at which the last ends."""
        return list(accumulate(self.durations, initial=0))

    @property
    def duration_s(self) -> float:
        return self.starts[-1] / TICKS_PER_S

    @property
    def bandwidth(self) -> int:
        """In bits a second, by its byte ranges or else as it states; or 0."""
        if len(self.range_sizes) < len(self) or not self.duration_s:
            return self.bitrate_bps
        return round(8 * sum(self.range_sizes.values()) / self.duration_s)

    @cached_property
    def parts_each(self) -> int:
        """The most parts that a further segment adds to an order."""
        keys = len({key.reference for key in self.keys.values if key})
        maps = len({each[:3] for each in self.maps.values})
        return 1 + (keys > 1) + (maps > 1) * (1 + bool(keys))

    @cached_property
    def breaks(self) -> list[int]:
        """The segments that a discontinuity parts from the one before."""
        return sorted({index for index in self.discontinuities if 0 < index < len(self)})

    def discontinuity(self, index: int) -> int:
        """A segment's discontinuity sequence number."""
        return self.discontinuity_sequence + bisect_right(self.discontinuities, index)

    def date_s(self, index: int) -> float | None:
        """When a segment starts, in seconds since 1970, by the nearest date before it or after."""
        if not self.dates.values:
            return None
        place = max(bisect_right(self.dates.indexes, index) - 1, 0)
        if (stated_s := read_date(self.dates.values[place])) is None:
            return None
        ticks = self.starts[index] - self.starts[self.dates.indexes[place]]
        return stated_s + ticks / TICKS_PER_S

    def byte_range(self, index: int) -> ByteRange | None:
        if (first := self.range_starts.get(index)) is None:
            return None
        return first, first + self.range_sizes[index] - 1

    def resource(self, index: int) -> Resource:
        return Resource((absolute(self.url, self.references[index]),), self.byte_range(index))

    def check(self, query_from: str = "") -> None:
        """Raise now what `parts` might raise for any segment."""
        maps, keys = self.maps.values, [*self.keys.values, *(m.key for m in self.maps.values)]
        named = [*self.references, *(each.reference for each in maps)]
        named += (key.reference for key in keys if key and not key.inline)
        if named and not surely_usable((self.url,), named, query_from):
            for reference in dict.fromkeys(named):
                usable(Resource((absolute(self.url, reference),)), query_from)
        sizes = [*self.range_sizes.values(), *(length(m.byte_range) for m in maps if m.byte_range)]
        if max(sizes, default=0) > MAX_SEGMENT_BYTES:
            raise broken(f"it has a segment of over {MAX_SEGMENT_BYTES // 2**20} MiB")

    def parts(self, index: int, role: Role, query_from: str = "") -> list[Part]:
        """A segment after its initialization, and each of them after its key. Raises MediaError.

        `query_from` is a URL whose query is to go with each request to its own origin.
        """
        parts: list[Part] = []

        def add(
            role: Role, reference: str, span: ByteRange | None, cipher: Cipher | None = None
        ) -> None:
            resource = Resource((absolute(self.url, reference),), span)
            parts.append(Part(role, usable(resource, query_from), cipher))

        def unlock(key: Key | None, index: int) -> Cipher | None:
            if key is None:
                return None
            if not key.inline:
                add(Role.KEY, key.reference, None)
            return Cipher(key.iv_for(self.media_sequence + index), key.inline)

        if init := self.maps.at(index):
            init_role = {Role.VIDEO: Role.VIDEO_INIT, Role.AUDIO: Role.AUDIO_INIT}.get(role, role)
            add(init_role, init.reference, init.byte_range, unlock(init.key, init.before))
        cipher = unlock(self.keys.at(index), index)
        add(role, self.references[index], self.byte_range(index), cipher)
        return parts
