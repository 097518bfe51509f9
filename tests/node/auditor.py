"""Checks a simulated group's promises against what its links really moved."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.records import Account
from cmvsd.sim.link import Download
from tests.node.order import OrderCheck
from tests.node.simulated import pieces_in

_ENDINGS = (events.Delivered, events.DeliveryFailed)


@dataclass
class Award:
    terms: messages.Terms
    row: messages.BidRow
    damage: int
    jobs: dict = field(default_factory=dict)  # by lot

    @property
    def size_bytes(self):
        return sum(lot.size_bytes for lot in self.row.lots)


@dataclass
class Job:
    """What a client ordered of a peer, and what came of it."""

    client: str
    helper: str
    max_bytes: int = 0
    terms: messages.Terms | None = None  # None for a copy
    premium: int = 0  # the most that it may cost beyond its bytes, unless it is sold by the megabit
    award: Award | None = None
    named_bytes: int = 0  # in the bid
    boot: int | None = None  # of the helper, when it took the job on
    granted_bytes: int = 0
    download: Download | None = None
    given_bytes: int = 0
    paid: int = 0
    paid_bytes: int = 0

    @property
    def carried_bytes(self):
        return round(self.download.size_bytes) if self.download else 0

    @property
    def url(self):
        return self.download.parts[0].resource.urls[0] if self.download else ""

    def cost(self, size_bytes):
        return self.terms.cost(size_bytes) if self.terms else 0

    def worth(self, size_bytes):
        """Returns the most that so many of its bytes were sold for."""
        if self.award and self.terms.by_megabit:
            return self.cost(size_bytes) + self.award.damage * size_bytes / self.award.size_bytes
        return self.cost(size_bytes) + self.premium if size_bytes else 0


class Auditor:
    """Sees every event, action and download, and believes none of the node's own bookkeeping."""

    def __init__(self, world):
        self.peer_segments = self.copies = 0
        self.paid_at = 0.0  # when anybody last paid
        self.live = set()  # the viewers of live streams
        self.skipped = defaultdict(set)
        self.rejoined = defaultdict(set)
        self.refreshes = Counter()
        self.order = OrderCheck(world)
        self._world = world
        self._terms = {}  # by bidder, helper and auction
        self._bids = {}  # likewise
        self._awards = {}  # likewise
        self._jobs = {}  # by client and job
        self._trade = defaultdict(list)  # the same jobs, by client and helper
        self._downloads = defaultdict(list)  # by link, its owner's included
        self._accounts = defaultdict(dict)  # by device and peer, as last recorded
        self._earned_at_start = {}  # by helper and client, as a crash left it on disk
        self._enqueued = set()  # players, each with an index
        self._bringers = defaultdict(list)  # each a link and its job, by client and piece
        self._after_actions = []  # checks that wait for an event's `Record`, which comes last
        self._event = None  # that a device is handling
        world.event_observers.append(self._on_event)
        world.action_observers.append(self._on_action)

    def on_download(self, device, download):
        """Takes note of a request that this device's link has begun to serve."""
        self._downloads[device.id].append(download)
        if download.client != device.id:
            job = self._jobs[download.key]
            assert (job.helper, job.boot) == (device.id, device.boot), "it carried with no grant"
            assert job.download is None, "a job was carried twice"
            job.download = download

    def on_restart(self, device):
        """A crash loses all that was not on disk, and the invoices too."""
        self._accounts[device.id] = {account.peer: account for account in device.stored.accounts}
        for account in device.stored.accounts:
            self._earned_at_start[device.id, account.peer] = account.earned

    def close(self):
        """Makes the checks that hold once every job is over and every receipt has come."""
        self._check_last_event()
        devices, now = self._world.devices, self._world.clock.now
        accounts = {}
        for device in devices.values():
            accounts |= {(device.id, a.peer): a for a in device.node.report(now).accounts}
            if device.uplink:
                moved_bytes = device.uplink.fetched_bytes
                seen_bytes = sum(download.size_bytes for download in self._downloads[device.id])
                assert abs(moved_bytes - seen_bytes) < 1, "it carried without an order"
                self._check_cap(device)
        for (client, helper), account in accounts.items():
            theirs = accounts.get((helper, client), Account(client))
            assert account.balance == -theirs.balance, f"{client} and {helper} disagree"
            assert account.paid == theirs.earned, f"{client} and {helper} disagree"
            jobs = self._trade[client, helper]
            moved_bytes = sum(job.carried_bytes + job.given_bytes for job in jobs)
            assert account.bytes_taken <= moved_bytes, "it paid for bytes that no link carried"
            assert theirs.bytes_given <= moved_bytes, "it claims bytes that no link carried"
            assert account.paid <= sum(job.paid for job in jobs), "it paid for no job"

    def _check_last_event(self):
        while self._after_actions:
            self._after_actions.pop()()

    def _on_event(self, device, event):
        self._check_last_event()
        self._event = event
        self.order.on_event(device, event)
        if isinstance(event, _ENDINGS):
            self._on_ended(device, event)
        if isinstance(event, events.CarryEnded) and event.client != device.id:
            job = self._jobs[event.client, event.job]
            assert job.carried_bytes <= job.granted_bytes, "it carried more than it granted"
            self._check_cap(device)
            self._check_credit(device, event.client)

    def _on_action(self, device, action):
        match action:
            case actions.Send(peer, message):
                self._on_send(device, peer, message)
            case actions.Fetch():
                self.order.on_fetch(device, action)
            case actions.Forget(job):
                self.order.on_cancel(device, job)
            case actions.Carry(client, job, max_bytes) if client != device.id:
                taken = self._take_on(device, client, job)
                assert taken.terms, "it carried without an order"
                assert taken.boot is None, "a job was granted twice"
                assert max_bytes <= taken.max_bytes, "it granted more than was ordered"
                taken.boot, taken.granted_bytes = device.boot, max_bytes
            case actions.Give(client, job, bodies):
                taken = self._take_on(device, client, job)
                assert not taken.terms, "it gave a copy without an order"
                taken.boot = device.boot
                taken.given_bytes += sum(int(body.url.rpartition("/")[2]) for body in bodies)
            case actions.Enqueue():
                self._on_enqueue(device, action)
            case actions.Record(_, accounts):
                for account in accounts:
                    self._on_account(device, account)
            case actions.Rejoin(index):
                self.rejoined[device.id].add(index)
            case actions.Refresh(None):
                self.refreshes[device.id] += 1
            case actions.VideoFailed(reason):
                raise AssertionError(f"{device.id} failed, though a link could play it. {reason}")

    def _take_on(self, device, client, number):
        assert device.settings.sharing, "it served a peer with sharing off"
        job = self._jobs.get((client, number))
        assert job, "it served a peer without an order"
        assert job.helper == device.id, "it served a peer without an order"
        return job

    def _on_send(self, device, peer, message):
        match message:
            case messages.Announce(auction, terms):
                self._terms[peer, device.id, auction] = terms
            case messages.Bid(auction, rows):
                self._bids[device.id, peer, auction] = rows
            case messages.Result(auction, count, damage) if count:
                key = peer, device.id, auction
                self._awards[key] = Award(self._terms[key], self._bids[key][count - 1], damage)
            case messages.Order(auction, lot, number, max_bytes):
                self.order.on_order(device, number)
                award = self._awards[device.id, peer, auction]
                assert lot not in award.jobs, "a lot was ordered twice"
                lots = award.row.lots
                premium, named_bytes = award.damage // len(lots), lots[lot].size_bytes
                job = Job(device.id, peer, max_bytes, award.terms, premium, award, named_bytes)
                award.jobs[lot] = job
                self._open(number, job)
            case messages.Errand(number, cost_per_mb, max_bytes):
                at_cost = messages.Terms(1, cost_per_mb, 0, 1, 0, 0)
                self._open(number, Job(device.id, peer, max_bytes, at_cost))
            case messages.CopyOrder(number, _, _, price):
                self._open(number, Job(device.id, peer, premium=price))
            case messages.Receipt(paid):
                on_disk = {account.peer: account.paid for account in device.stored.accounts}
                assert paid <= on_disk.get(peer, 0), "a receipt went out before it was on disk"

    def _open(self, number, job):
        self._jobs[job.client, number] = job
        self._trade[job.client, job.helper].append(job)

    def _on_account(self, device, account):
        before = self._accounts[device.id].get(account.peer, Account(account.peer))
        self._accounts[device.id][account.peer] = account
        amount, size_bytes = account.paid - before.paid, account.bytes_taken - before.bytes_taken
        if amount or size_bytes:
            job = self._job_at_hand(device)
            assert job, "it paid for no job"
            assert job.helper == account.peer, "it paid another than the job's helper"
            self.paid_at = self._world.clock.now
            job.paid += amount
            job.paid_bytes += size_bytes
            self._check_payment(job)
        if (limit := device.settings.credit_limit) is not None:
            # Receipts still come for the invoices that a crash lost.
            jobs = self._trade[account.peer, device.id]
            earlier = sum(job.paid for job in jobs if job.boot != device.boot)
            forgotten = max(0, earlier - self._earned_at_start.get((device.id, account.peer), 0))
            allowed = limit * messages.MICRO + forgotten
            assert account.balance <= allowed, "the credit limit is passed"

    def _job_at_hand(self, device):
        match self._event:
            case events.Delivered(job) | events.DeliveryFailed(job):
                return self._jobs.get((device.id, job))
            case events.Heard(_, messages.Bill(job)):
                return self._jobs.get((device.id, job))
        return None

    def _check_payment(self, job):
        moved_bytes = job.carried_bytes + job.given_bytes
        assert job.paid_bytes <= moved_bytes, "it paid for bytes that no link carried"
        if job.award and job.terms.by_megabit:
            row = job.award.row
            rounding = 2 * len(row.lots)  # each lot's cost is two terms, both rounded down
            most = (row.price + rounding) * job.paid_bytes / job.award.size_bytes
            assert job.paid <= most, "a price exceeds its bid"
        elif job.award:
            lots = job.award.jobs.values()
            beyond = sum(max(0, x.cost(x.paid_bytes) - x.cost(x.named_bytes)) for x in lots)
            paid = sum(lot.paid for lot in lots)
            assert paid <= job.award.row.price + beyond, "a price exceeds its bid"
        assert job.paid <= job.worth(job.paid_bytes), (
            "it paid more money than the bytes were sold for"
        )
        assert job.paid >= job.cost(job.paid_bytes), "it paid less than the bytes cost"
        if not job.terms:
            assert isinstance(self._event, events.Delivered), "it paid for a copy that never came"

    def _check_cap(self, device):
        if (cap_mb := device.settings.monthly_cap_mb) is not None:
            lent = (each for each in self._downloads[device.id] if each.client != device.id)
            lent_bytes = int(sum(download.size_bytes for download in lent))
            assert lent_bytes <= cap_mb * 1e6, f"{device.id} overran its cap"

    def _check_credit(self, device, client):
        """The limit counts all that was carried, whether or not the client has paid for it."""
        if (limit := device.settings.credit_limit) is None:
            return
        jobs = (job for job in self._trade[client, device.id] if job.boot == device.boot)
        carried = sum(job.cost(job.carried_bytes) for job in jobs)
        repaid = self._accounts[device.id].get(client, Account(client)).paid
        owed = self._earned_at_start.get((device.id, client), 0) + carried - repaid
        assert not carried or owed <= limit * messages.MICRO, "the credit limit is passed"

    def _on_ended(self, device, event):
        """Takes note of the pieces that a job has brought, and of what it has cost so far."""
        job = self._jobs.get((device.id, event.job))
        link = job.helper if job else device.id
        for body in event.bodies:
            for piece in pieces_in(body.data):
                self._bringers[device.id, piece].append((link, job))
        if job is None:
            return

        def check_paid():
            assert job.paid_bytes >= event.carried_bytes, "a lot was not paid for in full"

        if job.terms or isinstance(event, events.Delivered):
            self._after_actions.append(check_paid)

    def _on_enqueue(self, device, action):
        loaded, ended = action.loaded, self._event
        index = loaded.segment.index
        if device.id in self.live and not action.size_bytes:
            self.skipped[device.id].add(index)
            return
        assert isinstance(ended, _ENDINGS), "a segment was enqueued that had not come"
        assert f"/{index}-{loaded.level}/" in ended.bodies[0].url
        assert (device.player, index) not in self._enqueued, "a segment was enqueued twice"
        self._enqueued.add((device.player, index))

        ((_, data),) = loaded.pieces
        pieces = pieces_in(data)
        size_bytes = device.player.video.sizes_bytes[index][loaded.level]
        for piece in pieces:
            self._check_source(device, piece, f"{index}-{loaded.level}", size_bytes)
        _check_cover(pieces, size_bytes)
        assert action.size_bytes == size_bytes, "the shares do not add up"
        sizes_bytes = [share.size_bytes for share in action.shares]
        assert sizes_bytes == sorted(sizes_bytes, reverse=True), "the largest share is not first"
        assert len({share.link for share in action.shares}) == len(action.shares)

        last = self._jobs.get((device.id, ended.job))
        assert action.shared == bool(last and last.terms is None)
        if action.shared:
            assert action.shares == (actions.Share(last.helper, size_bytes, last.premium),)
            self.copies += 1
        else:
            for share in action.shares:
                self._after_actions.append(partial(self._check_share, device, share, pieces))
        self.peer_segments += any(share.link != device.id for share in action.shares)

    def _check_source(self, device, piece, name, size_bytes):
        token, *named = piece.url.split("/")[3:]
        assert named == [name, str(size_bytes)], "it plays another video's bytes"
        url = device.player.video.url
        signers = [url] if url else self._world.devices
        assert token.partition("@")[0] in signers, "it plays another video's bytes"
        assert self._bringers[device.id, piece], "it plays bytes that never came"

    def _check_share(self, device, share, pieces):
        """A link is credited only with what it brought, and with what it was paid."""
        brought_bytes, least_price = 0, 0
        for piece in set(pieces):
            bringers = self._bringers[device.id, piece]
            if any(link == share.link for link, _ in bringers):
                brought_bytes += piece.stop - piece.start
            link, job = bringers[0]
            if len(bringers) == 1 and job and link == share.link:
                least_price += job.cost(piece.stop - piece.start)
        assert share.size_bytes <= brought_bytes, "a share names bytes that its link did not bring"
        assert share.price >= least_price, "a share costs more than it says"

        name = pieces[0].url.split("/")[4]
        jobs = self._trade[device.id, share.link]
        paid = sum(job.paid for job in jobs if f"/{name}/" in job.url)
        assert share.price <= paid, "a share names a price that was not paid"


def _check_cover(pieces, size_bytes):
    """Pieces may overlap, as when a lot was hedged, but they leave no gap."""
    assert len({piece.edition for piece in pieces}) == 1, "it joined two editions"
    reached = 0
    for piece in pieces:
        assert piece.start <= reached, "a segment has a gap"
        reached = max(reached, piece.stop)
    assert reached == size_bytes, "a segment is not whole"
