"""`cmvsd auctions`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from cmvsd.cli import layout
from cmvsd.cli.client import Client
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.text import printable

Json = dict[str, Any]
Namer = Callable[[str], str]

_MONEY = ("price", "cost", "score")


@click.command(
    "auctions",
    context_settings={"show_default": True},
    epilog="""\b
Examples:
  cmvsd auctions
  cmvsd auctions --last 20
  cmvsd auctions --json > auctions.json
""",
)
@config_option
@json_option
@click.option(
    "--last",
    type=click.IntRange(min=1),
    default=5,
    metavar="N",
    help="How many of each kind to show. --json has all that the daemon keeps.",
)
def command(config_path: Path | None, as_json: bool, last: int) -> None:
    """Show this device's latest auctions, and its own bids in others'.

    The highest score times weight wins. It pays the cost, plus the damage: the score that it had
    to beat. Money is in credits.
    """
    log = Client.for_config(config_path).get("auctions")
    if as_json:
        echo_json(log)
    else:
        click.echo("\n".join(describe(log, last)))


def describe(log: Json, last: int) -> list[str]:
    def name_of(device: str) -> str:
        return printable(log["names"].get(device) or device[:8], 63)

    held = sorted([*log["auctions"], *log["unsold"]], key=lambda each: -each["age_s"])[-last:]
    lines = [f"Valuation: {printable(log['valuation'])}. Money is in credits.", ""]
    lines.append("Auctions of this device's link" + ("" if held else ": none yet."))
    for auction in held:
        lines += ["", *_indented(_auction(auction, name_of))]
    lines += ["", "Its bids in others' auctions" + ("" if log["bids"] else ": none yet.")]
    lines += _indented(_own_bids(log["bids"][-last:], name_of))
    lines += ["", "Its passes" + ("" if log["passes"] else ": none yet.")]
    for each in log["passes"][-last:]:
        label = f"  {each['age_s']:.0f} s ago, at {name_of(each['auctioneer'])}: "
        lines += layout.paragraph(label, each["reason"])
    return lines


def _auction(auction: Json, name_of: Namer) -> list[str]:
    lines = [
        f"Auction {auction['auction']}, {auction['age_s']:.0f} s ago: "
        f"K = {auction['k']}, at {auction['rate_mbps']:.1f} Mbps"
    ]
    rows = [
        [name_of(bid["bidder"]), *_offer(bid), f"{bid['weight']:.3g}", *_outcome(bid)]
        for bid in auction["bids"]
    ]
    if rows:
        head = ["Bidder", "Mbps", "kB", "Bid", "Cost", "Score", "Weight", "Damage", "Pays"]
        lines += layout.table([head, *rows], "<>>>>>>>>")
    for each in auction["refused"]:
        lines += layout.paragraph(f"{name_of(each['bidder'])} was refused: ", each["reason"])
    return lines


def _own_bids(bids: list[Json], name_of: Namer) -> list[str]:
    if not bids:
        return []
    head = ["Ago", "At", "Auction", "Mbps", "kB", "Bid", "Cost", "Score", "Damage", "Pays"]
    rows = [
        [
            f"{bid['age_s']:.0f} s",
            name_of(bid["auctioneer"]),
            str(bid["auction"]),
            *_offer(bid),
            *_outcome(bid),
        ]
        for bid in bids
    ]
    return layout.table([head, *rows], "><>>>>>>>>")


def _offer(bid: Json) -> list[str]:
    bitrates = "+".join(f"{mbps:g}" for mbps in bid["bitrates_mbps"])
    return [bitrates, f"{bid['size_bytes'] / 1000:.0f}", *(f"{bid[key]:.4f}" for key in _MONEY)]


def _outcome(bid: Json) -> list[str]:
    if not bid["won"]:
        return ["", "lost"]
    return [f"{bid['damage']:.4f}", f"{bid['payment']:.4f}"]


def _indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
