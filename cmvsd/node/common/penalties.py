"""Sets aside, for a while, peers that misbehave.

Bad luck looks like bad faith: links die, and receipts are lost with a connection. So only what
cannot be an accident sets a peer aside at once, and the time is short until it happens again.
"""

import math
from dataclasses import dataclass

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.recent import Recent

STRIKES = 3
STRIKE_MEMORY_S = 120.0
FIRST_TERM_S = 30.0  # doubles with each repeat
LONGEST_TERM_S = 900.0
FORGIVEN_AFTER_S = 1800.0
FIRST_REST_S = 0.25  # doubles with each failure in a row
LONGEST_REST_S = 8.0
MAX_LOSS_BYTES = 2 * 2**20  # in `STRIKES` or more broken downloads, less what was delivered since


def backoff_s(failures: int) -> float:
    return min(FIRST_REST_S * 2.0 ** min(failures, 16), LONGEST_REST_S)


@dataclass(slots=True)
class _Record:
    strikes: int = 0
    struck_at: float = -math.inf
    broken_promises: int = 0  # since its last delivery
    losses: int = 0  # downloads that broke, and that deliveries have not made up for
    lost_bytes: int = 0
    term_s: float = 0.0
    aside_until: float = -math.inf
    unreliable_until: float = -math.inf


class Penalties:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._records: Recent[str, _Record] = Recent(MAX_REMEMBERED)  # rejoining clears none

    def is_aside(self, peer: str) -> bool:
        """No trade with it, in either direction."""
        record = self._records.get(peer)
        return record is not None and self._context.now < record.aside_until

    def is_unreliable(self, peer: str) -> bool:
        """Buy from it only if there is no other link."""
        record = self._records.get(peer)
        return record is not None and self._context.now < record.unreliable_until

    def set_aside(self, peer: str, offence: str) -> None:
        if peer != self._context.id and not self.is_aside(peer):
            record = self._record(peer)
            record.aside_until = self._sentence(peer, record, offence)

    def strike(self, peer: str, offence: str) -> None:
        record, now = self._record(peer), self._context.now
        recent = now - record.struck_at < STRIKE_MEMORY_S
        record.strikes = record.strikes + 1 if recent else 1
        record.struck_at = now
        if record.strikes >= STRIKES:
            record.strikes = 0
            self.set_aside(peer, offence)

    def broke_promise(self, peer: str) -> None:
        if peer == self._context.id or self.is_unreliable(peer) or self.is_aside(peer):
            return
        record = self._record(peer)
        record.broken_promises += 1
        if record.broken_promises >= STRIKES:
            record.broken_promises = 0
            offence = "took on downloads and did not deliver them"
            record.unreliable_until = self._sentence(peer, record, offence)

    def on_loss(self, peer: str, size_bytes: int) -> None:
        """A download that was paid for broke on the way. Even a sole link may not go on so."""
        record = self._record(peer)
        record.losses += 1
        record.lost_bytes += size_bytes
        if record.losses >= STRIKES and record.lost_bytes >= MAX_LOSS_BYTES:
            record.losses = record.lost_bytes = 0
            self.set_aside(peer, "was paid for too many downloads that broke off")

    def kept_promise(self, peer: str) -> None:
        if record := self._records.get(peer):
            record.broken_promises = 0

    def on_delivered(self, peer: str, size_bytes: int) -> None:
        """Bytes make up for bytes, or a small document would excuse any loss."""
        if record := self._records.get(peer):
            record.lost_bytes = max(0, record.lost_bytes - size_bytes)
            if not record.lost_bytes:
                record.losses = 0

    def _sentence(self, peer: str, record: _Record, offence: str) -> float:
        now = self._context.now
        if now - max(record.aside_until, record.unreliable_until) > FORGIVEN_AFTER_S:
            record.term_s = 0.0
        record.term_s = min(max(FIRST_TERM_S, 2 * record.term_s), LONGEST_TERM_S)
        self._context.warn(
            "peer-set-aside",
            peer,
            f"{self._context.name_of(peer)} is set aside for {record.term_s:.0f} s because it "
            f"{offence}. If this repeats, run `cmvsd doctor` on that device.",
            record.term_s,
        )
        return now + record.term_s

    def _record(self, peer: str) -> _Record:
        record = self._records[peer] = self._records.get(peer) or _Record()
        return record
