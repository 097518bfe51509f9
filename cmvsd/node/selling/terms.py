"""Whom this device carries for, on what terms, and the documents that it carries at cost."""

import math
from collections import deque
from collections.abc import Callable

from cmvsd.auction.debt import Debt
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import document_tariff, with_overhead
from cmvsd.node.contract import messages
from cmvsd.node.contract.messages import MICRO, Errand, Failed, Fault, Refusal, Terms
from cmvsd.node.selling.grant import Grant
from cmvsd.node.selling.grants import Grants
from cmvsd.node.selling.meter import Meter
from cmvsd.node.selling.standing import USED_UP

DOCUMENT_GUESS_BYTES = 16_000
MAX_DOCUMENT_JOBS = 8  # at once, for one client
REMEMBERED_DOCUMENT_JOBS = 256  # so that a repeated request is not fetched again


class TermsOfSale:
    def __init__(
        self,
        context: Context,
        grants: Grants,
        meter: Meter,
        penalties: Penalties,
        books: Books,
        spare_s: Callable[[], float],
    ) -> None:
        self._books = books
        self._context = context
        self._meter = meter
        self._grants = grants
        self._penalties = penalties
        self._requested: deque[tuple[str, int]] = deque(maxlen=REMEMBERED_DOCUMENT_JOBS)
        self._ask_spare_s = spare_s
        self.spare_s = math.inf  # of the link's time, which this device's own picture does not need
        self.closing = False

    def review(self) -> None:
        """Before peers are given terms: ask this device's own video what it holds back."""
        self.spare_s = self._ask_spare_s()

    def refusal(self, client: Peer) -> Refusal | None:
        settings = self._context.settings
        if not self._grants.up or self.closing:
            return Refusal.NO_UPLINK
        if self._meter.is_spent():
            return Refusal.MONTHLY_CAP
        if client.id == self._context.id:
            return None
        if not (settings.sharing and settings.cooperating):
            return Refusal.DISABLED
        if self._penalties.is_aside(client.id):
            return Refusal.SET_ASIDE
        if self._meter.is_stuck():
            return Refusal.NO_LEDGER
        if self._grants.room_bytes() < max(client.unmet_bytes, 1):
            return Refusal.MONTHLY_CAP
        if settings.credit_limit is not None:
            # One bid above the whole limit must not shut out a client that owes nothing.
            needed = min(client.unmet_price, settings.credit_limit * MICRO)
            if self._grants.credit_room(client.id) < max(needed, 1):
                return Refusal.CREDIT_LIMIT
        return None

    def has_turned_away(self, client: str) -> bool:
        """Whether even the jobs in hand must stop. Under the limits, those have their room."""
        settings = self._context.settings
        return self.closing or (
            client != self._context.id
            and (
                not (settings.sharing and settings.cooperating) or self._penalties.is_aside(client)
            )
        )

    def debts(self, peer: Peer) -> tuple[Debt, Debt]:
        """The peer's to this device, and the other way round. The paper knows none."""
        context, settings = self._context, self._context.settings
        paper = settings.valuation == "paper"
        owed = 0.0 if paper else self._books.account(peer.id).balance / MICRO
        own_mbps = self._grants.link.rate_mbps(context.now) if self._grants.usable else 0.0
        # A link that is not on offer is taken to be as good as this one.
        hidden_mbps = 0.0 if peer.refusal is Refusal.NO_UPLINK else own_mbps
        its_mbps = peer.terms.rate_kbps / 1000 if peer.terms else hidden_mbps
        it_shares, shares = peer.refusal is not Refusal.DISABLED, settings.sharing or not own_mbps
        viewers = context.watching + sum(each.watching for each in context.peers.values())
        return (
            Debt(owed, it_shares, its_mbps, own_mbps, viewers),
            Debt(-owed, shares, own_mbps, its_mbps, viewers),
        )

    def weight(self, bidder: Peer) -> float:
        """It does not depend on the bid at hand, so each auction stays truthful."""
        its, ours = self.debts(bidder)
        taken_mbps = self._grants.wifi.lent_mbps(bidder.id)
        desire = self._context.settings.quality_desire
        return its.weight(taken_mbps) * ours.creditors_weight(taken_mbps, desire)

    def terms(self, client: Peer, queued_s: float) -> Terms:
        """The efficient score function (eq. 19): s(r) is this device's true cost (eq. 1)."""
        settings, link, wifi = self._context.settings, self._grants.link, self._grants.wifi
        rate_mbps = min(link.rate_mbps(self._context.now), wifi.rate_mbps(client.id))
        queued_s = max(queued_s, wifi.backlog_s(client.id))
        price_per_gb, price_per_s = settings.price_per_gb, settings.energy_price_per_hour / 3600
        turn_s = math.inf
        if client.id != self._context.id:
            price_per_gb += settings.wifi_price_per_gb
            turn_s = self.spare_s - queued_s
        return Terms(
            k=settings.segments,
            cost_per_mb=min(round(price_per_gb * MICRO / 1000), messages.MAX_PRICE),
            cost_per_s=min(round(price_per_s * MICRO), messages.MAX_PRICE),
            rate_kbps=min(max(round(rate_mbps * 1000), 1), messages.MAX_KBPS),
            latency_ms=to_ms(link.latency_s + client.round_trip_s),
            queued_ms=to_ms(queued_s),
            turn_ms=to_ms(turn_s / settings.segments),
            by_megabit=settings.valuation != "paper",
        )

    def on_errand(self, client: Peer, errand: Errand) -> None:
        if (client.id, errand.job) in self._requested:
            return
        self._requested.append((client.id, errand.job))
        max_bytes = min(errand.max_bytes, with_overhead(MAX_DOCUMENT_BYTES))
        if objection := self._objection(client, errand, max_bytes):
            self._context.send(client.id, Failed(errand.job, Fault.REFUSED, objection))
            return
        tariff = document_tariff(errand.cost_per_mb)
        grant = Grant(client.id, errand.job, DOCUMENT_GUESS_BYTES, max_bytes, tariff)
        grant.document, grant.optional = True, errand.optional
        self._grants.add(grant)

    def _objection(self, client: Peer, errand: Errand, max_bytes: int) -> str | None:
        if self.refusal(client) is not None:
            return "It does not fetch for this device now."
        if errand.cost_per_mb < self.terms(client, 0).cost_per_mb:
            return "Its price has risen."
        grants = self._grants.open
        documents = (each for each in grants.values() if each.document and not each.over)
        running = sum(each.client == client.id for each in documents)
        if running >= MAX_DOCUMENT_JOBS or (client.id, errand.job) in grants:
            return "It is fetching too many documents for this device already."
        if not self._grants.standing.allows(client.id, max_bytes):
            return USED_UP
        return None
