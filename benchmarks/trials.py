"""Runs trials, each in a process of its own, and as many at once as the processor allows."""

import contextlib
import math
import multiprocessing
import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import wait

from cmvsd.demo.children import die_with_parent

ALONE = math.inf  # for a trial that measures a latency, or needs every core
USABLE_SHARE = 0.8  # of the cores; on a busier machine, daemons answer bids late


class UnavailableError(Exception):
    """What this machine lacks for a trial."""


@dataclass(frozen=True, slots=True)
class Trial:
    measure: Callable  # (workspace, *arguments) -> figures
    arguments: tuple = ()
    cores: float = ALONE  # that it keeps busy; most trials only wait on shaped links
    repeated: bool = True  # false if it is seeded, or takes a median by itself
    alias: str = ""  # for one of several that share a function

    @property
    def name(self):
        return self.alias or self.measure.__name__


@dataclass(frozen=True, slots=True)
class Outcome:
    figures: tuple = ()
    skipped: str = ""  # the reason
    failed: str = ""  # the traceback


def run_trials(trials, workspace):
    """Yields each trial's place in `trials`, and its `Outcome`, as it ends."""
    budget = USABLE_SHARE * len(os.sched_getaffinity(0))
    waiting = sorted(enumerate(trials), key=lambda entry: entry[1].cores == ALONE)
    running = {}
    while waiting or running:
        for place, trial in list(waiting):
            busy = sum(trials[other].cores for other in running.values())
            if not running or busy + trial.cores <= budget:
                running[_launch(trial, workspace)] = place
                waiting.remove((place, trial))
        for pipe in wait(running):
            outcome = Outcome(failed="Its process died.")
            with pipe, contextlib.suppress(EOFError):
                outcome = pipe.recv()
            yield running.pop(pipe), outcome


def _launch(trial, workspace):
    arm = die_with_parent()
    ours, theirs = multiprocessing.Pipe(duplex=False)

    def work():
        arm()
        with contextlib.suppress(KeyboardInterrupt):
            theirs.send(_attempt(trial, workspace))

    with theirs:
        multiprocessing.get_context("fork").Process(target=work).start()
    return ours


def _attempt(trial, workspace):
    try:
        return Outcome(tuple(trial.measure(workspace, *trial.arguments)))
    except UnavailableError as reason:
        return Outcome(skipped=str(reason))
    except Exception:
        return Outcome(failed=traceback.format_exc())
