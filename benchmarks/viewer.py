"""What a viewer gets from cmvsd, alone and in a group of three, and from plain VLC."""

import contextlib
import itertools
from dataclasses import asdict

from benchmarks import screens
from benchmarks.figures import Figure, Goal
from benchmarks.screens import Daemon, PlainVlc, serve_clip
from benchmarks.shaping import Shaper
from benchmarks.trials import Trial, UnavailableError
from cmvsd.traces.throughput import Trace, read_traces
from tests.lab.waiting import wait_until

WATCH_S = screens.DURATION_S - 5
STAGGER_S = 0.5  # so that no two players load libvlc at once
QUANTITIES = {"bitrate_mbps": "bitrate, Mbps", "stall_s": "stall, s", "startup_s": "start-up, s"}
STRONG = Trace([(60, 3.6)])
WEAK = Trace([(60, 1.2)])
OUTAGE = Trace([(40, 3.6), (90, 0.0), (600, 3.6)])


def weak_link(workspace):
    return _compare(workspace, {"Steady 1.2 Mbps": WEAK}, [STRONG, STRONG])


def outage(workspace):
    return _compare(workspace, {"3.6 Mbps with a 90 s outage": OUTAGE}, [STRONG, STRONG])


def real_traces(workspace):
    """Those at the quartiles of the folder, by their mean rate while the video plays."""
    if workspace.traces is None:
        raise UnavailableError("it needs --traces DIR")
    ranked = sorted(read_traces(workspace.traces), key=lambda trace: trace.carried_mbit(WATCH_S))
    chosen = [ranked[len(ranked) * quartile // 4] for quartile in (1, 2, 3)]
    names = (
        f"Trace {i}, {t.carried_mbit(WATCH_S) / WATCH_S:.2f} Mbps" for i, t in enumerate(chosen, 1)
    )
    return _compare(workspace, dict(zip(names, chosen, strict=True)), [])


def first_frame(workspace, rtt_ms, goal):
    """On 3 Mbps. Plain VLC has been loaded before its clock starts."""
    with workspace.lab() as lab:
        url = serve_clip(workspace, lab)
        ours = Daemon(workspace, lab, "alone", 3, in_group=False, uplink_rtt_ms=rtt_ms)
        plain = PlainVlc(workspace, lab, 3, uplink_rtt_ms=rtt_ms)
        lab.start()
        with plain.loaded():
            ours_s = _startup_s(ours, url)
            ours.device.stop()
            plain_s = _startup_s(plain, url)
    label = f"From `play` to the first frame, {rtt_ms} ms round trips, s"
    return [Figure(label, ours_s, plain_s, "VLC", goal)]


def _startup_s(player, url):
    player.play(url)
    wait_until(player.has_picture)
    return player.viewing().startup_s


def _compare(workspace, links, companions):
    """Each of `links` exists once for each kind of player.

    `companions` make the group up to three. They watch too.
    """
    with workspace.lab() as lab, contextlib.ExitStack() as stack:

        def vlc(*options):
            return stack.enter_context(PlainVlc(workspace, lab, 1).loaded(*options))

        with workspace.setting_up():
            url = serve_clip(workspace, lab)
            group = [Daemon(workspace, lab, f"member{n}", 1, in_group=True) for n in range(3)]
            kinds = {
                "VLC": [vlc() for _ in links],
                "VLC with --adaptive-logic=rate": [vlc("--adaptive-logic=rate") for _ in links],
                "cmvsd alone": [Daemon(workspace, lab, "alone", 1, in_group=False) for _ in links],
                "cmvsd in a group": group,
            }
            lab.start(meet=False)
            for member in group:
                member.device.wait_for_peers(2)
            shaper = stack.enter_context(Shaper.of(lab.network))
            for players in kinds.values():
                for player, trace in zip(players, [*links.values(), *companions], strict=False):
                    shaper.follow(player.host, trace)
                    player.play(url)
                    shaper.run_until(player.began + STAGGER_S)
        viewings = {}
        for kind, players in kinds.items():
            for link, player in zip(links, players, strict=False):
                shaper.run_until(player.began + WATCH_S)
                viewings[link, kind] = asdict(player.viewing())
    return [
        Figure(
            f"{link}, {kind}: {label}", viewings[link, kind][key], viewings[link, "VLC"][key], "VLC"
        )
        for link, kind, (key, label) in itertools.product(
            links, list(kinds)[1:], QUANTITIES.items()
        )
    ]


TRIALS = [
    Trial(real_traces, cores=0.8),
    Trial(weak_link, cores=0.4),
    Trial(outage, cores=0.4),
    Trial(first_frame, (80, Goal(1.3, 1.0, of_baseline=True))),
    Trial(first_frame, (0, Goal(1.0, 0.5, of_baseline=True))),
]
