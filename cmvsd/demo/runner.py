"""Plays a scenario: starts its daemons, gives them their cues and records what they do."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from typing import Any

from cmvsd.demo.caption import Caption
from cmvsd.demo.daemon_process import Call, DaemonProcess, Json
from cmvsd.demo.launcher import Fleet
from cmvsd.demo.recording import Delivery, Recording, Track
from cmvsd.demo.scenario import Cue, Role, Scenario
from cmvsd.demo.twin import Twin
from cmvsd.demo.viewed import Viewed, picture_is_wanted
from cmvsd.errors import CmvsdError

POLL_S = 0.5
COMMAND_POLL_S = 0.05  # by about this much a twin is behind its viewer
STAGE_TIMEOUT_S = 2.0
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
        self.complaints: deque[str] = deque(maxlen=20)  # cues that a daemon refused
        self.crashes: list[str] = []
        self.recording = Recording(
            scenario.title,
            together=_tracks(scenario, fleet.devices),
            alone=_tracks(scenario, fleet.twins),
            valuation=valuation,
        )
        self._scenario = scenario
        self._url_for = url_for
        self._caption = Caption(scenario)
        self._devices = {daemon.role.name: daemon for daemon in fleet.devices}
        self._twins = {
            daemon.role.name: Twin(self._devices[daemon.role.name], daemon)
            for daemon in fleet.twins
        }
        self._names: dict[str, str] = {}  # by device id
        self._acts: dict[DaemonProcess, asyncio.Task[None]] = {}  # each one's latest

    async def set_up(self) -> None:
        """Start the devices that are there from the beginning, and wait until they have met."""
        group = [m for m in self.fleet.devices if self._scenario.present_at_start(m.role.name)]
        await _all(map(self._start, group))
        with contextlib.suppress(TimeoutError):  # the demo can go on without them
            async with asyncio.timeout(MEETING_TIMEOUT_S):
                while not all(m.status and len(m.status["peers"]) == len(group) - 1 for m in group):
                    await asyncio.sleep(0.1)
                    await _all(daemon.report() for daemon in group)
        await self._update_dashboards()

    async def run(self, duration_s: float, on_tick: Callable[[Sequence[Delivery]], None]) -> None:
        loop = asyncio.get_running_loop()
        began = loop.time()
        cues = deque(self._scenario.cues)
        for daemon in self.fleet.devices:
            if daemon.present and daemon.role.watch:
                self._direct(daemon, Cue(0, action="play"))
        following = asyncio.create_task(self._follow_commands())
        try:
            while self.recording.duration_s < duration_s:
                while cues and cues[0].at_s <= loop.time() - began:
                    self._give(cues.popleft())
                await asyncio.sleep(min(POLL_S, began + duration_s - loop.time()))
                deliveries = await self._observe(round(loop.time() - began, 2))
                self._replay_ended_videos()
                for twin in self._twins.values():
                    twin.retry_if_failed()
                await self._update_dashboards()
                on_tick(deliveries)
        finally:
            for task in (following, *self._acts.values()):
                task.cancel()

    async def take_down(self) -> None:
        for twin in self._twins.values():
            twin.stop_following()
        await asyncio.gather(*(daemon.stop() for daemon in self.fleet.everyone))

    def _give(self, cue: Cue) -> None:
        self.recording.cues.append(cue)
        if cue.say:
            self._caption.say(cue.say)
        if cue.device is not None:
            self._direct(self._devices[cue.device], cue)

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
                    self._kill(daemon)
                case "join":
                    await self._start(daemon)
                    if daemon.role.watch:
                        await self._command(daemon, "play", url=self._url_for(daemon.role))
                case "play":
                    await self._command(daemon, "play", url=self._url_for(daemon.role))
                case "cut" | "cap" | "restore":
                    limit_mbps = 0 if cue.action == "cut" else cue.limit_mbps
                    await self._command(daemon, "link", limit_mbps=limit_mbps)
                case "tune":
                    await self._command(daemon, "tune", **cue.tuning)
                case "pause" | "resume" | "stop":
                    await self._command(daemon, cue.action)
        except CmvsdError as refusal:
            self.complaints.append(f"{daemon.role.name} could not {cue.action}: {refusal}")

    async def _start(self, daemon: DaemonProcess) -> None:
        """Starts a device and its twin at once, so that their links' traces run in step."""
        twin = self._twins.get(daemon.role.name)
        starts = [daemon.start()]
        if twin:
            starts.append(twin.start())
        await _all(starts)

    def _kill(self, daemon: DaemonProcess) -> None:
        daemon.kill()
        if twin := self._twins.get(daemon.role.name):
            twin.kill()

    async def _command(self, daemon: DaemonProcess, route: str, **arguments: object) -> None:
        self._caption.expect(daemon.role.name, Call(route, arguments))
        await daemon.post(route, arguments)

    async def _follow_commands(self) -> None:
        """Hands each command that a device is given to its twin, whoever gave it."""
        while True:
            for name, daemon in self._devices.items():
                for call in daemon.new_commands():
                    self._caption.notice(name, call)
                    if twin := self._twins.get(name):
                        twin.repeat(call)
            await asyncio.sleep(COMMAND_POLL_S)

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
                new = track.add(t_s, report, self._names, self._wants_picture(daemon.role.name))
                deliveries += new if together else []
            elif not daemon.present or track.away:  # a daemon that is starting is not back yet
                track.add_absence(t_s)
        return sorted(deliveries, key=lambda delivery: delivery.t_s)

    def _wants_picture(self, name: str) -> bool:
        """Gives one answer for a viewer and its twin."""
        state = self._devices[name].state
        if state is None:
            return False
        twin = self._twins.get(name)
        return picture_is_wanted(state, twin.daemon.state if twin else None)

    async def _report_of(self, daemon: DaemonProcess) -> Json | None:
        try:
            return await daemon.report()
        except CmvsdError as crash:  # there is an audience, so the others carry on
            self.crashes.append(str(crash))
            if daemon in self.fleet.devices:
                self._kill(daemon)
            else:
                self._twins.pop(daemon.role.name).kill()  # which ends that viewer's comparison
            return None

    def _idle(self, daemon: DaemonProcess) -> bool:
        return daemon.present and (daemon not in self._acts or self._acts[daemon].done())

    def _replay_ended_videos(self) -> None:
        for daemon in filter(self._idle, self.fleet.devices):
            if daemon.state == "ended":
                self._direct(daemon, Cue(0, action="play"))

    async def _update_dashboards(self) -> None:
        """Tells every device, so that all their pages show the same story and colours."""
        deliveries = self.recording.deliveries()
        stage = {
            "title": self.recording.heading,
            "caption": self._caption.text(self.fleet.devices),
            "video_url": self._url_for(None),
            "twins": list(self._comparisons()),
            "cast": [self._member(role) for role in self._scenario.rows],
            "received_bytes": sum(each.size_bytes for each in deliveries),
            "saved_bytes": sum(each.size_bytes for each in deliveries if each.shared),
        }

        async def tell(daemon: DaemonProcess) -> None:
            with contextlib.suppress(CmvsdError):  # the next tick tries again
                await daemon.post("stage", stage, STAGE_TIMEOUT_S)

        await _all(tell(daemon) for daemon in self.fleet.devices if daemon.present)

    def _comparisons(self) -> Iterator[Json]:
        for name in self._twins:
            together = self.recording.together[name].viewed
            alone = self.recording.alone[name].viewed
            if together + alone != Viewed():
                yield {
                    "name": name,
                    "bitrate_mbps": together.bitrate_mbps,
                    "stall_s": together.stall_s,
                    "alone_bitrate_mbps": alone.bitrate_mbps,
                    "alone_stall_s": alone.stall_s,
                }

    def _member(self, role: Role) -> Json:
        member = {"name": role.name, "video_url": self._url_for(role)}
        if status := self._devices[role.name].status:
            member["id"] = status["device"]["id"]
        return member


def _tracks(scenario: Scenario, daemons: Iterable[DaemonProcess]) -> dict[str, Track]:
    """Returns them in the order of the dashboard's rows, which gives each device its colour."""
    names = {daemon.role.name for daemon in daemons}
    roles = (role for role in scenario.rows if role.name in names)
    return {role.name: Track(role.name, trace=role.trace_name) for role in roles}


async def _all(jobs: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    """Like `gather`, except that the first failure cancels the rest."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
