"""The queue of jobs on this device's own uplink, for itself and for peers."""

import math

from cmvsd.media.presentation import MAX_SEGMENT_BYTES, Role
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.pricing import SURPRISE
from cmvsd.node.contract.actions import Abort, Fetch
from cmvsd.node.contract.events import FetchEnded, FetchProgressed
from cmvsd.node.contract.messages import MICRO, Estimate, Failed, Fault, Progress
from cmvsd.node.selling.invoices import Invoices
from cmvsd.node.selling.job import Job
from cmvsd.node.selling.link_estimate import LinkEstimate
from cmvsd.node.selling.meter import Meter
from cmvsd.node.selling.wifi_hop import WifiHops

PROGRESS_S = 0.55  # a client gives up on a helper after three of these are missing
PROGRESS_SLACK_S = 0.2
MAX_OVERLAP = 4  # each request goes out one round trip before the link is to be free for it
GIVE_BACK_S = 2.0  # of silence on the link, after which waiting jobs return to their clients
TIMEOUT_S = 8.0  # without a byte; by then a new connection beats TCP's backoff
ORIGIN_TIMEOUT_S = 45.0  # for an answer to a request that has arrived, as from a cold cache
RECHECK_S = 0.02  # the least time between two looks at a download that is nearly done


class Downloads:
    def __init__(self, context: Context, meter: Meter, books: Books, invoices: Invoices) -> None:
        self._context = context
        self._meter = meter
        self._books = books
        self._invoices = invoices
        self.link = LinkEstimate()
        self.up = False
        self.jobs: dict[tuple[str, int], Job] = {}  # in the order of their download
        self.wifi = WifiHops(context, self.jobs.values())
        self._progress_at = 0.0

    def add(self, job: Job) -> None:
        job.active_at = self._context.now
        if not self.jobs:
            self._progress_at = self._context.now + PROGRESS_S
        self.jobs[job.client, job.id] = job

    def backlog_s(self) -> float:
        """Until the link is free."""
        estimates = self._estimates()
        return estimates[-1][1] if estimates else 0.0

    def room_bytes(self, before: Job | None = None) -> float:
        """Of the monthly cap, after the jobs in hand (or only those that go `before` one)."""
        room = self._meter.room_bytes()
        if room < math.inf:
            room -= sum(
                self._claim_bytes(job) - job.received_bytes
                for job in self._others(before)
                if job.client != self._context.id
            )
        return room

    def credit_room(self, client: str, before: Job | None = None) -> float:
        """Of the client's credit limit, likewise."""
        limit = self._context.settings.credit_limit
        if limit is None:
            return math.inf
        owed = self._books.account(client).balance + self._invoices.outstanding(client)
        for job in self._others(before):
            if job.client == client:
                owed += job.tariff.charge(self._claim_bytes(job))
        return limit * MICRO - owed

    def cancel(self, client: str, job_id: int) -> None:
        if job := self.jobs.get((client, job_id)):
            self._drop(job)
        elif client != self._context.id:
            self._invoices.void(client, job_id)

    def give_back(self, client: str, reason: str) -> None:
        for job in list(self.jobs.values()):
            if job.client == client:
                self._fail(job, Fault.REFUSED, reason)

    def on_progress(self, event: FetchProgressed) -> None:
        if job := self.jobs.get((event.client, event.job)):
            self._count(job, event.size_bytes)
            self.wifi.on_progress(job, event.unsent_bytes)
            job.waiting = event.waiting
            if event.total_bytes is not None:
                if event.total_bytes > SURPRISE * job.size_bytes and not job.document:
                    self._progress_at = -math.inf
                job.size_bytes, job.exact = event.total_bytes, True

    def on_ended(self, event: FetchEnded) -> None:
        job = self.jobs.pop((event.client, event.job), None)
        if job is None:
            return
        self._count(job, event.size_bytes)
        self._meter.take_reading()
        if event.fault is not None and not job.aborted:
            retry_ms, instead = to_ms(event.retry_s), int(event.instead or 0)
            failed = Failed(job.id, event.fault, event.detail[:400], retry_ms, instead)
            self._context.send(job.client, failed)
        if job.client == self._context.id:
            return
        self._books.gave(job.client, job.received_bytes)
        if event.fault is None and not job.aborted:
            self.wifi.on_delivered(job, event.payload_bytes)
            skipped_bytes = event.skipped_bytes if job.pays_for_skipped else 0
            amount = job.tariff.charge(event.payload_bytes + skipped_bytes)
            self._invoices.bill(job.client, job.id, amount, job.received_bytes)
        else:
            self._invoices.waste(job.client, job.received_bytes)

    def advance(self) -> None:
        if self.jobs:
            self._expire()
            self._start()
            self._report()
        # Subtitles are too small to tell the link's rate, and may be on a host that is down.
        running = (j for j in self.jobs.values() if j.running and j.parts[0].role != Role.SUBTITLES)
        busy = any(job.remaining_bytes and not job.waiting for job in running)
        self.link.set_busy(busy, self._context.now)

    def _expire(self) -> None:
        context = self._context
        silent = self.link.silent_s(context.now) >= GIVE_BACK_S
        for job in list(self.jobs.values()):
            if job.aborted:
                continue
            timeout_s = ORIGIN_TIMEOUT_S if job.waiting else TIMEOUT_S
            if not self.up:
                self._fail(job, Fault.LINK, "The uplink went down.")
            elif job.running and context.reached(job.active_at + timeout_s):
                remedy = "Try again later" if job.waiting else "Check the uplink"
                detail = f"Nothing came from the origin for {timeout_s:.0f} s. {remedy}."
                self._fail(job, Fault.LINK, detail)
            elif silent and not job.running and not job.document:
                self._fail(job, Fault.REFUSED, "The uplink has fallen silent.")

    def _start(self) -> None:
        waiting = [job for job in self.jobs.values() if not job.running]
        for job in waiting:
            if job.document:
                self._launch(job)
        for job in waiting:
            if not job.document and not (self._link_is_free() and self._launch(job)):
                break

    def _link_is_free(self) -> bool:
        ahead = [
            remaining_s
            for job, remaining_s in self._estimates()
            if job.running and not job.document and job.remaining_bytes
        ]
        # Two that flow at once show that the estimate was wrong, and a third would slow both.
        if len(ahead) >= MAX_OVERLAP or sum(job.flowing for job in self.jobs.values()) > 1:
            return False
        wait_s = max(ahead, default=0.0) - self.link.latency_s
        return wait_s <= 0 or self._context.reached(self._context.now + max(wait_s, RECHECK_S))

    def _launch(self, job: Job) -> bool:
        """False while the job has to wait for the ledger."""
        if job.client != self._context.id:
            max_bytes = int(min(job.max_bytes, self.room_bytes(before=job)))
            credit = self.credit_room(job.client, before=job)
            if credit < math.inf:
                max_bytes = job.tariff.largest_within(int(credit), max(max_bytes, 0))
            if max_bytes < min(job.size_bytes, job.max_bytes) * 0.9:
                self._fail(job, Fault.REFUSED, "The monthly cap or the credit limit is reached.")
                return True
            lent = [other for other in self._others(job) if other.client != self._context.id]
            if not self._meter.reserve(
                sum(j.max_bytes - j.received_bytes for j in lent) + max_bytes
            ):
                if stuck := self._meter.is_stuck():
                    self._fail(job, Fault.REFUSED, "The ledger cannot be written.")
                return stuck
            job.max_bytes = max_bytes
        job.running, job.active_at = True, self._context.now
        self._context.actions.append(
            Fetch(
                job.client,
                job.id,
                job.parts,
                job.max_bytes,
                job.max_skip_bytes,
                job.credentials,
                job.dash_only,
            )
        )
        return True

    def _report(self) -> None:
        if not self._context.reached(self._progress_at, PROGRESS_SLACK_S):
            return
        self._progress_at = self._context.now + PROGRESS_S
        self._context.reached(self._progress_at, PROGRESS_SLACK_S)
        by_client: dict[str, list[Estimate]] = {}
        for job, remaining_s in [*self._estimates(), *self._waits()]:
            size_bytes = min(job.size_bytes, MAX_SEGMENT_BYTES) if job.exact else 0
            remaining_s = max(remaining_s, self.wifi.crossings_s(job.client).get(job.id, 0.0))
            estimate = Estimate(job.id, to_ms(remaining_s), size_bytes, job.waiting)
            by_client.setdefault(job.client, []).append(estimate)
        for client, estimates in by_client.items():
            self._context.send(client, Progress(tuple(estimates)))

    def _waits(self) -> list[tuple[Job, float]]:
        """Each job that waits for the origin, which may take as long again as it has."""
        now = self._context.now
        seconds_per_byte = 8e-6 / self.link.rate_mbps(now)
        return [
            (job, now - job.active_at + job.remaining_bytes * seconds_per_byte)
            for job in self.jobs.values()
            if job.waiting and not job.aborted
        ]

    def _estimates(self) -> list[tuple[Job, float]]:
        """Each job that the link has to carry, with the time until it ends."""
        now = self._context.now
        seconds_per_byte = 8e-6 / self.link.rate_mbps(now)
        silent = self.link.silent_s(now) > 0
        estimates, total_s = [], 0.0
        for job in self.jobs.values():
            if job.aborted or job.waiting:
                continue
            transfer_s = job.remaining_bytes * seconds_per_byte
            if job.running and job.received_bytes and not total_s and not silent:
                transfer_s = max(0.0, transfer_s - (now - job.active_at))  # since the last report
            elif not job.received_bytes:
                asked_s = now - job.active_at if job.running else 0.0
                total_s = max(total_s, self.link.latency_s - asked_s)
            total_s += transfer_s
            estimates.append((job, total_s))
        return estimates

    def _others(self, before: Job | None) -> list[Job]:
        return [job for job in self.jobs.values() if before is None or job.running]

    @staticmethod
    def _claim_bytes(job: Job) -> int:
        return job.max_bytes if job.running else job.size_bytes

    def _count(self, job: Job, size_bytes: int) -> None:
        if (increase := size_bytes - job.received_bytes) > 0:
            now = self._context.now
            self._meter.count(increase, own=job.client == self._context.id)
            waited_s = None if job.received_bytes else now - job.active_at
            if waited_s is not None and any(other.flowing for other in self.jobs.values()):
                if waited_s < self.link.latency_s:  # a longer wait may be for the one before
                    self.link.on_answer(waited_s)
                waited_s = None
            self.link.on_bytes(increase, now, waited_s)
            job.crossing.since = min(job.crossing.since, now)
            self.link.on_lump(increase, now - job.active_at)
            job.received_bytes, job.active_at = size_bytes, now

    def _fail(self, job: Job, fault: Fault, detail: str) -> None:
        if not job.aborted:
            self._context.send(job.client, Failed(job.id, fault, detail, 0))
            self._drop(job)

    def _drop(self, job: Job) -> None:
        if not job.running:
            del self.jobs[job.client, job.id]
        elif not job.aborted:
            job.aborted = True  # it stays until `FetchEnded` brings its final count
            self._context.actions.append(Abort(job.client, job.id))
