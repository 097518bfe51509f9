"""Try the market in the simulator, and print the figures beside what they must be."""

import argparse
import sys
from functools import partial
from pathlib import Path

from benchmarks.figures import table
from benchmarks.market import virtual
from benchmarks.market.cases import CASES
from benchmarks.market.strategies import gains
from benchmarks.market.sweep import CELLS, sweep
from cmvsd.errors import UsageError
from cmvsd.sim.qoe import PENSIEVE_VIDEO, SEGMENT_S
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.traces.throughput import read_traces

EXPERIMENTS = ("cases", "strategies", "sweep")
GENERATED_TRACES = 200


def main():
    parser = _parser()
    options = parser.parse_args()
    if options.groups < 2:
        parser.error("--groups must be at least 2, for a confidence interval")
    try:
        figures = _measure(options)
    except UsageError as error:
        parser.error(str(error))
    print(table({options.experiment: figures}))
    sys.exit(any(figure.verdict == "MISSED" for figure in figures))


def _parser():
    parser = argparse.ArgumentParser("python -m benchmarks.market", description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument(
        "only", nargs="*", metavar="NAME", help="how the cases' or cells' names begin"
    )
    parser.add_argument("--traces", type=Path, metavar="DIR", help="default: generated ones")
    parser.add_argument("--sizes", type=Path, metavar="FILE", help="real chunk sizes, as a CSV")
    parser.add_argument("--groups", type=int, default=30, help="in each cell (default: 30)")
    parser.add_argument("--seed", type=int, default=0, help="of the groups (default: 0)")
    return parser


def _measure(options):
    if options.experiment == "cases":
        cases = {case.__name__: case for case in CASES}
        return [f for name in _chosen(cases, options.only) for f in cases[name](virtual.play)]
    if options.experiment == "strategies" and options.only:
        raise UsageError("strategies takes no names")
    cells = _chosen(CELLS, options.only)
    traces = (
        read_traces(options.traces)
        if options.traces
        else generate_traces(GENERATED_TRACES, options.seed)
    )
    video = read_sizes(options.sizes, SEGMENT_S) if options.sizes else PENSIEVE_VIDEO
    study = Study(traces, devices=3, groups=options.groups, seed=options.seed)
    if options.experiment == "strategies":
        return gains(study, video)
    return sweep(study, video, cells, partial(print, flush=True))


def _chosen(names, wanted):
    """A whole name stands for itself alone, so `wifi-5` does not bring `wifi-50`."""
    chosen = []
    for word in wanted:
        matches = [word] if word in names else [name for name in names if name.startswith(word)]
        if not matches:
            raise UsageError(f"no name begins with {word}; choose from {', '.join(names)}")
        chosen += matches
    return list(dict.fromkeys(chosen or names))


if __name__ == "__main__":
    main()
