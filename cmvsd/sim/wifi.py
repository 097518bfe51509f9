"""Who is in range of whom, who is connected, and how long a message takes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

from cmvsd.node.contract.events import Event, Heard, PeerJoined, PeerLeft
from cmvsd.node.contract.messages import Message
from cmvsd.sim.clock import Clock

LATENCY_S = 0.005  # one way
RATE_MBPS = 20.0  # at which segments can reach one viewer, from all its helpers together
DIAL_S = 1.0  # to find a peer that has come into range, or to dial it again

# Given the sender, the receiver and a message: the delay of each copy that arrives.
Delays = Callable[[str, str, Message], Sequence[float]]


class Station(Protocol):
    id: str
    boot: int
    running: bool

    def handle(self, event: Event) -> None: ...


class Wifi:
    """Leaving range is silent, as it really is: only missing heartbeats give it away."""

    def __init__(self, clock: Clock) -> None:
        self.latency_s = LATENCY_S
        self.rate_mbps = RATE_MBPS
        self.delays: Delays | None = None  # to lose, delay or repeat messages
        self._clock = clock
        self._stations: dict[str, Station] = {}
        self._range: dict[str, dict[str, None]] = {}  # ordered sets, so that a seed replays
        self._open: dict[tuple[str, str], object] = {}  # each end's view of its connection

    def attach(self, station: Station) -> None:
        self._stations[station.id] = station
        self._range[station.id] = {}

    def meet(self, a: str, b: str, *, dial_s: float = DIAL_S) -> None:
        """Bring two devices into range."""
        self._range[a][b] = self._range[b][a] = None
        self._clock.after(dial_s, partial(self._dial, a, b))

    def part(self, a: str, b: str) -> None:
        """Take two devices out of range."""
        self._range[a].pop(b, None)
        self._range[b].pop(a, None)

    def reaches(self, a: str, b: str) -> bool:
        return b in self._range[a] and self._stations[b].running

    def send(self, sender: str, receiver: str, message: Message) -> None:
        connection = self._open.get((sender, receiver))
        if connection is None or receiver not in self._range[sender]:
            return
        arrive = partial(self._arrive, connection, sender, receiver, message)
        for delay_s in self.delays(sender, receiver, message) if self.delays else [self.latency_s]:
            self._clock.after(delay_s, arrive)

    def disconnect(self, a: str, b: str) -> None:
        """`a` closes its end."""
        if connection := self._open.pop((a, b), None):
            self._clock.after(self.latency_s, partial(self._closed, connection, a, b))
        self._clock.after(DIAL_S, partial(self._dial, a, b))

    def reset(self, a: str) -> None:
        """`a` has crashed or started, and remembers no connection."""
        for b in self._stations:
            self._open.pop((a, b), None)
        for b in self._range[a]:
            self._clock.after(DIAL_S, partial(self._dial, a, b))

    def _dial(self, a: str, b: str) -> None:
        connection = self._open.get((a, b))
        if connection and connection is self._open.get((b, a)):
            return
        if self.reaches(a, b) and self.reaches(b, a):
            self._open[a, b] = self._open[b, a] = object()
            self._stations[a].handle(PeerJoined(b, b, self._stations[b].boot))
            self._stations[b].handle(PeerJoined(a, a, self._stations[a].boot))

    def _arrive(self, connection: object, sender: str, receiver: str, message: Message) -> None:
        if self._open.get((receiver, sender)) is connection:
            self._stations[receiver].handle(Heard(sender, message))

    def _closed(self, connection: object, a: str, b: str) -> None:
        if self.reaches(a, b) and self._open.get((b, a)) is connection:
            del self._open[b, a]
            self._stations[b].handle(PeerLeft(a))
