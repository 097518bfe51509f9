"""Five groups that a market can get wrong.

Each takes `play`, which turns scenes into a list of the viewers' `Viewing`s for each.
"""

import math
from dataclasses import replace
from random import Random

from benchmarks.figures import Figure, Goal
from benchmarks.market.scene import Member, Scene
from cmvsd.auction.worth import SECOND_WORTH
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.qoe import PENSIEVE_VIDEO
from cmvsd.sim.scenarios import LADDER_MBPS

NEVER = Goal(0)


def slow_wifi(play, duration_s=120):
    """The helper's link is ten times as fast as the way to the viewer."""
    helper = Member(30, watching=False)
    scene = Scene((Member(2), helper), (*LADDER_MBPS, 8.0, 15.0), duration_s, wifi_mbps=3)
    linkless = replace(scene, members=(Member(None), helper))
    (helped,), (alone,), (carried,) = play(scene, scene.alone(), linkless)
    gain = Goal(1.5, at_least=True, of_baseline=True)
    return [
        Figure("Slow WiFi: stall, s", helped.stall_s, alone.stall_s, "alone", NEVER),
        Figure("Slow WiFi: bitrate, Mbps", helped.bitrate_mbps, alone.bitrate_mbps, "alone", gain),
        Figure("Slow WiFi, no uplink: stall, s", carried.stall_s, goal=NEVER),
    ]


def far_origin(play, duration_s=120):
    """One link carries four viewers, and each of its requests waits 300 ms."""
    members = (*[Member(None)] * 4, Member(20, watching=False))
    (viewers,) = play(Scene(members, PENSIEVE_VIDEO.ladder_mbps, duration_s, origin_delay_s=0.3))
    total_mbps = sum(viewer.bitrate_mbps for viewer in viewers)
    return [
        Figure("Far origin: four bitrates, Mbps", total_mbps, goal=Goal(14, at_least=True)),
        Figure("Far origin: stall, s", sum(viewer.stall_s for viewer in viewers), goal=NEVER),
    ]


def lost_helpers(play, duration_s=40, runs=10):
    """Two of three helpers go, each within half a second of its time, so that runs differ."""

    def scene(random):
        helper = Member(2, watching=False)
        killed = replace(helper, killed_at_s=8 + random.uniform(-0.5, 0.5))
        silent = replace(helper, silent_at_s=13 + random.uniform(-0.5, 0.5))
        helpers = random.sample([killed, silent, helper], 3)
        return Scene((Member(None), *helpers), LADDER_MBPS, duration_s)

    stalls_s = [viewer.stall_s for (viewer,) in play(*(scene(Random(n)) for n in range(runs)))]
    return [
        Figure(f"Lost helpers: runs that stall, of {runs}", sum(map(bool, stalls_s)), goal=NEVER),
        Figure("Lost helpers: the longest stall, s", max(stalls_s)),
    ]


def dear_helper(play, duration_s=60):
    """The helper asks a thousand times the usual price for its link's time."""
    viewer, helper = Member(1.5), Member(2, watching=False)
    usual = Scene((viewer, helper), LADDER_MBPS, duration_s)
    asking = replace(helper, settings=Settings(energy_price_per_hour=2000))
    (dear,), (cheap,), (alone,) = play(
        replace(usual, members=(viewer, asking)), usual, usual.alone()
    )
    worth = SECOND_WORTH * duration_s * math.log(dear.bitrate_mbps / alone.bitrate_mbps)
    limit = Goal(4 * duration_s / 60)
    return [
        Figure("Dear helper: paid, credits", dear.paid, cheap.paid, "at the usual price", limit),
        Figure("Dear helper: the worth of the bitrate gained, credits", worth),
    ]


def greedy_viewer(play, duration_s=220, kept_share=0.85):
    """One of three equals outbids the others with credits that it never pays."""
    members = (Member(1.5), Member(1.5), Member(1.5, settings=Settings(quality_desire=100)))
    scene = Scene(members, LADDER_MBPS, duration_s)
    (*others, greedy), (alone,) = play(scene, scene.alone())
    least_mbps, stall_s = min(o.bitrate_mbps for o in others), max(o.stall_s for o in others)
    kept, name = Goal(kept_share, at_least=True, of_baseline=True), "Greedy viewer"
    return [
        Figure(
            f"{name}: the others' least bitrate, Mbps",
            least_mbps,
            alone.bitrate_mbps,
            "alone",
            kept,
        ),
        Figure(f"{name}: the others' longest stall, s", stall_s, alone.stall_s, "alone", NEVER),
        Figure(f"{name}: its own bitrate, Mbps", greedy.bitrate_mbps, alone.bitrate_mbps, "alone"),
    ]


CASES = (slow_wifi, far_origin, lost_helpers, dear_helper, greedy_viewer)
