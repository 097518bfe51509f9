"""One group's run from start to end, and what each member got out of it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.device import Device
from cmvsd.sim.link import Link
from cmvsd.sim.player import Arrival
from cmvsd.sim.video import Video
from cmvsd.sim.wifi import RATE_MBPS
from cmvsd.sim.world import World

MAX_STALL_S = 3600.0  # after this much more than the video's length, a run is cut off
SETTLE_S = 0.1  # for the first heartbeats to arrive
MEAN_ENCOUNTER_S = 120.0  # for which a pair that comes and goes stays in range


@dataclass(frozen=True, slots=True)
class Outcome:
    """One device's figures. Money is in credits."""

    bitrates_mbps: tuple[float, ...]  # of each segment; 0 for one that a cut-off run never played
    stall_s: float
    startup_s: float
    segments_from_peers: float = 0.0  # each counts by the share of its bytes that peers brought
    played_bytes: int = 0
    fetched_bytes: float = 0.0  # over its own link, for anyone
    cost: float = 0.0  # of its link and WiFi (eq. 1)
    income: float = 0.0  # payments received less payments made


def member_name(number: int) -> str:
    return f"device-{number}"


def form_group(
    links: Sequence[Link | None],
    settings: Settings,
    *,
    in_range: float = 1.0,
    wifi_mbps: float = RATE_MBPS,
    seed: int = 0,
    names: Sequence[str] = (),
) -> World:
    """Each pair is in range for the share `in_range` of the time, in spells of random length."""
    world = World(seed)
    world.wifi.rate_mbps = wifi_mbps
    for number, link in enumerate(links):
        world.add(names[number] if names else member_name(number), link, settings)
    if in_range >= 1:
        world.gather()
    elif in_range > 0:
        for a, b in itertools.combinations(world.devices, 2):
            _come_and_go(world, a, b, in_range, Random(world.random.random()))
    world.run(SETTLE_S)
    return world


def watch(world: World, videos: Sequence[Video | None], apart_s: float = 0.0) -> list[Outcome]:
    """Each device starts its video `apart_s` after the last. None makes it an idle helper."""
    for number, (device, video) in enumerate(zip(world.devices.values(), videos, strict=True)):
        if number and apart_s:
            world.run(world.clock.now + apart_s)
        if video:
            device.play(video)
    longest_s = max(video.duration_s for video in videos if video)
    world.play_out(world.clock.now + longest_s + MAX_STALL_S)
    return [outcome_of(device, world) for device in world.devices.values()]


def outcome_of(device: Device, world: World, prices: Settings | None = None) -> Outcome:
    """Its cost is reckoned at `prices`, where those that it announced are not the true ones."""
    lent = [
        share
        for other in world.devices.values()
        if other.player and other is not device
        for arrival in other.player.arrivals.values()
        for share in arrival.shares
        if share.link == device.id
    ]
    settings, uplink, player = prices or device.settings, device.uplink, device.player
    fetched_bytes, busy_s = (uplink.fetched_bytes, uplink.busy_s) if uplink else (0, 0)
    cost = (
        settings.price_per_gb * fetched_bytes * 1e-9
        + settings.energy_price_per_hour * busy_s / 3600
        + settings.wifi_price_per_gb * sum(share.size_bytes for share in lent) * 1e-9
    )
    earned = sum(share.price for share in lent)
    if player is None:
        return Outcome((), 0.0, 0.0, 0, 0, fetched_bytes, cost, earned / MICRO)
    missed = (0.0,) * (len(player.video) - len(player.played))
    return Outcome(
        bitrates_mbps=(*player.bitrates_mbps, *missed),
        stall_s=player.stall_s,
        startup_s=player.waits_s[0] if player.waits_s else MAX_STALL_S,
        segments_from_peers=sum(_from_peers(arrival, device.id) for arrival in player.played),
        played_bytes=sum(arrival.size_bytes for arrival in player.played),
        fetched_bytes=fetched_bytes,
        cost=cost,
        income=(earned - sum(arrival.price for arrival in player.arrivals.values())) / MICRO,
    )


def _from_peers(arrival: Arrival, viewer: str) -> float:
    lent_bytes = sum(share.size_bytes for share in arrival.shares if share.link != viewer)
    return lent_bytes / arrival.size_bytes


def _come_and_go(world: World, a: str, b: str, in_range: float, random: Random) -> None:
    def spell(together: bool) -> None:
        mean_s = MEAN_ENCOUNTER_S * (1 if together else (1 - in_range) / in_range)
        if together:
            world.wifi.meet(a, b)
        else:
            world.wifi.part(a, b)
        world.clock.after(random.expovariate(1 / mean_s), lambda: spell(not together))

    spell(random.random() < in_range)
