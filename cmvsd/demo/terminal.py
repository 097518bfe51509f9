"""The demo in a terminal: who fetches what for whom at what price, and a summary at the end.

Every name is wrapped in `Text`, so that rich never reads it as markup.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from cmvsd.demo.daemon_process import DaemonProcess
from cmvsd.demo.looks import look_at
from cmvsd.demo.recording import Delivery, Recording, link_rate
from cmvsd.demo.runner import Runner
from cmvsd.text import printable

_RECENT_DELIVERIES = 10


class TerminalView:
    """Redraws itself on a terminal. To a pipe it writes a line for each segment."""

    def __init__(self, console: Console, runner: Runner, duration_s: float) -> None:
        self._console = console
        self._runner = runner
        self._duration_s = duration_s
        self._recent: deque[Delivery] = deque(maxlen=_RECENT_DELIVERIES)
        self._cues_told = 0
        self._problems_told: set[str] = set()
        self._live = Live(console=console, auto_refresh=False, transient=True)

    def __enter__(self) -> "TerminalView":
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def update(self, deliveries: Sequence[Delivery]) -> None:
        piped = not self._console.is_interactive
        for line in self._news():
            self._console.print(Text(printable(line, 600), "italic"), soft_wrap=piped)
        if piped:
            for delivery in deliveries:
                self._console.print(self._sentence(delivery), soft_wrap=True)
        else:
            self._recent.extend(deliveries)
            self._live.update(self._frame(), refresh=True)

    def _news(self) -> Iterator[str]:
        cues = self._runner.recording.cues
        yield from (cue.say for cue in cues[self._cues_told :] if cue.say)
        self._cues_told = len(cues)
        for problem in self._problems():
            if problem not in self._problems_told:
                self._problems_told.add(problem)
                yield problem

    def _problems(self) -> Iterator[str]:
        yield from self._runner.complaints
        yield from self._runner.crashes
        for daemon in self._runner.fleet.devices:
            if daemon.status and (error := daemon.status["playback"]["error"]):
                yield f"{daemon.role.name}: {error}"
            for warning in daemon.status["warnings"] if daemon.status else ():
                if warning["code"] == "valuation-failed":  # the results are then not its own
                    yield f"{daemon.role.name}: {warning['message']}"

    def _frame(self) -> RenderableType:
        recording = self._runner.recording
        title = f"{_clock(recording.duration_s)} of {_clock(self._duration_s)}"
        table = _table(title, "Link", "Video", "Buffer", "Stalled", "Own", "From peers", "Credits")
        for daemon in self._runner.fleet.devices:
            table.add_row(_name(recording, daemon.role.name), *self._figures(daemon))
        return Group("", table, *map(self._sentence, self._recent))

    def _figures(self, daemon: DaemonProcess) -> list[str]:
        if not daemon.present or daemon.status is None:
            return ["away"]
        uplink, playback = daemon.status["uplink"], daemon.status["playback"]
        link = _mbps(link_rate(uplink)) if uplink["up"] else "down"
        playing = playback["state"] == "playing"
        return [
            "none" if daemon.role.uplink is None else link,
            _mbps(playback["bitrate_mbps"]) if playing else playback["state"],
            f"{playback['buffer_s']:.0f} s",
            f"{playback['stall_s']:.1f} s",
            _megabytes(playback["bytes_received"] - playback["bytes_from_peers"]),
            _megabytes(playback["bytes_from_peers"]),
            f"{self._runner.recording.earned(daemon.role.name):+.3f}",
        ]

    def _sentence(self, delivery: Delivery) -> Text:
        recording = self._runner.recording
        verb, to = ("copied", "to") if delivery.shared else ("fetched", "for")
        what = f" {verb} segment {delivery.index} at {_mbps(delivery.bitrate_mbps)} {to} "
        whom: list[str | Text] = ["itself"]
        if delivery.trades:
            whom = [_name(recording, delivery.viewer), f", who paid {delivery.paid:.3f} credits"]
        when = (f"{_clock(delivery.t_s):>5}  ", "dim")
        return Text.assemble(when, _bringers(recording, delivery), what, *whom)


def _bringers(recording: Recording, delivery: Delivery) -> Text:
    """Names who brought a segment, each with its part of the bytes if there were several."""
    shares = [share for share in delivery.shares if share.size_bytes]
    if len(shares) <= 1:
        return _name(recording, delivery.helper)
    parts = [
        Text.assemble(
            _name(recording, share.helper), f" ({share.size_bytes / delivery.size_bytes:.0%})"
        )
        for share in shares
    ]
    return Text.assemble(Text(", ").join(parts[:-1]), " and ", parts[-1])


def summary(recording: Recording) -> RenderableType:
    alone_columns = ("Alone", "Stalled") if recording.alone else ()
    table = _table("Device", "Bitrate", "Stalled", *alone_columns, "Gave", "Took", "Credits")
    for name, track in recording.together.items():
        viewing = []
        for run in (track, recording.alone.get(name))[: 1 + bool(recording.alone)]:
            if run is None or not (run.viewed.played_s or run.viewed.stall_s):
                viewing += ["-", "-"]
            else:
                viewing += [_mbps(run.viewed.bitrate_mbps, 2), f"{run.viewed.stall_s:.1f} s"]
        table.add_row(
            _name(recording, name),
            *viewing,
            _megabytes(recording.given_bytes(name)),
            _megabytes(recording.taken_bytes(name)),
            f"{recording.earned(name):+.3f}",
        )
    deliveries = recording.deliveries()
    return Group(
        "",
        Text(f"{recording.title}, after {_clock(recording.duration_s)}", "bold"),
        Text(f"Valuation: {recording.valuation}."),
        table,
        _help(deliveries),
        *_saving(deliveries),
        Text(
            "Alone: a second daemon for each viewer, on an equal link, at the same time."
            if recording.alone
            else "Add --compare to run the same scenario without cooperation beside it.",
            "dim",
        ),
    )


def _help(deliveries: Sequence[Delivery]) -> Text:
    helped = [delivery for delivery in deliveries if delivery.bytes_from_peers]
    text = f"{len(helped)} of {len(deliveries)} segments came through a peer"
    if helped:
        peers_bytes = sum(delivery.bytes_from_peers for delivery in helped)
        all_bytes = sum(delivery.size_bytes for delivery in deliveries)
        text += f", in whole or in part: {peers_bytes / all_bytes:.0%} of the data"
    return Text(f"{text}.")


def _saving(deliveries: Sequence[Delivery]) -> Iterator[Text]:
    if copies := [delivery for delivery in deliveries if delivery.shared]:
        saved_bytes, all_bytes = (sum(d.size_bytes for d in some) for some in (copies, deliveries))
        yield Text(
            f"{len(copies)} of those were copies, which saved {_megabytes(saved_bytes)}: "
            f"{saved_bytes / all_bytes:.0%} of the data."
        )


def _table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")  # long names often differ only at their ends
    for title in others:
        table.add_column(title, justify="right", no_wrap=True)
    return table


def _name(recording: Recording, name: str) -> Text:
    names = list(recording.together)
    colour = look_at(names.index(name)).colour if name in names else "default"
    return Text(name, f"bold {colour}")


def _mbps(rate_mbps: float, decimals: int = 1) -> str:
    return f"{rate_mbps:.{decimals}f} Mbps"


def _megabytes(size_bytes: int) -> str:
    return f"{size_bytes / 1e6:.1f} MB"


def _clock(t_s: float) -> str:
    return f"{int(t_s) // 60}:{int(t_s) % 60:02}"
