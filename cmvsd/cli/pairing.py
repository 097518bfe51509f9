"""`cmvsd remote --pair`: all that the config needs before a phone can call."""

import os
import pwd
import secrets
from pathlib import Path

import click

from cmvsd.cli.reloading import change_config, file_to_change, service_property
from cmvsd.config.document import read_entries
from cmvsd.config.loading import load_config
from cmvsd.config.saving import check_writable, replace_file
from cmvsd.config.schema import Config
from cmvsd.config.values import is_loopback, join_address
from cmvsd.errors import UsageError
from cmvsd.text import printable

TOKEN_FILE = "api.token"


def prepare_for_phones(config: Config) -> Config:
    """Keeps an address and a token that will do, so phones that are paired stay so."""
    source = file_to_change(config.source)
    check_writable(source)
    api = config.api
    host, port = api.address
    if port == 0:
        raise UsageError("api.listen has port 0, which changes at each start. Give it a port.")
    values: dict[str, object] = {}
    done = []
    if is_loopback(host):
        values["api.listen"] = join_address("0.0.0.0", port)
        done.append(f"The API now listens on the network, at port {port}.")
        if config.uplink.interface == "any":
            done.append("To keep it off a modem, name that in uplink.interface.")
    if api.token is None:
        token_file = api.token_file or source.with_name(TOKEN_FILE)
        if api.token_file is None:
            values["api.token_file"] = TOKEN_FILE
        if not token_file.exists():
            token = f"{secrets.token_hex(16)}\n"
            replace_file(token_file, token.encode(), _daemons_user(config, source))
            done.append(f"A new token is in {token_file}.")
    entries = read_entries(source) if source.exists() else []
    if all(entry.name != "api.local_commands" for entry in entries):
        values["api.local_commands"] = True
        done.append("Commands on this device need no token, as api.local_commands is now true.")
    change_config(source, values)
    for sentence in done:
        click.echo(printable(sentence, 2000))
    return load_config(source)


def _daemons_user(config: Config, source: Path) -> int | None:
    """Returns who must own the token, or None if that is whoever runs this."""
    if os.geteuid() != 0:
        return None
    if name := service_property(config, "User"):
        return pwd.getpwnam(name).pw_uid
    for path in (config.device.state_dir, source):
        if path.exists():
            return path.stat().st_uid
    return None
