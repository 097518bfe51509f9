"""The answers that name servers gave, each for as long as it holds."""

from dataclasses import dataclass

from cmvsd.net.uplink.dns.message import Answer, Question
from cmvsd.node.common.recent import Recent

MAX_ANSWERS = 256  # peers choose the names
MAX_TTL_S = 120.0  # a carrier that is out of credit answers with its shop, under any TTL
DENIAL_TTL_S = 5.0
MAX_STALE_S = 3600.0


@dataclass(frozen=True, slots=True)
class _Kept:
    addresses: tuple[str, ...]
    expires_at: float


class Cache:
    def __init__(self) -> None:
        self._kept: Recent[Question, _Kept] = Recent(MAX_ANSWERS)

    def keep(self, question: Question, answer: Answer, now: float) -> None:
        ttl_s = min(answer.ttl_s, MAX_TTL_S) if answer.addresses else DENIAL_TTL_S
        self._kept[question] = _Kept(answer.addresses, now + ttl_s)

    def fresh(self, question: Question, now: float) -> tuple[str, ...] | None:
        """None if it must be asked, and empty if there is known to be no such address."""
        kept = self._kept.get(question)
        return kept.addresses if kept and now < kept.expires_at else None

    def last_known(self, question: Question, now: float) -> tuple[str, ...]:
        """For when the servers are slow or silent: RFC 8767."""
        return self.fresh(question, now - MAX_STALE_S) or ()
