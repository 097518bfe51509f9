"""Whatever peers say within the protocol's limits, and whenever the owner acts, a node goes on.

Two real nodes trade, so that there are rounds, holds and jobs to disturb. Their messages are
garbled field by field, which keeps the ids that make a message count.
"""

import math
from dataclasses import fields, is_dataclass, replace
from enum import IntEnum
from random import Random
from types import UnionType
from typing import Annotated, Union, get_args, get_origin, get_type_hints

import pytest

from cmvsd.media.presentation import Role
from cmvsd.net.channel import wire
from cmvsd.node.common.penalties import LONGEST_TERM_S
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.video import Video, sized_part
from tests.node.simulated import Group, film

STEPS = 120
NAMES = ("a", "b")
CHOICES = {
    "segments": (1, 2, 4),
    "valuation": ("lookahead", "paper"),
    "bitrate_policy": ("optimal", "buffer", "bandwidth", "hybrid"),
    "quality_desire": (0.01, 1.0, 100.0),
    "max_buffer_s": (4.0, 20.0),
    "price_per_gb": (0.0, 20.0, 20.0, 1e6),
    "sharing": (True, True, True, False),
    "cooperating": (True, True, True, False),
    "monthly_cap_mb": (None, None, 0.0, 3.0, 100.0),
    "credit_limit": (None, None, 0.0, 0.05, 10.0),
}


def arbitrary(hint, random):
    """A value that the decoder would let through, most often at one of its limits."""
    if get_origin(hint) is Annotated:
        kind, within = get_args(hint)
        near = min(max(int(10 ** random.uniform(0, 7)), within.low), within.high)
        number = random.choice((within.low, within.high, near))
        if kind is int:
            return number
        if kind is str:
            return "x" * number
        count = min(number, random.choice((1, 3)))
        return tuple(arbitrary(get_args(kind)[0], random) for _ in range(count))
    if get_origin(hint) in (Union, UnionType):
        return arbitrary(random.choice(get_args(hint)), random)
    if is_dataclass(hint):
        return hint(*(arbitrary(inner, random) for inner in hints_of(hint).values()))
    if hint is bool:
        return random.random() < 0.5
    return random.choice(list(hint)) if issubclass(hint, IntEnum) else None


def hints_of(cls):
    return get_type_hints(cls, include_extras=True)


def garbled(record, random):
    name = random.choice(fields(record)).name
    value = getattr(record, name)
    if is_dataclass(value):
        return replace(record, **{name: garbled(value, random)})
    if name in ("rows", "lots", "jobs"):
        return replace(record, **{name: (*value[:-1], garbled(value[-1], random))})
    return replace(record, **{name: arbitrary(hints_of(type(record))[name], random)})


class Screen:
    """Holds what is enqueued, and checks that nothing comes twice. The test moves the playhead."""

    def __init__(self, video):
        self.video, self.held, self.head = video, set(), 0

    def enqueue(self, action):
        assert action.loaded.segment.index not in self.held
        self.held.add(action.loaded.segment.index)

    def close(self):
        pass

    def seek(self, index):
        self.held = {i for i in self.held if i >= index >= self.head}
        self.head = index
        return events.Sought(index, frozenset(self.held))

    def play_on(self, moving):
        if {self.head, self.head + 1} <= self.held:
            self.head += 1
            self.held.remove(self.head - 1)
        position_s = self.head * self.video.segment_s
        return events.PlayheadMoved(position_s, moving and self.head in self.held)


def any_video(random):
    ladder = random.choice(((0.5,), (0.3, 0.8, 2.0), (0.001, 40.0)))
    video = Video.constant(ladder, random.choice((0.5, 2.0, 10.0)), random.choice((1, 3, 40)))
    video._segments[-1] = replace(video._segments[-1], optional=True)
    return video


def disturb(group, random):
    name, other = random.sample(NAMES, 2)
    device = group.devices[name]
    match random.randrange(20):
        case 0 | 1:
            device.player = Screen(any_video(random))
            device.handle(events.Opened(device.player.video))
        case 2 | 3 | 4 if device.player:
            device.handle(device.player.seek(random.randrange(len(device.player.video))))
        case 5 | 6 | 7 | 8 if device.player:
            device.handle(device.player.play_on(random.random() < 0.7))
        case 9:
            device.handle(random.choice((events.Stopped(), events.Settled(other))))
        case 10:
            settings = {key: random.choice(values) for key, values in CHOICES.items()}
            device.handle(events.Configured(Settings(**settings)))
        case 11:
            device.handle(events.UplinkChanged(random.random() < 0.7))
        case 12:
            part = sized_part(Role.INDEX, "index", 2000)
            device.handle(events.DocumentWanted(random.getrandbits(50), part))
        case 13:
            device.handle(events.PeerLeft(other))
            device.handle(events.PeerJoined(other, other, random.getrandbits(1)))
        case 14 if random.random() < 0.3:
            device.crash()
            device.player = None
            device.start()
        case 15 if fetches := group.did(name, actions.Fetch):
            fault = random.choice((Fault.WIFI, Fault.NOT_MEDIA, Fault.FORGED))
            failure, carried_bytes = events.Failure(fault), random.choice((0, 10**6))
            device.handle(events.DeliveryFailed(fetches[-1].job, failure, carried_bytes))
        case _:
            device.handle(events.Heard(other, arbitrary(messages.Message, random)))


def run(seed):
    random, group = Random(seed), Group()
    share = random.choice((0.0, 0.03, 0.3))

    def garble(action):
        if isinstance(action, actions.Send):
            assert wire.decode(wire.encode(action.message)) == action.message
            if random.random() < share:
                return replace(action, message=garbled(action.message, random))
        return action

    def make_node(*arguments):
        node = honest(*arguments)
        handle = node.handle

        def checked(event, now):
            done = list(map(garble, handle(event, now)))
            assert node.deadline > now
            return done

        node.handle = checked
        return node

    honest, group.make_node = group.make_node, make_node
    group.origin_fault = lambda *_: random.choice(list(Fault)) if random.random() < share else None
    for name in NAMES:
        group.join(name, 8.0 if name == "a" else random.choice((None, 0.5, 8.0)))
    for _ in range(STEPS):
        disturb(group, random)
        group.wait(random.choice((0.0, 0.004, 0.02, 0.3, 1.5)))
        assert all(math.isfinite(group.report(name).rate_mbps) for name in NAMES)
    share = 0.0
    recover(group)


def recover(group):
    """Once all is well again, each device gets the next video that it asks for."""
    for device in group.devices.values():
        device.handle(events.Stopped())
        device.handle(events.Configured(Settings()))
        device.handle(events.UplinkChanged(device.uplink is not None))
    group.wifi.disconnect(*NAMES)
    group.wifi.meet(*NAMES)
    for device in group.devices.values():
        device.play(film(4))
    assert group.play_out(group.clock.now + LONGEST_TERM_S + 60)


@pytest.mark.parametrize("seed", range(25))
def test_nothing_makes_a_node_raise_spin_or_break_the_protocol_and_it_recovers(seed):
    run(seed)
