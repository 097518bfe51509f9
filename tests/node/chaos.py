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
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from cmvsd.media.presentation import Role
from cmvsd.node.contract import events
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.records import Usage
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import Video, signature_of, sized_part
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace
from tests.node.auditor import Auditor

FAULTS_END_S = 16.0
LIMIT_S = 400.0
RECEIPTS_S = 13.0  # a batched write, and one repeat
LAST_TRIES_S = 90.0  # for a manifest that was asked for before the end, and then the receipts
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
    gives_ranges: bool = True
    gives_validator: bool = True
    by_link: bool = False  # each link gets its own edition of a file, of the same size
    revised_at: float = math.inf  # when every file is replaced by another edition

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
        return Answer(
            delay_s=self.cold_s if "/1-" in part.resource.urls[0] else 0,
            edition=self._edition(link, now),
            gives_ranges=self.gives_ranges,
            gives_validator=self.gives_validator,
        )

    def _edition(self, link, now):
        edition = "old" if now < self.revised_at else "new"
        return f"{edition}-{link}" if self.by_link else edition


class Chaos:
    def __init__(self, seed):
        self.world = world = World(seed)
        self.random = random = world.random
        self.auditor = Auditor(world)
        self.videos = {}
        self.origins = {}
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
                self.origins[device.id] = self._origin(device)
                world.clock.at(random.uniform(0, 4), partial(self._play, device))
        world.origin = self._answer
        self._plan_faults()
        self._give_habits(Random(f"habits {seed}"))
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
        ended_at = world.clock.now
        while (quiet_at := max(ended_at, self.auditor.paid_at) + RECEIPTS_S) > world.clock.now:
            assert quiet_at < ended_at + LAST_TRIES_S, "it goes on buying after its video has ended"
            world.run(quiet_at)
        self.auditor.close()

    def _grace_s(self):
        """The paper's valuation never steps down, so a slow link may carry the top level."""
        graces_s = [
            sum(sizes[-1] for sizes in video.sizes_bytes) * 8e-6 / SLOWEST_MBPS
            if device.settings.valuation == "paper"
            else 0.0
            for name, video in self.videos.items()
            if not (device := self.world.devices[name]).player.ended
        ]
        return min(graces_s)

    def _give_habits(self, random):
        """Makes some of the origins unfit for ranges, with dice of its own."""
        for name, origin in self.origins.items():
            self.origins[name] = replace(
                origin,
                gives_ranges=random.random() > 0.15,
                gives_validator=random.random() > 0.15,
                by_link=random.random() < 0.15,
                revised_at=random.choice([math.inf, math.inf, random.uniform(0, FAULTS_END_S)]),
            )

    def _go_live(self, random):
        """Sends some of the videos live. It has its own dice, so a seed's faults stay the same."""
        share = random.choice([0, 0, 0.5, 1])
        for name, video in self.videos.items():
            if random.random() < share:
                video = self.videos[name] = replace(video, sizes_bytes=video.sizes_bytes * 2)
                began_at = -random.uniform(1, 3.5) * video.segment_s
                broadcast = Broadcast(video, began_at, listed=random.choice([3, 6, 30]))
                self.origins[name] = replace(
                    self.origins[name],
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
            origin = self.origins[first]
            self.origins[name] = replace(
                origin,
                served=self.origins[name].served,
                bound=False,
                lifetime_s=math.inf,
                broadcast=origin.broadcast and replace(origin.broadcast, video=video),
            )
            (self.auditor.live.add if origin.broadcast else self.auditor.live.discard)(name)

    def _check_live(self, name, played):
        """It goes only forward, and passes over a segment only for a reason."""
        origin, auditor = self.origins[name], self.auditor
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
        return viewer.id if viewer.uplink else "d0"

    def _answer(self, device, download):
        self.auditor.on_download(device, download)
        origin = self.origins[download.client]
        answer = origin.answer(device.id, download.parts[0], self.world.clock.now)
        self.auditor.order.on_answer(download, answer)
        return answer

    def _play(self, device):
        if device.running and device.id in self.videos:
            broadcast = self.origins[device.id].broadcast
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
            world.clock.at(start_s, world.devices[name].crash)
            world.clock.at(end_s, partial(self._restart, world.devices[name]))

    def _span(self):
        return sorted(self.random.uniform(0, FAULTS_END_S) for _ in range(2))

    def _restart(self, device):
        usage = device.stored.usage  # as the ledger opens after a crash
        usage = Usage(usage.own_bytes, usage.lent_bytes + usage.reserved_bytes)
        device.stored = replace(device.stored, usage=usage)
        self.auditor.on_restart(device)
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
