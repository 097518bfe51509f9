"""What every part of the node shares: the time, the settings, the peers and the way out."""

import math
from collections import deque

from cmvsd.errors import Notice
from cmvsd.media.ceiling import Ceiling
from cmvsd.media.checks.parts import Unpack
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.actions import Action, Send
from cmvsd.node.contract.messages import MAX_MS, Message
from cmvsd.node.contract.settings import Settings

MAX_NOTICES = 64
NOTICE_S = 30.0  # how long a warning about a single event stays up


def to_ms(seconds: float) -> int:
    """A duration as the wire carries it."""
    return round(min(max(seconds * 1000, 0), MAX_MS))


class Context:
    def __init__(self, device_id: str, settings: Settings, boot: int, unpack: Unpack) -> None:
        self.unpack = unpack
        self.id = device_id
        self.own = Peer(device_id, "this device")
        self.peers = {device_id: self.own}
        self.settings = settings
        self.ceiling = Ceiling()
        self.watching = False  # as the peers have been told
        self.now = 0.0
        self.deadline = -math.inf
        self.actions: list[Action] = []
        self.loopback: deque[Message] = deque()
        # Ids differ from boot to boot, so a late message cannot be taken for a new one.
        self._last_id = (boot * 2654435761) % 2**31
        self._notices: Recent[tuple[str, str], tuple[str, float]] = Recent(MAX_NOTICES)

    def name_of(self, peer: str) -> str:
        return self.peers[peer].name if peer in self.peers else peer

    def new_id(self) -> int:
        self._last_id += 1
        return self._last_id

    def send(self, peer: str, message: Message) -> None:
        """A device trades with itself by the same messages as with anyone else."""
        if peer == self.id:
            self.loopback.append(message)
        else:
            self.actions.append(Send(peer, message))

    def is_due(self, moment: float) -> bool:
        return moment <= self.now

    def wake_at(self, moment: float, slack_s: float = 0.0) -> None:
        """Have the node look again at this moment, if it is still to come, or up to `slack_s` late.

        With some slack, a chore is mostly done when another event wakes the node anyway.
        """
        if moment > self.now:
            self.deadline = min(self.deadline, moment + slack_s)

    def warn(self, code: str, subject: str, message: str, for_s: float = NOTICE_S) -> None:
        self._notices[code, subject] = (message, self.now + for_s)

    def withdraw(self, code: str, subject: str) -> None:
        self._notices.pop((code, subject), None)

    def notices(self) -> list[Notice]:
        return [
            Notice(code, message)
            for (code, _), (message, until) in self._notices.items()
            if self.now < until
        ]
