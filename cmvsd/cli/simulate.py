"""`cmvsd simulate`."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem as Item
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from cmvsd.cli.options import echo_json, json_option, named_config_option
from cmvsd.cli.outputs import check_plot, check_writable
from cmvsd.config.loading import load_config
from cmvsd.config.schema import Config
from cmvsd.config.values import suggestion
from cmvsd.demo import scenario_file
from cmvsd.demo.scenario import Scenario
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.node.contract.messages import MAX_PEERS
from cmvsd.sim import acting, qoe, same_video, scenarios, welfare
from cmvsd.sim.link import ROUND_TRIP_S
from cmvsd.sim.records import RecordsFile, Run
from cmvsd.sim.report import Report, side_by_side
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video
from cmvsd.sim.wifi import RATE_MBPS
from cmvsd.text import printable
from cmvsd.traces.throughput import read_traces

GENERATED_TRACES = 200

_GROUPS = {"qoe": 100, "methods": 500, "overhead": 500, "same-video": 100}
_EXPERIMENTS = (*_GROUPS, *scenarios.SCENARIOS)
_SCENARIO = "a scenario"
_STREAMING = ("qoe", "same-video")  # the experiments that play a video of the user's choice
_ONLY_FOR = {
    **dict.fromkeys(("traces", "devices", "groups", "in_range"), tuple(_GROUPS)),
    **dict.fromkeys(("sizes", "hide_sizes", "uneven"), _STREAMING),
    **dict.fromkeys(("round_trip", "wifi", "fade_together"), _STREAMING),
    "apart": ("same-video",),
    "segment": (*_STREAMING, *scenarios.SCENARIOS),
    "duration": (*scenarios.SCENARIOS, _SCENARIO),
}
_PATH = click.Path(path_type=Path, readable=False)

OnRun = Callable[[Run], object] | None


class _Experiment(click.types.StringParamType):
    """Takes any word, since it may name a scenario's file. The choices are for Tab."""

    name = "experiment"
    choices = _EXPERIMENTS

    def shell_complete(self, _: click.Context, __: click.Parameter, start: str) -> list[Item]:
        names = dict.fromkeys([*self.choices, *scenario_file.built_in()])
        found = [Item(name) for name in names if name.startswith(start)]
        return found or [Item(start, type="file")]


@click.command(
    "simulate",
    context_settings={"show_default": True},
    epilog="""\b
Examples:
  cmvsd simulate qoe --groups 20
  cmvsd simulate qoe --traces norway-3g/ --sizes envivio-sizes.csv --plot qoe.png
  cmvsd simulate qoe --round-trip 300 --wifi 5 --segment 2 --segment 10
  cmvsd simulate same-video --devices 6 --groups 10
  cmvsd simulate methods --json
  cmvsd simulate fig7 --segment 2 --records fig7.jsonl
  cmvsd simulate mine.toml -c my-valuation.toml
""",
)
@click.argument("experiment", type=_Experiment(), metavar="EXPERIMENT")
@click.option("--traces", type=_PATH, metavar="DIR", help="Default: generated 3G traces.")
@click.option("--sizes", type=_PATH, metavar="FILE", help="qoe: real chunk sizes, as a CSV.")
@click.option("--hide-sizes", is_flag=True, help="qoe: the manifest gives only bitrates.")
@click.option("--devices", type=click.IntRange(1, MAX_PEERS), default=3, help="In a group.")
@click.option(
    "--groups",
    type=click.IntRange(1, 100_000),
    help="Default: 100 for qoe and same-video, else 500. With --devices 1, one for each trace.",
)
@click.option("--seed", type=int, default=0, help="The same seed gives the same figures.")
@click.option(
    "--in-range",
    type=click.FloatRange(0, 1),
    default=1.0,
    help="The share of the time for which two devices reach each other.",
)
@click.option(
    "--round-trip",
    type=click.FloatRange(0, 5000),
    default=ROUND_TRIP_S * 1000,
    metavar="MS",
    help="qoe: from a request to its first byte.",
)
@click.option(
    "--wifi",
    type=click.FloatRange(0.1, 10_000),
    default=RATE_MBPS,
    metavar="MBPS",
    help="qoe: what the WiFi carries to one viewer.",
)
@click.option(
    "--fade-together",
    type=click.FloatRange(0, 3600),
    metavar="SECONDS",
    help="qoe: a group's links follow one trace, this far apart.",
)
@click.option(
    "--segment",
    type=click.FloatRange(1, 30),
    multiple=True,
    help="The seconds in a segment: 10 for fig6 and fig7, and 4 for qoe, "
    "whose viewers take several in turn.",
)
@click.option("--uneven", is_flag=True, help="qoe: segments of 0.5 to 1.5 times that length.")
@click.option(
    "--apart",
    type=click.FloatRange(0, 600),
    default=same_video.APART_S,
    metavar="SECONDS",
    help="same-video: from one viewer's start to the next's.",
)
@click.option(
    "--duration",
    type=click.FloatRange(1, 7200),
    help="fig6, fig7: the seconds in the video, 300 by default. A scenario: when it ends.",
)
@click.option("--plot", type=_PATH, metavar="FILE", help="Also draw a PNG, SVG or PDF.")
@click.option(
    "--records",
    type=_PATH,
    metavar="FILE",
    help="Save every viewer, segment and auction, as JSON lines.",
)
@json_option
@named_config_option
def command(
    experiment: str,
    traces: Path | None,
    sizes: Path | None,
    hide_sizes: bool,
    devices: int,
    groups: int | None,
    seed: int,
    in_range: float,
    round_trip: float,
    wifi: float,
    fade_together: float | None,
    segment: tuple[float, ...],
    uneven: bool,
    apart: float,
    duration: float | None,
    plot: Path | None,
    records: Path | None,
    as_json: bool,
    config_path: Path | None,
) -> None:
    """Run the daemon's own logic on recorded links, in virtual time.

    \b
    qoe         bitrate and stalls, alone and in groups, beside BBA and RobustMPC
    same-video  the data saved by viewers of one video; it takes qoe's options
    methods     welfare by kind of auction and bitrate policy (the paper's Fig. 4)
    overhead    welfare by K and the cost of an auction (Fig. 5)
    fig6        two weak viewers and two idle helpers
    fig7        two viewers, one of whom loses its link
    FILE.toml   a demo's scenario; a built-in one goes by its name

    The devices have the default settings, unless -c names a config file. A valuation of your own
    that it names gets rows beside the built-in ones.
    """
    kind = experiment if experiment in _EXPERIMENTS else _SCENARIO
    scenario = _read_scenario(experiment, duration) if kind == _SCENARIO else None
    _check_options(kind)
    if experiment == "same-video" and devices < 2:
        raise UsageError("One viewer has nobody to share with. Give --devices 2 or more.")
    if experiment == "same-video" and len(segment) > 1:
        raise UsageError("All viewers play one video in same-video. Give --segment once.")
    if plot:
        check_plot(plot)
    if records:
        check_writable(records)
    config = load_config(config_path, need_secrets=False) if config_path else Config()
    settings = config.node_settings()

    inputs: dict[str, object]
    if scenario:
        with _recording(records, scenario.title) as on_run:
            report, document = _compare(acting.run(scenario, config, on_run))
        inputs = {"duration_s": scenario.duration_s, "segment_s": scenario.segment_s}
        inputs["ladder_mbps"] = scenario.ladder_mbps
        note = f"A scenario of {scenario.duration_s:g} s, in segments of {scenario.segment_s:g} s."
    elif experiment in scenarios.SCENARIOS:
        segment_s = segment[-1] if segment else scenarios.SEGMENT_S
        duration = duration or scenarios.DURATION_S
        with _recording(records, experiment) as on_run:
            reports = scenarios.run(experiment, settings, segment_s, duration, on_run)
        report, document = _compare(reports, settings.valuation)
        inputs = {"segment_s": segment_s, "duration_s": duration}
        note = f"A video of {duration:g} s, in segments of {segment_s:g} s."
    else:
        found = read_traces(traces) if traces else generate_traces(GENERATED_TRACES, seed)
        groups = groups or (len(found) if devices == 1 else _GROUPS[experiment])
        if devices == 1:
            groups = min(groups, len(found))  # a repeat would only narrow the intervals
        study = Study(
            found, devices, groups, seed, in_range, settings, round_trip / 1000, wifi, fade_together
        )
        videos = _videos(sizes, segment or (qoe.SEGMENT_S,), uneven=uneven, hidden=hide_sizes)
        with _recording(records, experiment) as on_run:
            report = _run(experiment, replace(study, on_run=on_run), videos, apart)
        document = report.document()
        source = str(traces) if traces else "generated"
        inputs = {"traces": source, "devices": devices, "groups": groups, "seed": seed}
        inputs["in_range"] = in_range
        if experiment == "same-video":
            inputs["apart_s"] = apart
        if experiment in _STREAMING:
            inputs |= {"round_trip_ms": round_trip, "wifi_mbps": wifi}
            inputs |= {"fade_together_s": fade_together, "hide_sizes": hide_sizes}
            inputs |= {"segments_s": [video.segment_s for video in videos], "uneven": uneven}
        note = _describe(study, traces)

    if as_json:
        echo_json({"experiment": experiment, "inputs": inputs, **document})
    else:
        _print(report, note)
    if plot:
        _draw(kind, report, plot)


def _read_scenario(name: str, duration_s: float | None) -> Scenario:
    try:
        path = scenario_file.find_scenario(name)
    except UsageError:
        known = list(dict.fromkeys([*_EXPERIMENTS, *scenario_file.built_in()]))
        raise UsageError(
            f"There is no experiment {printable(name, 60)}.{suggestion(name, known)} "
            f"Choose {', '.join(known)}, or give a scenario's TOML file."
        ) from None
    scenario = scenario_file.load_scenario(path)
    return replace(scenario, duration_s=duration_s or scenario.duration_s)


@contextlib.contextmanager
def _recording(path: Path | None, title: str) -> Iterator[OnRun]:
    """Yields the function that writes a run's records, if they are wanted."""
    if path is None:
        yield None
        return
    try:
        with path.open("w", encoding="utf-8") as file:
            yield RecordsFile(file, title).add
    except OSError as error:
        raise _unwritable(path, error) from None


def _compare(
    reports: dict[str, Report], chosen: str | None = None
) -> tuple[Report, dict[str, object]]:
    """Returns the table of all, and the JSON, which leads with the chosen run or else the last."""
    leading = reports[chosen or list(reports)[-1]]
    by_valuation = {valuation: report.document() for valuation, report in reports.items()}
    return side_by_side(reports), leading.document() | {"by_valuation": by_valuation}


def _check_options(experiment: str) -> None:
    context = click.get_current_context()
    for name, value in context.params.items():
        option = "--" + name.replace("_", "-")
        values = value if isinstance(value, tuple) else (value,)
        if any(isinstance(each, float) and math.isnan(each) for each in values):
            raise UsageError(f"{option} must be a number.")
        given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if given and experiment not in _ONLY_FOR.get(name, (experiment,)):
            users = ", ".join(_ONLY_FOR[name])
            raise UsageError(f"{option} is for {users}, and not for {experiment}. Leave it out.")


def _videos(
    sizes: Path | None, segments_s: Sequence[float], *, uneven: bool, hidden: bool
) -> list[Video]:
    if hidden and not sizes:
        raise UsageError("--hide-sizes needs --sizes: without them, each is what its bitrate says.")
    whole = read_sizes(sizes, qoe.SEGMENT_S) if sizes else qoe.PENSIEVE_VIDEO
    videos = [whole.recut(segment_s, uneven=uneven) for segment_s in segments_s]
    if any(len(video) < 2 for video in videos):
        raise UsageError(
            f"A video of {whole.duration_s:g} s is too short for two segments of "
            f"{max(segments_s):g} s. Give a smaller --segment."
        )
    return [video.with_sizes_hidden() for video in videos] if hidden else videos


def _run(experiment: str, study: Study, videos: Sequence[Video], apart_s: float) -> Report:
    console = Console(stderr=True)
    # It is drawn as groups finish, since a thread of its own would not mix with forking.
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as progress:
        more = welfare.curve_groups(study) if experiment == "methods" else 0
        task = progress.add_task("Simulating", total=study.groups + more)
        study = replace(study, on_group_done=lambda: progress.update(task, advance=1, refresh=True))
        if experiment == "qoe":
            return qoe.run(study, videos)
        if experiment == "same-video":
            return same_video.run(study, videos[0], apart_s)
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
    table = Table(title=Text(report.title), title_justify="left", box=box.SIMPLE_HEAD, padding=0)
    table.add_column(no_wrap=True)
    rows = [  # without spaces, to fit 80 columns as a rule
        [c.show(row[c.key]).replace(" ", "") if c.key in row else "" for c in report.columns]
        for row in report.rows.values()
    ]
    for column, *cells in zip(report.columns, *rows, strict=True):
        width = max(map(len, [*cells, *column.label.split()]))
        table.add_column(column.label, justify="right", min_width=width)
    for name, cells in zip(report.rows, rows, strict=True):
        table.add_row(Text(name), *cells)
    Console().print(table, crop=False)
    for figure, estimate in report.summary.items():
        click.echo(f"{figure.label}: {figure.show(estimate)}")
    click.echo(report.valuation_note)
    click.echo(note)


def _draw(experiment: str, report: Report, path: Path) -> None:
    from cmvsd.sim.plots import draw

    try:
        draw(experiment, report, path)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> CmvsdError:
    name = printable(str(path))
    return CmvsdError(f"Cannot write {name}: {error.strerror}. Choose another file.")
