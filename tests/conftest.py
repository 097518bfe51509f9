"""What every test shares: marks, signals, and the fixtures of `tests.lab`."""

import os
import signal

import pytest

from tests.lab.lab import Lab
from tests.lab.namespace import why_no_namespaces
from tests.lab.network import Network

# A test that uses one of these, however indirectly, is `realtime` without saying so.
REALTIME_FIXTURES = {"lab", "network", "daemon", "release", "screen", "x_server", "browser"}
# Python ignores the first two by itself, and restores them for its children. With the others,
# a shell lets a job use the terminal.
_LEFT_IGNORED = {signal.SIGPIPE, signal.SIGXFSZ, signal.SIGTTIN, signal.SIGTTOU}


def pytest_configure(config):
    config.addinivalue_line(
        "markers",
        "realtime: waits on daemons, video, a browser or the clock, so `make quick` leaves it out",
    )
    config.addinivalue_line(
        "markers", "lengthy: computes or encodes for many seconds, so `make quick` leaves it out"
    )


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        if marks & {"slow", "alone"} or REALTIME_FIXTURES.intersection(item.fixturenames):
            item.add_marker("realtime")


@pytest.fixture(scope="session", autouse=True)
def default_signals_in_children():
    """Under nohup, or as a background job, signals are ignored, and children would inherit that.

    They do not inherit a handler. So with one that does nothing, pytest goes on ignoring those
    signals, while all that it starts can be sent them. A blocked signal is treated likewise.
    """
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    for number in signal.valid_signals() - _LEFT_IGNORED:
        if number in blocked or signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, blocked - _LEFT_IGNORED)


@pytest.fixture(scope="session")
def unavailable():
    """Call it with what this machine lacks: the test is skipped, but in CI it fails."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture
def network(unavailable):
    """An access point and an internet, in namespaces, with no host yet."""
    if reason := why_no_namespaces():
        unavailable(reason)
    with Network() as network:
        yield network


@pytest.fixture
def lab(tmp_path):
    """Daemons on loopback."""
    yield from _run(Lab(tmp_path))


@pytest.fixture
def netlab(tmp_path, network):
    """Daemons in a namespace each."""
    yield from _run(Lab(tmp_path, network))


def _run(lab):
    with lab:
        yield lab
    for device in lab.devices:
        print(f"--- log of {device.name}\n{device.log()[-6000:]}")  # shown if the test failed
    crashed = [device.name for device in lab.devices if "Traceback" in device.log()]
    assert not crashed, f"A traceback is in the log of {crashed}"
