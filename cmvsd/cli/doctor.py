"""`cmvsd doctor`."""

import asyncio
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from pathlib import Path

import click

from cmvsd.cli import layout
from cmvsd.cli.bug_report import write_report
from cmvsd.cli.client import Client, Unreachable
from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.cli.outputs import check_writable
from cmvsd.config.loading import SYSTEM_CONFIG, load_config
from cmvsd.config.schema import Config
from cmvsd.doctor import running
from cmvsd.doctor.clock import check_clock
from cmvsd.doctor.files import check_files
from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.doctor.limits import check_limits
from cmvsd.doctor.links import Links
from cmvsd.doctor.names import check_look_up, check_name_servers
from cmvsd.doctor.pages import check_pages
from cmvsd.doctor.peers import check_peers
from cmvsd.doctor.player import check_player
from cmvsd.doctor.radios import check_access_points, check_modem
from cmvsd.ledger.clock import read_clock
from cmvsd.net.interfaces import read_interfaces
from cmvsd.text import printable

_COLOURS = {"ok": "green", "note": "yellow", "problem": "red"}


@click.command(
    "doctor",
    epilog="""\b
Examples:
  sudo cmvsd doctor                              sudo lets it read the service's group key
  sudo cmvsd doctor --resolve cdn.example.com
  sudo cmvsd doctor --report report.json
""",
)
@config_option
@json_option
@click.option("--resolve", "host", metavar="HOST", help="Also look HOST up over the uplink.")
@click.option(
    "--report",
    "report_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also write a file for a bug report. It holds no key, token, URL or title.",
)
@click.pass_context
def command(
    context: click.Context,
    config_path: Path | None,
    as_json: bool,
    host: str | None,
    report_path: Path | None,
) -> None:
    """Look for problems with this device and its networks, and name the remedy for each.

    It changes nothing, and sends nothing to the internet unless you ask with --resolve.
    It exits with 1 if it finds a problem.
    """
    if report_path:
        check_writable(report_path)
    config = load_config(config_path, need_secrets=False)
    findings = []
    for finding in _examine(config, host):
        findings.append(finding)
        if not as_json:
            for line in layout.paragraph(f"{finding.level:9}", finding.message):
                click.echo(click.style(line[:9], fg=_COLOURS[finding.level]) + line[9:])
    problems = sum(finding.level == "problem" for finding in findings)
    if as_json:
        echo_json({"ok": not problems, "checks": [asdict(finding) for finding in findings]})
    else:
        click.echo(f"\n{problems or 'No'} problem{'' if problems == 1 else 's'} found.")
    if report_path:
        write_report(report_path, config, findings)
        click.echo(printable(f"The report is in {report_path}.", 2000), err=True)
    context.exit(1 if problems else 0)


def _examine(config: Config, host: str | None) -> Iterator[Finding]:
    found = set(running.CODES)  # the daemon's verdicts on these are older than ours
    for finding in _own_checks(config, host):
        found.add(finding.code)
        yield finding
    client = Client(config)
    try:
        warnings = client.get("status")["warnings"]
    except Unreachable as error:
        yield note("daemon", str(error))
        yield from check_limits(config)
        return
    yield ok("daemon", f"The daemon answers at {client.address}.")
    yield from (problem(w["code"], w["message"]) for w in warnings if w["code"] not in found)


def _own_checks(config: Config, host: str | None) -> Iterator[Finding]:
    links = Links(config, read_interfaces())
    yield from check_files(config)
    yield from links.presence()
    yield from links.settings()
    if not links.uplink:
        yield from check_modem(config.uplink.interface, Path("/"))
    yield from check_access_points(Path("/"))
    if host is not None:
        yield asyncio.run(check_look_up(host, links.uplink))
    elif links.uplink:
        yield check_name_servers(links.uplink, links.wifi)
    if links.wifi:
        yield from asyncio.run(check_peers(config.group, links.wifi))
    yield check_clock(read_clock(), running.has_limit(config))
    yield from check_player(config.player, of_service=config.source == SYSTEM_CONFIG)
    yield check_pages(date.today(), of_service=config.source == SYSTEM_CONFIG)
