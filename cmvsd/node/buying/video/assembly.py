"""Takes a segment apart into what must be fetched, and puts it together from what arrives."""

from dataclasses import replace

from cmvsd.media.presentation import MAX_LEVELS, Body, LoadedSegment, Part, Role
from cmvsd.node.buying.video.admission import Admission
from cmvsd.node.buying.video.failures import Failures
from cmvsd.node.buying.video.slot import Slot, lists

MAX_KEPT_BYTES = 4 * 2**20  # of initialization segments and keys, for reuse
MAX_KEPT = 8 * MAX_LEVELS  # a live stream may sign their URLs anew at each refresh
_KEPT_ROLES = (Role.VIDEO_INIT, Role.AUDIO_INIT, Role.KEY)


class Assembly:
    def __init__(self, admission: Admission, failures: Failures) -> None:
        self._admission = admission
        self._failures = failures
        self._kept: dict[Part, bytes] = {}

    def to_fetch(self, slot: Slot, level: int) -> tuple[Part, ...]:
        parts = slot.parts(level)
        if self._failures.lacks_audio(slot.segment.index):
            last = next((part for part in reversed(parts) if part.role is Role.AUDIO), None)
            parts = tuple(part for part in parts if part is not last)
        omitted = self._failures.omitted(slot.segment.index)
        parts = tuple(part for part in parts if part not in self._kept and part not in omitted)
        slot.orders[parts] = slot.source
        return parts

    def locate(
        self, slot: Slot, level: int, parts: tuple[Part, ...], link: str
    ) -> tuple[Part, ...]:
        """The parts as that link fetches them: with its own URLs, and with known keys."""
        located = list(self._for_link(slot, level, parts, link))
        key = None
        for part in slot.parts(level):
            if part.role is Role.KEY:
                key = None if part in parts else self._kept.get(part)
            elif key and part.cipher and part in parts:
                place = parts.index(part)
                if (cipher := located[place].cipher) and not cipher.key:
                    located[place] = replace(located[place], cipher=replace(cipher, key=key))
        return tuple(located)

    def store(
        self, slot: Slot, level: int, parts: tuple[Part, ...], bodies: tuple[Body, ...]
    ) -> LoadedSegment:
        index = slot.segment.index
        fetched = {part: body.data for part, body in zip(parts, bodies, strict=False)}
        pieces, missing = [], None
        for part in slot.parts(level, parts):
            data = self._kept.get(part, fetched.get(part))
            is_media = part.role in (Role.VIDEO, Role.AUDIO)
            if data is None and is_media and not self._failures.lacks_audio(index):
                data, missing = b"", part.role
            if data is not None:
                if part.role is not Role.KEY:
                    pieces.append((part.role, part.prefix + data))
                if part.role in _KEPT_ROLES:
                    self._keep(part, data)
        slot.level = level
        segment = slot.orders.get(parts, slot.source).segment(index)
        return LoadedSegment(segment, level, tuple(pieces), missing)

    def forget_keys(self) -> None:
        """Something did not decrypt. An origin may have a key for each session."""
        self._kept = {part: data for part, data in self._kept.items() if part.role != Role.KEY}

    def _for_link(
        self, slot: Slot, level: int, parts: tuple[Part, ...], link: str
    ) -> tuple[Part, ...]:
        """The same parts in a link's own copy of the manifest, if that is of the same video."""
        its, index = self._admission.presentation(link), slot.segment.index
        if its is slot.source or not lists(its, slot.source.segment(index)):
            return parts
        listed, located = slot.parts(level), its.parts(index, level, entry=slot.entry)
        if [part.role for part in listed] != [part.role for part in located]:
            return parts
        return tuple(located[listed.index(part)] for part in parts)

    def _keep(self, part: Part, data: bytes) -> None:
        self._kept.pop(part, None)
        self._kept[part] = data
        # The least recently used go first, and those of any job under way are far from that.
        while len(self._kept) > MAX_KEPT or (
            len(self._kept) > 2 * MAX_LEVELS and sum(map(len, self._kept.values())) > MAX_KEPT_BYTES
        ):
            del self._kept[next(iter(self._kept))]
