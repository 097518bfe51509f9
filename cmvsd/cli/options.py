"""Options that many commands share."""

import json
from functools import partial
from pathlib import Path

import click

from cmvsd.errors import UsageError

_config_option = partial(
    click.option,
    "-c",
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
)
config_option = _config_option(
    help="The config file. Default: $CMVSD_CONFIG, ~/.config/cmvsd/cmvsd.toml, "
    "/etc/cmvsd/cmvsd.toml.",
)
named_config_option = _config_option(help="A config file. Without this, none is read.")


def _read_headers(_: click.Context, __: click.Parameter, lines: tuple[str, ...]) -> dict[str, str]:
    headers = {}
    for name, colon, value in (line.partition(":") for line in lines):
        if not colon or name.strip() in headers:  # not quoted, as it may be a secret
            raise UsageError('Give each header once, as --header "Name: value".')
        headers[name.strip()] = value.strip(" \t")
    return headers


header_option = click.option(
    "-H",
    "--header",
    "headers",
    multiple=True,
    callback=_read_headers,
    metavar='"NAME: VALUE"',
    help="Send this header, such as a Referer, a User-Agent or a token. Repeat it for more.",
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def echo_json(document: object) -> None:
    click.echo(json.dumps(document, indent=2))
