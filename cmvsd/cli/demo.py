"""`cmvsd demo`."""

import json
from dataclasses import replace
from pathlib import Path

import click
from rich.console import Console

from cmvsd.auction.loading import load_valuation
from cmvsd.cli import layout
from cmvsd.cli.options import echo_json, json_option, named_config_option
from cmvsd.cli.outputs import check_plot, check_writable
from cmvsd.config.document import read_text
from cmvsd.config.loading import load_config
from cmvsd.config.schema import Config
from cmvsd.demo import host, scenario_file
from cmvsd.demo.launcher import LaunchOptions
from cmvsd.demo.main import run_demo
from cmvsd.demo.recording import Recording
from cmvsd.demo.terminal import summary
from cmvsd.errors import CmvsdError, UsageError

_output_file = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)


@click.command(
    "demo",
    epilog="""\b
Examples:
  cmvsd demo                                     a good link, a weak one, and none
  cmvsd demo outage --compare --plot outage.png  a dead link, with and without help
  cmvsd demo commute --print > mine.toml         copy a scenario, to change it
  cmvsd demo mine.toml --lan                     let phones open the dashboard
""",
)
@click.argument(
    "name",
    metavar="[SCENARIO]",
    default=scenario_file.DEFAULT_SCENARIO,
    shell_complete=lambda _, __, start: [
        n for n in scenario_file.built_in() if n.startswith(start)
    ],
)
@click.option(
    "--duration", "duration_s", type=float, metavar="SECONDS", help="End after this long."
)
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="The dashboard's port.")
@click.option("--lan", is_flag=True, help="Open the dashboard to the network, with a token.")
@click.option("--headless", is_flag=True, help="Open no window.")
@click.option("--compare", is_flag=True, help="Run it without cooperation too, side by side.")
@click.option("--events", type=_output_file, help="Save what happened, as JSON lines.")
@click.option("--plot", type=_output_file, help="Save a plot, as PNG, SVG or PDF.")
@click.option("--list", "listing", is_flag=True, help="List the built-in scenarios.")
@click.option("--print", "printing", is_flag=True, help="Print the scenario's file.")
@json_option
@named_config_option
def command(
    name: str,
    duration_s: float | None,
    port: int | None,
    lan: bool,
    headless: bool,
    compare: bool,
    events: Path | None,
    plot: Path | None,
    listing: bool,
    printing: bool,
    as_json: bool,
    config_path: Path | None,
) -> None:
    """Run a whole group on this machine, with no root, internet or config.

    SCENARIO is no-uplink (the default), weak-links, outage, commute, same-video, live or a TOML
    file. A config is read only if -c names it, and only for its auction, viewer and sharing keys
    and its vlc_args.
    """
    if listing:
        _list_scenarios(as_json)
        return
    path = scenario_file.find_scenario(name)
    scenario = scenario_file.load_scenario(path)
    if printing:
        text = read_text(path)
        click.echo(json.dumps(text) if as_json else text.rstrip("\n"))
        return
    if duration_s is not None:
        if not 0 < duration_s <= scenario_file.MAX_DURATION_S:
            raise UsageError(f"--duration must be above 0, up to {scenario_file.MAX_DURATION_S}.")
        scenario = replace(scenario, duration_s=duration_s)
    if events:
        check_writable(events)
    if plot:
        check_plot(plot)

    console = Console(stderr=as_json, markup=False, highlight=False, emoji=False)
    windows = not headless and _can_open_windows(console)
    config = load_config(config_path, need_secrets=False) if config_path else Config()
    load_valuation(config.auction.valuation)  # or each daemon would fail at its start
    tuning = scenario_file.tuning_in(config)
    options = LaunchOptions(port, lan, windows, compare, tuning, config.player.vlc_args)
    runner = run_demo(scenario, options, console)

    fleet = runner.fleet
    if as_json:
        runs = {"devices": fleet.devices} | ({"alone": fleet.twins} if compare else {})
        statuses = {run: [m.status for m in some if m.status] for run, some in runs.items()}
        echo_json(statuses | {"valuation": runner.recording.valuation})
    console.print(summary(runner.recording))
    _save(runner.recording, events, plot, console)
    if runner.crashes:
        raise CmvsdError(runner.crashes[0])


def _list_scenarios(as_json: bool) -> None:
    files = scenario_file.built_in()
    titles = {name: scenario_file.load_scenario(path).title for name, path in files.items()}
    if as_json:
        echo_json(titles)
    else:
        click.echo("\n".join(layout.table(titles.items(), "<<")))


def _can_open_windows(console: Console) -> bool:
    if not host.has_display():
        console.print("There is no display, so the videos play with no picture.")
    elif not host.has_vlc():
        console.print("VLC is missing, so the videos play with no picture: sudo apt install vlc")
    else:
        return True
    return False


def _save(recording: Recording, events: Path | None, plot: Path | None, console: Console) -> None:
    try:
        if events:
            with events.open("w") as file:
                file.writelines(recording.json_lines())
            console.print(f"The events are in {events}.")
        if plot:
            from cmvsd.demo.plot import save_plot

            save_plot(recording, plot)
            console.print(f"The plot is in {plot}.")
    except OSError as error:
        raise CmvsdError(
            f"The results cannot be saved: {error.strerror}. Choose another place."
        ) from error
