"""Checks that the service's unit lets the player reach the screen and the sound card."""

import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from cmvsd.doctor.devices import DEVICES
from cmvsd.doctor.finding import Finding, ok, problem
from cmvsd.doctor.programs import unit_properties
from cmvsd.playback.vlc.child.outputs import wayland_sockets


@dataclass(frozen=True, slots=True)
class Service:
    environment: Mapping[str, str]
    allowed_devices: frozenset[str]
    waits_for: frozenset[str]  # the units that it both starts and comes after


def read_service(root: Path) -> Service | None:
    unit = unit_properties(
        "cmvsd.service", "LoadState", "MainPID", "Environment", "DeviceAllow", "Wants", "After"
    )
    if unit.get("LoadState") != "loaded":
        return None
    try:  # the process may be older than the unit, or have more from an EnvironmentFile=
        settings = os.fsdecode((root / f"proc/{unit['MainPID']}/environ").read_bytes()).split("\0")
    except OSError:
        settings = shlex.split(unit.get("Environment", ""))
    allowed, wants, after = (
        frozenset(unit.get(name, "").split()) for name in ("DeviceAllow", "Wants", "After")
    )
    environment = dict(each.split("=", 1) for each in settings if "=" in each)
    return Service(environment, allowed, wants & after)


def check_service(service: Service, root: Path) -> Iterator[Finding]:
    yield from _module_order(service, root)
    sockets = wayland_sockets(service.environment, root)
    if sockets and not service.environment.get("WAYLAND_DISPLAY"):
        yield problem(
            "no-wayland",
            "The desktop runs Wayland, but the service has no WAYLAND_DISPLAY, so its picture is "
            "slow or missing. Run `sudo systemctl edit cmvsd`, add "
            f"`Environment=WAYLAND_DISPLAY={sockets[0]}` under [Service], and restart the service.",
        )


def _module_order(service: Service, root: Path) -> Iterator[Finding]:
    needed = [
        f"modprobe@{module}.service"
        for group, module, _ in DEVICES
        # A driver that is built into the kernel has no such file.
        if group in service.allowed_devices and (root / f"sys/module/{module}/initstate").exists()
    ]
    if lacking := " ".join(unit for unit in needed if unit not in service.waits_for):
        yield problem(
            "module-order",
            "At boot the service may start before the drivers of the screen, the sound or the "
            "decoder, and is then barred from them. Run `sudo systemctl edit cmvsd`, and add "
            f"`Wants={lacking}` and `After={lacking}` under [Unit].",
        )
    elif needed:
        yield ok("module-order", "The service waits for the drivers of its devices.")
