"""One download that this device has agreed to make."""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import Part
from cmvsd.node.common.pricing import Tariff
from cmvsd.node.contract.credentials import Credentials


@dataclass(slots=True)
class Crossing:
    """A job's way over the WiFi, as far as that has been timed."""

    timed_bytes: int = 0
    since: float = math.inf  # when the rest set out
    checked_at: float = -math.inf
    written_bytes: int = 0  # by then
    crossed_bytes: int = 0  # likewise
    behind: bool = False  # some that were written by the check before had yet to cross


@dataclass(slots=True)
class Job:
    client: str
    id: int
    parts: tuple[Part, ...]
    size_bytes: int  # expected, until the origin states it
    tariff: Tariff
    credentials: Credentials | None = None
    max_bytes: int = 0
    max_skip_bytes: int = 0
    pays_for_skipped: bool = False
    dash_only: bool = False  # see `Fetch`
    document: bool = False  # small and holding up a start, so it does not queue
    received_bytes: int = 0
    exact: bool = False
    running: bool = False
    waiting: bool = False  # for the origin, which leaves the link free for others
    aborted: bool = False
    crossing: Crossing = field(default_factory=Crossing)
    active_at: float = 0.0  # when it was queued, or started, or last brought a byte

    @property
    def flowing(self) -> bool:
        return bool(self.received_bytes and self.remaining_bytes and not self.waiting)

    @property
    def remaining_bytes(self) -> int:
        if self.aborted:
            return 0
        left = self.size_bytes - self.received_bytes
        return max(left, 0 if self.exact else self.size_bytes // 10)
