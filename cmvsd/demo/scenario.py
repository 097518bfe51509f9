"""A demo's script: its devices, their links, and what happens to them when."""

from dataclasses import dataclass, field
from typing import Literal

from cmvsd.demo.toml_writer import Sections
from cmvsd.traces.throughput import Trace

Action = Literal["cut", "cap", "restore", "leave", "join", "play", "pause", "resume", "stop"]


@dataclass(frozen=True, slots=True)
class Role:
    name: str
    uplink: float | Trace | None = None  # a rate in Mbps, a changing one, or no modem
    watch: bool = True
    config: Sections = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Cue:
    at_s: float
    say: str | None = None
    device: str | None = None
    action: Action | None = None
    limit_mbps: float | None = None  # for "cap"


@dataclass(frozen=True, slots=True)
class Scenario:
    title: str
    duration_s: float
    roles: tuple[Role, ...]  # the first serves the dashboard, and never leaves
    cues: tuple[Cue, ...] = ()  # in order of time
    config: Sections = field(default_factory=dict)  # for every device
    same_video: bool = False  # otherwise each device watches one of its own
    live: bool = False

    @property
    def rows(self) -> tuple[Role, ...]:
        """The devices as the dashboard orders them: its own, the others by name, late comers."""
        host, *others = self.roles
        others.sort(key=lambda role: (not self.present_at_start(role.name), role.name.casefold()))
        return (host, *others)

    @property
    def viewers(self) -> tuple[Role, ...]:
        """Those that ever watch."""
        cued = {cue.device for cue in self.cues if cue.action == "play"}
        return tuple(role for role in self.rows if role.watch or role.name in cued)

    def present_at_start(self, name: str) -> bool:
        moves = (c.action for c in self.cues if c.device == name and c.action in ("join", "leave"))
        return next(moves, None) != "join"
