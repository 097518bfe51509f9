"""Gets manifests and indexes: over the device's own link if that works, else through a peer."""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Part, Role
from cmvsd.node.buying.limits import OWN_LIMITS, limits_at_helper
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.suppliers import Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.pricing import document_tariff, with_overhead
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched, Fetch
from cmvsd.node.contract.events import Delivered, DocumentWanted, Failure
from cmvsd.node.contract.messages import MICRO, PATH_FAULTS, Errand, Fault, Terms
from cmvsd.node.selling.terms import MAX_DOCUMENT_JOBS

HEDGE_S = 2.5  # without an answer, after which another link is asked as well
PAGE_HEDGE_S = 20.0  # yt-dlp is slow on a Pi
MAX_ATTEMPTS = 3  # at once, on as many links
MAX_TRIES = 5  # on one link: with the backoff, long enough for a new daemon to find its peers
MAX_COST_PER_MB = 10 * MICRO  # there is no bid to bound a document's price, so this does
_TOO_DEAR = (
    "Nothing can be fetched: this device has no working uplink, and every peer asks over "
    f"{MAX_COST_PER_MB * 1000 // MICRO:,} credits a GB. Have an owner lower sharing.price_per_gb."
)
_TOO_DEAR_S = 5.0  # outlasts the gap between heartbeats, at which it is renewed
_FINAL = (Fault.NOT_FOUND, Fault.DENIED, Fault.NOT_MEDIA, Fault.TOO_LARGE, Fault.FORBIDDEN)


@dataclass(slots=True)
class _Request:
    wanted: DocumentWanted
    attempts: list[Purchase] = field(default_factory=list)  # under way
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
        self.requests: dict[int, _Request] = {}

    def want(self, wanted: DocumentWanted) -> None:
        self.requests[wanted.request] = _Request(wanted)

    def clear(self) -> None:
        for request in list(self.requests):
            self._finish(request)

    def on_delivered(self, purchase: Purchase, event: Delivered) -> None:
        request = self._take(purchase)
        self._finish(request)
        self._context.actions.append(
            DocumentFetched(request, event.bodies[0], purchase.helper, event.cookies, event.private)
        )

    def on_failed(self, purchase: Purchase, failure: Failure) -> None:
        request = self.requests[self._take(purchase)]
        helper, own = purchase.helper, purchase.helper == self._context.id
        tries = request.tries.get(helper, 0) + 1
        final = failure.fault in _FINAL or purchase.aside  # which has no rest between tries
        request.tries[helper] = MAX_TRIES if final else tries
        instead = failure.instead if request.wanted.part.role is Role.MANIFEST else None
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
        else:  # a page may be one carrier's alone, so every link is asked, but only once
            spent = MAX_TRIES - 1 if request.instead else 0
        for link in self._suppliers.willing():
            request.tries[link.id] = max(spent, request.tries.get(link.id, 0))

    def advance(self) -> None:
        if not self.requests:
            return
        willing = [link for link in self._suppliers.willing() if self._is_affordable(link)]
        if not willing and self._suppliers.willing():
            self._context.warn("no-link", "document price", _TOO_DEAR, _TOO_DEAR_S)
        usable = [link for link in willing if self._context.reached(link.resting_until)]
        usable.sort(key=self._preference)
        for number, request in list(self.requests.items()):
            left = self._links_left(request, willing)
            if left:
                self._ask_if_due(request, [link for link in usable if link.id in left])
            elif not request.attempts and any(map(request.is_spent, request.tries)):
                self._give_up(number, request.reason)

    def _ask_if_due(self, request: _Request, links: list[Peer]) -> None:
        """Ask the first link, or one more if those that were asked are overdue."""
        if len(request.attempts) >= MAX_ATTEMPTS:
            return
        if request.attempts and not self._context.reached(request.hedge_at):
            return
        asked = {attempt.helper for attempt in request.attempts}
        free = [link for link in links if link.id not in asked and self._has_room(link)]
        if free:
            self._ask(request, self._best(free, request.wanted.preferred))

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
            sum(p.helper == link.id and p.index is None for p in open_jobs) < MAX_DOCUMENT_JOBS - 2
        )

    def _ask(self, request: _Request, link: Peer) -> None:
        context, wanted = self._context, request.wanted
        parts, terms = (wanted.part,), self._suppliers.terms(link)
        tariff = document_tariff(terms.cost_per_mb)
        request.hedge_at = context.now + self._expected_s(terms, wanted.part)
        context.reached(request.hedge_at)
        job = context.new_id()
        purchase = Purchase(job, link.id, parts, tariff, context.now, request.hedge_at)
        purchase.aside = wanted.aside
        request.attempts.append(purchase)

        limits = OWN_LIMITS
        if link is not context.own:
            span = wanted.part.resource.byte_range
            size_bytes = span[1] - span[0] + 1 if span else MAX_DOCUMENT_BYTES
            limits = limits_at_helper(tariff, size_bytes, parts)
        max_bytes = min(limits.max_bytes, MAX_DOCUMENT_BYTES)
        access = self._suppliers.access(link, wanted.access)
        context.send(
            link.id, Errand(job, terms.cost_per_mb, with_overhead(max_bytes), wanted.aside)
        )
        fetch = Fetch(link.id, job, parts, access, max_bytes, limits.max_skip_bytes)
        self._purchases.add(purchase, fetch)

    def _expected_s(self, terms: Terms, part: Part) -> float:
        """A plain file's index can take a link many seconds, and a hedge would not help."""
        if part.role is Role.PAGE:
            return PAGE_HEDGE_S
        spans = (each.wanted.part.resource.byte_range for each in self.requests.values())
        size_bytes = sum(last - first for first, last in filter(None, spans))
        return HEDGE_S + (size_bytes * 8 / (terms.rate_kbps * 1000) if part.file_bytes else 0)

    def _take(self, purchase: Purchase) -> int:
        """Detach a finished job from its request, and return the request's number."""
        number = next(n for n, request in self.requests.items() if purchase in request.attempts)
        self.requests[number].attempts.remove(purchase)
        return number

    def _finish(self, request: int) -> None:
        for attempt in self.requests.pop(request).attempts:
            self._purchases.cancel(attempt)
