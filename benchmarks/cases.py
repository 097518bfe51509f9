"""The market's five hard cases, with real daemons."""

from functools import partial

from benchmarks.market import real
from benchmarks.market.cases import CASES, lost_helpers
from benchmarks.trials import Trial


def with_daemons(workspace, case):
    return case(partial(real.play, workspace))


TRIALS = [
    Trial(with_daemons, (case,), 0.3, repeated=case is not lost_helpers, alias=case.__name__)
    for case in CASES
]
