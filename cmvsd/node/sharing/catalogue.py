"""Who else watches this video, where they are in it, and which segments they have or await.

A segment's name is a hash of the very requests that fetch it, so equal names mean equal bytes just
as they would in an HTTP cache.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache, partial

from cmvsd.media.presentation import Part, Role
from cmvsd.node.buying.lots.companions import Place
from cmvsd.node.buying.lots.schedule import Schedule
from cmvsd.node.buying.lots.slot import Slot
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.events import Opened
from cmvsd.node.contract.messages import MAX_MS, MAX_PEERS, Holding, Holdings

STALE_S = 3.0  # a heartbeat is overdue, so what the last one offered is not waited for


def name_of(*things: object) -> int:
    """62 bits, and never zero."""
    digest = hashlib.blake2b(ascii(things).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 2 or 1


@dataclass(frozen=True, slots=True)
class Offered:
    holder: Peer
    level: int
    holding: Holding
    ready_s: float


class Catalogue:
    def __init__(
        self, context: Context, schedule: Schedule, opened: Opened, penalties: Penalties
    ) -> None:
        self._context = context
        self._schedule = schedule
        self._penalties = penalties
        self._url = opened.url
        self._video_of = lru_cache(2 * MAX_PEERS)(partial(name_of, opened.url))
        self._cookies = sorted((c.host, c.path, c.name, c.value) for c in opened.access.cookies)
        self._named: dict[int, tuple[int, int]] = {}  # each name's index and level
        self._named_at = -1  # the schedule's revision

    @property
    def video(self) -> int:
        """Zero if it is not shared. It differs by device, so echoing a peer's proves nothing."""
        settings = self._context.settings
        shared = self._url and settings.same_video and settings.cooperating
        return self._video_of(self._context.id) if shared else 0

    def viewers(self) -> list[Peer]:
        """The peers that have opened the same URL."""
        peers = self._context.peers.values() if self.video else ()
        return [peer for peer in peers if peer.video and peer.video == self._video_of(peer.id)]

    def name(self, parts: tuple[Part, ...]) -> int:
        requests = [
            (int(p.role), p.resource.urls, p.resource.byte_range, p.file_bytes, p.edition)
            for p in parts
        ]
        return name_of(self._url, self._cookies, requests)

    def names(self, slot: Slot) -> tuple[int, ...]:
        """For each level."""
        if not slot.names:
            slot.names = tuple(self.name(slot.parts(level)) for level in range(len(slot.ladder)))
        return slot.names

    def survey(self) -> dict[int, list[Offered]]:
        """Finds the companions anew, and returns what is on offer for each segment."""
        places = self._schedule.companions.places = {}
        offered: dict[int, list[Offered]] = {}
        for peer in self.viewers():
            age_s = self._context.now - peer.holdings_at
            doubtful = self._penalties.is_aside(peer.id) or self._penalties.is_unreliable(peer.id)
            if peer.holdings is None or age_s > STALE_S or doubtful:
                continue
            if place := self._place(peer.holdings, age_s):
                places[peer.id] = place
            for holding in peer.holdings.segments:
                if found := self._find(holding.name):
                    ready_s = self._ready_s(peer, holding, self._schedule.slots[found[0]])
                    offer = Offered(peer, found[1], holding, ready_s)
                    offered.setdefault(found[0], []).append(offer)
        return offered

    def holdings(self, segments: tuple[Holding, ...]) -> Holdings:
        """With this viewer's own place, which it gives by the top level of its next segment."""
        schedule = self._schedule
        if not schedule.slots:
            return Holdings(0, 0, 0, segments)
        last, position_s = next(reversed(schedule.slots.values())), schedule.position_s()
        slot = schedule.first_missing() or last
        full = last.segment.index + 1 < len(schedule.presentation)
        room_ms = to_ms(last.segment.end_s - position_s) if full else MAX_MS
        due_ms = to_ms(slot.segment.end_s - position_s)
        return Holdings(self.names(slot)[self._top(slot)], due_ms, room_ms, segments)

    def _ready_s(self, holder: Peer, holding: Holding, slot: Slot) -> float:
        """One that is far behind its first promise is no longer taken at its word."""
        if not holding.ready_ms:
            return 0.0
        now, ready_at = self._context.now, holder.holdings_at + holding.ready_ms / 1000
        promised_at = slot.promises.setdefault(holder.id, ready_at)
        return max(abs(ready_at - now), now - promised_at - STALE_S)

    def _place(self, holdings: Holdings, age_s: float) -> Place | None:
        found = self._find(holdings.next)
        if found is None or found[1] != self._top(slot := self._schedule.slots[found[0]]):
            return None
        position_s = slot.segment.end_s - holdings.due_ms / 1000 + age_s
        return Place(found[0], position_s, position_s + holdings.room_ms / 1000)

    def _top(self, slot: Slot) -> int:
        return max(self._context.ceiling.levels(slot.segment.ladder))

    def _find(self, name: int) -> tuple[int, int] | None:
        schedule = self._schedule
        if self._named_at != schedule.revision:
            self._named_at = schedule.revision
            self._named = {
                name: (index, level)
                for index, slot in schedule.slots.items()
                for level, name in enumerate(self.names(slot))
            }
        found = self._named.get(name)
        return found if found and found[0] in schedule.slots else None


def without_keys(parts: tuple[Part, ...]) -> tuple[Part, ...]:
    """What a copy holds, since it is already decrypted."""
    return tuple(part for part in parts if part.role is not Role.KEY)
