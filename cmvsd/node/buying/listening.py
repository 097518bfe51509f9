"""Keeps a source that cannot be fetched in ranges flowing over one link, and moves it if need be.

Its one answer draws on a series of leases. Each is an errand for a few seconds of it, and is paid
for when it is used up. So a viewer that has enough orders none, and spends nothing.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from cmvsd.media.presentation import LoadedSegment, Role, Segment, Track
from cmvsd.node.buying.documents import MAX_COST_PER_MB
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import backoff_s
from cmvsd.node.common.pricing import document_tariff
from cmvsd.node.contract.actions import Enqueue, Forget, Share, StreamBytes
from cmvsd.node.contract.events import Appetite, Failure, StreamClosed, Streamed, StreamWanted
from cmvsd.node.contract.messages import PATH_FAULTS, Errand, Fault

LEASE_S = 3.0
FIRST_LEASE_BYTES = 48 * 2**10  # with room for handshakes and redirects
MIN_LEASE_BYTES, MAX_LEASE_BYTES = 16 * 2**10, 4 * 2**20
# A silent link is left for another. The wait doubles each time, as some origins send in bursts.
FIRST_SILENCE_S, LONGEST_SILENCE_S = 4.0, 32.0
MAX_REFUSALS = 5  # by the origin, through one link
MAX_LATER_REFUSALS = 16  # once it has answered; they take 80 s, in which a station can restart
STEADY_S = 10.0  # an answer that lasted this long is asked for again at once

_SILENT = Failure(Fault.LINK, "The stream has fallen silent. Check the uplink.")


@dataclass(slots=True)
class _Connection:
    link: Peer
    job: int  # of its first lease, by which the network knows it
    began_at: float
    active_at: float  # when it last brought bytes, or was given the means to
    leases: deque[Purchase] = field(default_factory=deque)  # the first is in use
    lease_bytes: int = FIRST_LEASE_BYTES  # of the latest
    brought_bytes: int = 0  # since a lease was last used up
    price: int = 0  # of the leases that were used up before those bytes were handed over
    answered: bool = False


class Listening:
    def __init__(
        self, context: Context, suppliers: Suppliers, purchases: Purchases, wanted: StreamWanted
    ) -> None:
        self.wanted = wanted
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._connection: _Connection | None = None
        self._brief_answers = 0  # in a row
        self._max_refusals = MAX_REFUSALS
        self._silence_s = FIRST_SILENCE_S
        self._refusals: Counter[str] = Counter()  # in a row, by link
        self._reason = ""
        self._retry_at = -math.inf
        self._paid_leases = 0

    @property
    def lacks_link(self) -> bool:
        return self.wanted.appetite is Appetite.MORE and self._connection is None

    def on_streamed(self, event: Streamed) -> None:
        if (connection := self._connection) and connection.job == event.job:
            connection.answered, connection.active_at = True, self._context.now
            connection.brought_bytes += len(event.data)
            self._refusals.clear()
            self._max_refusals = MAX_LATER_REFUSALS
            self._context.actions.append(
                StreamBytes(event.job, event.data, event.file_bytes, event.station)
            )

    def on_closed(self, event: StreamClosed) -> None:
        if (connection := self._connection) and connection.job == event.job:
            self.hang_up()
            if self._context.now - connection.began_at >= STEADY_S:
                self._brief_answers = 0
            self._retry_at = self._context.now + backoff_s(self._brief_answers)
            self._brief_answers += 1
            if event.whole:
                self._context.actions.append(StreamBytes(event.job, b""))

    def on_spent(self, lease: Purchase, price: int) -> None:
        if (connection := self._connection) and lease in connection.leases:
            connection.leases.remove(lease)
            connection.price += price
            if connection.brought_bytes:
                self._account(connection)

    def on_failed(self, lease: Purchase, failure: Failure) -> None:
        connection = self._connection
        if connection is None or lease not in connection.leases:
            return
        if failure.fault not in PATH_FAULTS:
            self._reason = self._suppliers.explain(lease.helper, failure)
            self._retry_at = self._context.now + backoff_s(self._refusals[lease.helper])
            self._refusals[lease.helper] += 1
        self.hang_up()

    def hang_up(self) -> None:
        if connection := self._connection:
            self._connection = None
            for lease in connection.leases:
                self._purchases.cancel(lease)
            self._context.actions.append(Forget(connection.job))
            self._account(connection)

    def advance(self) -> str | None:
        """Returns why the stream cannot go on, if it cannot."""
        if self.wanted.appetite is Appetite.NONE:
            self.hang_up()
        if self._connection:
            self._leave_if_silent(self._connection)
        if self.lacks_link:
            willing = self._suppliers.willing()
            if willing and all(self._refusals[link.id] >= self._max_refusals for link in willing):
                return self._reason or "The server refuses this stream. Check the URL."
            self._connect()
        elif self._connection and self.wanted.appetite is Appetite.MORE:
            self._renew_if_due(self._connection)
        return None

    def _links(self) -> list[Peer]:
        """Returns those that could carry it, the best first."""
        terms, own = self._suppliers.terms, self._context.own
        links = [
            link
            for link in self._suppliers.usable()
            if self._refusals[link.id] < self._max_refusals
            and (link is own or terms(link).cost_per_mb <= MAX_COST_PER_MB)
        ]

        def preference(link: Peer) -> tuple[int, bool, int, int]:
            setbacks = link.failures + self._refusals[link.id]
            return setbacks, link is not own, terms(link).cost_per_mb, -terms(link).rate_kbps

        return sorted(links, key=preference)

    def _connect(self) -> None:
        context = self._context
        for moment in (self._retry_at, *(x.resting_until for x in self._suppliers.willing())):
            context.wake_at(moment)
        if context.is_due(self._retry_at) and (links := self._links()):
            self._connection = _Connection(links[0], context.new_id(), context.now, context.now)
            self._lease(self._connection, self._connection.job)

    def _renew_if_due(self, connection: _Connection) -> None:
        """The next lease is ordered when the present one is half used."""
        leases = connection.leases
        if leases and (len(leases) > 1 or connection.brought_bytes < connection.lease_bytes / 2):
            return
        size_bytes = round(self.wanted.bitrate_mbps * LEASE_S * 125_000)
        size_bytes = size_bytes or 2 * connection.lease_bytes
        connection.lease_bytes = min(max(size_bytes, MIN_LEASE_BYTES), MAX_LEASE_BYTES)
        if not leases:
            connection.active_at = self._context.now
        self._lease(connection, self._context.new_id())

    def _lease(self, connection: _Connection, job: int) -> None:
        context, link = self._context, connection.link
        cost_per_mb = self._suppliers.terms(link).cost_per_mb
        lease = Purchase(
            job,
            link.id,
            (self.wanted.part,),
            document_tariff(cost_per_mb),
            ordered_at=context.now,
            starts_at=context.now,
            promised_at=context.now + LONGEST_SILENCE_S,
            size_bytes=connection.lease_bytes,
        )
        connection.leases.append(lease)
        access = self._suppliers.access(link, self.wanted.access)
        self._purchases.lease(lease, access, None if job == connection.job else connection.job)
        # The origin's pace says nothing of the link's rate, so the errand is marked as optional.
        context.send(link.id, Errand(job, cost_per_mb, connection.lease_bytes, optional=True))

    def _leave_if_silent(self, connection: _Connection) -> None:
        if not connection.leases:
            return
        has_choice = any(link is not connection.link for link in self._links())
        patience_s = self._silence_s if has_choice and connection.answered else LONGEST_SILENCE_S
        self._context.wake_at(connection.active_at + patience_s)
        if self._context.is_due(connection.active_at + patience_s):
            self._silence_s = min(2 * self._silence_s, LONGEST_SILENCE_S)
            self._purchases.fail(connection.leases[0], _SILENT)
            self.hang_up()

    def _account(self, connection: _Connection) -> None:
        """What a lease has brought goes into the status as a segment whose bytes went ahead."""
        size_bytes, price = connection.brought_bytes, connection.price
        connection.brought_bytes = connection.price = 0
        if not (size_bytes or price):
            return
        mbps = self.wanted.bitrate_mbps
        duration_s = size_bytes * 8e-6 / mbps if mbps else 0.0
        segment = Segment(self._paid_leases, 0.0, duration_s, (Track(mbps),), (size_bytes,))
        self._paid_leases += 1
        loaded = LoadedSegment(segment, 0, ((Role.STREAM, b""),))
        self._context.actions.append(
            Enqueue(loaded, (Share(connection.link.id, size_bytes, price),))
        )
