"""`cmvsd play`, `pause`, `resume`, `seek`, `subtitles` and `stop`."""

import re
from pathlib import Path

import click

from cmvsd.cli.client import Client
from cmvsd.cli.options import config_option, header_option
from cmvsd.errors import UsageError
from cmvsd.text import printable

_OPENING_S = 30  # the daemon answers within 20 s, whether or not the manifest has come
_REASONS_TO_WAIT = ("no-link", "help-refused")
_TIME = re.compile(r"(?a)([+-]?)(?:(?:(\d{1,4}):)?(\d{1,5}):)?(\d{1,8}(?:\.\d*)?|\.\d+)s?")


@click.command(
    epilog="""\b
Examples:
  cmvsd play https://example.com/film.mpd
  cmvsd play https://example.com/channel/master.m3u8
  cmvsd play https://example.com/holiday.mp4
  cmvsd play 'https://example.com/film.mpd?token=a&b'     quote a URL with ? or &
  cmvsd play https://example.com/film.mpd --header 'Referer: https://example.com/'
"""
)
@config_option
@click.argument("url")
@header_option
def play(config_path: Path | None, url: str, headers: dict[str, str]) -> None:
    """Play the video at URL, in place of any other.

    URL may lead to a DASH manifest or an HLS playlist, on demand or live; to an MP4 or WebM file;
    or, with yt-dlp installed, to a web page. Its content tells which. DRM is not supported.
    For subtitles, see `cmvsd subtitles`.
    """
    client = Client.for_config(config_path)
    client.post("play", {"url": url.strip(), "headers": headers}, timeout_s=_OPENING_S)
    click.echo("Starting. Follow it with `cmvsd status --watch`.")
    for warning in client.get("status")["warnings"]:
        if warning["code"] in _REASONS_TO_WAIT:
            click.echo(printable(warning["message"], 500), err=True)


@click.command()
@config_option
def pause(config_path: Path | None) -> None:
    """Pause the video. Its buffer goes on filling."""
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
    time = _TIME.fullmatch(seconds.strip())
    if time is None:
        raise UsageError(f"'{printable(seconds, 40)}' is not a time. Write 90, 1:30, +10 or -10.")
    sign, hours, minutes, rest = time.groups()
    position_s = int(hours or 0) * 3600 + int(minutes or 0) * 60 + float(rest)
    client = Client.for_config(config_path)
    if sign:
        now_s = client.get("status")["playback"]["position_s"]
        position_s = max(0, now_s + (position_s if sign == "+" else -position_s))
    client.post("seek", {"position_s": position_s})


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


@click.command()
@config_option
def stop(config_path: Path | None) -> None:
    """Stop the video. The daemon goes on helping its peers."""
    Client.for_config(config_path).post("stop")
