"""Whom this device fetches for, on what terms, and the documents that it fetches at cost."""

from collections import deque
from collections.abc import Callable

from cmvsd.auction.debt import Debt
from cmvsd.auction.market import Reserve
from cmvsd.media.presentation import DOCUMENT_ROLES, MAX_DOCUMENT_BYTES, MAX_SEGMENT_BYTES, Role
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.common.pricing import document_tariff, size_limit
from cmvsd.node.contract import messages
from cmvsd.node.contract.messages import MICRO, Errand, Failed, Fault, Feature, Refusal, Terms
from cmvsd.node.selling.downloads import Downloads
from cmvsd.node.selling.job import Job
from cmvsd.node.selling.meter import Meter

DOCUMENT_GUESS_BYTES = 16_000
MAX_OWN_SKIP_BYTES = 32 * 2**20  # in one job, where the origin ignores Range
MAX_DOCUMENT_JOBS = 8  # at once, for one client
REMEMBERED_DOCUMENT_JOBS = 256  # so that a repeated request is not fetched again


class TermsOfSale:
    def __init__(
        self,
        context: Context,
        downloads: Downloads,
        meter: Meter,
        penalties: Penalties,
        books: Books,
        own_need: Callable[[], Reserve],
    ) -> None:
        self._books = books
        self._context = context
        self._meter = meter
        self._downloads = downloads
        self._penalties = penalties
        self._requested: deque[tuple[str, int]] = deque(maxlen=REMEMBERED_DOCUMENT_JOBS)
        self._own_need = own_need
        self.reserve = Reserve()
        self.closing = False

    def review(self) -> None:
        """Before peers are given terms: ask this device's own video what it holds back."""
        self.reserve = self._own_need()

    def refusal(self, client: Peer) -> Refusal | None:
        settings = self._context.settings
        if not self._downloads.up or self.closing:
            return Refusal.NO_UPLINK
        if client.id == self._context.id:
            return None
        if not (settings.sharing and settings.cooperating):
            return Refusal.DISABLED
        if self._penalties.is_aside(client.id):
            return Refusal.SET_ASIDE
        if self._meter.is_stuck():
            return Refusal.NO_LEDGER
        if self._downloads.room_bytes() < max(client.unmet_bytes, 1):
            return Refusal.MONTHLY_CAP
        if settings.credit_limit is not None:
            # One bid above the whole limit must not shut out a client that owes nothing.
            needed = min(client.unmet_price, settings.credit_limit * MICRO)
            if self._downloads.credit_room(client.id) < max(needed, 1):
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
        own_mbps = self._downloads.link.rate_mbps(context.now) if self._downloads.up else 0.0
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
        taken_mbps = self._downloads.wifi.lent_mbps(bidder.id)
        desire = self._context.settings.quality_desire
        return its.weight(taken_mbps) * ours.creditors_weight(taken_mbps, desire)

    def terms(self, client: Peer, queued_s: float) -> Terms:
        """The efficient score function (eq. 19): s(r) is this device's true cost (eq. 1).

        To a peer, that includes the link time which this device's own video goes without.
        """
        settings, link, wifi = self._context.settings, self._downloads.link, self._downloads.wifi
        rate_mbps = min(link.rate_mbps(self._context.now), wifi.rate_mbps(client.id))
        queued_s = max(queued_s, wifi.backlog_s(client.id))
        price_per_gb, price_per_s = settings.price_per_gb, settings.energy_price_per_hour / 3600
        if client.id != self._context.id:
            price_per_gb += settings.wifi_price_per_gb
            price_per_s += self.reserve.rent_per_mbit * rate_mbps / self.weight(client)
        return Terms(
            k=settings.segments,
            cost_per_mb=min(round(price_per_gb * MICRO / 1000), messages.MAX_PRICE),
            cost_per_s=min(round(price_per_s * MICRO), messages.MAX_PRICE),
            rate_kbps=min(max(round(rate_mbps * 1000), 1), messages.MAX_KBPS),
            latency_ms=to_ms(link.latency_s + client.round_trip_s),
            queued_ms=to_ms(queued_s),
        )

    def on_errand(self, client: Peer, errand: Errand) -> None:
        if (client.id, errand.job) in self._requested:
            return
        self._requested.append((client.id, errand.job))
        if errand.part.role not in DOCUMENT_ROLES:
            self._penalties.set_aside(client.id, "asked for media without an award")
        if objection := self._objection(client, errand):
            self._context.send(client.id, Failed(errand.job, Fault.REFUSED, objection, 0))
            return
        tariff, span = document_tariff(errand.cost_per_mb), errand.part.resource.byte_range
        job = Job(client.id, errand.job, (errand.part,), DOCUMENT_GUESS_BYTES, tariff)
        job.document, job.credentials = True, errand.credentials
        self.accept(client, job, span[1] - span[0] + 1 if span else MAX_DOCUMENT_BYTES)

    def accept(self, client: Peer, job: Job, expected_bytes: int) -> None:
        """Queue a job with its agreed size, all of which it holds of the cap and the credit."""
        job.pays_for_skipped = Feature.TRUE_SIZES in client.features
        job.dash_only = Feature.FORMATS not in client.features
        if client is self._context.own:
            job.max_bytes, job.max_skip_bytes = MAX_SEGMENT_BYTES, MAX_OWN_SKIP_BYTES
        elif job.pays_for_skipped:
            covered_bytes = job.tariff.covered_bytes(expected_bytes, job.parts)
            job.max_bytes = max(size_limit(expected_bytes), covered_bytes)
            job.max_skip_bytes = max(expected_bytes, covered_bytes - expected_bytes)
        else:
            job.max_bytes, job.max_skip_bytes = size_limit(expected_bytes), expected_bytes
        if job.document:
            job.max_bytes = min(job.max_bytes, MAX_DOCUMENT_BYTES)
        self._downloads.add(job)

    def _objection(self, client: Peer, errand: Errand) -> str | None:
        if self.refusal(client) is not None:
            return "It does not fetch for this device now."
        allowed = client is self._context.own or self._context.settings.resolve_pages
        if errand.part.role is Role.PAGE and not allowed:
            return "It does not open web pages for others. Its owner can set sharing.resolve_pages."
        if errand.cost_per_mb < self.terms(client, 0).cost_per_mb:
            return "Its price has risen."
        jobs = self._downloads.jobs
        running = sum(job.document and job.client == client.id for job in jobs.values())
        if running >= MAX_DOCUMENT_JOBS or (client.id, errand.job) in jobs:
            return "It is fetching too many documents for this device already."
        return None
