"""`cmvsd simulate`."""

import math
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from cmvsd.cli.options import config_option, echo_json, json_option
from cmvsd.cli.outputs import check_plot
from cmvsd.config.loading import load_config
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.node.contract.messages import MAX_PEERS
from cmvsd.node.contract.settings import Settings
from cmvsd.sim import qoe, scenarios, welfare
from cmvsd.sim.report import Report
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.text import printable
from cmvsd.traces.throughput import read_traces

GENERATED_TRACES = 200

_GROUPS = {"qoe": 100, "methods": 500, "overhead": 500}
_ONLY_FOR = {
    **dict.fromkeys(("traces", "devices", "groups", "in_range"), tuple(_GROUPS)),
    "sizes": ("qoe",),
    "segment": tuple(scenarios.SCENARIOS),
    "duration": tuple(scenarios.SCENARIOS),
}
_PATH = click.Path(path_type=Path, readable=False)


@click.command(
    "simulate",
    epilog="""\b
Examples:
  cmvsd simulate qoe --groups 20
  cmvsd simulate qoe --traces norway-3g/ --sizes envivio-sizes.csv --plot qoe.png
  cmvsd simulate methods --json
  cmvsd simulate fig7 --segment 2
""",
)
@click.argument("experiment", type=click.Choice([*_GROUPS, *scenarios.SCENARIOS]))
@click.option("--traces", type=_PATH, metavar="DIR", help="Default: generated 3G traces.")
@click.option("--sizes", type=_PATH, metavar="FILE", help="qoe: real chunk sizes, as a CSV.")
@click.option("--devices", type=click.IntRange(1, MAX_PEERS), default=3, help="In a group.")
@click.option(
    "--groups",
    type=click.IntRange(1, 100_000),
    help="Default: 100 for qoe, else 500. With --devices 1, one for each trace.",
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same figures.")
@click.option(
    "--in-range",
    type=click.FloatRange(0, 1),
    default=1.0,
    help="The share of the time for which two devices reach each other.",
)
@click.option(
    "--segment",
    type=click.FloatRange(1, 30),
    default=scenarios.SEGMENT_S,
    help="fig6, fig7: the seconds in a segment.",
)
@click.option(
    "--duration",
    type=click.FloatRange(1, 7200),
    default=scenarios.DURATION_S,
    help="fig6, fig7: the seconds in the video.",
)
@click.option("--plot", type=_PATH, metavar="FILE", help="Also draw a PNG, SVG or PDF.")
@json_option
@config_option
def command(
    experiment: str,
    traces: Path | None,
    sizes: Path | None,
    devices: int,
    groups: int | None,
    seed: int,
    in_range: float,
    segment: float,
    duration: float,
    plot: Path | None,
    as_json: bool,
    config_path: Path | None,
) -> None:
    """Run the daemon's own logic on recorded links, in virtual time.

    \b
    qoe       bitrate and stalls, alone and in groups, beside BBA and RobustMPC
    methods   welfare by kind of auction and bitrate policy (the paper's Fig. 4)
    overhead  welfare by K and the cost of an auction (Fig. 5)
    fig6      two weak viewers and two idle helpers
    fig7      two viewers, one of whom loses its link

    The devices have the default settings, unless -c names a config file.
    """
    _check_options(experiment)
    if plot:
        check_plot(plot)
    settings = Settings()
    if config_path:
        settings = load_config(config_path, need_secrets=False).node_settings()

    if experiment in scenarios.SCENARIOS:
        report = scenarios.run(experiment, settings, segment, duration)
        inputs: dict[str, object] = {"segment_s": segment, "duration_s": duration}
        note = f"A video of {duration:g} s, in segments of {segment:g} s."
    else:
        found = read_traces(traces) if traces else generate_traces(GENERATED_TRACES, seed)
        groups = groups or (len(found) if devices == 1 else _GROUPS[experiment])
        if devices == 1:
            groups = min(groups, len(found))  # a repeat would only narrow the intervals
        study = Study(found, devices, groups, seed, in_range, settings)
        report = _run(experiment, study, sizes)
        source = str(traces) if traces else "generated"
        inputs = {"traces": source, "devices": devices, "groups": groups, "seed": seed}
        inputs["in_range"] = in_range
        note = _describe(study, traces)

    if as_json:
        echo_json({"experiment": experiment, "inputs": inputs, **report.document()})
    else:
        _print(report, note)
    if plot:
        _draw(experiment, report, plot)


def _check_options(experiment: str) -> None:
    context = click.get_current_context()
    for name, value in context.params.items():
        option = "--" + name.replace("_", "-")
        if isinstance(value, float) and math.isnan(value):
            raise UsageError(f"{option} must be a number.")
        given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if given and experiment not in _ONLY_FOR.get(name, (experiment,)):
            users = ", ".join(_ONLY_FOR[name])
            raise UsageError(f"{option} is for {users}, and not for {experiment}. Leave it out.")


def _run(experiment: str, study: Study, sizes: Path | None) -> Report:
    video = read_sizes(sizes, qoe.SEGMENT_S) if sizes else qoe.PENSIEVE_VIDEO
    console = Console(stderr=True)
    # It is drawn as groups finish, since a thread of its own would not mix with forking.
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("Simulating", total=study.groups)
        study = replace(study, on_group_done=lambda: progress.update(task, advance=1, refresh=True))
        if experiment == "qoe":
            return qoe.run(study, video)
        return welfare.methods(study) if experiment == "methods" else welfare.overhead(study)


def _describe(study: Study, traces: Path | None) -> str:
    if traces:
        source = f"Traces: {len(study.traces)} from {printable(str(traces))}."
    else:
        source = "Traces: generated from statistics of real 3G traces. --traces takes your own."
    return (
        f"{source}\nGroups: {study.groups} of {study.devices}, from seed {study.seed}. "
        "\u00b1 is a 95% confidence interval."
    )


def _print(report: Report, note: str) -> None:
    table = Table("", title=report.title, title_justify="left", box=box.SIMPLE_HEAD, padding=0)
    for column in report.columns:
        table.add_column(column.label, justify="right", overflow="fold")
    for name, row in report.rows.items():
        table.add_row(name, *(c.show(row[c.key]) if c.key in row else "" for c in report.columns))
    Console().print(table)
    for figure, estimate in report.summary.items():
        click.echo(f"{figure.label}: {figure.show(estimate)}")
    click.echo(note)


def _draw(experiment: str, report: Report, path: Path) -> None:
    from cmvsd.sim.plots import draw

    try:
        draw(experiment, report, path)
    except OSError as error:
        name = printable(str(path))
        raise CmvsdError(f"Cannot write {name}: {error.strerror}. Choose another file.") from None
