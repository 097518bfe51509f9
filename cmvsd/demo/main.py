"""A whole demo, from the clip to the last daemon's exit."""

import asyncio
import contextlib
import signal
import tempfile
from pathlib import Path

from rich.console import Console
from rich.text import Text

from cmvsd.demo.clip import MANIFEST, Clip
from cmvsd.demo.host import clip_folder, lan_addresses
from cmvsd.demo.launcher import Fleet, LaunchOptions, prepare_fleet
from cmvsd.demo.origin import Origin
from cmvsd.demo.runner import Runner
from cmvsd.demo.scenario import Scenario
from cmvsd.demo.terminal import TerminalView

# Few lengths, so that the cache stays small. A longer demo plays the longest clip again.
CLIP_LENGTHS_S = (60.0, 150.0, 300.0)
READ_AHEAD_S = 30.0  # so that the links are busy until the end

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def clip_for(duration_s: float) -> Clip:
    enough = (length_s for length_s in CLIP_LENGTHS_S if length_s >= duration_s + READ_AHEAD_S)
    return Clip(next(enough, CLIP_LENGTHS_S[-1]))


def run_demo(scenario: Scenario, options: LaunchOptions, console: Console) -> Runner:
    """Run the scenario until its time is up, or until a signal ends it early."""
    with (
        tempfile.TemporaryDirectory(prefix="cmvsd-demo-") as folder,
        prepare_fleet(scenario, options, Path(folder)) as fleet,
    ):
        clip = clip_folder(clip_for(scenario.duration_s), console)
        return asyncio.run(_with_origin(scenario, fleet, clip, console))


async def _with_origin(scenario: Scenario, fleet: Fleet, clip: Path, console: Console) -> Runner:
    origin = Origin(clip)
    port = await origin.start("127.0.0.1")
    runner = Runner(scenario, fleet, f"http://127.0.0.1:{port}/{MANIFEST}")
    playing = asyncio.create_task(_play(runner, scenario, console))
    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
    try:
        with contextlib.suppress(asyncio.CancelledError):
            await playing
    finally:
        await runner.take_down()
        await origin.close()
    return runner


async def _play(runner: Runner, scenario: Scenario, console: Console) -> None:
    fleet = runner.fleet
    console.print(Text(scenario.title, "bold"))
    console.print("Starting a daemon for each device. Ctrl-C ends the demo.")
    await runner.set_up()
    for address in ["127.0.0.1", *(lan_addresses() if fleet.token else [])]:
        console.print(f"Dashboard: http://{address}:{fleet.host.port}/")
    if fleet.token:
        console.print(f"Token for its controls: {fleet.token}")
    with TerminalView(console, runner, scenario.duration_s) as view:
        await runner.run(scenario.duration_s, view.update)
