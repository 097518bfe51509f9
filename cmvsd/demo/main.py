"""A whole demo, from the clip to the last daemon's exit."""

import asyncio
import contextlib
import signal
import tempfile
from pathlib import Path

from rich.console import Console
from rich.text import Text

from cmvsd.demo.host import clip_folders, lan_addresses
from cmvsd.demo.launcher import Fleet, LaunchOptions, prepare_fleet
from cmvsd.demo.origin import Origin
from cmvsd.demo.programme import Programme, clips_of
from cmvsd.demo.runner import Runner
from cmvsd.demo.scenario import Role, Scenario
from cmvsd.demo.terminal import TerminalView

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_demo(scenario: Scenario, options: LaunchOptions, console: Console) -> Runner:
    """Run the scenario until its time is up, or until a signal ends it early."""
    with (
        tempfile.TemporaryDirectory(prefix="cmvsd-demo-") as folder,
        prepare_fleet(scenario, options, Path(folder)) as fleet,
    ):
        clips, root = clips_of(scenario, options.windows), Path(folder, "www")
        programme = Programme(scenario, clips, clip_folders(clips, console), root)
        with contextlib.closing(programme):
            valuation = scenario.valuation_note(options.config)
            return asyncio.run(_with_origin(scenario, fleet, programme, valuation, console))


async def _with_origin(
    scenario: Scenario, fleet: Fleet, programme: Programme, valuation: str, console: Console
) -> Runner:
    origin = Origin(programme.root)
    port = await origin.start("127.0.0.1")

    def url_for(role: Role | None) -> str:
        return f"http://127.0.0.1:{port}/{programme.path_for(role)}"

    runner = Runner(scenario, fleet, url_for, valuation)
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
    console.print(Text(runner.recording.heading, "bold"))
    console.print("Starting a daemon for each device. Ctrl-C ends the demo.")
    await runner.set_up()
    for address in ["127.0.0.1", *(lan_addresses() if fleet.token else [])]:
        console.print(f"Dashboard: http://{address}:{fleet.host.port}/")
    if fleet.token:
        console.print(f"Token for its controls: {fleet.token}")
    with TerminalView(console, runner, scenario.duration_s) as view:
        await runner.run(scenario.duration_s, view.update)
