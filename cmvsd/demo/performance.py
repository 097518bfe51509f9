"""Plays a scenario: starts its daemons, gives them their cues and records what they do."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Coroutine, Iterable, Sequence
from typing import Any

from cmvsd.demo.cast import Cast
from cmvsd.demo.member import Json, Member
from cmvsd.demo.recording import Delivery, Recording, Track
from cmvsd.demo.scenario import Cue, Scenario
from cmvsd.errors import CmvsdError
from cmvsd.traces import Trace

POLL_S = 0.5
MEETING_TIMEOUT_S = 20.0


class Performance:
    def __init__(self, scenario: Scenario, cast: Cast, video_url: str) -> None:
        self.cast = cast
        self.caption = ""
        self.complaints: deque[str] = deque(maxlen=20)  # cues that a daemon refused
        self.crashes: list[str] = []
        self.recording = Recording(
            scenario.title,
            together={member.role.name: Track(member.role.name) for member in cast.members},
            alone={twin.role.name: Track(twin.role.name) for twin in cast.twins},
        )
        self._scenario = scenario
        self._video_url = video_url
        self._names: dict[str, str] = {}  # by device id
        self._acts: dict[Member, asyncio.Task[None]] = {}  # each one's latest

    async def set_up(self) -> None:
        """Start the devices that are there from the beginning, and wait until they have met."""
        present = [m for m in self.cast.everyone if self._scenario.present_at_start(m.role.name)]
        await _all(member.start() for member in present)
        group = [member for member in present if member in self.cast.members]
        with contextlib.suppress(TimeoutError):  # the show can still go on
            async with asyncio.timeout(MEETING_TIMEOUT_S):
                while not all(m.status and len(m.status["peers"]) == len(group) - 1 for m in group):
                    await asyncio.sleep(0.1)
                    await _all(member.report() for member in group)

    async def run(self, duration_s: float, on_tick: Callable[[Sequence[Delivery]], None]) -> None:
        loop = asyncio.get_running_loop()
        began = loop.time()
        cues = deque(self._scenario.cues)
        for member in self.cast.everyone:
            if member.present and member.role.watch:
                self._direct(member, Cue(0, action="play"))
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
        await asyncio.gather(*(member.stop() for member in self.cast.everyone))

    def _give(self, cue: Cue) -> None:
        self.recording.cues.append(cue)
        self.caption = cue.say or self.caption
        for member in self.cast.everyone:
            if member.role.name == cue.device:
                self._direct(member, cue)

    def _direct(self, member: Member, cue: Cue) -> None:
        """In the background, since a daemon takes a while to start, but in order for each."""
        self._acts[member] = asyncio.create_task(
            self._act(member, cue, after=self._acts.get(member))
        )

    async def _act(self, member: Member, cue: Cue, after: asyncio.Task[None] | None) -> None:
        if after is not None:
            await after
        try:
            match cue.action:
                case "leave":
                    member.kill()
                case "join":
                    await member.start()
                    if member.role.watch:
                        await member.post("play", url=self._video_url)
                case "play":
                    await member.post("play", url=self._video_url)
                case "cut" | "cap" | "restore":
                    limit_mbps = 0 if cue.action == "cut" else cue.limit_mbps
                    await member.post("link", limit_mbps=limit_mbps)
                case "pause" | "resume" | "stop":
                    await member.post(cue.action)
        except CmvsdError as refusal:
            if member in self.cast.members:  # that a twin cannot play is a result, not a fault
                self.complaints.append(f"{member.role.name} could not {cue.action}: {refusal}")

    async def _observe(self, t_s: float) -> list[Delivery]:
        self.recording.duration_s = t_s
        reports = await _all(map(self._report_of, self.cast.everyone))
        for member in self.cast.everyone:
            if member.status:
                self._names[member.status["device"]["id"]] = member.role.name
        deliveries = []
        for member, report in zip(self.cast.everyone, reports, strict=True):
            together = member in self.cast.members
            tracks = self.recording.together if together else self.recording.alone
            track = tracks[member.role.name]
            if report is not None:
                new = track.add(t_s, report, self._names)
                deliveries += new if together else []
            elif not member.present or track.away:  # a daemon that is starting is not back yet
                track.add_absence(t_s)
        return sorted(deliveries, key=lambda delivery: delivery.t_s)

    async def _report_of(self, member: Member) -> Json | None:
        try:
            return await member.report()
        except CmvsdError as crash:  # there is an audience, so the others carry on
            self.crashes.append(str(crash))
            member.kill()
            return None

    def _idle(self, member: Member) -> bool:
        return member.present and (member not in self._acts or self._acts[member].done())

    def _replay_ended_videos(self) -> None:
        for member in filter(self._idle, self.cast.everyone):
            if member.status and member.status["playback"]["state"] == "ended":
                self._direct(member, Cue(0, action="play"))

    def _mirror_links(self) -> None:
        """What the presenter does to a steady link happens to its twin's too."""
        members = {member.role.name: member for member in self.cast.members}
        for twin in self.cast.twins:
            member = members[twin.role.name]
            steady = not isinstance(twin.role.uplink, Trace | None)
            if steady and member.status and twin.status and self._idle(member) and self._idle(twin):
                limit_mbps = member.status["uplink"]["limit_mbps"]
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
                await self.cast.host.post(
                    "stage",
                    title=self._scenario.title,
                    caption=self.caption,
                    video_url=self._video_url,
                    twins=twins,
                )


async def _all(jobs: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    """Like `gather`, except that the first failure cancels the rest."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
