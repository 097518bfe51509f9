"""`cmvsd config`."""

import json
from pathlib import Path
from typing import Any

import click

from cmvsd.auction.loading import load_valuation
from cmvsd.cli.client import Client, Unreachable
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.config.loading import load_config, masked
from cmvsd.config.schema import KEYS
from cmvsd.config.values import UNLIMITED
from cmvsd.text import printable
from cmvsd.traces.throughput import read_trace


@click.group(
    "config",
    epilog="""\b
Examples:
  cmvsd config check -c new.toml
  cmvsd config show
  sudoedit /etc/cmvsd/cmvsd.toml && cmvsd config reload
""",
)
def command() -> None:
    """Check, show or reload the config."""


@command.command()
@config_option
def check(config_path: Path | None) -> None:
    """Report every problem in the config file. Exits with 2 if there is any."""
    config = load_config(config_path)
    if config.uplink.trace is not None:
        read_trace(config.uplink.trace)
    load_valuation(config.auction.valuation)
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
    client = Client.for_config(config_path)
    report = client.post("config/reload")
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
