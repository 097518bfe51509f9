"""`simulate SCENARIO`: a demo's scenario, acted by virtual devices."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise

from cmvsd.auction.loading import BUILT_IN
from cmvsd.config import values
from cmvsd.config.loading import with_values
from cmvsd.config.schema import AuctionConfig, Config
from cmvsd.daemon.commands import TUNING_KEYS
from cmvsd.demo.events import cue_event
from cmvsd.demo.programme import clip_for, stream_age_s
from cmvsd.demo.scenario import Cue, Role, Scenario
from cmvsd.demo.scenario_file import tuning_in
from cmvsd.demo.sections import Sections
from cmvsd.node.contract import events
from cmvsd.node.contract.messages import MICRO
from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.device import Device
from cmvsd.sim.groups import SETTLE_S
from cmvsd.sim.link import Link
from cmvsd.sim.player import Player
from cmvsd.sim.records import Run
from cmvsd.sim.report import Estimate, Report
from cmvsd.sim.scenarios import COLUMNS
from cmvsd.sim.video import Video
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace

REPLAY_S = 0.5  # how often a video that has ended is looked for, as in the demo
AFTERMATH_S = 60.0  # of each link's trace beyond the end, where a download may be due to finish


def run(
    scenario: Scenario, config: Config, on_run: Callable[[Run], object] | None = None
) -> dict[str, Report]:
    """Acts the scenario with the keys that the user's config changes, as the demo does.

    With a valuation of the user's own, it is first acted without that, for comparison.
    """
    configs = [config]
    if config.auction.valuation not in BUILT_IN:
        configs.insert(0, with_values(config, {"auction.valuation": AuctionConfig().valuation}))
    reports = {}
    for tuning in map(tuning_in, configs):
        label = scenario.valuation_note(tuning)
        reports[label] = _run_one(scenario, tuning, label, on_run)
    return reports


def _run_one(
    scenario: Scenario, tuning: Sections, label: str, on_run: Callable[[Run], object] | None
) -> Report:
    configs = {role.name: _config(scenario.config_of(role, tuning)) for role in scenario.roles}
    valuations = {name: config.auction.valuation for name, config in configs.items()}
    records = Run({"run": "together", "group": 0, "scheme": label, "valuation": label})
    stage = _Stage(scenario, configs, records)
    if on_run:
        records.follow(stage.world)
    stage.act()
    rows = {}
    for role in scenario.roles:
        figures = stage.figures(role.name)
        rows[role.name] = {key: Estimate(value) for key, value in figures.items()}
        if role in scenario.viewers:
            about = {"trace": role.trace_name, "valuation": valuations[role.name]}
            records.add_viewer(role.name, scenario.duration_s, about | figures)
    if on_run:
        on_run(records)
    return Report(scenario.title, COLUMNS, rows, valuations=valuations)


def _config(sections: Sections) -> Config:
    """Only the user's config file can have named a class here, which `with_values` would refuse."""
    keys = {
        f"{name}.{key}": value for name, each in sections.items() for key, value in each.items()
    }
    valuation = values.valuation(keys.pop("auction.valuation", AuctionConfig().valuation))
    config = with_values(Config(), keys)
    return replace(config, auction=replace(config.auction, valuation=valuation))


class _Stage:
    def __init__(self, scenario: Scenario, configs: Mapping[str, Config], records: Run) -> None:
        self.world = World()
        self._scenario = scenario
        self._records = records
        self._configs = configs
        self._tuned = dict(configs)
        self._players: dict[str, list[Player]] = {role.name: [] for role in scenario.roles}
        self._broadcasts: dict[str, Broadcast] = {}  # by the video's URL
        clip = clip_for(scenario.duration_s)
        count = math.ceil(clip.duration_s / scenario.segment_s)
        video = Video.constant(scenario.ladder_mbps, scenario.segment_s, count)
        self._video = replace(video, url="film") if scenario.same_video else video
        for role in scenario.roles:
            settings = configs[role.name].node_settings()
            device = self.world.add(role.name, _link_of(role, scenario), settings)
            if not scenario.present_at_start(role.name):
                device.crash()
        self.world.gather()

    def act(self) -> None:
        clock = self.world.clock
        for role in self._scenario.roles:
            if role.watch and self._scenario.present_at_start(role.name):
                clock.at(SETTLE_S, partial(self._play, self.world.devices[role.name]))
        for cue in self._scenario.cues:
            clock.at(max(cue.at_s, SETTLE_S), partial(self._give, cue))
        self._replay_ended_videos()
        self.world.run(self._scenario.duration_s)

    def figures(self, name: str) -> dict[str, float]:
        """Returns a device's totals over all its videos, reckoned as the demo's summary does."""
        figures = {"profit": self._profit(name)}
        players = self._players[name]
        if not players:
            return figures
        played_s = sum(player.played_s for player in players)
        played_mbit = sum(player.played_mbit for player in players)
        shares = [share for player in players for share in player.shares()]
        all_bytes = sum(share.size_bytes for share in shares)
        lent_bytes = sum(share.size_bytes for share in shares if share.link != name)
        figures["bitrate_mbps"] = played_mbit / played_s if played_s else 0.0
        figures["stall_s"] = sum(p.stall_s if p.played else p.waited_s for p in players)
        figures["from_peers"] = lent_bytes / all_bytes if all_bytes else 0.0
        return figures

    def _profit(self, name: str) -> float:
        """Returns its income less its link's cost, at the prices with which it began."""
        prices, uplink = self._configs[name].sharing, self.world.devices[name].uplink
        profit = 0.0
        for viewer, players in self._players.items():
            for share in (share for player in players for share in player.shares()):
                if viewer == name:
                    profit -= share.price / MICRO
                elif share.link == name:
                    profit += (
                        share.price / MICRO - prices.wifi_price_per_gb * share.size_bytes / 1e9
                    )
        if uplink:
            profit -= prices.price_per_gb * uplink.fetched_bytes / 1e9
            profit -= prices.energy_price_per_hour * uplink.busy_s / 3600
        return profit

    def _give(self, cue: Cue) -> None:
        """Carries out a cue. Those that change a link are in its trace already."""
        self._records.events.append(cue_event(cue) | {"t_s": self.world.clock.now})
        if cue.device is None:
            return
        device = self.world.devices[cue.device]
        match cue.action:
            case "play":
                self._play(device)
            case "pause" if device.player:
                device.player.pause()
            case "resume" if device.player:
                device.player.resume()
            case "stop":
                self._close_video(device)
                device.handle(events.Stopped())
            case "tune":
                keys = {TUNING_KEYS[name]: value for name, value in cue.tuning.items()}
                self._configure(device, with_values(self._tuned[device.id], keys))
            case "leave":
                self._close_video(device)
                device.crash()
            case "join":
                self._configure(device, self._configs[device.id])
                device.start()
                if any(role.name == device.id and role.watch for role in self._scenario.roles):
                    self._play(device)

    def _configure(self, device: Device, config: Config) -> None:
        self._tuned[device.id] = config
        device.settings = config.node_settings()
        device.handle(events.Configured(device.settings))

    def _play(self, device: Device) -> None:
        source = self._broadcast_for(device) if self._scenario.live else self._video
        self._players[device.id].append(device.play(source))

    def _broadcast_for(self, device: Device) -> Broadcast:
        """Returns the viewer's live stream, which begins anew once it is over."""
        video, now = self._video, self.world.clock.now
        channel = video.url or device.id
        if channel not in self._broadcasts or self._broadcasts[channel].edge(now) >= len(video):
            self._broadcasts[channel] = Broadcast(video, now - stream_age_s(video.segment_s))
        broadcast = self._broadcasts[channel]
        if delay_s := self._configs[device.id].viewer.live_delay_s:
            delay = math.ceil(delay_s / video.segment_s)
            return replace(broadcast, delay_segments=delay, listed=max(broadcast.listed, 2 * delay))
        return broadcast

    @staticmethod
    def _close_video(device: Device) -> None:
        if device.player:
            device.player.close()
            device.player = None

    def _replay_ended_videos(self) -> None:
        for device in self.world.devices.values():
            if device.player and device.player.ended:
                self._play(device)
        self.world.clock.after(REPLAY_S, self._replay_ended_videos)


def _link_of(role: Role, scenario: Scenario) -> Link | None:
    """Returns the role's link, with each cut and cap in its trace. Its rates are of payload."""
    if role.uplink is None:
        return None
    end_s = scenario.duration_s + AFTERMATH_S
    usual = role.uplink if isinstance(role.uplink, Trace) else Trace([(end_s, role.uplink)])
    # A daemon that starts anew has forgotten its cap.
    limits = {"cut": 0.0, "restore": None, "join": None}
    changes: list[tuple[float, float | None]] = [(0.0, None)]
    for cue in scenario.cues:
        if cue.device == role.name and cue.action in ("cap", *limits) and cue.at_s < end_s:
            changes.append((cue.at_s, limits.get(cue.action, cue.limit_mbps)))
    steps: list[tuple[float, float]] = []
    for (start_s, limit_mbps), (stop_s, _) in pairwise([*changes, (end_s, None)]):
        if limit_mbps is None:
            steps += _steps_between(usual, start_s, stop_s)
        else:
            steps.append((stop_s - start_s, limit_mbps))
    return Link(Trace(steps), payload=1.0)


def _steps_between(trace: Trace, start_s: float, stop_s: float) -> Iterator[tuple[float, float]]:
    at_s = start_s - start_s % trace.duration_s
    while at_s < stop_s:
        for duration_s, rate_mbps in trace.steps:
            if (overlap_s := min(at_s + duration_s, stop_s) - max(at_s, start_s)) > 0:
                yield overlap_s, rate_mbps
            at_s += duration_s
