"""The queue of jobs that this device's uplink carries, for itself and for peers."""

import math

from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.pricing import SURPRISE
from cmvsd.node.contract.actions import Abort, Carry
from cmvsd.node.contract.events import CarryEnded, CarryProgressed
from cmvsd.node.contract.messages import (
    MAX_GRANT_BYTES,
    MICRO,
    Bill,
    Estimate,
    Failed,
    Fault,
    Progress,
)
from cmvsd.node.contract.records import Usage
from cmvsd.node.selling.grant import Grant, State
from cmvsd.node.selling.invoices import Invoices
from cmvsd.node.selling.link_estimate import LinkEstimate
from cmvsd.node.selling.meter import Meter
from cmvsd.node.selling.standing import USED_UP, StandingGrants
from cmvsd.node.selling.wifi_hop import WifiHops

PROGRESS_S = 0.55  # a client gives up on a helper after three of these are missing
PROGRESS_SLACK_S = 0.2
MAX_OVERLAP = 4  # each request goes out one round trip before the link is to be free for it
GIVE_BACK_S = 2.0  # of silence on the link, after which waiting jobs return to their clients
TIMEOUT_S = 8.0  # without a byte; by then a new connection beats TCP's backoff
ORIGIN_TIMEOUT_S = 45.0  # for an answer to a request that has arrived, as from a cold cache
UNDER_WAY_S = 0.5  # of the link's time: a receive window, and the time between two counts
RECHECK_S = 0.02  # the least time between two looks at a download that is nearly done

_LIMIT_REACHED = "Its monthly cap or plan, or this device's credit there, has no room for this."
_PLAN_SPENT = "This device's data plan has no room for this. Raise uplink.plan_mb."


class Grants:
    def __init__(self, context: Context, meter: Meter, books: Books, invoices: Invoices) -> None:
        self._context = context
        self._meter = meter
        self._books = books
        self._invoices = invoices
        self.link = LinkEstimate()
        self.up = False
        self.open: dict[tuple[str, int], Grant] = {}  # by client and job, in their order
        self.wifi = WifiHops(context, self.open.values())
        self.standing = StandingGrants(context)
        self._progress_at = 0.0

    @property
    def usable(self) -> bool:
        """The link is up, and the plan lets it take on more."""
        return self.up and not self._meter.is_spent()

    def add(self, grant: Grant) -> None:
        grant.active_at = self._context.now
        if not self.open:
            self._progress_at = self._context.now + PROGRESS_S
        self.open[grant.client, grant.job] = grant

    def backlog_s(self) -> float:
        """Until the link is free."""
        estimates = self._estimates()
        return estimates[-1][1] if estimates else 0.0

    def room_bytes(self, before: Grant | None = None) -> float:
        """What may be lent after the jobs in hand, or only after those that go `before` one."""
        cap_bytes, plan_bytes = self._meter.cap_room_bytes(), self._meter.plan_room_bytes()
        for grant in self._others(before):
            if grant.client == self._context.id:
                plan_bytes -= grant.remaining_bytes
            else:
                promised_bytes = self._claim_bytes(grant) - grant.received_bytes
                cap_bytes -= promised_bytes
                plan_bytes -= promised_bytes
        return min(cap_bytes, plan_bytes)

    def under_way(self) -> Usage:
        """Returns about how much of the running jobs will come before it can be stopped."""
        most_bytes = self.link.rate_mbps(self._context.now) * 125_000 * UNDER_WAY_S
        sizes_bytes = {True: 0, False: 0}  # by whether they are this device's own
        for grant in self.open.values():
            if grant.state is State.RUNNING:
                size_bytes = int(min(grant.remaining_bytes, most_bytes))
                sizes_bytes[grant.client == self._context.id] += size_bytes
                most_bytes -= size_bytes
        return Usage(sizes_bytes[True], sizes_bytes[False])

    def credit_room(self, client: str, before: Grant | None = None) -> float:
        """What is left of the client's credit limit, likewise."""
        limit = self._context.settings.credit_limit
        if limit is None:
            return math.inf
        owed = self._books.account(client).balance + self._invoices.outstanding(client)
        for grant in self._others(before):
            if grant.client == client:
                owed += grant.tariff.charge(self._claim_bytes(grant))
        return limit * MICRO - owed

    def on_done(self, client: str, job: int) -> None:
        if grant := self.open.get((client, job)):
            self._end(grant, State.DONE)

    def on_cancel(self, client: str, job: int) -> None:
        if grant := self.open.get((client, job)):
            self._end(grant, State.BROKEN)

    def give_back(self, client: str, reason: str) -> None:
        for grant in list(self.open.values()):
            if grant.client == client:
                self._fail(grant, Fault.REFUSED, reason)

    def on_progress(self, event: CarryProgressed) -> None:
        grant = self.open.get((event.client, event.job))
        if grant is None or grant.over:
            return
        self._count(grant, event.size_bytes, event.quiet_s)
        self.wifi.on_progress(grant, event.unsent_bytes)
        grant.state = State.WAITING if event.waiting else State.RUNNING
        # Documents that began together were each admitted on the same allowance.
        if grant.document and not self.standing.allows(grant.client, 1):
            self._fail(grant, Fault.REFUSED, USED_UP)
            return
        if event.total_bytes is None:
            return
        # Only a limit cuts a grant so short. A document's first bytes may be all that it needs.
        if event.total_bytes > grant.max_bytes and not grant.document:
            self._refuse(grant)
            return
        if event.total_bytes > SURPRISE * grant.size_bytes and not grant.document:
            self._progress_at = -math.inf
        grant.size_bytes, grant.exact = event.total_bytes, True

    def on_ended(self, event: CarryEnded) -> None:
        """Everything that was carried is charged, however the job ended."""
        grant = self.open.pop((event.client, event.job), None)
        if grant is None:
            return
        context, client = self._context, grant.client
        self._count(grant, event.size_bytes, event.quiet_s)
        self._meter.count(event.sent_bytes, own=client == context.id)
        self._meter.take_reading()
        if event.fault is not None and not grant.over:
            context.send(client, Failed(grant.job, event.fault, event.detail))
        carried_bytes = grant.received_bytes + event.sent_bytes
        if client == context.id or not carried_bytes:
            return
        self._books.gave(client, carried_bytes)
        self.standing.on_carried(grant, event.sent_bytes)
        # What was in flight beyond the grant counts towards the cap, but nobody ordered it.
        billed_bytes = min(carried_bytes, grant.max_bytes, MAX_GRANT_BYTES)
        amount = grant.tariff.charge(billed_bytes)
        if grant.document and grant.state is not State.DONE:
            # Its first bytes may be all that was wanted, and a client pays little beyond those.
            self._invoices.note(client, amount)
        else:
            self._invoices.bill(client, amount, billed_bytes)
        if grant.state is State.DONE:
            self.wifi.on_delivered(grant)
        else:
            context.send(client, Bill(grant.job, billed_bytes))

    def advance(self) -> None:
        if self.open:
            self._expire()
            self._start()
            if self._context.is_due(self._progress_at):
                self._report()
            self._context.wake_at(self._progress_at, PROGRESS_SLACK_S)
        busy = any(
            grant.state is State.RUNNING and grant.remaining_bytes and not grant.optional
            for grant in self.open.values()
        )
        self.link.set_busy(busy, self._context.now)

    def _expire(self) -> None:
        context = self._context
        silent = self.link.silent_s(context.now) >= GIVE_BACK_S
        for grant in list(self.open.values()):
            if grant.over:
                continue
            timeout_s = ORIGIN_TIMEOUT_S if grant.waiting else TIMEOUT_S
            if grant.started:
                context.wake_at(grant.active_at + timeout_s)
            if not self.up:
                self._fail(grant, Fault.LINK, "The uplink went down.")
            elif self._meter.room_bytes(own=grant.client == context.id) <= 0:
                self._refuse(grant)  # a limit was lowered, or much had to be sent twice
            elif grant.started and context.is_due(grant.active_at + timeout_s):
                remedy = "Try again later" if grant.waiting else "Check the uplink"
                detail = f"Nothing came from the origin for {timeout_s:.0f} s. {remedy}."
                self._fail(grant, Fault.LINK, detail)
            elif silent and not grant.started and not grant.document:
                self._fail(grant, Fault.REFUSED, "The uplink has fallen silent.")

    def _start(self) -> None:
        queued = [grant for grant in self.open.values() if not grant.started]
        for grant in queued:
            if grant.document:
                self._launch(grant)
        for grant in queued:
            if grant.document:
                continue
            if (wait_s := self._wait_s()) > 0:
                self._context.wake_at(self._context.now + max(wait_s, RECHECK_S))
                break
            if not self._launch(grant):
                break

    def _wait_s(self) -> float:
        """Returns how long the next request should wait, to be answered as the link falls free."""
        ahead = [
            remaining_s
            for grant, remaining_s in self._estimates()
            if grant.started and not grant.document and grant.remaining_bytes
        ]
        # Two that flow at once show that the estimate was wrong, and a third would slow both.
        if len(ahead) >= MAX_OVERLAP or sum(grant.flowing for grant in self.open.values()) > 1:
            return math.inf
        return max(ahead, default=0.0) - self.link.latency_s

    def _launch(self, grant: Grant) -> bool:
        """False while the job has to wait for the ledger."""
        own = grant.client == self._context.id
        max_bytes = self._most_own_bytes(grant) if own else self._most_lent_bytes(grant)
        if max_bytes < min(grant.size_bytes, grant.max_bytes):
            if own:
                self._meter.unmet_bytes = grant.size_bytes
            self._refuse(grant)
            return True
        if not own:
            lent = [other for other in self._others(grant) if other.client != self._context.id]
            promised_bytes = sum(other.max_bytes - other.received_bytes for other in lent)
            if not self._meter.reserve(promised_bytes + max_bytes):
                if stuck := self._meter.is_stuck():
                    self._fail(grant, Fault.REFUSED, "The ledger cannot be written.")
                return stuck
        grant.max_bytes = max_bytes
        grant.state, grant.active_at = State.RUNNING, self._context.now
        if grant.tariff.terms.k > 1:  # its client holds its requests back until it hears of this
            self._progress_at = -math.inf
        self._context.actions.append(Carry(grant.client, grant.job, grant.max_bytes))
        return True

    def _most_own_bytes(self, grant: Grant) -> int:
        in_hand_bytes = sum(other.remaining_bytes for other in self._others(grant))
        return int(max(0, min(grant.max_bytes, self._meter.plan_room_bytes() - in_hand_bytes)))

    def _most_lent_bytes(self, grant: Grant) -> int:
        max_bytes = int(max(0, min(grant.max_bytes, self.room_bytes(before=grant))))
        credit = self.credit_room(grant.client, before=grant)
        if credit < math.inf:
            return grant.tariff.largest_within(int(credit), max_bytes)
        return max_bytes

    def _refuse(self, grant: Grant) -> None:
        own = grant.client == self._context.id
        self._fail(grant, Fault.REFUSED, _PLAN_SPENT if own else _LIMIT_REACHED)

    def _report(self) -> None:
        self._progress_at = self._context.now + PROGRESS_S
        by_client: dict[str, list[Estimate]] = {}
        for grant, uplink_s in [*self._estimates(), *self._waits()]:
            wifi_s = self.wifi.crossings_s(grant.client).get(grant.job, 0.0)
            estimate = Estimate(grant.job, to_ms(max(uplink_s, wifi_s)), grant.stage)
            by_client.setdefault(grant.client, []).append(estimate)
        for client, estimates in by_client.items():
            self._context.send(client, Progress(tuple(estimates)))

    def _waits(self) -> list[tuple[Grant, float]]:
        """Each job that waits for the origin, which may take as long again as it has."""
        now = self._context.now
        seconds_per_byte = 8e-6 / self.link.rate_mbps(now)
        return [
            (grant, now - grant.active_at + grant.remaining_bytes * seconds_per_byte)
            for grant in self.open.values()
            if grant.waiting
        ]

    def _estimates(self) -> list[tuple[Grant, float]]:
        """Each job that the link has to carry, with the time until it ends."""
        now = self._context.now
        seconds_per_byte = 8e-6 / self.link.rate_mbps(now)
        silent = self.link.silent_s(now) > 0
        estimates, total_s = [], 0.0
        for grant in self.open.values():
            if grant.over or grant.waiting:
                continue
            transfer_s = grant.remaining_bytes * seconds_per_byte
            if grant.received_bytes and not total_s and not silent:
                transfer_s = max(0.0, transfer_s - (now - grant.active_at))  # since the last report
            elif not grant.received_bytes:
                asked_s = now - grant.active_at if grant.started else 0.0
                total_s = max(total_s, self.link.latency_s - asked_s)
            total_s += transfer_s
            estimates.append((grant, total_s))
        return estimates

    def _others(self, before: Grant | None) -> list[Grant]:
        return [grant for grant in self.open.values() if before is None or grant.started]

    @staticmethod
    def _claim_bytes(grant: Grant) -> int:
        return grant.max_bytes if grant.started else grant.size_bytes

    def _count(self, grant: Grant, size_bytes: int, quiet_s: float) -> None:
        increase = size_bytes - grant.received_bytes
        if increase <= 0:
            return
        now = self._context.now
        self._meter.count(increase, own=grant.client == self._context.id)
        self.standing.on_carried(grant, increase)
        waited_s = None if grant.received_bytes else now - grant.active_at
        if waited_s is not None and any(other.flowing for other in self.open.values()):
            if waited_s < self.link.latency_s:  # a longer wait may be for the one before
                self.link.on_answer(waited_s)
            waited_s = None
        self.link.on_bytes(increase, now, waited_s)
        grant.crossing.since = min(grant.crossing.since, now)
        self.link.on_lump(increase, now - grant.active_at)
        grant.received_bytes, grant.active_at = size_bytes, now - quiet_s

    def _fail(self, grant: Grant, fault: Fault, detail: str) -> None:
        if not grant.over:
            self._context.send(grant.client, Failed(grant.job, fault, detail))
            self._end(grant, State.BROKEN)

    def _end(self, grant: Grant, state: State) -> None:
        if not grant.started:
            del self.open[grant.client, grant.job]
        elif not grant.over:
            grant.state = state
            self._context.actions.append(Abort(grant.client, grant.job))
