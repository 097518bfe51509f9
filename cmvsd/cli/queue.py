"""`cmvsd queue` and `cmvsd next`."""

from pathlib import Path

import click

from cmvsd.cli.client import Client
from cmvsd.cli.options import config_option, echo_json, header_option, json_option
from cmvsd.cli.playback import start_video
from cmvsd.text import printable


@click.group(
    "queue",
    invoke_without_command=True,
    epilog="""\b
Examples:
  cmvsd queue                                     list what plays next
  cmvsd queue add https://example.com/film.mpd
  cmvsd queue clear
""",
)
@config_option
@json_option
@click.pass_context
def command(context: click.Context, config_path: Path | None, as_json: bool) -> None:
    """List the videos that play after this one, or change them."""
    if context.invoked_subcommand:
        return
    queue = Client.for_config(config_path).get("queue")
    if as_json:
        echo_json(queue)
        return
    if not queue["videos"]:
        click.echo("The queue is empty. Add to it with `cmvsd queue add URL`.")
    for number, video in enumerate(queue["videos"], 1):
        if video["title"]:
            click.echo(f"{number:3}  {printable(video['title'], 200)}")
        click.echo(f"{'' if video['title'] else number:3}  {printable(video['url'], 4096)}")


@command.command()
@config_option
@click.argument("urls", metavar="URL...", nargs=-1, required=True)
@header_option
def add(config_path: Path | None, urls: tuple[str, ...], headers: dict[str, str]) -> None:
    """Add videos, or an M3U or PLS list of them, to the end of the queue."""
    client = _client(config_path)
    client.post("queue/add", {"urls": list(urls), "headers": headers})
    playback = client.get("status")["playback"]
    click.echo(f"{playback['queued']} in the queue.")
    if playback["state"] in ("idle", "ended", "failed"):
        click.echo("Nothing is playing. `cmvsd next` starts it.")


@command.command()
@config_option
def clear(config_path: Path | None) -> None:
    """Empty the queue. The video that is playing goes on."""
    _client(config_path).post("queue/clear")


@click.command("next")
@config_option
def next_command(config_path: Path | None) -> None:
    """Play the next video of the queue, in place of this one."""
    start_video(Client.for_config(config_path), "next", {})


def _client(config_path: Path | None) -> Client:
    """-c may also come before the subcommand."""
    group = click.get_current_context().parent
    return Client.for_config(config_path or (group.params["config_path"] if group else None))
