"""One job that this device has agreed to carry. It knows the sizes, and nothing of the content."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from cmvsd.node.common.pricing import Tariff
from cmvsd.node.contract.messages import Stage


@dataclass(slots=True)
class Crossing:
    """A job's way over the WiFi, as far as that has been timed."""

    timed_bytes: int = 0
    since: float = math.inf  # when the rest set out
    checked_at: float = -math.inf
    written_bytes: int = 0  # by then
    crossed_bytes: int = 0  # likewise
    behind: bool = False  # some that were written by the check before had yet to cross


class State(Enum):
    """A grant goes down this list. It moves both ways between RUNNING and WAITING."""

    QUEUED = auto()
    RUNNING = auto()
    WAITING = auto()  # for the origin, which leaves the link free for others
    DONE = auto()  # the client has it all
    BROKEN = auto()  # by either side


_STAGES = {State.QUEUED: Stage.QUEUED, State.RUNNING: Stage.RUNNING, State.WAITING: Stage.WAITING}


@dataclass(slots=True)
class Grant:
    client: str
    job: int
    size_bytes: int  # expected, until the client says what the origin has stated
    max_bytes: int
    tariff: Tariff
    document: bool = False  # small and holding up a start, so it does not queue
    optional: bool = False  # see `Errand`
    state: State = State.QUEUED
    received_bytes: int = 0
    exact: bool = False  # whether `size_bytes` is
    crossing: Crossing = field(default_factory=Crossing)
    active_at: float = 0.0  # when it was queued, or started, or last brought a byte

    @property
    def started(self) -> bool:
        return self.state is not State.QUEUED

    @property
    def waiting(self) -> bool:
        return self.state is State.WAITING

    @property
    def over(self) -> bool:
        """It is kept only until `CarryEnded` brings its final count."""
        return self.state in (State.DONE, State.BROKEN)

    @property
    def stage(self) -> Stage:
        return _STAGES[self.state]

    @property
    def flowing(self) -> bool:
        return bool(self.received_bytes and self.remaining_bytes and not self.waiting)

    @property
    def remaining_bytes(self) -> int:
        if self.over:
            return 0
        left = self.size_bytes - self.received_bytes
        return max(left, 0 if self.exact else self.size_bytes // 10)
