"""A group of devices on a virtual clock.

    world = World(seed=1)
    helper = world.add("helper", Link.steady(3.0))
    viewer = world.add("viewer", None)
    world.gather()
    player = viewer.play(Video.constant([0.5, 1.0, 2.2], segment_s=2.0, count=30))
    world.run(until_s=120.0)

A node learns of the world only through the events that the daemon would give it. Faults are
scheduled with `world.clock.at`: `wifi.part` and `wifi.meet` for partitions, `Device.crash` and
`Device.start` for power cuts. `wifi.delays` loses, delays and repeats messages.
"""

import itertools

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.device import Device, Surroundings
from cmvsd.sim.link import Link


class World(Surroundings):
    def add(self, device_id: str, link: Link | None, settings: Settings | None = None) -> Device:
        """Start a device, in range of nobody."""
        device = self.devices[device_id] = Device(self, device_id, link, settings or Settings())
        self.wifi.attach(device)
        device.start()
        return device

    def gather(self) -> None:
        """Connect everyone with everyone, as a group that formed before the videos begin."""
        for a, b in itertools.combinations(self.devices, 2):
            self.wifi.meet(a, b, dial_s=0.0)

    def run(self, until_s: float) -> None:
        self.clock.run(until_s)

    def play_out(self, limit_s: float) -> bool:
        """Run until every video has ended, and say whether they did by this time."""
        players = [device.player for device in self.devices.values() if device.player]
        while self.clock.now < limit_s and not all(player.ended for player in players):
            self.clock.run(min(limit_s, self.clock.now + 1.0))
        return all(player.ended for player in players)
