"""Takes a segment apart into what must be fetched, and puts it together from what arrives."""

from collections.abc import Iterable
from dataclasses import replace

from cmvsd.media.presentation import MAX_LEVELS, LoadedSegment, Part, Role
from cmvsd.node.buying.lots.draft import MEDIA_ROLES, Draft
from cmvsd.node.buying.lots.ranges import PartRanges
from cmvsd.node.buying.lots.slot import Slot, lists
from cmvsd.node.buying.origins.admission import Admission
from cmvsd.node.buying.origins.failures import Failures
from cmvsd.node.common.context import Context
from cmvsd.node.contract.credentials import host_of

MAX_KEPT_BYTES = 4 * 2**20  # of initialization segments and keys, for reuse
MAX_KEPT = 8 * MAX_LEVELS  # a live stream may sign their URLs anew at each refresh
MAX_WHOLE_HOSTS = 64  # beyond this, every segment of the video goes whole
SMALL_PART_BYTES = 1000  # the guess for an initialization segment or a key
_KEPT_ROLES = (Role.VIDEO_INIT, Role.AUDIO_INIT, Role.KEY)


class Assembly:
    def __init__(self, context: Context, admission: Admission, failures: Failures) -> None:
        self._context = context
        self._admission = admission
        self._failures = failures
        self._kept: dict[Part, bytes] = {}
        self._keeps_keys = True
        self._whole_hosts: set[str] = set()  # whose ranges cannot be had, or joined

    def is_divisible(self, slot: Slot) -> bool:
        if slot.draft:
            return slot.draft.divisible
        if slot.whole or len(self._whole_hosts) >= MAX_WHOLE_HOSTS:
            return False
        return not self._whole_hosts or self._whole_hosts.isdisjoint(_hosts(slot.parts(0)))

    def stop_dividing(self, draft: Draft, slots: Iterable[Slot]) -> None:
        """Its origin does not allow that, so its other segments go whole too."""
        hosts = _hosts(draft.parts)
        if len(self._whole_hosts) < MAX_WHOLE_HOSTS:
            self._whole_hosts |= hosts
        draft.stop_dividing()
        for slot in slots:
            if slot.draft and not hosts.isdisjoint(_hosts(slot.draft.parts)):
                slot.draft.stop_dividing()

    def begin(self, slot: Slot, level: int, size_bytes: int, *, shared: bool = False) -> Draft:
        """Fix the level of a segment, which is expected to have this size."""
        slot.draft = None
        index, parts = slot.segment.index, slot.parts(level)
        segment = slot.source.segment(index)
        left_out = set(self._failures.omitted(index))
        if self._failures.lacks_audio(index):
            left_out.update([part for part in parts if part.role is Role.AUDIO][-1:])
        if shared:  # a copy is already decrypted
            left_out.update(part for part in parts if part.role is Role.KEY)
        kept = {part: self._kept[part] for part in parts if part in self._kept}
        to_fetch = [part for part in parts if part not in kept and part not in left_out]

        sound_bytes = 0
        if segment.audio:
            sound_bytes = round(segment.audio.bitrate_mbps * segment.duration_s * 125_000)
            sound_bytes = min(sound_bytes, size_bytes // 2)
        role_bytes = {Role.AUDIO: sound_bytes, Role.VIDEO: size_bytes - sound_bytes}
        divisible = not shared and self.is_divisible(slot)
        wanted = {}
        for part in sorted(to_fetch, key=lambda each: each.role is Role.VIDEO):
            if part.role in MEDIA_ROLES:
                guess_bytes = role_bytes[part.role] // sum(p.role is part.role for p in parts)
                wanted[part] = PartRanges(part, guess_bytes, divisible=divisible)
            else:
                wanted[part] = PartRanges(part, SMALL_PART_BYTES, divisible=False)
        slot.draft = Draft(segment, level, parts, kept, wanted, self._context.now, shared)
        return slot.draft

    def locate(self, slot: Slot, draft: Draft, link: str) -> dict[Part, Part]:
        """Each part with the newest URLs for that link, which may have a manifest of its own."""
        its = self._admission.presentation(link)
        located = draft.parts
        if lists(its, draft.segment):
            listed = its.parts(draft.segment.index, draft.level, entry=slot.entry)
            if list(map(_identity, listed)) == list(map(_identity, located)):
                located = listed
        return dict(zip(draft.parts, located, strict=True))

    def finish(self, slot: Slot, draft: Draft) -> LoadedSegment:
        """Join, decrypt and check a complete draft, and hold the segment. Raises MediaError."""
        pieces, missing, key = [], None, b""
        fetched: dict[Part, bytes] = {}
        for part in draft.parts:
            data = draft.kept.get(part)
            if part in draft.wanted:
                data = fetched[part] = self._unpack(draft, draft.wanted[part], key)
            elif part.role in MEDIA_ROLES and not self._failures.lacks_audio(slot.segment.index):
                data, missing = b"", part.role
            if data is not None and part.role is Role.KEY:
                key = data
            elif data is not None:
                pieces.append((part.role, part.prefix + data))
        for part, data in (draft.kept | fetched).items():
            self._keep(part, data)
        slot.level, slot.draft = draft.level, None
        return LoadedSegment(draft.segment, draft.level, tuple(pieces), missing)

    def on_spoilt(self, draft: Draft) -> bool:
        """A complete draft has failed its check. Returns whether mixing its sources may be why.

        An origin may give each link its own bytes, or its own key.
        """
        encrypted = any(part.role is Role.KEY for part in draft.parts)
        mixed = draft.divisible or (encrypted and self._keeps_keys)
        if encrypted:
            self._keeps_keys = False
            self._kept = {part: data for part, data in self._kept.items() if part.role != Role.KEY}
        return mixed

    def _unpack(self, draft: Draft, ranges: PartRanges, key: bytes) -> bytes:
        part = ranges.pieces[0].part
        if draft.shared:
            part = replace(part, cipher=None)
        return self._context.unpack(part, ranges.chunks(), key)

    def _keep(self, part: Part, data: bytes) -> None:
        if part.role not in _KEPT_ROLES or (part.role is Role.KEY and not self._keeps_keys):
            return
        self._kept.pop(part, None)
        self._kept[part] = data
        # The least recently used go first.
        while len(self._kept) > MAX_KEPT or (
            len(self._kept) > 2 * MAX_LEVELS and sum(map(len, self._kept.values())) > MAX_KEPT_BYTES
        ):
            del self._kept[next(iter(self._kept))]


def _identity(part: Part) -> tuple[object, ...]:
    """What must stay when a part gets new URLs. A plain file may have been replaced meanwhile."""
    return part.role, part.file_bytes, part.edition


def _hosts(parts: tuple[Part, ...]) -> set[str]:
    return {host_of(part.resource.urls[0]) for part in parts if part.role is Role.VIDEO}
