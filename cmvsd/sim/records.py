"""`--records`: every viewer, segment and auction of a run, in the format of the demo's events."""

import itertools
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TextIO

from cmvsd.daemon.auction_log import Json, kind_of, record_json
from cmvsd.daemon.history import segment_json
from cmvsd.demo.events import start_event
from cmvsd.node.contract import actions
from cmvsd.sim.device import Device
from cmvsd.sim.world import World

SAMPLE_S = 1.0


@dataclass(slots=True)
class Run:
    """The events of one world, or only the viewers of a scheme that needs none."""

    labels: Json  # that each of its events carries
    events: list[Json] = field(default_factory=list)

    def follow(self, world: World) -> None:
        """Records what happens from now on. That changes nothing in the world."""
        world.action_observers.append(partial(self._on_action, world))
        self._sample(world)

    def add_viewer(self, name: str, t_s: float, figures: Mapping[str, object]) -> None:
        self.add(t_s, "viewer", {"viewer": name, **figures})

    def add(self, t_s: float, event: str, fields: Json) -> None:
        self.events.append({"t_s": round(t_s, 3), "event": event, **fields})

    def _on_action(self, world: World, device: Device, action: actions.Action) -> None:
        if isinstance(action, actions.AuctionRecord):
            self.add(world.clock.now, kind_of(action), record_json(device.id, action))
        elif isinstance(action, actions.Enqueue) and action.loaded.pieces:
            self.add(world.clock.now, "segment", {"viewer": device.id, **segment_json(action)})

    def _sample(self, world: World) -> None:
        now = world.clock.now
        for device in world.devices.values():
            self.add(now, "sample", _sample_json(device, now))
        world.clock.after(SAMPLE_S, partial(self._sample, world))


class RecordsFile:
    def __init__(self, file: TextIO, title: str) -> None:
        self._file = file
        self._serials = itertools.count(1)
        self._write(start_event(title))

    def add(self, run: Run) -> None:
        """Gives each auction a number that is unique in the file, since runs repeat their ids."""
        numbers: dict[tuple[str, int], int] = defaultdict(self._serials.__next__)
        for event in run.events:
            if event.get("auction") is not None:
                event["auction"] = numbers[event["auctioneer"], event["auction"]]
            for share in event.get("shares", ()):
                share["auctions"] = [numbers[share["helper"], each] for each in share["auctions"]]
            self._write({"t_s": None, "event": None} | run.labels | event)

    def _write(self, event: Json) -> None:
        self._file.write(json.dumps(event) + "\n")


def _sample_json(device: Device, now: float) -> Json:
    sample = {"device": device.id, "link_mbps": 0.0, "state": "away", "buffer_s": 0.0}
    if not device.running:
        return sample
    if device.uplink:
        link = device.uplink.link
        sample["link_mbps"] = round(link.payload * link.trace.rate_at(now + link.offset_s), 3)
    if device.player is None:
        return sample | {"state": "idle"}
    return sample | {"state": device.player.state, "buffer_s": round(device.player.buffer_s, 3)}
