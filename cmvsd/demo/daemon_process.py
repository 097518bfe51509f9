"""One of the demo's daemons: a real `cmvsd run` process, driven through its API."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp

from cmvsd.daemon import command_log
from cmvsd.demo.children import die_with_parent
from cmvsd.demo.scenario import Role
from cmvsd.errors import CmvsdError
from cmvsd.text import printable

Json = dict[str, Any]

START_TIMEOUT_S = 90.0  # many daemons start at once, perhaps on a Pi
STOP_TIMEOUT_S = 5.0


@dataclass(frozen=True, slots=True)
class Call:
    """A command, as the API takes it."""

    route: str
    arguments: Mapping[str, object] = field(default_factory=dict)


class DaemonProcess:
    def __init__(self, role: Role, config_path: Path, port: int, token: str | None) -> None:
        self.role = role
        self.port = port
        self.status: Json | None = None  # its latest, which stays when it has left
        self._serial = 0  # of the last record of an auction that it has handed over
        self.config_path = config_path
        self._log_path = config_path.with_suffix(".log")
        self._commands_path = config_path.with_suffix(".commands")
        self._commands_read_bytes = 0
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def present(self) -> bool:
        return self._process is not None

    @property
    def state(self) -> str | None:
        """Returns the state of its playback at its latest report, or None if it is away."""
        if self.status is None or not self.present:
            return None
        return str(self.status["playback"]["state"])

    @property
    def command_log_bytes(self) -> int:
        return self._commands_path.stat().st_size

    async def start(self) -> None:
        """Returns once its API answers."""
        self._commands_path.write_bytes(b"")
        self._commands_read_bytes = 0
        self._process, self._serial = self._spawn(), 0
        deadline = asyncio.get_running_loop().time() + START_TIMEOUT_S
        while await self.report() is None:
            if asyncio.get_running_loop().time() > deadline:
                raise CmvsdError(
                    f"The daemon {self.role.name} did not start within {START_TIMEOUT_S:g} s. "
                    "Close other programs, or use a scenario with fewer devices."
                )
            await asyncio.sleep(0.1)

    async def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(self._process.wait, STOP_TIMEOUT_S)
            self.kill()

    def kill(self) -> None:
        """With no goodbye, as when a device is carried out of range."""
        if self._process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)  # its player too
            self._process.wait()
            self._process = None

    async def report(self) -> Json | None:
        """Its status and recent history, or None while it does not answer. Raises if it died."""
        if self._process is None:
            return None
        if self._process.poll() is not None:
            last_words = self._log_path.read_text(errors="replace").strip().rpartition("\n")[2]
            raise CmvsdError(
                f"The daemon {self.role.name} stopped with status {self._process.returncode}. "
                f"It last said: {printable(last_words, 500)}"
            )
        try:
            report = await self._request("GET", "report", None, timeout_s=2)
        except CmvsdError:
            return None
        self.status = report["status"]
        return report

    async def new_records(self) -> Json | None:
        """Returns its records of auctions since the last call, or None if it does not answer."""
        if self._process is None:
            return None
        try:
            log = await self._request("GET", f"auctions?after={self._serial}", None, timeout_s=2)
        except CmvsdError:
            return None
        self._serial = log["serial"]
        return log

    def new_commands(self) -> list[Call]:
        """Returns the commands that it has been given since the last call, from any source."""
        if not self.present:
            return []
        with self._commands_path.open("rb") as file:
            file.seek(self._commands_read_bytes)
            lines = [line for line in file if line.endswith(b"\n")]
        self._commands_read_bytes += sum(map(len, lines))
        return [Call(**json.loads(line)) for line in lines]

    async def post(self, route: str, body: Mapping[str, object], timeout_s: float = 60) -> None:
        await self._request("POST", route, body, timeout_s)

    async def _request(self, method: str, route: str, body: object, timeout_s: float) -> Json:
        url = f"http://127.0.0.1:{self.port}/api/v1/{route}"
        timeout = aiohttp.ClientTimeout(total=timeout_s)
        try:
            async with aiohttp.request(
                method, url, json=body, headers=self._headers, timeout=timeout
            ) as response:
                answer: Json = await response.json()
        except (aiohttp.ClientError, TimeoutError):
            raise CmvsdError("It does not answer.") from None
        if not response.ok:
            raise CmvsdError(answer["error"])
        return answer

    def _spawn(self) -> subprocess.Popen[bytes]:
        with self._log_path.open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", "cmvsd", "run", "-c", self.config_path],
                env=os.environ | {command_log.PATH_VARIABLE: str(self._commands_path)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the demo, which first takes its figures
                preexec_fn=die_with_parent(),
            )
