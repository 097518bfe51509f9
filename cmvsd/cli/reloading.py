"""Changes the config file for a command, and has the running daemon take it."""

import contextlib
import os
import signal
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from cmvsd.auction.loading import load_valuation
from cmvsd.cli.client import SET_UP_FIRST, Client, Denied, Unreachable, service_state
from cmvsd.config.document import read_bytes
from cmvsd.config.loading import SYSTEM_CONFIG, ConfigError, find_config, load_config, user_config
from cmvsd.config.saving import replace_file, save_values
from cmvsd.config.schema import Config
from cmvsd.doctor.programs import unit_properties
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.traces.throughput import read_trace

SIGNAL_LIMIT_S = 10.0  # for a daemon to act on SIGHUP

Report = Mapping[str, Sequence[str]]  # the answer of `config/reload`


def check_named_files(config: Config) -> None:
    """Raises UsageError if the trace or the valuation does not load."""
    if config.uplink.trace is not None:
        read_trace(config.uplink.trace)
    load_valuation(config.auction.valuation)


def file_to_change(config_path: Path | None) -> Path:
    """Returns the config file, or where the user's would be if there is none yet."""
    source = find_config(config_path)
    if source is None and service_state():
        raise UsageError(f"There is no config yet. {SET_UP_FIRST}")
    if source is not None:
        read_bytes(source)  # a mistyped -c must not make a new file
    return source or user_config()


def change_config(source: Path, values: Mapping[str, object]) -> Report | None:
    """Saves the values, and reloads. It returns None if no daemon runs with this file.

    If the daemon would not start with them, or refuses them now, the file is put back.
    """
    before = read_bytes(source) if source.exists() else None
    try:  # now, while the file still has the address and the token that are in force
        client: Client | None = Client.for_config(source if source.exists() else None)
    except ConfigError:
        client = None
    save_values(source, values)
    try:
        config = load_config(source)
        check_named_files(config)
        return reload_daemon(client or Client(config))
    except (Unreachable, Denied):  # whatever denies it runs with another file
        return None
    except CmvsdError as error:
        if before is None:
            source.unlink(missing_ok=True)
        else:
            replace_file(source, before)
        error.args = (f"{error}\nThe config is as it was.",)
        raise


def reload_daemon(client: Client) -> Report:
    """Asks through the API, or by a signal if the file has lost the API's address or token."""
    try:
        report: Report = client.post("config/reload")
    except (Unreachable, Denied):
        if not _signal_daemon(client.config):
            raise
        _wait_for_api(client.config.source)
        return {"applied": ["all that needs no restart"], "need_restart": []}
    return report


def service_property(config: Config, name: str) -> str:
    """Returns a property of the service's unit, or nothing if this is not the service's config."""
    if config.source != SYSTEM_CONFIG:
        return ""
    return unit_properties("cmvsd.service", name).get(name, "")


def _signal_daemon(config: Config) -> bool:
    """Returns False if there is no daemon that this user may signal."""
    if service_property(config, "ActiveState") == "active":
        pid = int(service_property(config, "MainPID") or 0)
    else:
        pid = _lock_holder(config.device.state_dir)
    if not pid:
        return False
    try:
        os.kill(pid, signal.SIGHUP)
    except OSError:
        return False
    return True


def _lock_holder(state_dir: Path) -> int:
    """Finds the daemon by its lock on the state folder (proc_pid_fdinfo(5)), or returns 0."""
    wanted = os.path.realpath(state_dir)
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it is another user's, or has ended
            for descriptor in (process / "fd").iterdir():
                if os.path.realpath(descriptor) != wanted:
                    continue
                if "FLOCK" in (process / "fdinfo" / descriptor.name).read_text():
                    return int(process.name)
    return 0


def _wait_for_api(source: Path | None) -> None:
    """Waits until the daemon answers at the file's address, and takes the file's token."""
    client = Client(load_config(source))  # which raises what the daemon finds wrong with it
    deadline = time.monotonic() + SIGNAL_LIMIT_S
    while time.monotonic() < deadline:
        with contextlib.suppress(Unreachable, Denied):
            client.get("recent" if client.config.api.token else "status")
            return
        time.sleep(0.1)
    raise CmvsdError(
        f"The daemon was told to reload, but does not answer at {client.address} with this "
        "config. Its log says why: for the service, see `journalctl -u cmvsd`."
    )
