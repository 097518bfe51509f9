"""`cmvsd ledger`."""

import csv
import sys
from decimal import Decimal
from pathlib import Path

import click

from cmvsd.cli import layout
from cmvsd.cli.client import Client, Unreachable
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.config.schema import SharingConfig
from cmvsd.errors import UsageError
from cmvsd.ledger.store import read_contents
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.records import Account, MonthMarks, Stored, Usage
from cmvsd.text import printable

_MONEY = ("balance", "earned", "paid", "settled", "forgiven")
_BYTES = ("bytes_given", "bytes_taken")


@click.group(
    "ledger",
    invoke_without_command=True,
    epilog="""\b
Examples:
  cmvsd ledger
  cmvsd ledger --csv > ledger.csv
  cmvsd ledger settle hall
""",
)
@config_option
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each peer, for a spreadsheet.")
@click.pass_context
def command(context: click.Context, config_path: Path | None, as_json: bool, as_csv: bool) -> None:
    """Show balances and data used, whether or not the daemon runs."""
    if context.invoked_subcommand is not None:
        context.obj = config_path
        return
    if as_json and as_csv:
        raise UsageError("--json and --csv cannot be combined. Choose one.")
    client = Client.for_config(config_path)
    stored = _fetch(client)
    accounts = sorted(stored.accounts, key=lambda account: (-account.balance, account.name))
    sharing = client.config.sharing
    if as_json:
        peers = [_as_json(each, sharing) for each in accounts]
        echo_json({"peers": peers, "usage": _usage(stored)})
    elif as_csv:
        _write_csv(accounts, sharing)
    else:
        click.echo("\n".join(_report(accounts, stored, sharing)))


@command.command()
@config_option
@click.argument("peer")
@click.pass_obj
def settle(group_config_path: Path | None, config_path: Path | None, peer: str) -> None:
    """Record that PEER has paid off what it owes this device.

    PEER is a name, or the beginning of an id. Run this on the device that is owed. The peer's
    ledger follows as soon as the two are connected.
    """
    client = Client.for_config(config_path or group_config_path)
    answer = client.post("ledger/settle", {"peer": peer})
    name = printable(answer["name"], 80)
    if answer["settled"]:
        amount = f"{answer['settled']:.2f} credits"
        if (size_gb := client.config.sharing.gigabytes(answer["settled"])) is not None:
            amount += f" ({layout.gigabytes(size_gb)})"
        click.echo(f"{name} has paid off {amount}, and owes nothing now.")
    else:
        click.echo(f"{name} owes nothing.")


def _fetch(client: Client) -> Stored:
    """The daemon's books are the freshest, and any user may ask for them; else the file's."""
    try:
        answer = client.get("ledger")
    except Unreachable:
        config = client.config
        return read_contents(config.device.state_dir).stored(config.uplink.billing_day)
    accounts = tuple(Account(**each) for each in answer["accounts"])
    marks = MonthMarks(lent_bytes=answer["month_mark_bytes"])
    return Stored(accounts, Usage(**answer["usage"]), marks)


def _usage(stored: Stored) -> dict[str, int]:
    return {
        "bytes_own": stored.usage.own_bytes,
        "bytes_for_peers": stored.usage.lent_bytes,
        "bytes_for_peers_this_month": stored.usage.lent_bytes - stored.marks.lent_bytes,
    }


def _as_json(account: Account, sharing: SharingConfig) -> dict[str, object]:
    return {
        "id": account.peer,
        "name": account.name,
        **{name: getattr(account, name) / MICRO for name in _MONEY},
        **{name: getattr(account, name) for name in _BYTES},
        "balance_gb": sharing.gigabytes(account.balance / MICRO),
    }


def _write_csv(accounts: list[Account], sharing: SharingConfig) -> None:
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["id", "name", *_MONEY, *_BYTES, "balance_gb"])
    for account in accounts:
        money = [Decimal(getattr(account, name)).scaleb(-6) for name in _MONEY]
        sizes = [getattr(account, name) for name in _BYTES]
        balance_gb = sharing.gigabytes(account.balance / MICRO)
        gigabytes = "" if balance_gb is None else Decimal(f"{balance_gb:.6f}")
        writer.writerow([_inert(account.peer), _inert(account.name), *money, *sizes, gigabytes])
    sys.stdout.flush()


def _inert(text: str) -> str:
    """A peer chooses its own name, and a spreadsheet would run one that looks like a formula.

    One that splits cells at semicolons would find a formula after any of those, too.
    """
    pieces = printable(text).split(";")
    formulas = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
    return ";".join(
        "'" + each if each.lstrip(' "').startswith(formulas) else each for each in pieces
    )


def _report(accounts: list[Account], stored: Stored, sharing: SharingConfig) -> list[str]:
    usage, cap_mb = _usage(stored), sharing.monthly_cap_mb
    cap = "" if cap_mb is None else f" of {layout.size(cap_mb * 1e6)} allowed"
    rows = [
        (
            account.name,
            account.peer[:8],
            layout.debt(account.balance / MICRO, sharing.gigabytes(account.balance / MICRO)),
            layout.size(account.bytes_given),
            layout.size(account.bytes_taken),
        )
        for account in accounts
    ]
    heading = ("Peer", "Id", "Credits", "Given to it", "Received from it")
    return [
        *(layout.table([heading, *rows], "<<>>>") if rows else ["No dealings with any peer yet."]),
        "",
        f"Uplink data for this device: {layout.size(usage['bytes_own'])}",
        f"Uplink data for peers:       {layout.size(usage['bytes_for_peers'])}, "
        f"and this month {layout.size(usage['bytes_for_peers_this_month'])}{cap}",
    ]
