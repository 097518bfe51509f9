"""Plays a scenario: starts its daemons, gives them their cues and records what they do."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any

from cmvsd.demo.daemon_process import DaemonProcess, Json
from cmvsd.demo.launcher import Fleet
from cmvsd.demo.recording import Delivery, Recording, Track
from cmvsd.demo.scenario import Cue, Role, Scenario
from cmvsd.errors import CmvsdError
from cmvsd.traces.throughput import Trace

POLL_S = 0.5
MEETING_TIMEOUT_S = 20.0


class Runner:
    def __init__(
        self,
        scenario: Scenario,
        fleet: Fleet,
        url_for: Callable[[Role | None], str],
        valuation: str = "lookahead",
    ) -> None:
        """`url_for` gives the address of a device's video, and for None the presenter's."""
        self.fleet = fleet
        self.caption = ""
        self.complaints: deque[str] = deque(maxlen=20)  # cues that a daemon refused
        self.crashes: list[str] = []
        self.recording = Recording(
            scenario.title,
            together=_tracks(fleet.devices),
            alone=_tracks(fleet.twins),
            valuation=valuation,
        )
        self._scenario = scenario
        self._url_for = url_for
        self._names: dict[str, str] = {}  # by device id
        self._acts: dict[DaemonProcess, asyncio.Task[None]] = {}  # each one's latest

    async def set_up(self) -> None:
        """Start the devices that are there from the beginning, and wait until they have met."""
        present = [m for m in self.fleet.everyone if self._scenario.present_at_start(m.role.name)]
        await _all(daemon.start() for daemon in present)
        group = [daemon for daemon in present if daemon in self.fleet.devices]
        with contextlib.suppress(TimeoutError):  # the demo can go on without them
            async with asyncio.timeout(MEETING_TIMEOUT_S):
                while not all(m.status and len(m.status["peers"]) == len(group) - 1 for m in group):
                    await asyncio.sleep(0.1)
                    await _all(daemon.report() for daemon in group)

    async def run(self, duration_s: float, on_tick: Callable[[Sequence[Delivery]], None]) -> None:
        loop = asyncio.get_running_loop()
        began = loop.time()
        cues = deque(self._scenario.cues)
        for daemon in self.fleet.everyone:
            if daemon.present and daemon.role.watch:
                self._direct(daemon, Cue(0, action="play"))
        try:
            while self.recording.duration_s < duration_s:
                while cues and cues[0].at_s <= loop.time() - began:
                    self._give(cues.popleft())
                await asyncio.sleep(min(POLL_S, began + duration_s - loop.time()))
                deliveries = await self._observe(round(loop.time() - began, 2))
                self._replay_ended_videos()
                self._mirror_links()
                await self._update_dashboard()
                on_tick(deliveries)
        finally:
            for act in self._acts.values():
                act.cancel()

    async def take_down(self) -> None:
        await asyncio.gather(*(daemon.stop() for daemon in self.fleet.everyone))

    def _give(self, cue: Cue) -> None:
        self.recording.cues.append(cue)
        self.caption = cue.say or self.caption
        for daemon in self.fleet.everyone:
            if daemon.role.name == cue.device:
                self._direct(daemon, cue)

    def _direct(self, daemon: DaemonProcess, cue: Cue) -> None:
        """In the background, since a daemon takes a while to start, but in order for each."""
        self._acts[daemon] = asyncio.create_task(
            self._act(daemon, cue, after=self._acts.get(daemon))
        )

    async def _act(self, daemon: DaemonProcess, cue: Cue, after: asyncio.Task[None] | None) -> None:
        if after is not None:
            await after
        try:
            match cue.action:
                case "leave":
                    daemon.kill()
                case "join":
                    await daemon.start()
                    if daemon.role.watch:
                        await daemon.post("play", url=self._url_for(daemon.role))
                case "play":
                    await daemon.post("play", url=self._url_for(daemon.role))
                case "cut" | "cap" | "restore":
                    limit_mbps = 0 if cue.action == "cut" else cue.limit_mbps
                    await daemon.post("link", limit_mbps=limit_mbps)
                case "tune":
                    await daemon.post("tune", **cue.tuning)
                case "pause" | "resume" | "stop":
                    await daemon.post(cue.action)
        except CmvsdError as refusal:
            if daemon in self.fleet.devices:  # that a twin cannot play is a result, not a fault
                self.complaints.append(f"{daemon.role.name} could not {cue.action}: {refusal}")

    async def _observe(self, t_s: float) -> list[Delivery]:
        self.recording.duration_s = t_s
        reports = await _all(map(self._report_of, self.fleet.everyone))
        # These come second, so that they have the auction of each segment in the reports.
        logs = await _all(daemon.new_records() for daemon in self.fleet.everyone)
        for daemon in self.fleet.everyone:
            if daemon.status:
                self._names[daemon.status["device"]["id"]] = daemon.role.name
        deliveries = []
        for daemon, report, log in zip(self.fleet.everyone, reports, logs, strict=True):
            together = daemon in self.fleet.devices
            tracks = self.recording.together if together else self.recording.alone
            track = tracks[daemon.role.name]
            if log is not None:
                track.add_records(t_s, log, log["names"] | self._names)
            if report is not None:
                new = track.add(t_s, report, self._names)
                deliveries += new if together else []
            elif not daemon.present or track.away:  # a daemon that is starting is not back yet
                track.add_absence(t_s)
        return sorted(deliveries, key=lambda delivery: delivery.t_s)

    async def _report_of(self, daemon: DaemonProcess) -> Json | None:
        try:
            return await daemon.report()
        except CmvsdError as crash:  # there is an audience, so the others carry on
            self.crashes.append(str(crash))
            daemon.kill()
            return None

    def _idle(self, daemon: DaemonProcess) -> bool:
        return daemon.present and (daemon not in self._acts or self._acts[daemon].done())

    def _replay_ended_videos(self) -> None:
        for daemon in filter(self._idle, self.fleet.everyone):
            if daemon.status and daemon.status["playback"]["state"] == "ended":
                self._direct(daemon, Cue(0, action="play"))

    def _mirror_links(self) -> None:
        """What the presenter does to a steady link happens to its twin's too."""
        devices = {daemon.role.name: daemon for daemon in self.fleet.devices}
        for twin in self.fleet.twins:
            daemon = devices[twin.role.name]
            steady = not isinstance(twin.role.uplink, Trace | None)
            if steady and daemon.status and twin.status and self._idle(daemon) and self._idle(twin):
                limit_mbps = daemon.status["uplink"]["limit_mbps"]
                if limit_mbps != twin.status["uplink"]["limit_mbps"]:
                    self._direct(twin, Cue(0, action="cap", limit_mbps=limit_mbps))

    async def _update_dashboard(self) -> None:
        twins = [
            {
                "name": name,
                "bitrate_mbps": self.recording.together[name].viewed.bitrate_mbps,
                "stall_s": self.recording.together[name].viewed.stall_s,
                "alone_bitrate_mbps": alone.viewed.bitrate_mbps,
                "alone_stall_s": alone.viewed.stall_s,
            }
            for name, alone in self.recording.alone.items()
            if self.recording.together[name].viewed.played_s or alone.viewed.played_s
        ]
        with contextlib.suppress(CmvsdError, TimeoutError):  # the next tick tries again
            async with asyncio.timeout(2):
                await self.fleet.host.post(
                    "stage",
                    title=self.recording.heading,
                    caption=self.caption,
                    video_url=self._url_for(None),
                    twins=twins,
                )


def _tracks(daemons: Iterable[DaemonProcess]) -> dict[str, Track]:
    roles = (daemon.role for daemon in daemons)
    return {role.name: Track(role.name, trace=role.trace_name) for role in roles}


async def _all(jobs: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    """Like `gather`, except that the first failure cancels the rest."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
