"""Uplinks that follow throughput traces, shaped by the kernel."""

import contextlib
import subprocess
import time

from benchmarks.gauges import sleep_until

STEP_S = 0.1
FLOOR_MBPS = 0.008  # the shaper cannot do 0; this is one packet in 1.5 s


class Shaper:
    def __init__(self, tc):
        self._tc = tc
        self._links = {}
        self._rates_mbps = {}

    @classmethod
    @contextlib.contextmanager
    def of(cls, network):
        """One `tc` takes all the changes: a process for each would cost more than the players."""
        command = network.internet.command("tc", "-batch", "-")
        with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, bufsize=1) as tc:
            yield cls(tc)

    def follow(self, host, trace, offset_s=0.0):
        """The trace starts now, this far in."""
        self._links[host] = (trace, time.monotonic() - offset_s)
        self._apply()

    def run_until(self, moment):
        while time.monotonic() < moment:
            sleep_until(min(moment, time.monotonic() + STEP_S))
            self._apply()

    def _apply(self):
        for host, (trace, began) in self._links.items():
            mbps = max(trace.rate_at(time.monotonic() - began), FLOOR_MBPS)
            if mbps != self._rates_mbps.get(host):
                self._rates_mbps[host] = mbps
                # The queue keeps its size, as a base station's does when the signal fades.
                shape = f"tbf rate {round(mbps * 1e6)}bit burst 4000 limit 90000"
                print(f"qdisc replace dev {host.port} root {shape}", file=self._tc.stdin)
