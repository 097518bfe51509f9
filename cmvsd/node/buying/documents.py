"""Gets manifests and indexes: over the device's own link if that works, else through a peer."""

import math
from dataclasses import dataclass, field

from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Part, Role
from cmvsd.node.buying.purchases import Purchase, Purchases
from cmvsd.node.buying.suppliers import PATH_FAULTS, Suppliers
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer, upgrade_advice
from cmvsd.node.common.pricing import document_tariff
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched
from cmvsd.node.contract.events import Delivered, DocumentWanted
from cmvsd.node.contract.messages import MICRO, Errand, Failed, Fault, Feature, Terms
from cmvsd.node.selling.terms import MAX_DOCUMENT_JOBS

HEDGE_S = 2.5  # without an answer, after which another link is asked as well
PAGE_HEDGE_S = 20.0  # yt-dlp is slow on a Pi
UPGRADE_S = 5.0  # that a request waits for a helper that is new enough, where only older are known
MAX_COPIES = 3
MAX_TRIES = 5  # on one link: with the backoff, long enough for a new daemon to find its peers
MAX_COST_PER_MB = 10 * MICRO  # there is no bid to bound a document's price, so this does
_TOO_DEAR = (
    "Nothing can be fetched: this device has no working uplink, and every peer asks over "
    f"{MAX_COST_PER_MB * 1000 // MICRO:,} credits a GB. Have an owner lower sharing.price_per_gb."
)
_TOO_DEAR_S = 5.0  # outlasts the gap between heartbeats, at which it is renewed
_FINAL = (Fault.NOT_FOUND, Fault.DENIED, Fault.NOT_MEDIA, Fault.TOO_LARGE, Fault.FORBIDDEN)
_INSTEAD = {int(role): role for role in (Role.INDEX, Role.PAGE)}
_NO_RESOLVER = (
    "This device has no uplink, and no helper opens web pages for others. Have the owner of one "
    "install yt-dlp and set sharing.resolve_pages = true, or give the URL of the video itself."
)


@dataclass(slots=True)
class _Request:
    wanted: DocumentWanted
    wanted_at: float
    copies: list[Purchase] = field(default_factory=list)
    tries: dict[str, int] = field(default_factory=dict)
    asked_at: float = -math.inf
    reason: str = ""
    outdated: str = ""  # the reason, if no newer link gives one
    answered: bool = False
    own_answered: bool = False
    instead: Role | None = None  # what the URL leads to, if not to a manifest
    hedge_s: float = HEDGE_S


class Documents:
    def __init__(self, context: Context, suppliers: Suppliers, purchases: Purchases) -> None:
        self._context = context
        self._suppliers = suppliers
        self._purchases = purchases
        self.requests: dict[int, _Request] = {}

    def want(self, wanted: DocumentWanted) -> None:
        self.requests[wanted.request] = _Request(wanted, self._context.now)

    def clear(self) -> None:
        for request in list(self.requests):
            self._finish(request)

    def on_delivered(self, purchase: Purchase, event: Delivered) -> None:
        request = self._take(purchase)
        self._finish(request)
        self._context.actions.append(
            DocumentFetched(request, event.bodies[0], purchase.helper, event.cookies, event.private)
        )

    def on_failed(self, purchase: Purchase, failed: Failed) -> None:
        request = self.requests[self._take(purchase)]
        helper, own = purchase.helper, purchase.helper == self._context.id
        tries = request.tries.get(helper, 0) + 1
        final = failed.fault in _FINAL or purchase.aside  # which has no rest between tries
        request.tries[helper] = MAX_TRIES if final else tries
        link = self._context.peers.get(helper)
        asked_for_manifest = request.wanted.part.role is Role.MANIFEST
        instead = _INSTEAD.get(failed.instead) if asked_for_manifest else None
        if link and failed.fault is Fault.NOT_MEDIA and Feature.FORMATS not in link.features:
            # It says what the document is, and then a remedy that is out of date.
            what = failed.detail.partition(". ")[0].rstrip(".")
            request.outdated = f"Through {link.name}: {what}. {upgrade_advice([link])}"
        elif (
            not request.reason
            or (own and failed.fault is not Fault.REFUSED)
            or (instead and not request.own_answered)
        ):
            request.reason = self._suppliers.explain(helper, failed, request.wanted.access)
            request.instead = instead
        request.answered = failed.fault not in PATH_FAULTS
        request.own_answered |= own and request.answered
        if (own and failed.fault is Fault.TOO_LARGE) or request.instead is Role.INDEX:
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
            spent = {helper for helper, tries in request.tries.items() if tries >= MAX_TRIES}
            asked = [link for link in willing if request.wanted.link in (None, link.id)]
            able = [link for link in asked if _is_able(link, request.wanted)]
            suited = self._suited(request.wanted, able, spent)
            if spent and not (request.copies or suited):
                self._give_up(number, request.reason or request.outdated)
            elif asked and not (able or request.copies):
                if self._context.reached(request.wanted_at + UPGRADE_S):
                    page = request.wanted.part.role is Role.PAGE
                    request.answered = True
                    self._give_up(number, _NO_RESOLVER if page else upgrade_advice(asked))
            elif not request.copies or (
                len(request.copies) < MAX_COPIES
                and self._context.reached(request.asked_at + request.hedge_s)
            ):
                free = suited - {copy.helper for copy in request.copies}
                links = [link for link in usable if link.id in free and self._has_room(link)]
                if links:
                    self._ask(request, self._best(links, request.wanted.preferred))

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

    def _suited(self, wanted: DocumentWanted, willing: list[Peer], spent: set[str]) -> set[str]:
        """The links left to ask. One that lacks a header might be given some other document."""
        left = [link for link in willing if link.id not in spent and wanted.link in (None, link.id)]
        equipped = [link for link in left if not self._suppliers.lacks(link, wanted.access)]
        return {link.id for link in equipped or left}

    def _is_affordable(self, link: Peer) -> bool:
        own = link.id == self._context.id
        return own or self._suppliers.terms(link).cost_per_mb <= MAX_COST_PER_MB

    def _preference(self, link: Peer) -> tuple[bool, int, bool, bool, int, int]:
        terms, unreliable = self._suppliers.terms(link), self._suppliers.is_unreliable(link)
        return (
            unreliable,
            link.failures,
            link.id != self._context.id,
            Feature.FORMATS not in link.features,  # a URL does not tell what it leads to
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
        context, part = self._context, request.wanted.part
        terms = self._suppliers.terms(link)
        cost_per_mb, request.hedge_s = terms.cost_per_mb, self._expected_s(terms, part)
        tariff, due_at = document_tariff(cost_per_mb), context.now + request.hedge_s
        purchase = Purchase(context.new_id(), link.id, (part,), tariff, context.now, due_at)
        purchase.aside = request.wanted.aside
        request.copies.append(purchase)
        request.asked_at = context.now
        context.reached(due_at)
        self._purchases.add(purchase, (part,), MAX_DOCUMENT_BYTES)
        credentials = self._suppliers.credentials(link, request.wanted.access)
        context.send(link.id, Errand(purchase.job, part, cost_per_mb, credentials))

    def _expected_s(self, terms: Terms, part: Part) -> float:
        """A plain file's index can take a link many seconds, and a second copy would not help."""
        if part.role is Role.PAGE:
            return PAGE_HEDGE_S
        spans = (each.wanted.part.resource.byte_range for each in self.requests.values())
        size_bytes = sum(last - first for first, last in filter(None, spans))
        return HEDGE_S + (size_bytes * 8 / (terms.rate_kbps * 1000) if part.file_bytes else 0)

    def _take(self, purchase: Purchase) -> int:
        """Detach a finished job from its request, and return the request's number."""
        number = next(n for n, request in self.requests.items() if purchase in request.copies)
        self.requests[number].copies.remove(purchase)
        return number

    def _finish(self, request: int) -> None:
        for copy in self.requests.pop(request).copies:
            self._purchases.cancel(copy)


def _is_able(link: Peer, wanted: DocumentWanted) -> bool:
    """An older helper takes a role that it does not know for an offence."""
    part = wanted.part
    needs = {
        wanted.needs,
        Feature.FORMATS if part.role.extended or part.file_bytes else None,
        Feature.PAGES if part.role is Role.PAGE else None,
    }
    return all(feature is None or feature in link.features for feature in needs)
