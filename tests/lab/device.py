"""A handle on a real `cmvsd run` process, in a namespace or on loopback."""

import contextlib
import http.client
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

from cmvsd.demo.children import die_with_parent
from cmvsd.demo.sections import merged, to_toml
from tests.lab.waiting import wait_until


class ApiError(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status
        self.message = message


class Device:
    def __init__(self, name, folder, config, host=None):
        self.name = name
        self.host = host  # its namespace, if it has one
        self.state_dir = folder / "state"
        self.config_path = folder / "cmvsd.toml"
        self.config = {"device": {"name": name, "state_dir": str(self.state_dir)}}
        self.environment = {}  # added to the daemon's
        self.python = (sys.executable,)  # whose cmvsd it runs, from its next start
        self.process = None
        self.explain = self.describe  # what a failed wait prints
        self._log_path = folder / "log.txt"
        folder.mkdir(parents=True, exist_ok=True)
        self._log_path.touch()
        self.configure(config)

    def configure(self, changes):
        """Merge `changes` into the config file; None removes a key. The daemon is not told."""
        self.config = merged(self.config, changes)
        self.config_path.touch(mode=0o600)
        self.config_path.write_text(to_toml(self.config))

    @property
    def api_port(self):
        return int(self.config["api"]["listen"].rpartition(":")[2])

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self, *arguments, wait=True):
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self._command("run", *arguments),
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=die_with_parent(),
            )
        if wait:
            self.wait_until(bool)
        return self

    def stop(self, timeout_s=30):
        """Stop it as systemd would, and return its exit status."""
        self.process.terminate()
        self.thaw()
        return self.process.wait(timeout_s)

    def kill(self):
        """Pull its plug: SIGKILL for the daemon and its player."""
        if self.running:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def cli(self, *words, timeout_s=60):
        """Run `cmvsd WORDS -c CONFIG` beside the daemon, and return the CompletedProcess."""
        return subprocess.run(
            self._command(*words), capture_output=True, text=True, timeout=timeout_s
        )

    def log(self):
        return self._log_path.read_text(errors="replace")

    def in_memory(self, texts):
        """Returns those of `texts` that are anywhere in the daemon's writable memory."""
        found = set()
        folder = Path("/proc", str(self.process.pid))
        with (folder / "mem").open("rb", buffering=0) as memory:
            for line in (folder / "maps").read_text().splitlines():
                span, permissions = line.split()[:2]
                if not permissions.startswith("rw"):
                    continue
                start, end = (int(address, 16) for address in span.split("-"))
                with contextlib.suppress(OSError):  # it has been unmapped since
                    region = os.pread(memory.fileno(), end - start, start)
                    found.update(text for text in texts if text.encode() in region)
        return found

    def request(self, method, path, body=None, headers=None, timeout_s=30):
        """One plain HTTP request to its API: (status, headers, bytes)."""
        connection = http.client.HTTPConnection("127.0.0.1", self.api_port)
        with contextlib.closing(connection):
            connection.sock = self.host.socket() if self.host else socket.socket()
            connection.sock.settimeout(timeout_s)
            connection.sock.connect(("127.0.0.1", self.api_port))
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    def get(self, route, timeout_s=30):
        return self._call("GET", route, None, timeout_s)

    def post(self, route, timeout_s=90, **arguments):
        """`post("seek", position_s=4)`. A refusal raises `ApiError`."""
        return self._call("POST", route, json.dumps(arguments), timeout_s)

    def status(self):
        return self.get("status")

    def play(self, url):
        return self.post("play", url=url)

    def play_own(self, url):
        """As a video of its own, whose downloads it shares with no other viewer of `url`."""
        return self.play(f"{url}{'&' if '?' in url else '?'}viewer={self.name}")

    @property
    def id(self):
        return self.status()["device"]["id"]

    def wait_until(self, condition, timeout_s=60):
        """Poll until `condition(status)` is true, and return that status."""

        def check():
            assert self.running, f"{self.name} is not running.\n{self.explain()}"
            try:
                status = self.status()
            except ConnectionError:
                return None
            return status if condition(status) else None

        return wait_until(check, timeout_s, lambda: f"On {self.name}.\n{self.explain()}", 0.1)

    def wait_for_state(self, state, timeout_s=60):
        """Wait for a playback state, but not past a failure."""
        status = self.wait_until(lambda s: s["playback"]["state"] in (state, "failed"), timeout_s)
        assert status["playback"]["state"] == state, self.explain()
        return status

    def wait_for_peers(self, count, timeout_s=60):
        return self.wait_until(lambda status: len(status["peers"]) == count, timeout_s)

    def wait_for_warning(self, code, timeout_s=60):
        return self.wait_until(lambda s: code in [w["code"] for w in s["warnings"]], timeout_s)

    def describe(self):
        try:
            status = json.dumps(self.get("status", timeout_s=2))
        except (OSError, ApiError, http.client.HTTPException) as error:
            status = f"no status ({error!r}), exit status {self.process and self.process.poll()}"
        return "\n".join([f"--- {self.name}: {status}", *self.log().splitlines()[-40:]])

    def _call(self, method, route, body, timeout_s):
        headers = {"Content-Type": "application/json"}
        if token := self.config["api"].get("token"):
            headers["Authorization"] = f"Bearer {token}"
        status, _, answer = self.request(method, f"/api/v1/{route}", body, headers, timeout_s)
        if status >= 400:
            raise ApiError(status, json.loads(answer)["error"])
        return json.loads(answer)

    def _command(self, *words):
        words = [*self.python, "-m", "cmvsd", *map(str, words), "-c", str(self.config_path)]
        return self.host.command(*words) if self.host else words
