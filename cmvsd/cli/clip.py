"""`cmvsd clip`."""

import asyncio
import ipaddress
import signal
from pathlib import Path

import click
from rich.console import Console

from cmvsd.cli import layout
from cmvsd.cli.options import config_option
from cmvsd.config import values
from cmvsd.config.loading import load_config
from cmvsd.demo.clip import MANIFEST, Clip
from cmvsd.demo.host import clip_folders, lan_addresses
from cmvsd.demo.origin import Origin, Served
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.text import printable

PORT = 7632
MAX_DURATION_S = 3600  # about 4 GB to download


@click.command(
    "clip",
    epilog="""\b
Examples:
  cmvsd clip                                  serve five minutes of it on port 7632
  cmvsd clip --duration 600 --listen 10.42.0.1:8000
""",
)
@click.option(
    "--duration",
    "duration_s",
    type=click.IntRange(2, MAX_DURATION_S),
    default=300,
    metavar="SECONDS",
    help="The clip's length. Default: 300.",
)
@click.option(
    "--listen",
    metavar="ADDRESS[:PORT]",
    help="Default: the address of the config's group.interface, or else every address.",
)
@config_option
def command(duration_s: int, listen: str | None, config_path: Path | None) -> None:
    """Serve the demo's clip to real devices, for a venue with no internet."""
    host, port = _address(listen) if listen else (_wifi_address(config_path), PORT)
    (folder,) = clip_folders([Clip(duration_s)], Console(stderr=True, highlight=False)).values()
    asyncio.run(_serve(folder, host, port))


def _address(listen: str) -> tuple[str, int]:
    try:
        host, port = values.split_address(listen, PORT)
        return str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)), port
    except (values.BadValue, ValueError):
        raise UsageError(
            f"--listen must be an IP address of this machine, such as 10.42.0.1:{PORT}."
        ) from None


def _wifi_address(config_path: Path | None) -> str:
    interface = load_config(config_path, need_secrets=False).group.interface
    if interface is None:
        return "0.0.0.0"
    for address in lan_addresses(interface):
        return address
    raise CmvsdError(f"{interface} has no address. Join the WiFi first, or use --listen.")


async def _serve(folder: Path, host: str, port: int) -> None:
    origin = Origin(folder, _show_request)
    port = await origin.start(host, port)
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    everywhere = ipaddress.ip_address(host).is_unspecified
    addresses = (lan_addresses() or ["127.0.0.1"]) if everywhere else [host]
    networks = ", ".join(f'"{ipaddress.ip_network(address)}"' for address in addresses)
    click.echo(
        "Serving the clip until Ctrl-C. Put this in each device's config, and restart it:\n\n"
        '  [uplink]\n  interface = "any"\n  limit_mbps = 3.5  # the link that it acts out\n'
        f"  [sharing]\n  allow_networks = [{networks}]\n\nThen, on each viewer:\n"
    )
    for address in addresses:
        click.echo(f"  cmvsd play http://{values.join_address(address, port)}/{MANIFEST}")
    click.echo()
    await stopped.wait()
    await origin.close()


def _show_request(served: Served) -> None:
    path = printable(served.path, 80)
    click.echo(f"{served.client}  {served.status}  {layout.size(served.size_bytes):>8}  {path}")
