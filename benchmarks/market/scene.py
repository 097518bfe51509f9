"""A group and what befalls it, told so that the simulator and real daemons can both play it."""

from dataclasses import dataclass, field, replace

from cmvsd.node.contract.settings import Settings

SEGMENT_S = 2.0
GRACE_S = 10.0  # a viewer is watched for this much longer than its video, and no more


@dataclass(frozen=True, slots=True)
class Member:
    link_mbps: float | None  # headers included
    watching: bool = True
    settings: Settings = field(default_factory=Settings)
    killed_at_s: float | None = None  # its connections close
    silent_at_s: float | None = None  # it leaves range, and nobody is told


@dataclass(frozen=True, slots=True)
class Scene:
    members: tuple[Member, ...]
    ladder_mbps: tuple[float, ...]
    duration_s: float
    wifi_mbps: float | None = None  # to each viewer; None is ample
    origin_delay_s: float = 0.0

    def alone(self, place=0):
        return replace(self, members=(self.members[place],))


@dataclass(frozen=True, slots=True)
class Viewing:
    bitrate_mbps: float  # of what was played
    stall_s: float  # all of the time, if the picture never came
    paid: float  # credits
