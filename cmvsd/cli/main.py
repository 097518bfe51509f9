"""The `cmvsd` command: finds the subcommand, and turns its failure into a sentence."""

import difflib
import importlib
import io
import os
import sys

import click
from click.shell_completion import CompletionItem

from cmvsd import __version__
from cmvsd.errors import CmvsdError
from cmvsd.text import printable

# Each command's place in this package, and its line in --help. A module is imported only when its
# command runs, so that `cmvsd status` does not wait for aiohttp to load.
_COMMANDS = {
    "run": ("run:command", "Run the daemon in the foreground."),
    "play": ("playback:play", "Play a video, a live stream or a web page."),
    "pause": ("playback:pause", "Pause the video."),
    "resume": ("playback:resume", "Go on after a pause."),
    "seek": ("playback:seek", "Jump to a time in the video."),
    "volume": ("playback:volume", "Set or show the volume."),
    "subtitles": ("playback:subtitles", "Choose the subtitles, or turn them off."),
    "audio": ("playback:audio", "Choose the language of the sound."),
    "quality": ("playback:quality", "Choose the tallest picture."),
    "screen": ("playback:screen", "Move the video to a browser, or back."),
    "queue": ("queue:command", "List, add to or clear the videos that play next."),
    "next": ("queue:next_command", "Play the next video of the queue."),
    "stop": ("playback:stop", "Stop the video."),
    "remote": ("remote:command", "Print the QR code that makes a phone the remote."),
    "status": ("status:command", "Show the link, the peers, the video and any warnings."),
    "auctions": ("auctions:command", "Show the latest auctions, and why each went as it did."),
    "ledger": ("ledger:command", "Show balances and data used, or settle a debt."),
    "usage": ("usage:command", "Show the data used, by day and by billing month."),
    "setup": ("setup:setup", "Set up the service: its uplink, group and display."),
    "network": ("setup:network", "Connect a modem, or make or join the group's WiFi."),
    "group": ("group:command", "Make a group key."),
    "config": ("config:command", "Check, show, change or reload the config."),
    "doctor": ("doctor:command", "Look for problems with this device and its networks."),
    "inspect": ("inspect:command", "Show what a manifest or a playlist offers."),
    "demo": ("demo:command", "Run a whole group on this machine."),
    "clip": ("clip:command", "Serve the demo's clip to real devices."),
    "simulate": ("simulate:command", "Run the auction on recorded links, in virtual time."),
    "completion": ("completion:command", "Print a script for tab completion in your shell."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:
                return None
            nearest = difflib.get_close_matches(cmd_name, _COMMANDS, n=1)
            hint = f" Did you mean {nearest[0]}?" if nearest else ""
            ctx.fail(f"There is no command '{printable(cmd_name, 40)}'.{hint}")
        module, _, name = _COMMANDS[cmd_name][0].partition(":")
        command: click.Command = getattr(importlib.import_module(f"cmvsd.cli.{module}"), name)
        return command

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """click's own would import every command at each press of Tab."""
        names = [name for name in _COMMANDS if name.startswith(incomplete)]
        commands = [CompletionItem(name, help=_COMMANDS[name][1]) for name in names]
        return commands + click.Command.shell_complete(self, ctx, incomplete)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Examples:
  cmvsd demo                     see three devices share their links
  sudo cmvsd setup               set up the service, once it is installed
  cmvsd group new                make a key to paste on every device
  cmvsd run --play URL           join the group and watch a video
  cmvsd status --watch           follow who fetches what
  cmvsd doctor                   find out why something does not work
""",
)
@click.version_option(__version__, "-V", "--version", message="cmvsd %(version)s")
def cmvsd() -> None:
    """Nearby devices pool their LTE links over WiFi to stream video, by auction."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a peer's name may not fit the locale
    try:
        cmvsd(prog_name="cmvsd")
    except OSError as error:  # such as a full disk under the output
        subject = f"{error.filename}: " if error.filename else ""
        cause = printable(f"{subject}{error.strerror or error}")
        click.echo(f"{cause}. Mend that, and run the command again.", err=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would fail to flush it once more
        sys.exit(1)
    except CmvsdError as error:
        for line in str(error).split("\n"):
            click.echo(printable(line, 2000), err=True)
        sys.exit(error.exit_status)
