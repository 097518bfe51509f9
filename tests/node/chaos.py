"""Random groups under random faults, with every promise checked as they run.

python -m tests.node.chaos 10000         # seeds 0 to 9999, on all cores
python -m tests.node.chaos --seed 1234   # replay one
"""

import argparse
import itertools
import math
import multiprocessing
import sys
import traceback
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.records import Usage
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import Video, signature_of, size_of, sized_part
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace

FAULTS_END_S = 16.0
LIMIT_S = 400.0
RECEIPTS_S = 13.0  # a batched write, and one repeat
SLOWEST_MBPS = 0.5  # of a link, once its trace has settled
LADDER_MBPS = (0.3, 0.8, 2.0)


@dataclass(frozen=True)
class Origin:
    """Of one viewer's video."""

    served: frozenset  # the links that it does not refuse
    bound: bool  # a URL works only on the link that it was signed for
    lifetime_s: float
    refusal: Fault
    cold_s: float  # before the second segment
    broadcast: Broadcast | None = None
    late_s: float = 0.0  # after a live segment is listed, in which it is not there
    missing: int | None = None  # a live segment that never is

    def answer(self, link, part, now):
        if link not in self.served:
            return Answer(refusal=self.refusal)
        if part.role is Role.MANIFEST:
            return Answer()
        signed_for, signed_at = signature_of(part)
        if now - signed_at > self.lifetime_s or (self.bound and signed_for != link):
            return Answer(refusal=self.refusal)
        if self.broadcast:
            index = int(part.resource.urls[0].split("/")[4].partition("-")[0])
            assert index < self.broadcast.edge(now), "a segment was asked for before it was listed"
            oldest = self.broadcast.edge(now) - 2 * self.broadcast.listed
            if index == self.missing or not oldest <= index < self.broadcast.edge(
                now - self.late_s
            ):
                return Answer(refusal=Fault.NOT_FOUND)
        return Answer(self.cold_s if "/1-" in part.resource.urls[0] else 0)


class Auditor:
    """Sees every event and action, and believes none of the node's own bookkeeping."""

    def __init__(self, world):
        self.lent_bytes = Counter()
        self.peer_segments = self.copies = 0
        self.live = set()  # the viewers of live streams
        self.skipped = defaultdict(set)
        self.rejoined = defaultdict(set)
        self.refreshes = Counter()
        self._bids = {}  # (bidder, helper, auction): rows
        self._left = {}  # (bidder, helper, auction): what is left of the winning row's price
        self._jobs = {}  # (client, job): (helper, auction, most that an errand may cost)
        self._copy_prices = {}  # (client, job)
        self._paid_for = set()  # (player, index)
        self._fetched = set()  # (helper, client, job)
        self._owed = Counter()  # (client, helper): the price of all that was delivered
        self._forgotten = Counter()  # (client, helper)
        self._names = world.devices
        self._delivered = None
        world.event_observers.append(self._on_event)
        world.action_observers.append(self._on_action)

    def _on_event(self, device, event):
        match event:
            case events.FetchEnded(client, _, size_bytes) if client != device.id:
                self.lend(device, size_bytes)
            case events.Delivered(job) if (device.id, job) in self._jobs:
                helper, _, errand_price = self._jobs[device.id, job]
                self._owed[device.id, helper] += errand_price
        self._delivered = event if isinstance(event, events.Delivered) else None

    def lend(self, device, size_bytes):
        self.lent_bytes[device.id] += size_bytes
        if (cap_mb := device.settings.monthly_cap_mb) is not None:
            assert self.lent_bytes[device.id] <= cap_mb * 1e6, f"{device.id} overran its cap"

    def _on_action(self, device, action):
        match action:
            case actions.Send(peer, message):
                self._on_send(device, peer, message)
            case actions.Fetch(client, job) if client != device.id:
                assert device.settings.sharing, "it fetched with sharing off"
                assert self._jobs[client, job][0] == device.id, "it fetched without an order"
                assert (device.id, device.boot, client, job) not in self._fetched, "fetched twice"
                self._fetched.add((device.id, device.boot, client, job))
            case actions.Give(client, job):
                assert device.settings.sharing, "it gave a copy with sharing off"
                assert self._jobs[client, job][0] == device.id, "it gave a copy without an order"
            case actions.Enqueue():
                self._on_enqueue(device, action)
            case actions.Record(_, accounts):
                for account in accounts:
                    owed = self._owed[device.id, account.peer]
                    assert account.paid <= owed, "it paid for what was not delivered"
                    if (limit := device.settings.credit_limit) is not None:
                        allowed = limit * messages.MICRO + self._forgotten[account.peer, device.id]
                        assert account.balance <= allowed, "the credit limit is passed"
            case actions.Rejoin(index):
                self.rejoined[device.id].add(index)
            case actions.Refresh(None):
                self.refreshes[device.id] += 1
            case actions.VideoFailed(reason):
                raise AssertionError(f"{device.id} failed, though a link could play it. {reason}")

    def forget_invoices(self, helper, stored):
        """A crash loses the invoices whose receipts were not on disk, and those still come."""
        earned = {account.peer: account.earned for account in stored.accounts}
        for client, creditor in list(self._owed):
            if creditor == helper:
                self._forgotten[client, helper] = self._owed[client, helper] - earned.get(client, 0)

    def _on_send(self, device, peer, message):
        match message:
            case messages.Bid(auction, rows):
                self._bids[device.id, peer, auction] = rows
            case messages.Result(auction, count) if count:
                self._left[peer, device.id, auction] = self._bids[peer, device.id, auction][
                    count - 1
                ].price
            case messages.Order(auction, _, job):
                self._jobs[device.id, job] = (peer, auction, 0)
            case messages.CopyOrder(job, _, _, price):
                self._jobs[device.id, job] = (peer, None, 0)
                self._copy_prices[device.id, job] = price
            case messages.Errand(job, part, cost_per_mb):
                self._jobs[device.id, job] = (peer, None, cost_per_mb * size_of(part) // 10**6)
            case messages.Receipt(paid):
                on_disk = {account.peer: account.paid for account in device.stored.accounts}
                assert paid <= on_disk[peer], "a receipt went out before it was on disk"

    def _on_enqueue(self, device, action):
        loaded, delivered = action.loaded, self._delivered
        if device.id in self.live and not action.size_bytes:
            self.skipped[device.id].add(loaded.segment.index)
            return
        assert delivered, "a segment was enqueued that had not arrived"
        assert f"/{loaded.segment.index}-{loaded.level}/" in delivered.bodies[0].url
        video, index = device.player.video, loaded.segment.index
        ((_, data),) = loaded.pieces  # the virtual origin sends a URL as its content
        token, name, size_bytes = data.decode().split("/")[3:]
        right = (f"{index}-{loaded.level}", video.sizes_bytes[index][loaded.level])
        assert (name, int(size_bytes)) == right, "it plays another video's bytes"
        signers = [video.url] if video.url else self._names
        assert token.partition("@")[0] in signers, "it plays another video's bytes"
        assert (device.player, index) not in self._paid_for, "a segment was paid for twice"
        self._paid_for.add((device.player, index))
        if action.helper == device.id:
            assert action.price == 0
            return
        helper, auction, _ = self._jobs[device.id, delivered.job]
        assert helper == action.helper
        if action.shared:
            assert action.price == self._copy_prices[device.id, delivered.job]
            self.copies += 1
        else:
            self._left[device.id, helper, auction] -= action.price
            assert self._left[device.id, helper, auction] >= 0, "a price exceeds its bid"
        self._owed[device.id, helper] += action.price
        self.peer_segments += 1


class Chaos:
    def __init__(self, seed):
        self.world = world = World(seed)
        self.random = random = world.random
        self.auditor = Auditor(world)
        self.videos = {}
        self._origins = {}
        count = min(random.randint(2, 12), random.randint(2, 14))
        # One device can always carry everybody, or finishing could not be demanded.
        world.add("d0", Link.steady(1.0 + count * 0.6), Settings(segments=random.randint(1, 4)))
        for number in range(1, count):
            world.add(f"d{number}", self._link(), self._settings())
        world.gather()
        for device in world.devices.values():
            if device.id == "d1" or random.random() < 0.6:
                segment_s = random.choice([1.0, 2.0, 4.0])
                length = round(random.uniform(8, 20) / segment_s)
                self.videos[device.id] = self._video(segment_s, length)
                self._origins[device.id] = self._origin(device)
                world.clock.at(random.uniform(0, 4), partial(self._play, device))
        world.origin = self._answer
        self._plan_faults()
        self._go_live(Random(seed))
        self._share(Random(-seed - 1))

    def run(self):
        world = self.world
        world.run(FAULTS_END_S + 2)
        finished = world.play_out(LIMIT_S) or world.play_out(LIMIT_S + self._grace_s())
        assert finished, "playback did not finish"
        for name, video in self.videos.items():
            played = [arrival.index for arrival in world.devices[name].player.played]
            if name in self.auditor.live:
                self._check_live(name, played)
            else:
                assert played == list(range(len(video)))
        world.run(world.clock.now + RECEIPTS_S)
        balances = {
            (device.id, account.peer): account.balance
            for device in world.devices.values()
            for account in device.node.report(world.clock.now).accounts
        }
        for (a, b), balance in balances.items():
            assert balance == -balances.get((b, a), 0), f"{a} and {b} disagree"

    def _grace_s(self):
        """The paper's valuation abandons nothing, so a slow link may carry the top level."""
        graces_s = [
            sum(sizes[-1] for sizes in video.sizes_bytes) * 8e-6 / SLOWEST_MBPS
            if device.settings.valuation == "paper"
            else 0.0
            for name, video in self.videos.items()
            if not (device := self.world.devices[name]).player.ended
        ]
        return min(graces_s)

    def _go_live(self, random):
        """Sends some of the videos live. It has its own dice, so a seed's faults stay the same."""
        share = random.choice([0, 0, 0.5, 1])
        for name, video in self.videos.items():
            if random.random() < share:
                video = self.videos[name] = replace(video, sizes_bytes=video.sizes_bytes * 2)
                began_at = -random.uniform(1, 3.5) * video.segment_s
                broadcast = Broadcast(video, began_at, listed=random.choice([3, 6, 30]))
                self._origins[name] = replace(
                    self._origins[name],
                    broadcast=broadcast,
                    late_s=random.choice([0, 0, 0.7, 3.0]),
                    missing=random.choice([None, None, random.randrange(len(video))]),
                )
                self.auditor.live.add(name)

    def _share(self, random):
        """Has some of the viewers watch one of two videos, whose URLs differ only in the query."""
        share, firsts = random.choice([0, 0, 0.7, 1]), {}
        for name in [name for name in self.videos if random.random() < share]:
            url = random.choice(["film?1", "film?1", "film?2"])
            first = firsts.setdefault(url, name)
            video = self.videos[name] = replace(self.videos[first], url=url)
            origin = self._origins[first]
            self._origins[name] = replace(
                origin,
                served=self._origins[name].served,
                bound=False,
                lifetime_s=math.inf,
                broadcast=origin.broadcast and replace(origin.broadcast, video=video),
            )
            (self.auditor.live.add if origin.broadcast else self.auditor.live.discard)(name)

    def _check_live(self, name, played):
        """It goes only forward, and passes over a segment only for a reason."""
        origin, auditor = self._origins[name], self.auditor
        video = origin.broadcast.video
        assert played, "nothing was played"
        for before, index in itertools.pairwise([*played, len(video)]):
            assert before < index, "a live segment was played twice, or out of order"
            passed = set(range(before + 1, index))
            rejoined = max(auditor.rejoined[name] & {*passed, index}, default=0)
            assert {n for n in passed if n >= rejoined} <= auditor.skipped[name], "one was dropped"
        if origin.broadcast.listed >= len(video) and not origin.late_s:
            assert auditor.skipped[name] <= {origin.missing}, (
                "one was skipped that a link could get"
            )
        most = 2 * max(self.world.clock.now, FAULTS_END_S) / video.segment_s
        assert auditor.refreshes[name] <= most, "it refreshes too often"

    def _link(self):
        random = self.random
        if random.random() < 0.25:
            return None
        steps = [(random.uniform(1, 5), random.choice([0, 0.2, 1, 3, 8])) for _ in range(4)]
        return Link(Trace([*steps, (3600.0, random.uniform(SLOWEST_MBPS, 4))]))

    def _settings(self):
        random = self.random
        return Settings(
            segments=random.choice([1, 1, 2, 4]),
            valuation=random.choice(["lookahead", "lookahead", "paper"]),
            bitrate_policy=random.choice(["optimal"] * 4 + ["buffer", "bandwidth", "hybrid"]),
            quality_desire=random.choice([0.5, 1.0, 3.0]),
            max_buffer_s=random.choice([6.0, 15.0, 60.0]),
            price_per_gb=Settings().price_per_gb * random.choice([0, 1, 3]),
            sharing=random.random() < 0.9,
            monthly_cap_mb=random.choice([None, None, 0.5, 2.0]),
            credit_limit=random.choice([None, None, 0.02, 0.5]),
        )

    def _video(self, segment_s, length):
        nominal = Video.constant(LADDER_MBPS, segment_s, 1).sizes_bytes[0]
        swell = self.random.choice([1, 1, 5, 20])  # of a fifth of the segments
        scales = (
            self.random.uniform(0.5, 1.5) * (swell if self.random.random() < 0.2 else 1)
            for _ in range(length)
        )
        sizes = tuple(tuple(round(size * scale) for size in nominal) for scale in scales)
        return Video(LADDER_MBPS, segment_s, sizes, nominal if swell > 1 else None)

    def _origin(self, viewer):
        """It serves the viewer's own link if there is one, and else the link that all can use."""
        random, share = self.random, self.random.choice([1, 1, 0.5, 0])
        served = {name for name in self.world.devices if random.random() < share}
        return Origin(
            served=frozenset({*served, self._opener(viewer)}),
            bound=random.random() < 0.3,
            lifetime_s=random.choice([math.inf, math.inf, 6.0, 15.0]),
            refusal=random.choice([Fault.DENIED, Fault.NOT_FOUND, Fault.NOT_MEDIA, Fault.BUSY]),
            cold_s=random.choice([0, 0, 0, 9.0]),
        )

    @staticmethod
    def _opener(viewer):
        return viewer.id if viewer.requester else "d0"

    def _answer(self, device, fetch):
        return self._origins[fetch.client].answer(device.id, fetch.parts[0], self.world.clock.now)

    def _play(self, device):
        if device.running and device.id in self.videos:
            broadcast = self._origins[device.id].broadcast
            device.play(broadcast or self.videos[device.id], self._opener(device))
            device.handle(events.DocumentWanted(0, sized_part(Role.MANIFEST, "manifest", 3000)))

    def _plan_faults(self):
        world, random = self.world, self.random
        loss, repeats, lateness = (random.choice([0, 0.02, 0.2]) for _ in range(3))

        def delays(*_):
            if world.clock.now > FAULTS_END_S:
                return [world.wifi.latency_s]
            copies = (random.random() >= loss) + (random.random() < repeats)
            return [
                random.uniform(0, 2 if random.random() < lateness else 0.02) for _ in range(copies)
            ]

        world.wifi.delays = delays
        names = list(world.devices)
        for _ in range(random.randint(0, 2)):
            island = set(random.sample(names, random.randint(1, len(names) - 1)))
            start_s, end_s = self._span()
            for a, b in itertools.product(sorted(island), (n for n in names if n not in island)):
                world.clock.at(start_s, partial(world.wifi.part, a, b))
                world.clock.at(end_s, partial(world.wifi.meet, a, b))
        for name in random.sample(names, random.randint(0, 2)):
            start_s, end_s = self._span()
            world.clock.at(start_s, partial(self._crash, world.devices[name]))
            world.clock.at(end_s, partial(self._restart, world.devices[name]))

    def _span(self):
        return sorted(self.random.uniform(0, FAULTS_END_S) for _ in range(2))

    def _crash(self, device):
        if requester := device.requester:
            requester._advance()
            lost = [d.size_bytes for d in requester._downloads if d.fetch.client != device.id]
            self.auditor.lend(device, int(sum(lost)))
        device.crash()
        last_arrival_s = 0.9  # of what it had forwarded; it cannot have rejoined by then
        self.world.clock.after(
            last_arrival_s, partial(self.auditor.forget_invoices, device.id, device.stored)
        )

    def _restart(self, device):
        usage = device.stored.usage  # as the ledger opens after a crash
        usage = Usage(usage.own_bytes, usage.lent_bytes + usage.reserved_bytes)
        device.stored = replace(device.stored, usage=usage)
        device.start()
        self._play(device)


def failure(seed):
    """None if every promise held."""
    try:
        Chaos(seed).run()
    except Exception:
        replay = f"python -m tests.node.chaos --seed {seed}"
        return f"{traceback.format_exc(-2)}Seed {seed} failed. Replay it with: {replay}"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("--seed", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.count) if arguments.seed is None else [arguments.seed]
    failed = 0
    with multiprocessing.Pool() as pool:
        for report in filter(None, pool.imap(failure, seeds, chunksize=10)):
            failed += 1
            print(report, flush=True)
    print(f"{len(seeds) - failed} passed, {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
