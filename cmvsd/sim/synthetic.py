"""Traces for those who have none, from statistics of real ones.

The figures are moments of the 86 Norwegian 3G commute traces (Riiser, Vigmostad, Griwodz and
Halvorsen, MMSys 2013), in bins of a second. A second under 0.1 Mbps counts as an outage.
"""

import math
from random import Random

from cmvsd.traces.throughput import Trace

LOG_MEAN = (-0.04, 0.49)  # mean and deviation, across traces, of a trace's mean ln(Mbps)
LOG_DEVIATION = 0.73  # within a trace
# Two first-order processes, each a share of the variance and a time constant. Together they give
# the measured autocorrelation: 0.88 at 1 s, 0.67 at 5 s, 0.56 at 10 s and 0.45 at 20 s.
COMPONENTS = ((0.35, 3.0), (0.65, 55.0))
MEAN_UPTIME_S = 45.0
LOG_OUTAGE_S = (1.24, 1.28)  # mean and deviation
OUTAGE_MBPS = 0.02
DURATION_S = 600


def generate_traces(count: int, seed: int) -> list[Trace]:
    return [_generate(Random(f"trace {seed} {i}"), f"generated-{i}") for i in range(count)]


def _generate(random: Random, name: str) -> Trace:
    level = random.gauss(*LOG_MEAN)
    states = [random.gauss() for _ in COMPONENTS]
    steps = []
    outage_s = 0.0
    for _ in range(DURATION_S):
        deviation = 0.0
        for i, (share, time_constant_s) in enumerate(COMPONENTS):
            keep = math.exp(-1 / time_constant_s)
            states[i] = keep * states[i] + math.sqrt(1 - keep**2) * random.gauss()
            deviation += math.sqrt(share) * LOG_DEVIATION * states[i]
        if outage_s <= 0 and random.random() < 1 / MEAN_UPTIME_S:
            outage_s = random.lognormvariate(*LOG_OUTAGE_S)
        steps.append((1.0, OUTAGE_MBPS if outage_s > 0 else math.exp(level + deviation)))
        outage_s -= 1
    return Trace(steps, name)
