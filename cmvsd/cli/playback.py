"""`cmvsd play`, and the commands that act on the video that is playing."""

import re
from collections.abc import Mapping
from pathlib import Path

import click

from cmvsd.cli import layout
from cmvsd.cli.client import Client
from cmvsd.cli.options import config_option, header_option
from cmvsd.cli.status_text import Json
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.text import printable

_OPENING_S = 30  # the daemon answers within 20 s, whether or not the manifest has come
_WARNINGS_AT_START = ("no-link", "help-refused", "origin-slow", "queue-skipped")
_SCREENS = click.Choice(["device", "browser"])
_HEIGHT = re.compile(r"(?ai)([1-9]\d{0,3})p?")
_TIME = re.compile(r"(?a)([+-]?)(?:(?:(\d{1,4}):)?(\d{1,5}):)?(\d{1,8}(?:\.\d*)?|\.\d+)s?")
_PERCENT = re.compile(r"(?a)([+-]?)(\d{1,3}) ?%?")


@click.command(
    epilog="""\b
Examples:
  cmvsd play https://example.com/film.mpd
  cmvsd play https://example.com/channel/master.m3u8
  cmvsd play https://example.com/holiday.mp4 --from 1:30
  cmvsd play https://example.com/one.mp4 https://example.com/two.mp4
  cmvsd play https://example.com/film.mpd --screen browser
  cmvsd play 'https://example.com/film.mpd?token=a&b'     quote a URL with ? or &
  cmvsd play https://example.com/film.mpd --header 'Referer: https://example.com/'
"""
)
@config_option
@click.argument("urls", metavar="URL...", nargs=-1, required=True)
@header_option
@click.option(
    "--from",
    "start",
    metavar="TIME",
    help="Start here, such as 90 or 1:30. A live stream is joined as usual.",
)
@click.option(
    "--screen",
    type=_SCREENS,
    default="device",
    help="With browser, serve the video to a phone or a player, in place of VLC.",
)
def play(
    config_path: Path | None,
    urls: tuple[str, ...],
    headers: dict[str, str],
    start: str | None,
    screen: str,
) -> None:
    """Play the video at URL, in place of any other. Several play in turn, as the new queue.

    URL may lead to a DASH manifest or an HLS playlist, on demand or live; to a video or audio
    file; to an endless stream, such as radio; to an M3U or PLS list of such; or, with yt-dlp
    installed, to a web page. Its content tells which. DRM is not supported. For subtitles, see
    `cmvsd subtitles`.
    """
    sign, position_s = ("", None) if start is None else _read_time(start, "90 or 1:30")
    if sign == "-":
        raise UsageError("--from counts from the video's start. Write 90 or 1:30.")
    arguments = {"urls": list(urls), "headers": headers, "position_s": position_s, "screen": screen}
    start_video(Client.for_config(config_path), "play", arguments)


def start_video(client: Client, route: str, arguments: Mapping[str, object]) -> None:
    """Sends a command that opens a video, and says what the owner should know of it."""
    answer = client.post(route, arguments, timeout_s=_OPENING_S)
    click.echo("Starting. Follow it with `cmvsd status --watch`.")
    status = client.get("status")
    playback = status["playback"]
    if not answer.get("opening"):  # or else the status may still be the last video's
        _say_stream_url(playback)
        if left_s := playback["resume_position_s"]:
            place = layout.clock(left_s)
            click.echo(f"You left this video at {place}. `cmvsd seek {place}` goes on from there.")
    for warning in status["warnings"]:
        if warning["code"] in _WARNINGS_AT_START:
            click.echo(printable(warning["message"], 500), err=True)


@click.command()
@config_option
def pause(config_path: Path | None) -> None:
    """Pause the video. Its buffer goes on filling for nearly two minutes."""
    Client.for_config(config_path).post("pause")


@click.command()
@config_option
def resume(config_path: Path | None) -> None:
    """Go on after a pause."""
    Client.for_config(config_path).post("resume")


@click.command(
    context_settings={"ignore_unknown_options": True},  # so that -10 is a time
    epilog="""\b
Examples:
  cmvsd seek 90          to a minute and a half from the start
  cmvsd seek 1:30        the same
  cmvsd seek -10         ten seconds back; +10 goes forward
""",
)
@config_option
@click.argument("seconds")
def seek(config_path: Path | None, seconds: str) -> None:
    """Jump to SECONDS from the start of the video."""
    sign, position_s = _read_time(seconds, "90, 1:30, +10 or -10")
    client = Client.for_config(config_path)
    if sign:
        now_s = client.get("status")["playback"]["position_s"]
        position_s = max(0, now_s + (position_s if sign == "+" else -position_s))
    client.post("seek", {"position_s": position_s})


@click.command(
    context_settings={"ignore_unknown_options": True},  # so that -5 is a step
    epilog="""\b
Examples:
  cmvsd volume 40        0 is silent, and 100 is the video's own loudness
  cmvsd volume -5        a step quieter; +5 is louder
  cmvsd volume           only show it
""",
)
@config_option
@click.argument("percent", required=False)
def volume(config_path: Path | None, percent: str | None) -> None:
    """Set the volume to PERCENT, for this video and the next ones, also after a restart."""
    given = _PERCENT.fullmatch("+0" if percent is None else percent.strip())
    if given is None or int(given[2]) > 100:
        shown = printable(percent or "", 40)
        raise UsageError(f"'{shown}' is not a volume. Write 0 to 100, or a step such as +5 or -5.")
    client, wanted = Client.for_config(config_path), int(given[1] + given[2])
    if given[1]:
        now = client.get("status")["playback"].get("volume_percent")
        if now is None:
            raise CmvsdError("The daemon that runs is too old to have a volume. Restart it.")
        wanted = min(max(now + wanted, 0), 100)
    if percent is not None:
        client.post("volume", {"percent": wanted})
    click.echo(f"Volume {wanted}%")


@click.command(
    epilog="""\b
Examples:
  cmvsd subtitles en       `cmvsd status` lists the languages on offer
  cmvsd subtitles off
"""
)
@config_option
@click.argument("language", metavar="LANGUAGE|off")
def subtitles(config_path: Path | None, language: str) -> None:
    """Show subtitles in LANGUAGE, in this video and the next ones."""
    Client.for_config(config_path).post("subtitles", {"language": language.strip()})


@click.command(
    epilog="""\b
Examples:
  cmvsd audio fr           `cmvsd status` lists the languages on offer
  cmvsd audio auto         back to viewer.language, or the video's own
"""
)
@config_option
@click.argument("language", metavar="LANGUAGE|auto")
def audio(config_path: Path | None, language: str) -> None:
    """Play the sound in LANGUAGE, in this video and the next ones."""
    Client.for_config(config_path).post("audio", {"language": language.strip()}, _OPENING_S)


@click.command(
    epilog="""\b
Examples:
  cmvsd quality 480        `cmvsd status` lists the heights on offer
  cmvsd quality auto       back to viewer.max_height
"""
)
@config_option
@click.argument("height", metavar="HEIGHT|auto")
def quality(config_path: Path | None, height: str) -> None:
    """Play no picture taller than HEIGHT lines, in this video and the next ones."""
    given = _HEIGHT.fullmatch(height.strip())
    if given is None and height.strip().lower() != "auto":
        raise UsageError(f"'{printable(height, 40)}' is not a height. Write 480, 720p or auto.")
    lines = int(given[1]) if given else None
    Client.for_config(config_path).post("quality", {"height": lines}, _OPENING_S)


@click.command()
@config_option
@click.argument("target", metavar="device|browser", type=_SCREENS)
def screen(config_path: Path | None, target: str) -> None:
    """Move the video, at its position, to a browser or back to this device's screen."""
    client = Client.for_config(config_path)
    client.post("screen", {"screen": target}, _OPENING_S)
    _say_stream_url(client.get("status")["playback"])


@click.command()
@config_option
def stop(config_path: Path | None) -> None:
    """Stop the video. The queue stays, and the daemon goes on helping its peers."""
    Client.for_config(config_path).post("stop")


def _say_stream_url(playback: Json) -> None:
    if url := playback["stream_url"]:
        click.echo(f"Watch it on the remote, or open {printable(url)} in a player.")


def _read_time(text: str, examples: str) -> tuple[str, float]:
    """Its sign, if any, and its seconds."""
    time = _TIME.fullmatch(text.strip())
    if time is None:
        raise UsageError(f"'{printable(text, 40)}' is not a time. Write {examples}.")
    sign, hours, minutes, rest = time.groups()
    return sign, int(hours or 0) * 3600 + int(minutes or 0) * 60 + float(rest)
