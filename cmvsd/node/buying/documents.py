"""Gets manifests and indexes: over the device's own link if that works, else through a peer.

A large index is divided among all links. If that fails in any way, it is fetched like the others.
"""

import math
from dataclasses import dataclass, field

from cmvsd.errors import Notice
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Part, Role
from cmvsd.node.buying.divided import LOTS_AT_ONCE, Divided, divide, errand_bytes
from cmvsd.node.buying.lots.draft import Claim
from cmvsd.node.buying.lots.overdue import Overdue
from cmvsd.node.buying.lots.purchase import Purchase
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import document_tariff, with_overhead
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched
from cmvsd.node.contract.credentials import host_of
from cmvsd.node.contract.events import Delivered, DeliveryFailed, DocumentWanted, Failure
from cmvsd.node.contract.messages import MICRO, PATH_FAULTS, Errand, Fault, Terms
from cmvsd.node.selling.terms import MAX_DOCUMENT_JOBS

HEDGE_S = 2.5  # without an answer, after which another link is asked as well
PAGE_HEDGE_S = 20.0  # yt-dlp is slow on a Pi
SLOW_ORIGIN_S = 10.0  # after which the owner is told; a cold cache may rightly take longer
MAX_ATTEMPTS = 3  # at once, on as many links
MAX_TRIES = 5  # on one link: with the backoff, long enough for a new daemon to find its peers
MAX_COST_PER_MB = 10 * MICRO  # there is no bid to bound a document's price, so this does
_TOO_DEAR = (
    "Nothing can be fetched: this device has no working uplink, and every peer asks over "
    f"{MAX_COST_PER_MB * 1000 // MICRO:,} credits a GB. Have an owner lower sharing.price_per_gb."
)
_TOO_DEAR_S = 5.0  # outlasts the gap between heartbeats, at which it is renewed
_SLOW_ORIGIN = (
    "{} took the request, but has not answered it. cmvsd goes on waiting, as a server can be "
    "slow to wake. Check the address, or try another link."
)
_FINAL = (Fault.NOT_FOUND, Fault.DENIED, Fault.NOT_MEDIA, Fault.TOO_LARGE, Fault.FORBIDDEN)


@dataclass(slots=True)
class _Request:
    wanted: DocumentWanted
    wanted_at: float
    divided: Divided | None
    attempts: list[Purchase] = field(default_factory=list)  # under way, or just cancelled
    tries: dict[str, int] = field(default_factory=dict)  # that failed, by link
    hedge_at: float = -math.inf  # when another link is asked as well
    reason: str = ""
    answered: bool = False
    own_answered: bool = False
    instead: Role | None = None  # what the URL leads to, if not to a manifest

    def is_spent(self, link: str) -> bool:
        return self.tries.get(link, 0) >= MAX_TRIES


class Documents:
    def __init__(self, context: Context, suppliers: Suppliers, purchases: Purchases) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self._overdue = Overdue(context, suppliers, purchases)
        self.requests: dict[int, _Request] = {}

    def want(self, wanted: DocumentWanted) -> None:
        self.requests[wanted.request] = _Request(
            wanted, self._context.now, divide(wanted) if len(self._suppliers.usable()) > 1 else None
        )

    def withdraw(self, request: int) -> None:
        if request in self.requests:
            self._finish(request)

    def notices(self) -> list[Notice]:
        """Names an origin that has taken a request, and has said nothing since."""
        for request in self.requests.values():
            is_overdue = self._context.now - request.wanted_at >= SLOW_ORIGIN_S
            is_page = request.wanted.part.role is Role.PAGE  # yt-dlp's pauses look the same
            if is_overdue and not is_page and any(each.waiting for each in request.attempts):
                host = host_of(request.wanted.part.resource.urls[0])
                return [Notice("origin-slow", _SLOW_ORIGIN.format(host))]
        return []

    def on_delivered(self, purchase: Purchase, event: Delivered) -> None:
        if purchase.claims:
            self._gather(purchase, event)
        elif (number := self._take(purchase)) is not None:
            self._finish(number)
            self._context.actions.append(
                DocumentFetched(
                    number, event.bodies[0], purchase.helper, event.cookies, event.private
                )
            )

    def on_broken(self, purchase: Purchase, event: DeliveryFailed) -> None:
        """The network has ended a job that failed, or was cancelled."""
        if purchase.claims:
            self._gather(purchase, event)

    def on_failed(self, purchase: Purchase, failure: Failure) -> None:
        if purchase.claims:
            self._on_range_failed(purchase, failure)
            return
        number = self._take(purchase)
        if number is None:
            return
        request = self.requests[number]
        helper, own = purchase.helper, purchase.helper == self._context.id
        tries = request.tries.get(helper, 0) + 1
        final = failure.fault in _FINAL or purchase.aside  # which has no rest between tries
        request.tries[helper] = MAX_TRIES if final else tries
        is_named_url = request.wanted.part.role in (Role.MANIFEST, Role.PAGE)
        instead = failure.instead if is_named_url else None
        if (
            not request.reason
            or (own and failure.fault is not Fault.REFUSED)
            or (instead and not request.own_answered)
        ):
            request.reason = self._suppliers.explain(helper, failure)
            request.instead = instead
        request.answered = failure.fault not in PATH_FAULTS
        request.own_answered |= own and request.answered
        if (own and failure.fault is Fault.TOO_LARGE) or request.instead is Role.INDEX:
            spent = MAX_TRIES  # it is the same on any link
        elif request.instead and failure.fault in _FINAL:
            spent = MAX_TRIES - 1  # a page may be one carrier's alone, so each link is asked once
        else:
            spent = 0
        for link in self._suppliers.willing():
            request.tries[link.id] = max(spent, request.tries.get(link.id, 0))

    def advance(self) -> None:
        if not self.requests:
            return
        willing = [link for link in self._suppliers.willing() if self._is_affordable(link)]
        if not willing and self._suppliers.willing():
            self._context.warn("no-link", "document price", _TOO_DEAR, _TOO_DEAR_S)
        for link in willing:
            self._context.wake_at(link.resting_until)
        usable = [link for link in willing if self._context.is_due(link.resting_until)]
        usable.sort(key=self._preference)
        self._take_back_overdue(usable)
        for number, request in list(self.requests.items()):
            left = self._links_left(request, willing)
            if request.divided:
                self._divide(request, request.divided, [x for x in usable if x.id in left])
            if request.divided:
                continue
            if left:
                self._ask_if_due(request, [link for link in usable if link.id in left])
                self._context.wake_at(request.hedge_at)
            elif not request.attempts and any(map(request.is_spent, request.tries)):
                self._give_up(number, request.reason)

    def _gather(self, purchase: Purchase, event: Delivered | DeliveryFailed) -> None:
        same_edition = self._purchases.gather(purchase, event.bodies, event.extents)
        number = self._take(purchase)
        if number is None or (divided := self.requests[number].divided) is None:
            return
        if isinstance(event, Delivered):
            divided.cookies += event.cookies
        if not same_edition:
            self._stop_dividing(self.requests[number])
        elif divided.ranges.complete:
            try:
                body = divided.body(self._context)
            except MediaError:
                self._stop_dividing(self.requests[number])
                return
            self._finish(number)
            fetched = DocumentFetched(number, body, purchase.helper, divided.cookies)
            self._context.actions.append(fetched)

    def _on_range_failed(self, purchase: Purchase, failure: Failure) -> None:
        for request in self.requests.values():
            if request.divided and purchase in request.attempts:
                request.divided.left_out.add(purchase.helper)
                if failure.fault is Fault.NO_RANGES:
                    self._stop_dividing(request)

    def _stop_dividing(self, request: _Request) -> None:
        for attempt in request.attempts:
            self._purchases.cancel(attempt)
        request.divided, request.attempts = None, []

    def _ask_if_due(self, request: _Request, links: list[Peer]) -> None:
        """Ask the first link, or one more if those that were asked are overdue."""
        if len(request.attempts) >= MAX_ATTEMPTS:
            return
        if request.attempts and not self._context.is_due(request.hedge_at):
            return
        asked = {attempt.helper for attempt in request.attempts}
        free = [link for link in links if link.id not in asked and self._has_room(link)]
        if not free:
            return
        link, part = self._best(free, request.wanted.preferred), request.wanted.part
        span = part.resource.byte_range
        size_bytes = span[1] - span[0] + 1 if span else MAX_DOCUMENT_BYTES
        request.hedge_at = self._context.now + self._expected_s(self._suppliers.terms(link), part)
        self._ask(request, link, self._context.new_id(), size_bytes, request.hedge_at)

    def _divide(self, request: _Request, divided: Divided, links: list[Peer]) -> None:
        """Keep each link busy with ranges, the fastest first, until all are ordered."""
        offers = {x.id: self._suppliers.offer(x) for x in links if x.id not in divided.left_out}
        if not offers and not request.attempts:
            request.divided = None
        pool_mbps = sum(offer.rate_mbps for offer in offers.values())
        for name in sorted(offers, key=lambda name: -offers[name].rate_mbps) * LOTS_AT_ONCE:
            link, offer = self._context.peers[name], offers[name]
            busy = sum(lot.helper == name for lot in self._lots()) >= LOTS_AT_ONCE
            if busy or not (divided.ranges.unordered_bytes and self._has_room(link)):
                continue
            everything = (each.divided for each in self.requests.values() if each.divided)
            left_bytes = sum(each.ranges.unordered_bytes for each in everything)
            if size_bytes := errand_bytes(offer, left_bytes, pool_mbps):
                job = self._context.new_id()
                claim = Claim(divided.ranges, *divided.ranges.claim(job, size_bytes))
                takes_s = offer.latency_s + LOTS_AT_ONCE * offer.transfer_s(claim.size_bytes)
                self._ask(request, link, job, claim.size_bytes, self._context.now + takes_s, claim)

    def _lots(self) -> list[Purchase]:
        """Returns the ranges of documents that are under way."""
        return [each for each in self._purchases.open.values() if each.claims and not each.draft]

    def _take_back_overdue(self, links: list[Peer]) -> None:
        lots = [(lot, 0.0) for lot in self._lots()]
        self._overdue.take_back(lots, lambda: {x.id: self._suppliers.offer(x) for x in links})

    def _best(self, links: list[Peer], preferred: str | None) -> Peer:
        """Another helper may reach another cache, with an older copy of a live manifest."""
        if links[0].id == self._context.id:
            return links[0]
        return next((x for x in links if x.id == preferred and not x.failures), links[0])

    def _give_up(self, number: int, reason: str) -> None:
        request = self.requests[number]
        self._finish(number)
        self._context.actions.append(
            DocumentFailed(number, reason, request.answered, request.instead)
        )

    def _links_left(self, request: _Request, willing: list[Peer]) -> set[str]:
        """One that goes without the owner's login may get another document, so it comes last."""
        wanted = request.wanted
        url = wanted.part.resource.urls[0]
        allowed = (link for link in willing if wanted.link in (None, link.id))
        left = [link for link in allowed if not request.is_spent(link.id)]
        trusted = [x for x in left if not self._suppliers.access(x, wanted.access).withholds(url)]
        return {link.id for link in trusted or left}

    def _is_affordable(self, link: Peer) -> bool:
        own = link.id == self._context.id
        return own or self._suppliers.terms(link).cost_per_mb <= MAX_COST_PER_MB

    def _preference(self, link: Peer) -> tuple[bool, int, bool, int, int]:
        terms, unreliable = self._suppliers.terms(link), self._suppliers.is_unreliable(link)
        return (
            unreliable,
            link.failures,
            link.id != self._context.id,
            terms.cost_per_mb,
            -terms.rate_kbps,
        )

    def _has_room(self, link: Peer) -> bool:
        """Stays under the helper's limit, which also counts jobs that are just ending."""
        open_jobs = self._purchases.open.values()
        return (
            sum(p.helper == link.id and p.draft is None for p in open_jobs) < MAX_DOCUMENT_JOBS - 2
        )

    def _ask(
        self,
        request: _Request,
        link: Peer,
        job: int,
        size_bytes: int,
        due_at: float,
        *claims: Claim,
    ) -> None:
        context, wanted, terms = self._context, request.wanted, self._suppliers.terms(link)
        purchase = Purchase(
            job,
            link.id,
            (wanted.part,),
            document_tariff(terms.cost_per_mb),
            ordered_at=context.now,
            starts_at=context.now + terms.latency_ms / 1000,
            promised_at=due_at,
            claims=claims,
            aside=wanted.aside,
            size_bytes=size_bytes,
        )
        request.attempts.append(purchase)
        access = self._suppliers.access(link, wanted.access)
        max_bytes = self._purchases.fetch(purchase, access, MAX_DOCUMENT_BYTES)
        context.send(
            link.id, Errand(job, terms.cost_per_mb, with_overhead(max_bytes), wanted.aside)
        )

    def _expected_s(self, terms: Terms, part: Part) -> float:
        """A plain file's index can take a link many seconds, and a hedge would not help."""
        if part.role is Role.PAGE:
            return PAGE_HEDGE_S
        spans = (each.wanted.part.resource.byte_range for each in self.requests.values())
        size_bytes = sum(last - first for first, last in filter(None, spans))
        return HEDGE_S + (size_bytes * 8 / (terms.rate_kbps * 1000) if part.file_bytes else 0)

    def _take(self, purchase: Purchase) -> int | None:
        """Detach a job from its request. Returns the request's number, if that is still open."""
        for number, request in self.requests.items():
            if purchase in request.attempts:
                request.attempts.remove(purchase)
                return number
        return None

    def _finish(self, request: int) -> None:
        for attempt in self.requests.pop(request).attempts:
            self._purchases.cancel(attempt)
