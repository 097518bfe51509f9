"""A handle on a real `cmvsd demo` process, and on each of its daemons."""

import json
import os
import re
import subprocess
import sys
import tomllib

from cmvsd.demo.children import die_with_parent
from tests.lab.device import Device
from tests.lab.waiting import wait_until

# The top of a scenario that is cheap to encode and to play, and that outlasts any test.
LIGHT = """
duration_s = 1200
ladder_mbps = [0.2, 0.45]
segment_s = 1
"""


class DemoDevice(Device):
    """One of a demo's daemons, which the demo itself starts and stops."""

    def __init__(self, config_path, host):
        self.config_path = config_path
        self.config = tomllib.loads(config_path.read_text())
        self.name = self.config["device"]["name"]
        self.host = host
        self.python = (sys.executable,)
        self.process = None
        self.explain = self.describe
        self._log_path = config_path.with_suffix(".log")

    @property
    def running(self):
        return True

    def log(self):
        return super().log() if self._log_path.exists() else ""

    def commands(self):
        """Returns each command that it has been given since it started, as (route, arguments)."""
        lines = self.config_path.with_suffix(".commands").read_text().split("\n")[:-1]
        return [tuple(json.loads(line).values()) for line in lines]


class Demo:
    """It has begun once this is made. `scenario` is a built-in one's name, or a file's text."""

    def __init__(self, folder, scenario, *words, port=0, host=None):
        folder.mkdir()
        if "\n" in scenario:
            (folder / "scenario.toml").write_text(scenario)
            scenario = "scenario.toml"
        command = [sys.executable, "-m", "cmvsd", "demo", scenario, "--port", str(port), *words]
        command.append("--headless")
        self._output_path = folder / "output.txt"
        with self._output_path.open("w") as output:
            self.process = subprocess.Popen(
                host.command(*command) if host else command,
                cwd=folder,
                env=os.environ | {"TMPDIR": str(folder)},
                stdout=output,
                stderr=output,
                preexec_fn=die_with_parent(),
            )
        try:
            self.wait_for_line("Dashboard: ")
        except BaseException:
            self.process.kill()
            raise
        self.devices, self.twins = (
            {d.name: d for d in (DemoDevice(path, host) for path in sorted(folder.glob(pattern)))}
            for pattern in ("cmvsd-demo-*/device*.toml", "cmvsd-demo-*/twin*.toml")
        )
        self.host = next(iter(self.devices.values()))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()
        assert "Traceback" not in self.output(), self.output()

    def output(self):
        return self._output_path.read_text()

    def wait_for_line(self, start):
        """Returns the rest of the first line of its output that starts so."""

        def found():
            assert self.process.poll() is None, self.output()
            return re.search(f"^{re.escape(start)}(.*)\n", self.output(), re.MULTILINE)

        return wait_until(found, 180, self.output)[1]

    def stage(self):
        return wait_until(lambda: self.host.get("group")["stage"])
