"""The paper's two experiments on devices, at full length, beside the simulator's prediction."""

import time
from statistics import fmean

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import has_ended, sleep_until, watch_until
from benchmarks.trials import Trial
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.settings import Settings
from cmvsd.sim import scenarios
from cmvsd.sim.scenarios import DURATION_S, LADDER_MBPS

TCP_SHARE = 1448 / 1514  # the simulator's rates are of payload, and the kernel's count headers
OUTAGE_S = (50, 220)
LEAST_MBPS = {"lookahead": 2.0, "paper": 1.8}  # in Fig. 6


def weak_links(workspace, segment_s, valuation):
    """Fig. 6."""
    name = f"Fig. 6, {segment_s} s segments, {valuation}"
    with workspace.lab() as lab:
        links_mbps = (3.5, 3.5, 1.2, 1.2)
        url, predicted = _set_up(workspace, lab, "fig6", links_mbps, segment_s, valuation)
        helpers, viewers = lab.devices[:2], lab.devices[2:]
        for viewer in viewers:
            viewer.play_own(url)
        figures = _viewing(name, viewers, predicted, Goal(LEAST_MBPS[valuation], at_least=True))
        payoff = min(_payoff(helper, 3.5) for helper in helpers)
    simulated = min(predicted[letter]["profit"].mean for letter in "AB")
    label, goal = f"{name}: the poorer helper's payoff, credits", Goal(0.01, at_least=True)
    return [*figures, Figure(label, payoff, simulated, "simulated", goal)]


def outage(workspace, segment_s, valuation):
    """Fig. 7."""
    with workspace.lab() as lab:
        url, predicted = _set_up(workspace, lab, "fig7", (3.6, 3.6), segment_s, valuation)
        began, unlucky = time.monotonic(), lab.devices[1].host
        for viewer in lab.devices:
            viewer.play_own(url)
        sleep_until(began + OUTAGE_S[0])
        unlucky.cut_uplink()
        sleep_until(began + OUTAGE_S[1])
        unlucky.restore_uplink()
        return _viewing(f"Fig. 7, {segment_s} s segments, {valuation}", lab.devices, predicted)


def _set_up(workspace, lab, scenario, links_mbps, segment_s, valuation):
    with workspace.setting_up():
        video = scenarios.video_of(segment_s, DURATION_S)
        predicted = scenarios.run_one(scenario, Settings(valuation=valuation), video).rows
        url = workspace.serve(lab, DURATION_S, segment_s, LADDER_MBPS, audio=False)
        for letter, mbps in zip("ABCD", links_mbps, strict=False):
            lab.device(letter, mbps / TCP_SHARE, {"auction": {"valuation": valuation}})
        lab.start()
    return url, predicted


def _viewing(name, viewers, predicted, goal=None):
    playbacks = [watch_until(viewer, has_ended, 2 * DURATION_S) for viewer in viewers]
    rows = [predicted[viewer.name] for viewer in viewers]
    mbps = fmean(playback["mean_bitrate_mbps"] for playback in playbacks)
    simulated_mbps = fmean(row["bitrate_mbps"].mean for row in rows)
    stall_s = sum(playback["stall_s"] for playback in playbacks)
    simulated_stall_s = sum(row["stall_s"].mean for row in rows)
    error = 100 * abs(simulated_mbps / mbps - 1)
    return [
        Figure(f"{name}: bitrate, Mbps", mbps, simulated_mbps, "simulated", goal),
        Figure(f"{name}: the simulator's error, %", error, goal=Goal(15)),
        Figure(f"{name}: stall, s", stall_s, simulated_stall_s, "simulated", Goal(0)),
    ]


def _payoff(helper, link_mbps):
    """What its ledger says it was paid, less the cost (eq. 1) of all that it fetched."""
    prices, ledger = Settings(), helper.get("ledger")
    income = sum(account["earned"] - account["paid"] for account in ledger["accounts"]) / MICRO
    size_bytes = ledger["usage"]["lent_bytes"]
    cost = (prices.price_per_gb + prices.wifi_price_per_gb) * size_bytes / 1e9
    return income - cost - prices.energy_price_per_hour * size_bytes * 8e-6 / link_mbps / 3600


TRIALS = [
    Trial(weak_links, (2, "lookahead"), cores=0.08),
    Trial(outage, (2, "lookahead")),  # load moves it by more than its margin
    *(Trial(weak_links, (10, valuation), cores=0.08) for valuation in LEAST_MBPS),
    *(Trial(outage, (10, valuation), cores=0.05) for valuation in LEAST_MBPS),
]
