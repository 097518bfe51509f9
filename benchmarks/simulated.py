"""Figures from the simulator, and the cost of the auction's arithmetic."""

import sys
import time
import timeit
from dataclasses import replace
from functools import partial
from hashlib import sha256
from random import Random
from statistics import fmean

from benchmarks.figures import Figure, Goal
from benchmarks.market import virtual
from benchmarks.market.cases import CASES
from benchmarks.market.strategies import gains
from benchmarks.market.sweep import sweep
from benchmarks.trials import Trial
from cmvsd.auction import clear
from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Offer, Outlook, Rival, Want
from cmvsd.net.channel.wire import encode
from cmvsd.net.discovery.neighbours import choose_neighbours
from cmvsd.node.contract.actions import Send
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.baselines import bonded
from cmvsd.sim.groups import MAX_STALL_S, SETTLE_S, form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.qoe import PENSIEVE_VIDEO, SEGMENT_S, watch_alone
from cmvsd.sim.scores import qoe_of
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video
from cmvsd.sim.world import World

K = 8
LEVELS = 10
BIDDERS = 32
STEP_S = 0.5
SHORT_BUFFER_S = 12.0
CROWD_VIDEO = Video.constant(PENSIEVE_VIDEO.ladder_mbps, SEGMENT_S, 15)


def wasted_bytes(workspace):
    groups = workspace.study(groups=50).run(_watch_together)
    outcomes = [outcome for group in groups for outcome in group]
    ratio = sum(o.fetched_bytes for o in outcomes) / sum(o.played_bytes for o in outcomes)
    return [Figure("LTE bytes never played (% of played)", 100 * (ratio - 1), goal=Goal(5, 2))]


def short_buffer(workspace):
    """Compares `group` with `ideal-bonding-cmvsd`. The goal was set on the Norwegian 3G traces."""
    study = workspace.study(groups=100)
    study = replace(study, settings=replace(study.settings, max_buffer_s=SHORT_BUFFER_S))
    scores = study.run(partial(_qoe_pooled_and_bonded, workspace.video))
    pooled, ideal = map(fmean, zip(*scores, strict=True))
    name = f"With a {SHORT_BUFFER_S:g} s buffer"
    return [
        Figure(f"{name}: a group's QoE_lin", pooled, ideal, "on bonded links"),
        Figure(f"{name}: QoE_lin below that of bonded links", ideal - pooled, goal=Goal(0.1)),
    ]


def wifi_share(workspace):
    sizes = workspace.study(groups=50).run(partial(_bytes_from_peers_and_in_all, workspace.video))
    from_peers, in_all = map(sum, zip(*sizes, strict=True))
    return [Figure("Bytes that cross the WiFi (%)", 100 * from_peers / in_all, goal=Goal(50))]


def hard_cases(_workspace):
    return [figure for case in CASES for figure in case(virtual.play)]


def strategies(workspace):
    return gains(workspace.study(groups=50), workspace.video)


def conditions(workspace):
    return sweep(workspace.study(groups=30), workspace.video, show=partial(print, file=sys.stderr))


def idle_links(_workspace):
    """Four viewers want more than their links carry, so any capacity left unused was waiting."""
    figures = []
    for round_trip_ms in (10, 150):
        rates_mbps, from_s, until_s = (1.0, 1.5, 2.0, 3.0), 20.0, 140.0
        world = form_group([Link.steady(rate) for rate in rates_mbps], Settings())
        world.wifi.latency_s = round_trip_ms / 2000
        for device in world.devices.values():
            device.play(PENSIEVE_VIDEO)
        world.run(from_s)
        before = [device.uplink.fetched_bytes for device in world.devices.values()]
        world.run(until_s)
        used = [
            (device.uplink.fetched_bytes - earlier) * 8e-6 / (until_s - from_s) / rate
            for device, earlier, rate in zip(
                world.devices.values(), before, rates_mbps, strict=True
            )
        ]
        label = f"Link time waiting on auctions, {round_trip_ms} ms WiFi round trips (%)"
        figures.append(Figure(label, 100 * (1 - fmean(used)), goal=Goal(0.5)))
    return figures


def arithmetic(_workspace):
    ladder = tuple(0.2 * 1.5**level for level in range(LEVELS))
    sizes = tuple(round(mbps * 250_000) for mbps in ladder)
    wants = tuple(Want(i, 2.0, 16.0 + 2 * i, ladder, sizes, ladder[4]) for i in range(22))
    links = [Offer(K, 0.021, 0.0005, 1.0 + i / 4, 0.1, i / 8, kept=1.0) for i in range(13)]
    offer = links.pop(6)
    rivals = tuple(Rival(link.rate_mbps, 1.0, 2.0) for link in links)
    outlook = Outlook(
        wants=wants,
        ladder=ladder,
        buffer_s=16.0,
        bought_s=16.0,
        max_buffer_s=60.0,
        remaining_s=600.0,
        own_offer=False,
        own=links[0],
        others=tuple(links[1:]),
        rivals=rivals,
    )
    valuation = Lookahead()
    if len(valuation.bid(offer, outlook)) < K:
        raise RuntimeError("the bid is shorter than K, so its time would flatter")
    random = Random(0)
    scores = {str(i): [random.randrange(10**6) for _ in range(K)] for i in range(BIDDERS)}
    bid_ms = _cpu_ms(lambda: valuation.bid(offer, outlook))
    clear_ms = _cpu_ms(lambda: clear(scores, K))
    return [
        Figure(f"A bid with K = {K} and {LEVELS} levels (ms)", bid_ms, goal=Goal(2, 0.5)),
        Figure(f"Clearing {BIDDERS} bidders with K = {K} (ms)", clear_ms, goal=Goal(2, 0.5)),
    ]


def scale(_workspace):
    """The large crowd has ten copies of the small one's links, so only the size differs."""
    links = [Link(trace) for trace in generate_traces(30, seed=0)]
    crowds = _Crowd(links), _Crowd(links * 10)
    while not all(crowd.ended for crowd in crowds):  # in turns, as the machine's speed drifts
        for crowd in crowds:
            crowd.step()
    small, large = (crowd.figures() for crowd in crowds)
    flat = Goal(1.2, of_baseline=True)
    goals = (flat, flat, flat, Goal(round(small[-1] + 0.5, 1)))
    labels = ("events handled", "CPU (ms)", "control traffic (kB)", "stall (s)")
    return [
        Figure(f"Per device, of 300: {label}", many, few, "of 30", goal)
        for label, many, few, goal in zip(labels, large, small, goals, strict=True)
    ]


def _watch_together(group):
    return watch(group.form(), [PENSIEVE_VIDEO] * len(group.links))


def _qoe_pooled_and_bonded(video, group):
    outcomes = watch(group.form(), [video] * len(group.links))
    equal_share = bonded(group.links, video.duration_s + MAX_STALL_S)
    (ideal,) = watch_alone([video], replace(group, links=(equal_share,)))
    return fmean(qoe_of(outcome, video) for outcome in outcomes), qoe_of(ideal, video)


def _bytes_from_peers_and_in_all(video, group):
    world = group.form()
    watch(world, [video] * len(group.links))
    from_peers = in_all = 0
    for device in world.devices.values():
        for arrival in device.player.arrivals.values():
            in_all += arrival.size_bytes
            from_peers += sum(each.size_bytes for each in arrival.shares if each.link != device.id)
    return from_peers, in_all


def _cpu_ms(call, number=50):
    return min(timeit.repeat(call, timer=time.process_time, number=number)) * 1000 / number


class _Crowd:
    def __init__(self, links):
        world = self._world = World()
        self._sent_bytes, self._cpu_s = 0, 0.0
        for number, link in enumerate(links):
            world.add(sha256(b"%d" % number).hexdigest()[:16], link)
        for device in world.devices:
            for neighbour in sorted(choose_neighbours(device, world.devices)):
                world.wifi.meet(device, neighbour, dial_s=0.0)
        world.action_observers.append(self._weigh)
        world.run(SETTLE_S)
        self._players = [device.play(CROWD_VIDEO) for device in world.devices.values()]

    @property
    def ended(self):
        return all(player.ended for player in self._players)

    def step(self):
        if self.ended:
            return
        if self._world.clock.now > 10 * CROWD_VIDEO.duration_s:
            raise RuntimeError("not every device played to the end")
        began_s = time.process_time()
        self._world.run(self._world.clock.now + STEP_S)
        self._cpu_s += time.process_time() - began_s

    def figures(self):
        count = len(self._players)
        return (
            fmean(device.events_handled for device in self._world.devices.values()),
            self._cpu_s * 1000 / count,
            self._sent_bytes / 1000 / count,
            fmean(player.stall_s for player in self._players),
        )

    def _weigh(self, _device, action):
        if isinstance(action, Send):
            self._sent_bytes += len(encode(action.message))


TRIALS = [
    Trial(wasted_bytes, repeated=False),
    Trial(short_buffer, repeated=False),
    Trial(wifi_share, repeated=False),
    Trial(hard_cases, repeated=False),
    Trial(strategies, repeated=False),
    Trial(conditions, repeated=False),
    Trial(idle_links, repeated=False),
    Trial(arithmetic, repeated=False),
    Trial(scale, repeated=False),
]
