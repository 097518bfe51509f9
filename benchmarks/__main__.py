"""Run the benchmarks and print one table. Most need root, for network namespaces."""

import argparse
import compileall
import importlib
import multiprocessing
import os
import platform
import sys
import tempfile
import time
from pathlib import Path

import cmvsd
from benchmarks.figures import median_of, table
from benchmarks.trials import run_trials
from benchmarks.workspace import Workspace

PARTS = (
    "paper",
    "links",
    "cases",
    "lots",
    "headline",
    "same_video",
    "viewer",
    "player",
    "raw",
    "crowds",
    "footprint",
    "simulated",
    "opening",
    "playlists",
)


def main():
    options = _options()
    plan = [
        (part, trial)
        for part in options.parts
        for trial in importlib.import_module(f"benchmarks.{part}").TRIALS
        if not options.only or trial.name in options.only
        for _ in range(options.runs if trial.repeated else 1)
    ]
    if unknown := set(options.only or ()) - {trial.name for _, trial in plan}:
        sys.exit(f"No trial in these parts is called {min(unknown)}.")
    compileall.compile_dir(Path(cmvsd.__file__).parent, quiet=2)  # as installing it would
    began = time.monotonic()
    results, skipped, failed, loads = _carry_out(plan, options)

    runs = {part: {} for part, _ in plan}
    for (part, _), figures in zip(plan, results, strict=True):
        for figure in figures:
            runs[part].setdefault(figure.label, []).append(figure)
    sections = {part: list(map(median_of, each.values())) for part, each in runs.items() if each}
    print(table(sections))
    minutes = (time.monotonic() - began) / 60
    print(f"\n{_machine()}; load average {min(loads):.1f} to {max(loads):.1f}.")
    print(f"A figure of several runs is their median. This took {minutes:.0f} min.")
    for line in dict.fromkeys(skipped + failed):
        print(line)
    missed = any(figure.verdict == "MISSED" for each in sections.values() for figure in each)
    sys.exit(1 if failed or missed else 0)


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument(
        "--only", action="append", metavar="TRIAL", help="such as pooling; may be repeated"
    )
    parser.add_argument("--runs", type=int, default=3, help="of each trial (default: 3)")
    parser.add_argument("--traces", type=Path, metavar="DIR", help="real throughput traces")
    parser.add_argument("--sizes", type=Path, metavar="FILE", help="real chunk sizes, as a CSV")
    parser.add_argument("--groups", type=int, help="to draw from the traces, where a trial does")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part called {unknown[0]}; choose from {', '.join(PARTS)}")
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if options.traces and not options.traces.is_dir():
        parser.error(f"{options.traces} is not a folder")
    if options.sizes and not options.sizes.is_file():
        parser.error(f"{options.sizes} is not a file")
    if options.groups is not None and options.groups < 2:
        parser.error("--groups must be at least 2")
    options.parts = list(dict.fromkeys(options.parts)) or PARTS
    return options


def _carry_out(plan, options):
    """Ctrl-C keeps what has been measured so far."""
    results, skipped, failed, loads = [[] for _ in plan], [], [], [os.getloadavg()[0]]
    with tempfile.TemporaryDirectory(prefix="cmvsd-bench-", ignore_cleanup_errors=True) as folder:
        workspace = Workspace(Path(folder), options.traces, options.sizes, options.groups)
        ended = run_trials([trial for _, trial in plan], workspace)
        try:
            for count, (place, outcome) in enumerate(ended, 1):
                part, trial = plan[place]
                name = f"{part} --only {trial.name}"
                loads.append(os.getloadavg()[0])
                print(f"[{count}/{len(plan)}] {name} (load {loads[-1]:.1f})", file=sys.stderr)
                results[place] = outcome.figures
                if outcome.skipped:
                    skipped.append(f"Skipped {name}: {outcome.skipped}.")
                if outcome.failed:
                    print(outcome.failed, file=sys.stderr)
                    failed.append(f"FAILED {name}: see above.")
        except KeyboardInterrupt:
            failed.append("Interrupted, so runs are missing.")
            for process in multiprocessing.active_children():
                process.kill()  # its daemons die with it
    return results, skipped, failed, loads


def _machine():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2] for line in lines if line.startswith(("model name", "Model")))
    model = next(models, platform.machine()).strip()
    return f"{model}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}"


if __name__ == "__main__":
    main()
