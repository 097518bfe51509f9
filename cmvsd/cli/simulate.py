"""`cmvsd simulate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from cmvsd.cli.options import echo_json, json_option, named_config_option
from cmvsd.cli.outputs import check_plot
from cmvsd.config.loading import load_config
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.node.contract.messages import MAX_PEERS
from cmvsd.node.contract.settings import Settings
from cmvsd.sim import qoe, same_video, scenarios, welfare
from cmvsd.sim.link import ROUND_TRIP_S
from cmvsd.sim.report import Report
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video
from cmvsd.sim.wifi import RATE_MBPS
from cmvsd.text import printable
from cmvsd.traces.throughput import read_traces

GENERATED_TRACES = 200

_GROUPS = {"qoe": 100, "methods": 500, "overhead": 500, "same-video": 100}
_STREAMING = ("qoe", "same-video")  # the experiments that play a video of the user's choice
_ONLY_FOR = {
    **dict.fromkeys(("traces", "devices", "groups", "in_range"), tuple(_GROUPS)),
    **dict.fromkeys(("sizes", "hide_sizes", "uneven"), _STREAMING),
    **dict.fromkeys(("round_trip", "wifi", "fade_together"), _STREAMING),
    "apart": ("same-video",),
    "segment": (*_STREAMING, *scenarios.SCENARIOS),
    "duration": tuple(scenarios.SCENARIOS),
}
_PATH = click.Path(path_type=Path, readable=False)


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
  cmvsd simulate fig7 --segment 2
""",
)
@click.argument("experiment", type=click.Choice([*_GROUPS, *scenarios.SCENARIOS]))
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
    default=scenarios.DURATION_S,
    help="fig6, fig7: the seconds in the video.",
)
@click.option("--plot", type=_PATH, metavar="FILE", help="Also draw a PNG, SVG or PDF.")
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
    duration: float,
    plot: Path | None,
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

    The devices have the default settings, unless -c names a config file.
    """
    _check_options(experiment)
    if experiment == "same-video" and devices < 2:
        raise UsageError("One viewer has nobody to share with. Give --devices 2 or more.")
    if experiment == "same-video" and len(segment) > 1:
        raise UsageError("All viewers play one video in same-video. Give --segment once.")
    if plot:
        check_plot(plot)
    settings = Settings()
    if config_path:
        settings = load_config(config_path, need_secrets=False).node_settings()

    if experiment in scenarios.SCENARIOS:
        segment_s = segment[-1] if segment else scenarios.SEGMENT_S
        report = scenarios.run(experiment, settings, segment_s, duration)
        inputs: dict[str, object] = {"segment_s": segment_s, "duration_s": duration}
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
        report = _run(experiment, study, videos, apart)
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
        echo_json({"experiment": experiment, "inputs": inputs, **report.document()})
    else:
        _print(report, note)
    if plot:
        _draw(experiment, report, plot)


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
    table = Table(title=report.title, title_justify="left", box=box.SIMPLE_HEAD, padding=0)
    table.add_column(no_wrap=True)
    rows = [  # without spaces, to fit 80 columns as a rule
        [c.show(row[c.key]).replace(" ", "") if c.key in row else "" for c in report.columns]
        for row in report.rows.values()
    ]
    for column, *cells in zip(report.columns, *rows, strict=True):
        width = max(map(len, [*cells, *column.label.split()]))
        table.add_column(column.label, justify="right", min_width=width)
    for name, cells in zip(report.rows, rows, strict=True):
        table.add_row(name, *cells)
    Console().print(table, crop=False)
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
