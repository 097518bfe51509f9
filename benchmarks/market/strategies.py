"""What one viewer gains over a whole video by not playing fair."""

from dataclasses import replace
from functools import partial
from statistics import fmean

from benchmarks.figures import Figure, Goal
from cmvsd.node.contract.events import Configured
from cmvsd.sim.groups import watch
from cmvsd.sim.report import gain_of
from cmvsd.sim.scores import bitrate_of

STRATEGIES = {
    "Overstating quality_desire threefold": {"quality_desire": 3.0},
    "Turning sharing off": {"sharing": False},
}


def gains(study, video):
    """The first viewer of each group cheats, and is compared with itself when it does not."""
    fair, *cheating = zip(*study.run(partial(_trial, video)), strict=True)
    figures = []
    for name, runs in zip(STRATEGIES, cheating, strict=True):
        own = gain_of([run[0] for run in runs], [run[0] for run in fair])
        others = gain_of([fmean(run[1:]) for run in runs], [fmean(run[1:]) for run in fair])
        figures += [
            _percent(f"{name}: its gain in bitrate, %", own, Goal(15)),
            _percent(f"{name}: the others', %", others),
        ]
    return figures


def _trial(video, group):
    return [_bitrates_mbps(video, group, changes) for changes in ({}, *STRATEGIES.values())]


def _bitrates_mbps(video, group, changes):
    world = group.form()
    first = next(iter(world.devices.values()))
    first.settings = replace(first.settings, **changes)
    first.handle(Configured(first.settings))
    return [bitrate_of(outcome, video) for outcome in watch(world, [video] * len(group.links))]


def _percent(label, gain, goal=None):
    spread = gain.ci95 and (100 * (gain.mean - gain.ci95), 100 * (gain.mean + gain.ci95))
    return Figure(label, 100 * gain.mean, goal=goal, spread=spread or None)
