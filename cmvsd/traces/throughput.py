"""Throughput traces, in the formats that people already have.

    CSV       duration_s,throughput_mbps    each row holds for its duration
    Pensieve  time_s  throughput_mbps       each row holds since the row before it
    Sabre     [{"duration_ms": ..., "bandwidth_kbps": ...}, ...]
    Mahimahi  time_ms                       one 1500-byte packet for each line

The content decides the format, never the file's name.
"""

import json
import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice
from pathlib import Path

from cmvsd.errors import UsageError
from cmvsd.text import printable
from cmvsd.traces.sheets import LineError, Table, read_sheet, split_table

MAX_TRACE_BYTES = 32 * 2**20  # Mahimahi's longest traces take about 5 MiB
MAX_STEPS = 200_000  # over two days of seconds, and a Pi has the memory for them
MAX_RATE_MBPS = 100_000.0
MAX_DURATION_S = 7 * 86_400.0
PACKET_MBIT = 1500 * 8e-6
SIDE_FILES = ("readme", "license", "licence", "copying", "expected.json", "thumbs.db")

_FORMATS = "Give a CSV of duration_s,throughput_mbps, or a Pensieve, Sabre or Mahimahi trace."
_UNITS = {"s": 1.0, "ms": 1e-3, "mbps": 1.0, "kbps": 1e-3, "bps": 1e-6}
_FOREIGN_UNIT = re.compile(r"gbps|byte|b/s|(?<![a-z])(min|minutes|h|hours|us)\W*$")

_Step = tuple[float, float]  # a duration in seconds, and the rate in Mbps that holds for it


class Trace:
    """A rate that is piecewise constant, and starts again when it ends."""

    __slots__ = ("_carried", "_starts", "duration_s", "name", "steps")

    def __init__(self, steps: Iterable[_Step], name: str = "") -> None:
        self.name = name
        self.steps = tuple(step for step in steps if step[0] > 0)
        if not self.steps:
            raise ValueError("a trace needs a step that lasts")
        self._starts = list(accumulate((s for s, _ in self.steps), initial=0.0))
        self._carried = list(accumulate((s * mbps for s, mbps in self.steps), initial=0.0))
        self.duration_s = self._starts[-1]

    def rate_at(self, t_s: float) -> float:
        """In Mbps."""
        return self.steps[self._step_at(t_s % self.duration_s)][1]

    def carried_mbit(self, t_s: float) -> float:
        """What the link can carry from time 0 until `t_s`."""
        loops, t_s = divmod(t_s, self.duration_s)
        i = self._step_at(t_s)
        within = (t_s - self._starts[i]) * self.steps[i][1]
        return loops * self._carried[-1] + self._carried[i] + within

    def time_of(self, mbit: float) -> float:
        """When the link has carried this much: the inverse of `carried_mbit`."""
        if mbit <= 0 or not self._carried[-1]:
            return 0.0 if mbit <= 0 else math.inf
        loops, mbit = divmod(mbit, self._carried[-1])
        if not mbit:
            loops, mbit = loops - 1, self._carried[-1]
        i = bisect_left(self._carried, mbit) - 1
        within_s = (mbit - self._carried[i]) / self.steps[i][1]
        return loops * self.duration_s + self._starts[i] + within_s

    def _step_at(self, t_s: float) -> int:
        return min(bisect_right(self._starts, t_s), len(self.steps)) - 1


def read_trace(path: Path) -> Trace:
    """Read a trace in any of the four formats. Raises UsageError, naming the file and line."""
    name = printable(str(path))
    text = read_sheet(path, "trace", MAX_TRACE_BYTES)
    try:
        read = _sabre if text.lstrip().startswith(("[", "{")) else _table
        steps = list(islice(read(text), MAX_STEPS + 1))
    except LineError as error:
        raise UsageError(f"The trace {name}, {error}") from None
    if len(steps) > MAX_STEPS:
        raise UsageError(f"The trace {name} has over {MAX_STEPS:,} steps. Give a shorter one.")
    if not any(duration_s and rate_mbps for duration_s, rate_mbps in steps):
        raise UsageError(f"The trace {name} never carries any data. {_FORMATS}")
    return Trace(steps, path.name)


def read_traces(path: Path) -> list[Trace]:
    """Read one trace, or all those in a folder, in the order of their names."""
    if not path.is_dir():
        return [read_trace(path)]
    try:
        files = sorted(
            file
            for file in path.iterdir()
            if file.is_file() and not file.name.lower().startswith((".", *SIDE_FILES))
        )
    except OSError as error:
        raise UsageError(
            f"Cannot list {printable(str(path))}: {error.strerror}. Check who may read it."
        ) from None
    if not files:
        raise UsageError(f"The folder {printable(str(path))} holds no trace. {_FORMATS}")
    return [read_trace(file) for file in files]


def _step(line: int, duration_s: float, rate_mbps: float) -> _Step:
    if not 0 <= duration_s <= MAX_DURATION_S:
        problem = f"a step of {duration_s:g} s. Each must last from 0 to {MAX_DURATION_S:g} s."
        raise LineError(line, problem)
    if not 0 <= rate_mbps <= MAX_RATE_MBPS:
        problem = f"a rate of {rate_mbps:g} Mbps. It must be from 0 to {MAX_RATE_MBPS:g} Mbps."
        raise LineError(line, problem)
    return duration_s, rate_mbps


def _sabre(text: str) -> Iterator[_Step]:
    try:
        entries = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise LineError(error.lineno, f"broken JSON ({error.msg}). Mend it there.") from None
    except RecursionError:
        entries = None
    if not isinstance(entries, list):
        raise LineError(1, f"JSON, but not the list that Sabre writes. {_FORMATS}")
    line, offset = 1, 0
    for entry in entries:
        if (start := text.find("{", offset)) >= 0:
            line, offset = line + text.count("\n", offset, start), start + 1
        fields = {k.lower(): v for k, v in entry.items()} if isinstance(entry, dict) else {}
        try:
            duration_ms, rate_kbps = float(fields["duration_ms"]), float(fields["bandwidth_kbps"])
        except (KeyError, TypeError, ValueError):
            problem = "each entry needs the numbers duration_ms and bandwidth_kbps."
            raise LineError(line, problem) from None
        yield _step(line, duration_ms / 1000, rate_kbps / 1000)


def _table(text: str) -> Iterator[_Step]:
    table = split_table(text)
    if not table.opening:
        raise LineError(1, f"no row of numbers follows. {_FORMATS}")
    if len(table.opening[0].cells) == 1 and not table.listed:
        return _binned(table.numbers([0]))
    return _timed(table)


def _timed(table: Table) -> Iterator[_Step]:
    """Two columns, a time and a rate, which a header may name and give units to."""
    header, width, first_line = table.header, table.width, table.opening[0].line

    def column(pattern: str, default: int) -> int:
        return next((i for i, name in enumerate(header) if re.search(pattern, name)), default)

    def unit(index: int, units: str) -> float:
        name = re.sub(r"bits?/s(ec)?", "bps", header[index]) if header else ""
        if _FOREIGN_UNIT.search(name):
            problem = f"cannot tell the unit of {printable(name, 40)!r}. Use seconds and Mbps."
            raise LineError(first_line, problem)
        found = re.search(rf"(?<![a-z])({units})\W*$", name)
        return _UNITS[found[1]] if found else 1.0

    rate = column("bps|throughput|bandwidth|rate", 1 if width == 2 else -1)
    duration = column("duration", -1)
    time = duration if duration >= 0 else column("time", 1 - rate if width == 2 else -1)
    if min(time, rate) < 0 or time == rate:
        problem = f"cannot tell which columns hold time and rate. {_FORMATS}"
        raise LineError(first_line, problem)
    time_unit, rate_unit = unit(time, "m?s"), unit(rate, "[mk]?bps")
    values = list(islice(table.numbers([time, rate]), MAX_STEPS + 1))
    times = [row[0] for _, row in values]
    # With no header to say so, a comma marks durations, unless they only ever rise.
    rising = len(times) > 8 and times == sorted(set(times))
    stamped = duration < 0 and (column("time", -1) >= 0 or not table.listed or rising)
    previous = times[0]
    for line, (value, speed) in values:
        if stamped and value < previous:
            problem = "time runs backwards. If these are durations, head the column duration_s."
            raise LineError(line, problem)
        yield _step(line, (value - previous if stamped else value) * time_unit, speed * rate_unit)
        previous = value


def _binned(packets: Iterator[tuple[int, list[float]]]) -> Iterator[_Step]:
    """Mahimahi's packets in bins of a second. A last part-second joins the bin before it."""
    bins: Counter[int] = Counter()
    last_ms = 0.0
    for line, (time_ms,) in packets:
        if not (last_ms <= time_ms <= MAX_DURATION_S * 1000 and time_ms.is_integer()):
            problem = f"a single column must hold whole milliseconds, in order. {_FORMATS}"
            raise LineError(line, problem)
        bins[int(time_ms // 1000)] += 1
        last_ms = time_ms
    if not last_ms:
        return
    final = max(0, int(last_ms // 1000) - 1)
    for second in range(final):
        yield 1.0, bins[second] * PACKET_MBIT
    duration_s = last_ms / 1000 - final
    yield duration_s, (bins[final] + bins[final + 1]) * PACKET_MBIT / duration_s
