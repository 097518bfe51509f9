"""`cmvsd config`."""

import json
import stat
from pathlib import Path
from typing import Any

import click

from cmvsd.cli.client import Client, Unreachable
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.cli.reloading import (
    Report,
    change_config,
    check_named_files,
    file_to_change,
    reload_daemon,
)
from cmvsd.config.document import normal_name
from cmvsd.config.editing import typed_value
from cmvsd.config.loading import check_values, load_config, masked
from cmvsd.config.saving import ReadOnly, check_writable
from cmvsd.config.schema import KEYS
from cmvsd.config.values import UNLIMITED
from cmvsd.config.writer import API_KEYS
from cmvsd.text import printable


@click.group(
    "config",
    epilog="""\b
Examples:
  cmvsd config check -c new.toml
  cmvsd config show
  cmvsd config set viewer.max_bitrate_mbps 1.5
  sudo cmvsd config set group.peers '["hall.local", "10.42.0.7"]'
  cmvsd config unset viewer.max_bitrate_mbps
  sudoedit /etc/cmvsd/cmvsd.toml && cmvsd config reload
""",
)
def command() -> None:
    """Check, show, change or reload the config."""


@command.command()
@config_option
def check(config_path: Path | None) -> None:
    """Report every problem in the config file. Exits with 2 if there is any."""
    config = load_config(config_path)
    check_named_files(config)
    if config.source is None:
        click.echo("There is no config file, so the defaults apply.")
    else:
        click.echo(f"{printable(str(config.source))} is valid.")


@command.command()
@config_option
@json_option
def show(config_path: Path | None, as_json: bool) -> None:
    """Print the settings in force, with the secrets masked.

    They are the running daemon's or, if none runs, those that it would start with.
    """
    client = Client.for_config(config_path)
    try:
        sections, origin = client.get("config"), f"In force in the daemon at {client.address}."
    except Unreachable:
        config = load_config(config_path, need_secrets=False)
        sections = masked(config)
        origin = f"No daemon answers at {client.address}. From {config.source or 'the defaults'}."
    if as_json:
        echo_json(sections)
    else:
        click.echo("\n".join(printable(line, 100_000) for line in _toml(sections, origin)))


@command.command()
@config_option
def reload(config_path: Path | None) -> None:
    """Make the daemon read its file again, without interrupting the video.

    If the file has a problem, the old settings stay in force.
    """
    _echo_report(reload_daemon(Client.for_config(config_path)))


def _complete_key(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    return [name for name in KEYS if name.startswith(typed)]


# With unknown options ignored, a negative number is a value.
@command.command("set", context_settings={"ignore_unknown_options": True})
@click.argument("key", shell_complete=_complete_key)
@click.argument("value")
@config_option
def set_key(key: str, value: str, config_path: Path | None) -> None:
    """Set a key in the config file, and reload. The file's comments stay.

    KEY is a section and a name, such as viewer.max_height. Text needs no quotes, and a list is
    written as in the file. A value that the key or the daemon refuses changes nothing.
    """
    name = normal_name(key)
    _change(config_path, name, typed_value(name, value))


@command.command("unset")
@click.argument("key", shell_complete=_complete_key)
@config_option
def unset_key(key: str, config_path: Path | None) -> None:
    """Take a key out of the config file, so that its default applies, and reload."""
    _change(config_path, normal_name(key), None)


def _change(config_path: Path | None, name: str, value: object) -> None:
    source = file_to_change(config_path)
    try:
        check_writable(source)
    except ReadOnly:
        check_values({name: value})
        if name not in API_KEYS:
            raise
        # The daemon saves these for any caller that may control it, so they need no sudo.
        route = "config/unset" if value is None else "config/set"
        client = Client.for_config(source)
        _echo_report(client.post(route, {"key": name, "value": value}, timeout_s=30))
        return
    report = change_config(source, {name: value})
    click.echo(printable(f"{name} is {'now unset' if value is None else 'set'} in {source}.", 2000))
    if report is None:
        click.echo("No daemon was found to run with this file. It applies when one starts.")
    else:
        _echo_report(report)
    if value is not None and KEYS[name].secret and source.stat().st_mode & stat.S_IROTH:
        warning = f"Every user can read {source}. Keep this secret in {name}_file instead."
        click.echo(printable(warning, 2000), err=True)


def _echo_report(report: Report) -> None:
    applied, need_restart = (", ".join(report[part]) for part in ("applied", "need_restart"))
    if applied:
        click.echo(f"Applied: {printable(applied, 2000)}")
    if need_restart:
        click.echo(f"Restart the daemon to apply: {printable(need_restart, 2000)}")
    if not applied and not need_restart:
        click.echo("Nothing has changed.")


def _toml(sections: dict[str, dict[str, Any]], origin: str) -> list[str]:
    lines = [f"# {origin}"]
    for section, values in sections.items():
        lines += ["", f"[{section}]"]
        for name, value in values.items():
            key = KEYS.get(f"{section}.{name}")
            if value is None and key and not key.optional:  # only a limit that was lifted is
                lines.append(f'{name} = "{UNLIMITED}"')
            elif value is None:
                lines.append(f"# {name} is not set")
            else:  # a mask is commented out, so that this output is itself a valid config
                comment = "# " if key and key.secret else ""
                lines.append(f"{comment}{name} = {json.dumps(value, ensure_ascii=False)}")
    return lines
