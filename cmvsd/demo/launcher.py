"""Gives each of a scenario's roles a daemon, with its config file and its ports."""

import contextlib
import os
import secrets
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cmvsd.config.group_key import new_group_key
from cmvsd.demo.daemon_process import DaemonProcess
from cmvsd.demo.ports import Reservation
from cmvsd.demo.scenario import Role, Scenario
from cmvsd.demo.sections import Sections, merged, to_toml
from cmvsd.errors import CmvsdError
from cmvsd.traces.throughput import Trace

USUAL_PORT = 7641  # not the service's, which may be running here too


@dataclass(frozen=True, slots=True)
class LaunchOptions:
    """How a scenario is run."""

    port: int | None = None  # of the dashboard
    lan: bool = False  # the dashboard is open to the network
    windows: bool = False  # each viewer opens VLC
    compare: bool = False  # each viewer has a twin that streams alone
    config: Sections = field(default_factory=dict)  # on top of the scenario's
    vlc_args: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Fleet:
    devices: tuple[DaemonProcess, ...]
    twins: tuple[DaemonProcess, ...]
    token: str | None

    @property
    def host(self) -> DaemonProcess:
        """Serves the dashboard."""
        return self.devices[0]

    @property
    def everyone(self) -> tuple[DaemonProcess, ...]:
        return self.devices + self.twins


@contextlib.contextmanager
def prepare_fleet(scenario: Scenario, options: LaunchOptions, folder: Path) -> Iterator[Fleet]:
    """No daemon is started yet, and none is left running afterwards."""
    with contextlib.ExitStack() as held:

        def reserve() -> int:
            return held.enter_context(contextlib.closing(Reservation())).port

        def daemon(name: str, role: Role, port: int, own: Sections) -> DaemonProcess:
            wiring = _wiring(role, folder / name, port)
            config = merged(scenario.config_of(role, options.config), wiring, own)
            path = folder / f"{name}.toml"
            path.touch(mode=0o600)
            path.write_text(to_toml(config), encoding="utf-8")
            created = DaemonProcess(role, path, port, token)
            held.callback(created.kill)
            return created

        token = secrets.token_hex(6) if options.lan else None
        dashboard_host = "0.0.0.0" if options.lan else "127.0.0.1"
        key, peers = new_group_key(), list[str]()
        viewers = scenario.viewers
        by_window = sorted(scenario.rows, key=lambda role: role not in viewers)
        devices, twins = [], []
        for number, role in enumerate(scenario.roles):
            port = (number == 0 and _dashboard_port(dashboard_host, options.port)) or reserve()
            group_port = reserve()
            own: dict[str, dict[str, object]] = {
                "group": {"key": key, "interface": "lo", "port": group_port, "peers": list(peers)},
                "api": {"allow_remote_control": True},
            }
            if options.windows:
                args = [*_window(role, by_window.index(role)), *options.vlc_args]
                own["player"] = {"output": "vlc", "vlc_args": args, "show_helper": True}
            if number == 0:
                own["api"] |= {"listen": f"{dashboard_host}:{port}", "token": token}
            devices.append(daemon(f"device{number}", role, port, own))
            peers.append(f"127.0.0.1:{group_port}")
            if options.compare and role in viewers:
                twins.append(daemon(f"twin{number}", role, reserve(), {}))
        yield Fleet(tuple(devices), tuple(twins), token)


def _wiring(role: Role, state_dir: Path, port: int) -> Sections:
    """A daemon that streams alone, over the role's link."""
    uplink: dict[str, object] = {"interface": "none" if role.uplink is None else "any"}
    if isinstance(role.uplink, Trace):
        path = uplink["trace"] = state_dir.with_suffix(".csv")
        rows = (f"{duration_s!r},{rate_mbps!r}\n" for duration_s, rate_mbps in role.uplink.steps)
        path.write_text("duration_s,throughput_mbps\n" + "".join(rows))
    else:
        uplink["limit_mbps"] = role.uplink
    return {
        "device": {"name": role.name, "state_dir": state_dir},
        "uplink": uplink,
        "sharing": {"allow_networks": ["127.0.0.1/32"]},
        "player": {"output": "none"},
        "api": {"listen": f"127.0.0.1:{port}"},
    }


def _window(role: Role, place: int) -> list[str]:
    """Three to a row, which fits a laptop. Only the first has sound."""
    row, column = divmod(place, 3)
    return [
        f"--video-title={role.name}",
        *("--width=416", "--height=234", f"--video-x={20 + 424 * column}"),
        f"--video-y={60 + 280 * (row % 3)}",
        *(["--no-audio"] if place else []),
    ]


def _dashboard_port(host: str, wanted: int | None) -> int:
    """The port that was asked for, or else the usual one if it is free. 0 stands for any."""
    try:
        socket.create_server((host, USUAL_PORT if wanted is None else wanted)).close()
    except OSError as error:
        if wanted is None:
            return 0
        raise CmvsdError(
            f"The dashboard cannot use port {wanted}: {os.strerror(error.errno or 0)}. "
            "Choose another with --port."
        ) from error
    return USUAL_PORT if wanted is None else wanted
