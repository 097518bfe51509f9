"""A viewer's twin, which streams alone and is given whatever its viewer is given.

It gets nothing from the scenario or the page. Each command, by whichever way it reached the viewer,
is in the viewer's command log, and is repeated from there.
"""

import asyncio
import contextlib
from dataclasses import replace

from cmvsd.config.document import read_entries
from cmvsd.daemon.command_log import RELOAD
from cmvsd.demo.daemon_process import Call, DaemonProcess
from cmvsd.demo.sections import merged, to_toml
from cmvsd.errors import CmvsdError

RETRY_S = 5.0
_ARRIVAL_POLL_S = 0.01
# What makes it another device, with no group and no screen. The rest is as in its viewer's config.
_OWN_SECTIONS = ("device", "group", "api", "player")


class Twin:
    def __init__(self, viewer: DaemonProcess, daemon: DaemonProcess) -> None:
        self.viewer = viewer
        self.daemon = daemon
        self._calls: asyncio.Queue[Call] = asyncio.Queue()
        self._tasks: set[asyncio.Task[None]] = set()
        self._last_play: Call | None = None
        self._given_at = 0.0

    async def start(self) -> None:
        """Starts its daemon, which then gets all that the viewer was given in the meantime."""
        self._copy_config()
        await self.daemon.start()
        self._tasks.add(asyncio.create_task(self._follow()))

    def kill(self) -> None:
        self.stop_following()
        self.daemon.kill()

    def stop_following(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._tasks, self._calls, self._last_play = set(), asyncio.Queue(), None

    def repeat(self, call: Call) -> None:
        """Passes on one of the viewer's commands. Nobody watches a twin, so it has no screen."""
        if call.route == "screen":
            return
        arguments = {key: value for key, value in call.arguments.items() if key != "screen"}
        call = replace(call, arguments=arguments)
        if call.route == "play":
            self._last_play = call
        self._calls.put_nowait(call)
        self._given_at = asyncio.get_running_loop().time()

    def retry_if_failed(self) -> None:
        """Plays again what only the viewer could open, as a person would until the link is back."""
        is_due = asyncio.get_running_loop().time() - self._given_at > RETRY_S
        has_no_video = self.daemon.state in ("failed", "idle", "paused")  # or only the old one
        if self._last_play and is_due and has_no_video and self.viewer.state == "playing":
            self.repeat(self._last_play)

    async def _follow(self) -> None:
        """Gives each command once the one before has arrived, since an answer can take 20 s."""
        while True:
            call = await self._calls.get()
            logged_bytes = self.daemon.command_log_bytes
            giving = asyncio.create_task(self._give(call))
            self._tasks.add(giving)
            giving.add_done_callback(self._tasks.discard)
            while not giving.done() and self.daemon.command_log_bytes == logged_bytes:
                await asyncio.wait([giving], timeout=_ARRIVAL_POLL_S)

    async def _give(self, call: Call) -> None:
        with contextlib.suppress(CmvsdError):  # that a twin cannot play is a result, not a fault
            if call.route == RELOAD:
                self._copy_config()
            await self.daemon.post(call.route, call.arguments)

    def _copy_config(self) -> None:
        layers = []
        for daemon in (self.viewer, self.daemon):
            for entry in read_entries(daemon.config_path):
                section, _, key = entry.name.partition(".")
                if key and (section in _OWN_SECTIONS) == (daemon is self.daemon):
                    layers.append({section: {key: entry.value}})
        self.daemon.config_path.write_text(to_toml(merged(*layers)), encoding="utf-8")
