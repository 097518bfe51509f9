"""Plays scenes in the simulator."""

from functools import partial
from statistics import fmean

from benchmarks.market.scene import GRACE_S, SEGMENT_S, Viewing
from cmvsd.node.contract.messages import MICRO
from cmvsd.sim.groups import SETTLE_S
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import Video
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace

# The test network adds no delay and does not shape its WiFi, unless a scene says so.
ROUND_TRIP_S = 0.005
AMPLE_MBPS = 1000.0
PAYLOAD = 0.95


def play(*scenes):
    return [_play(scene) for scene in scenes]


def _play(scene):
    world = World()
    world.wifi.rate_mbps = (scene.wifi_mbps or AMPLE_MBPS) * PAYLOAD
    world.origin = lambda *_: Answer(scene.origin_delay_s)
    cast = [
        (member, world.add(f"device-{number}", _link(member.link_mbps), member.settings))
        for number, member in enumerate(scene.members)
    ]
    world.gather()
    world.run(SETTLE_S)
    for member, device in cast:
        if member.killed_at_s is not None:
            world.clock.after(member.killed_at_s, partial(_kill, world, device))
        if member.silent_at_s is not None:
            world.clock.after(member.silent_at_s, partial(_silence, world, device))
    video = Video.constant(scene.ladder_mbps, SEGMENT_S, round(scene.duration_s / SEGMENT_S))
    players = [device.play(video) for member, device in cast if member.watching]
    world.play_out(world.clock.now + scene.duration_s + GRACE_S)
    return [_viewing(player, scene) for player in players]


def _link(mbps):
    return mbps and Link(Trace([(3600.0, mbps)]), round_trip_s=ROUND_TRIP_S, payload=PAYLOAD)


def _kill(world, device):
    for peer in world.devices:
        world.wifi.disconnect(device.id, peer)
    device.crash()


def _silence(world, device):
    for peer in world.devices:
        world.wifi.part(device.id, peer)


def _viewing(player, scene):
    paid = sum(arrival.price for arrival in player.arrivals.values()) / MICRO
    if not player.played:
        return Viewing(0.0, scene.duration_s + GRACE_S, paid)
    return Viewing(fmean(player.bitrates_mbps), player.stall_s, paid)
