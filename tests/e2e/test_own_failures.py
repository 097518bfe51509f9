"""Real daemons in which a call fails for as long as a file exists. None may fail silently."""

import sys
from pathlib import Path

import pytest

from tests.e2e.test_network_changes import warning
from tests.lab.lab import Lab
from tests.lab.waiting import wait_until

SABOTEUR = """
import os, pkgutil, runpy, sys
from cmvsd.doctor import logged_errors
from cmvsd.net import interfaces, tasks

tasks.FIRST_RETRY_S = tasks.MAX_RETRY_S = interfaces._POLL_S = 0.2
logged_errors.SHOWN_S = 2
owner, name = pkgutil.resolve_name({owner!r}), {name!r}
sound = getattr(owner, name)

def broken(*arguments, **options):
    if os.path.exists({switch!r}):
        raise {error}
    return sound(*arguments, **options)

setattr(owner, name, broken)
del sys.argv[1:3]  # -m cmvsd
runpy.run_module("cmvsd", run_name="__main__")
"""
DENIED = "OSError(13, 'Permission denied')"


@pytest.fixture
def netlab(tmp_path, network):
    """Unlike the usual one, it allows a traceback in a log."""
    with Lab(tmp_path, network) as lab:
        yield lab


@pytest.fixture
def sabotage(tmp_path):
    def arrange(device, target, error="ZeroDivisionError"):
        switch, program = tmp_path / "broken", tmp_path / "saboteur.py"
        owner, _, name = target.rpartition(".")
        program.write_text(SABOTEUR.format(owner=owner, name=name, switch=str(switch), error=error))
        device.python = (sys.executable, str(program))
        switch.touch()
        return switch

    return arrange


@pytest.mark.parametrize(
    ("target", "sentence"),
    [
        ("psutil.net_if_addrs", "Cannot read the network interfaces (Permission denied). Check"),
        ("os.memfd_create", "Cannot set up TLS for the group (Permission denied). Check"),
    ],
)
def test_a_fault_at_the_start_stops_the_daemon_with_a_sentence(lab, sabotage, target, sentence):
    device = lab.device("a")
    sabotage(device, target, DENIED)
    assert device.start(wait=False).process.wait(60) == 1
    assert sentence in device.log()
    assert "Traceback" not in device.log()


def test_a_start_that_hangs_ends_with_a_sentence_and_the_place(lab, sabotage):
    device = lab.device("a")
    sabotage(device, "psutil.net_if_addrs", "__import__('time').sleep(600)")
    program = Path(device.python[1])
    program.write_text(f"from cmvsd.cli import run; run.START_LIMIT_S = 5{program.read_text()}")
    assert device.start(wait=False).process.wait(60) == 1
    assert "The start has taken 5 s" in device.log()
    assert "most recent call first" in device.log()


@pytest.mark.parametrize(
    ("target", "duty"),
    [
        ("cmvsd.net.discovery.dialler.Dialler._review", "meet the group"),
        ("cmvsd.net.discovery.mdns.Discovery.run", "look for peers by mDNS"),
        ("cmvsd.daemon.history.History.add_sample", "record the dashboard's history"),
        ("cmvsd.doctor.links.Links.settings", "check this device's settings"),
    ],
)
def test_a_task_that_fails_shows_in_the_status_and_recovers(netlab, sabotage, target, duty):
    a, _ = netlab.device("a"), netlab.device("b")
    switch = sabotage(a, target)
    netlab.start(meet=False)
    message = warning(a.wait_for_warning("internal-error"), "internal-error")
    assert f"Failed to {duty} (ZeroDivisionError)" in message
    wait_until(lambda: a.log().count(f"error: Failed to {duty}.") > 1)
    switch.unlink()
    a.wait_until(lambda status: status["peers"] and not warning(status, "internal-error"))
    assert a.stop() == 0


def test_a_change_that_came_while_the_interfaces_were_unreadable_is_taken_up(netlab, sabotage):
    device = netlab.device("a", uplink_mbps=8)
    switch = sabotage(device, "psutil.net_if_addrs", DENIED)
    switch.unlink()
    device.start()
    switch.touch()
    device.wait_until(lambda status: "follow the network. Cannot read" in str(status["warnings"]))
    device.host.unplug_modem()
    switch.unlink()
    device.wait_until(lambda s: not s["uplink"]["up"] and not warning(s, "internal-error"))
