"""`cmvsd remote`: the address of the phone's page, as text and as a QR code."""

import itertools
import shutil
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import click

from cmvsd.cli.client import SET_UP_FIRST, Client, Unreachable, service_state, why_no_token
from cmvsd.cli.options import config_option
from cmvsd.cli.pairing import prepare_for_phones
from cmvsd.config.loading import SYSTEM_CONFIG, load_config
from cmvsd.config.schema import Config
from cmvsd.config.values import is_loopback, join_address
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.net.interfaces import Interface, default_gateways, group_interface, read_interfaces
from cmvsd.text import printable

# The API's IPv6 sockets take no IPv4, so each of these means all addresses of one version.
_IP_VERSION_OF_WILDCARD = {"0.0.0.0": 4, "::": 6}
_MODEMS = ("ww", "ppp")
_QUIET_ZONE = 4  # modules of white around the code, as its standard asks
_BLACK, _WHITE = 16, 231  # of the 256 colours: themes change only the first sixteen


@click.command(
    epilog="""\b
Examples:
  sudo cmvsd remote --pair              the first time
  sudo cmvsd remote                     the service's token is for root to read
  sudo cmvsd remote --interface eth0    if the phone is not on the group's WiFi
"""
)
@config_option
@click.option(
    "--pair",
    is_flag=True,
    help="First open the API to the network and make its token, if that is yet to be done.",
)
@click.option(
    "--interface",
    metavar="NAME",
    help="Give this interface's address, if the API listens on all. Default: the group's WiFi.",
)
def command(config_path: Path | None, pair: bool, interface: str | None) -> None:
    """Print the address of the remote, a page for your phone, and its QR code.

    Both hold api.token, so whoever scans the code can control this device and see what it played.
    """
    config = load_config(config_path, need_secrets=False)
    if config.source is None and service_state():
        raise UsageError(f"There is no config yet. {SET_UP_FIRST}")
    if pair:
        config = prepare_for_phones(config)
    token = _token_for_phones(config)
    host, port = config.api.address
    others: list[str] = []
    if version := _IP_VERSION_OF_WILDCARD.get(host):
        hosts = hosts_for_phones(config, read_interfaces(), version)
        host = hosts.pop(_choose(interface, hosts, version))
        others = [f"{printable(name, 40)} ({address})" for name, address in hosts.items()]
    elif interface:
        raise UsageError(f"The API listens only at {config.api.listen}. Leave out --interface.")
    address = join_address(host, port)
    url = f"http://{address}/remote#token={quote(token, safe='')}"

    _print_code(url)
    click.echo(f"\n{url}\n\nScan it with a phone on the same network. It holds the API's token.")
    if others:
        click.echo(f"For another network, add --interface and one of: {', '.join(others)}.")
    _try_out(config, address)


def hosts_for_phones(
    config: Config, interfaces: Mapping[str, Interface], version: int
) -> dict[str, str]:
    """An address of each interface, by its name. The likeliest to be on a phone's WiFi is first."""
    group = group_interface(config, interfaces)

    def doubt(found: Interface) -> tuple[bool, ...]:
        is_uplink = found.name == config.uplink.interface
        return found != group, is_uplink, not found.wireless, not default_gateways(found.name)

    hosts = {}
    for found in sorted(interfaces.values(), key=doubt):
        usable = [a for a in found.addresses if a.version == version and not a.is_loopback]
        if usable and found.running and not found.name.startswith(_MODEMS):
            best = min(usable, key=lambda a: (a.is_link_local, not a.is_private, int(a)))
            hosts[found.name] = str(best.ip)
    return hosts


def _choose(wanted: str | None, hosts: Mapping[str, str], version: int) -> str:
    if not hosts:
        raise CmvsdError(
            f"This device has no IPv{version} address that a phone could reach. "
            "Connect it to the phone's WiFi; `cmvsd doctor` looks for the cause."
        )
    if wanted and wanted not in hosts:
        raise UsageError(
            f"A phone cannot reach '{printable(wanted, 40)}'. Choose from {', '.join(hosts)}."
        )
    return wanted or next(iter(hosts))


def _token_for_phones(config: Config) -> str:
    """Raises CmvsdError with all that stands in the way of pairing a phone."""
    api = config.api
    lacks = []
    if is_loopback(api.address[0]):
        lacks.append("listens only on this device")
    if not (api.token or api.token_file):
        lacks.append("has no token")
    if lacks:
        sudo = "sudo " if config.source == SYSTEM_CONFIG else ""
        raise UsageError(
            f"A phone cannot be paired yet: the API {' and '.join(lacks)}. "
            f"`{sudo}cmvsd remote --pair` sets that up."
        )
    if api.token is None:
        assert api.token_file is not None
        raise CmvsdError(why_no_token(api.token_file))
    return api.token


def _try_out(config: Config, address: str) -> None:
    """Call as the phone will: the daemon may not have read the file since it was edited."""
    try:
        Client(replace(config, api=replace(config.api, listen=address))).get("recent")
    except Unreachable:
        _warn(
            f"The code does not work yet. No daemon answers at {address}: start it, or reload "
            "it if api.listen has changed."
        )
    except CmvsdError:
        _warn("The code does not work yet. The daemon refuses this token: reload it.")


def _print_code(url: str) -> None:
    """Black on white whatever the terminal's own colours, as not every camera reads a negative."""
    import segno  # here, so that listing the commands does not need it

    matrix = segno.make_qr(url).matrix_iter(border=_QUIET_ZONE)
    rows = [[_BLACK if dark else _WHITE for dark in row] for row in matrix]
    width = len(rows)
    if sys.stdout.encoding.lower().startswith("utf"):  # two modules to a character
        pairs = itertools.zip_longest(rows[::2], rows[1::2], fillvalue=[_WHITE] * width)
        lines = ["".join(map(_stacked, upper, lower)) for upper, lower in pairs]
    else:
        lines = ["".join(click.style("  ", bg=colour) for colour in row) for row in rows]
        width *= 2
    click.echo("\n".join(lines), color=True)
    if sys.stdout.isatty() and shutil.get_terminal_size().columns < width:
        _warn(f"The code is {width} columns wide. Widen the terminal, and print it again.")


def _stacked(upper: int, lower: int) -> str:
    return click.style(" " if upper == lower else "\u2580", fg=upper, bg=lower)


def _warn(sentence: str) -> None:
    click.echo(printable(sentence, 500), err=True)
