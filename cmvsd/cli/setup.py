"""`cmvsd setup` and `cmvsd network`. They hand over to the scripts of deploy/."""

import os
import sys
from pathlib import Path
from typing import NoReturn

import click

from cmvsd.cli.options import config_option
from cmvsd.config.loading import SYSTEM_CONFIG
from cmvsd.errors import UsageError

_SCRIPTS = Path(__file__).parents[2] / "deploy"  # in the Debian package, and in a checkout
_GROUP_CHOICES = {"--new-group", "--new-key", "--key", "--key-file", "--alone"}


@click.command(
    epilog="""\b
Examples:
  sudo cmvsd setup                                       asks for the uplink, the group and the plan
  sudo cmvsd setup --uplink wwan0 --new-group --plan-mb 20000 --billing-day 17
  sudo cmvsd setup --uplink none --key-file group.key    asks nothing
  sudo cmvsd setup --new-key                             removes a neighbour from the group
"""
)
@click.option(
    "--uplink", metavar="NAME", help='The link that may be spent, such as wwan0, "none" or "any".'
)
@click.option(
    "--new-group",
    is_flag=True,
    help="Start a group, and print its key. A device that has a group keeps it.",
)
@click.option(
    "--new-key",
    is_flag=True,
    help="Replace the group's key, and print the new one. A device that does not get it is out.",
)
@click.option("--key", metavar="KEY", help="Join the group that has this key.")
@click.option(
    "--key-file",
    metavar="FILE",
    help="The same, with the key kept out of the shell's history; - is standard input.",
)
@click.option("--alone", is_flag=True, help="Join no group.")
@click.option("--name", metavar="NAME", help="This device's name. Default: the host name.")
@click.option(
    "--wifi", metavar="NAME", help="The interface on which the group meets. Default: the wireless."
)
@click.option(
    "--desktop-user",
    metavar="USER",
    help="Whose desktop shows the picture. Default: whoever runs sudo.",
)
@click.option(
    "--display",
    type=click.Choice(["console", "desktop", "none"], case_sensitive=False),
    help="Where the picture goes. Default: as the machine boots.",
)
@click.option(
    "--monthly-cap-mb",
    metavar="MB",
    help='The most that it spends for peers in a month, or "unlimited". Default: 2000.',
)
@click.option(
    "--plan-mb",
    metavar="MB",
    help='The most that it spends in a month, own videos included. Default: "unlimited".',
)
@click.option(
    "--billing-day", metavar="DAY", help="Of the month, on which those two renew. Default: 1."
)
@config_option
def setup(config_path: Path | None, **choices: str | bool | None) -> None:
    """Set up the service, and start it.

    The first time, it asks for the uplink, the group and the data plan, unless options name the
    first two. Later, an option changes only its own setting. If the service then fails, the change
    is taken back. A change of the plan's limits alone does not interrupt the video.
    """
    if config_path is not None and config_path.absolute() != SYSTEM_CONFIG:
        raise UsageError(f"The service's config is always {SYSTEM_CONFIG}. Leave out -c.")
    given = {
        f"--{name.replace('_', '-')}": value
        for name, value in choices.items()
        if value not in (None, False)
    }
    if len(rivals := sorted(_GROUP_CHOICES & given.keys())) > 1:
        raise UsageError(f"{' and '.join(rivals)} each choose the group. Give only one.")
    _hand_over("setup.sh", [flag if v is True else f"{flag}={v}" for flag, v in given.items()])


@click.command(
    epilog="""\b
Recipes:
  modem APN           an LTE modem that ModemManager drives; it appears as wwan0 or ppp0
  stick INTERFACE     a stick or a phone that acts as USB Ethernet, such as usb0 or eth1
  access-point SSID   make this Pi's wlan0 the group's WiFi, at 10.42.0.1
  join SSID           join that WiFi

\b
Examples:
  sudo cmvsd network modem internet gsm.pin 1234
  sudo cmvsd network access-point cmvsd-demo wifi.band a wifi.channel 36
"""
)
@click.argument("recipe", type=click.Choice(["modem", "stick", "access-point", "join"]))
@click.argument("argument", metavar="APN|INTERFACE|SSID")
@click.argument("properties", nargs=-1, metavar="[NMCLI-PROPERTY VALUE]...")
@click.option("--print", "only_print", is_flag=True, help="Print the profile and change nothing.")
@config_option
def network(
    recipe: str,
    argument: str,
    properties: tuple[str, ...],
    only_print: bool,
    config_path: Path | None,
) -> None:
    """Write a NetworkManager profile, in place of the recipe's earlier one, and bring it up.

    The WiFi recipes ask for the password, or read it from standard input. They take over wlan0, so
    an ssh session over WiFi ends.
    """
    _hand_over("network.sh", [*["--print"] * only_print, recipe, argument, *properties])


def _hand_over(name: str, words: list[str]) -> NoReturn:
    script = _SCRIPTS / name
    if not script.is_file():
        raise UsageError(
            "This copy of cmvsd came without the service's scripts. Install the Debian package, "
            "or run deploy/install.sh."
        )
    os.execve(script, [str(script), *words], os.environ | {"CMVSD_PYTHON": sys.executable})
