"""A demo's script: its devices, their links, and what happens to them when."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cmvsd.config import values
from cmvsd.config.schema import AuctionConfig
from cmvsd.demo.looks import Look, look_at
from cmvsd.demo.sections import Sections, merged
from cmvsd.traces.throughput import Trace

Action = Literal[
    "cut", "cap", "restore", "leave", "join", "play", "pause", "resume", "stop", "tune"
]

LADDER_MBPS = (0.5, 1.0, 2.2, 5.0)  # the paper's
SEGMENT_S = 2.0


@dataclass(frozen=True, slots=True)
class Role:
    name: str
    uplink: float | Trace | None = None  # a rate in Mbps, a changing one, or no modem
    watch: bool = True
    config: Sections = field(default_factory=dict)

    @property
    def trace_name(self) -> str | None:
        """Returns the name of the file that its link follows, if there is one."""
        if isinstance(self.uplink, Trace) and self.uplink.name:
            return self.uplink.name
        return None


@dataclass(frozen=True, slots=True)
class Cue:
    at_s: float
    say: str | None = None
    device: str | None = None
    action: Action | None = None
    limit_mbps: float | None = None  # for "cap"
    tuning: Mapping[str, float] = field(default_factory=dict)  # for "tune", as the API takes it


@dataclass(frozen=True, slots=True)
class Scenario:
    title: str
    duration_s: float
    roles: tuple[Role, ...]  # the first serves the dashboard, and never leaves
    cues: tuple[Cue, ...] = ()  # in order of time
    config: Sections = field(default_factory=dict)  # for every device
    same_video: bool = False  # otherwise each device watches one of its own
    live: bool = False
    ladder_mbps: tuple[float, ...] = LADDER_MBPS
    segment_s: float = SEGMENT_S

    @property
    def rows(self) -> tuple[Role, ...]:
        """Returns the cast in the dashboard's order: the first, the others by name, late comers."""
        if not self.roles:
            return ()
        host, *others = self.roles
        others.sort(key=lambda role: (not self.present_at_start(role.name), role.name.casefold()))
        return (host, *others)

    @property
    def viewers(self) -> tuple[Role, ...]:
        """Those that ever watch."""
        cued = {cue.device for cue in self.cues if cue.action == "play"}
        return tuple(role for role in self.rows if role.watch or role.name in cued)

    def look_of(self, role: Role) -> Look:
        return look_at(self.rows.index(role))

    def config_of(self, role: Role, tuning: Sections) -> Sections:
        """Returns a device's keys. The user's `tuning` beats the scenario's, but not the role's."""
        return merged(self.config, tuning, role.config)

    def valuation_note(self, tuning: Sections) -> str:
        """Returns the words that say which valuation the devices run."""
        names: dict[str, list[str]] = {}
        for role in self.roles:
            auction = self.config_of(role, tuning).get("auction", {})
            valuation = values.valuation(auction.get("valuation", AuctionConfig().valuation))
            names.setdefault(valuation, []).append(role.name)
        if len(names) == 1:
            return next(iter(names))
        return "; ".join(f"{valuation} on {', '.join(each)}" for valuation, each in names.items())

    def present_at_start(self, name: str) -> bool:
        moves = (c.action for c in self.cues if c.device == name and c.action in ("join", "leave"))
        return next(moves, None) != "join"
