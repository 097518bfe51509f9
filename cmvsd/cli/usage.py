"""`cmvsd usage`."""

import csv
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import click

from cmvsd.cli import layout
from cmvsd.cli.client import Client, Unreachable
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.config.loading import load_config
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.ledger.clock import read_clock
from cmvsd.ledger.contents import Contents
from cmvsd.ledger.days import Traffic
from cmvsd.ledger.store import read_contents
from cmvsd.ledger.usage import usage_json

Json = dict[str, Any]

SHOWN_DAYS = 31  # --json and --csv have them all
_HEADINGS = ("Own", "Lent", "This link", "Borrowed")


@click.command(
    "usage",
    epilog="""\b
Examples:
  cmvsd usage
  cmvsd usage --csv > usage.csv
""",
)
@config_option
@json_option
@click.option(
    "--csv", "as_csv", is_flag=True, help="Print a row for each day and month, for a spreadsheet."
)
def command(config_path: Path | None, as_json: bool, as_csv: bool) -> None:
    """Show the data used by day and by billing month, whether or not the daemon runs.

    Own and lent data crossed this device's link, and are counted as its carrier does. Borrowed data
    came from peers over the WiFi.
    """
    if as_json and as_csv:
        raise UsageError("--json and --csv cannot be combined. Choose one.")
    usage = _fetch(config_path)
    if as_json:
        echo_json(usage)
    elif as_csv:
        _write_csv(usage)
    else:
        click.echo("\n".join([*_tables(usage), "", *_limits(usage)]))


def _fetch(config_path: Path | None) -> Json:
    """The daemon's figures are the freshest, and need no sudo."""
    try:
        usage: Json = Client.for_config(config_path).get("usage")
    except Unreachable:
        config = load_config(config_path, need_secrets=False)  # its limits must not be guessed
        state_dir = config.device.state_dir
        contents = read_contents(state_dir)
        if contents == Contents():
            raise CmvsdError(
                f"No daemon answers, and {state_dir} has no ledger. Start the daemon, or name its "
                "config with -c."
            ) from None
        return usage_json(contents.days, config, read_clock().date)
    return usage


def _write_csv(usage: Json) -> None:
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["period", "first_day", "last_day", *Traffic._fields])
    for day in usage["days"]:
        writer.writerow(["day", day["date"], day["date"], *_traffic(day)])
    for month in usage["months"]:
        writer.writerow(["month", month["first_day"], month["last_day"], *_traffic(month)])
    sys.stdout.flush()


def _tables(usage: Json) -> list[str]:
    if not usage["months"]:
        return ["No data has been used yet."]
    since = date.fromisoformat(usage["today"]) - timedelta(days=SHOWN_DAYS)
    days = [_row(day["date"], day) for day in usage["days"] if day["date"] > since.isoformat()]
    months = [_row(f"{m['first_day']} to {m['last_day']}", m) for m in usage["months"]]
    rows = [("Billing month", *_HEADINGS), *months]
    if days:
        rows = [("Day", *_HEADINGS), *days, ("",) * 5, *rows]
    return layout.table(rows, "<>>>>")


def _row(label: str, period: Json) -> tuple[str, ...]:
    own, lent, borrowed = _traffic(period)
    return label, *map(layout.size, (own, lent, own + lent, borrowed))


def _limits(usage: Json) -> list[str]:
    own, lent, _ = _traffic(usage["counted"])
    return [
        f"Lent this billing month:  {layout.share(lent, usage['monthly_cap_mb'], 'cap')}",
        f"Used of this link in all: {layout.share(own + lent, usage['plan_mb'], 'plan')}",
    ]


def _traffic(period: Json) -> Traffic:
    return Traffic(*(period[name] for name in Traffic._fields))
