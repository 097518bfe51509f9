"""The segments of this device's video, as it gives copies of them to others who watch it."""

import math
from collections.abc import Container
from dataclasses import dataclass

from cmvsd.media.presentation import Body
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.actions import Abort, Give
from cmvsd.node.contract.events import Given
from cmvsd.node.contract.messages import MICRO, CopyOrder, Estimate, Failed, Fault, Progress
from cmvsd.node.selling.grants import PROGRESS_S, Grants
from cmvsd.node.selling.invoices import Invoices

MAX_GIVING = 2  # to one client at once: it asks for one, and the last may just be ending


@dataclass(slots=True)
class Item:
    name: int
    bodies: tuple[Body, ...]  # one for each part, keys left out
    prefixes_bytes: tuple[int, ...]  # with which each begins here; a taker adds its own
    size_bytes: int
    duration_s: float
    cost: int  # of its download, or the price of this copy of it
    downloaded: bool
    quoted: float = math.inf  # the lowest price yet, which stands
    played_at: float = math.inf

    def as_fetched(self, place: int) -> Body:
        body = self.bodies[place]
        return Body(body.data[self.prefixes_bytes[place] :], body.url)


@dataclass(frozen=True, slots=True)
class _Giving:
    price: int
    began_at: float


class Shelf:
    def __init__(
        self,
        context: Context,
        grants: Grants,
        books: Books,
        invoices: Invoices,
        penalties: Penalties,
    ) -> None:
        self._context = context
        self._grants = grants
        self._books = books
        self._invoices = invoices
        self._penalties = penalties
        self.items: dict[int, Item] = {}  # by the segment's index
        self.given_mbps = 0.0  # at which the last copy crossed
        self._giving: dict[tuple[str, int], _Giving] = {}
        self._progress_at = 0.0

    def gives_to(self, peer: Peer) -> bool:
        settings = self._context.settings
        willing = settings.sharing and settings.cooperating and settings.same_video
        return willing and not self._penalties.is_aside(peer.id)

    def price(self, cost: int, size_bytes: int, viewers: int) -> int:
        """An equal part of the download's cost, and the WiFi's."""
        wifi = self._context.settings.wifi_price_per_gb * size_bytes * MICRO / 1e9
        return cost // viewers + math.ceil(wifi)

    def quote(self, item: Item, viewers: int) -> int:
        """A copy of a copy is dearer, so that the one who downloaded it is asked first."""
        price = self.price(item.cost, item.size_bytes, viewers if item.downloaded else 1)
        item.quoted = min(item.quoted, price)
        return int(item.quoted)

    def can_afford(self, client: Peer, price: int) -> bool:
        return price <= self._grants.credit_room(client.id)

    def trim(self, buffered: Container[int], room_s: float, room_bytes: int) -> None:
        """What is played stays for viewers who start later, in the room that the buffer leaves."""
        context = self._context
        room_s -= sum(item.duration_s for item in self.items.values())
        room_bytes -= sum(item.size_bytes for item in self.items.values())
        for index, item in sorted(self.items.items()):
            if index in buffered:
                continue
            item.played_at = min(item.played_at, context.now)
            stale_at = item.played_at + context.settings.max_buffer_s
            context.wake_at(stale_at)
            if context.is_due(stale_at) or room_s < 0 or room_bytes < 0:
                del self.items[index]
                room_s, room_bytes = room_s + item.duration_s, room_bytes + item.size_bytes

    def on_order(self, client: Peer, order: CopyOrder) -> None:
        if (client.id, order.job) in self._giving or (client.id, order.job) in self._grants.open:
            return
        item = next((item for item in self.items.values() if item.name == order.name), None)
        busy = sum(to == client.id for to, _ in self._giving) >= MAX_GIVING
        if (
            item is None
            or busy
            or max(order.parts) >= len(item.bodies)
            or order.price < item.quoted
            or not (self.gives_to(client) and self.can_afford(client, order.price))
        ):
            self._context.send(client.id, Failed(order.job, Fault.REFUSED, "It gives no copy."))
            return
        if not self._giving:
            self._progress_at = self._context.now + PROGRESS_S
        self._giving[client.id, order.job] = _Giving(order.price, self._context.now)
        self._invoices.hold(client.id, order.price)
        bodies = tuple(map(item.as_fetched, dict.fromkeys(order.parts)))
        self._context.actions.append(Give(client.id, order.job, bodies))

    def cancel(self, client: str, job: int) -> None:
        if (client, job) in self._giving:
            self._context.actions.append(Abort(client, job))

    def on_given(self, event: Given) -> None:
        if (giving := self._giving.pop((event.client, event.job), None)) is None:
            return
        self._invoices.hold(event.client, -giving.price)
        if event.accepted:
            elapsed_s = max(self._context.now - giving.began_at, 1e-3)
            self.given_mbps = event.size_bytes * 8e-6 / elapsed_s
            self._books.gave(event.client, event.size_bytes)
            self._invoices.bill(event.client, giving.price, event.size_bytes)
        else:
            failed = Failed(event.job, Fault.WIFI, "The copy broke off.")
            self._context.send(event.client, failed)

    def advance(self) -> None:
        """A copy that is slow to cross may take as long again as it has."""
        context = self._context
        if not self._giving:
            return
        if context.is_due(self._progress_at):
            self._progress_at = context.now + PROGRESS_S
            for (client, job), giving in self._giving.items():
                context.send(
                    client, Progress((Estimate(job, to_ms(context.now - giving.began_at)),))
                )
        context.wake_at(self._progress_at)
