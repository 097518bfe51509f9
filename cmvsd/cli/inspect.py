"""`cmvsd inspect`."""

import re
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from cmvsd.cli import layout
from cmvsd.cli.options import config_option, echo_json, header_option, json_option
from cmvsd.cli.sources import from_path, from_url
from cmvsd.config.loading import load_config
from cmvsd.errors import UsageError
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import Body
from cmvsd.media.source import Source
from cmvsd.media.summary import (
    LinkSummary,
    PlaylistSummary,
    Summary,
    TrackSummary,
    describe,
    summarise,
    summarise_raw,
)
from cmvsd.media.urls import check_url
from cmvsd.node.contract.credentials import Access
from cmvsd.text import printable

_SCHEME = re.compile(r"\s*[A-Za-z][A-Za-z0-9+.-]*://")
_HEADING = ("", "Track", "Id", "Mbps", "Picture", "Codec", "Language", "Segments")
_LINK_HEADING = ("", "Track", "Name", "Mbps", "Picture", "Codec", "Language")
_OUTCOMES = {"ok": "On demand", "live": "Live", "drm": "Protected by DRM"}


@click.command(
    "inspect",
    epilog="""\b
Examples:
  cmvsd inspect https://example.com/film/manifest.mpd
  cmvsd inspect https://example.com/film/master.m3u8
  cmvsd inspect film.mpd --base-url https://example.com/film/film.mpd --json
""",
)
@config_option
@click.argument("source", metavar="URL|FILE")
@click.option("--base-url", metavar="URL", help="Resolve URLs as if the manifest came from here.")
@header_option
@json_option
def command(
    config_path: Path | None,
    source: str,
    base_url: str | None,
    headers: dict[str, str],
    as_json: bool,
) -> None:
    """Show the tracks of a DASH manifest or an HLS playlist, and which this device would play.

    A URL is fetched over this device's own uplink. Nothing is requested but the manifest, a plain
    file's index, or what yt-dlp needs to find the video on a page.
    """
    config = load_config(config_path, need_secrets=False)
    base_url = None if base_url is None else _url(base_url)
    preferences, learnt = config.viewer.preferences(), Source()
    if _SCHEME.match(source):
        url = _url(source)
        found = from_url(config, url, Access.granted(url, headers), preferences, learnt)
    else:
        found = from_path(Path(source), preferences, learnt)
    preferences = learnt.refine(preferences)
    if isinstance(found, Body):
        summary = describe(found.data, base_url or found.url, preferences)
    elif learnt.raw is not None:
        summary = summarise_raw(found, learnt.raw, preferences)
    else:
        summary = summarise(found, preferences)
    title = learnt.title or summary.title
    if title and not as_json:
        click.echo(title)
    if as_json:
        echo_json(asdict(summary) | {"title": title or None})
    elif isinstance(summary, PlaylistSummary):
        click.echo("\n".join(_playlist_report(summary)))
    else:
        click.echo("\n".join(_report(summary, is_raw=learnt.raw is not None)))


def _url(text: str) -> str:
    try:
        return check_url(text)
    except MediaError as error:
        raise UsageError(str(error)) from None


def _report(summary: Summary, *, is_raw: bool) -> Iterator[str]:
    """A raw source's format is named in its note."""
    facts = [_OUTCOMES[summary.outcome]]
    if is_raw and summary.outcome == "live":
        facts = ["No stated length: an endless stream, or a file whose server does not tell"]
    if summary.duration_s is not None:
        facts.append(layout.clock(round(summary.duration_s)))
    if summary.periods > 1:
        facts.append(f"{summary.periods} Periods")
    yield ", ".join(facts)

    tracks = [("video", each) for each in summary.video] + [("audio", a) for a in summary.audio]
    tracks.sort(key=lambda pair: (pair[1].period, pair[0] == "audio", pair[1].bandwidth))
    rows = (_row(content, track, is_raw) for content, track in tracks)
    heading, *lines = layout.table([_HEADING, *rows], "<<<>><<>")
    period = None
    for (_, track), line in zip(tracks, lines, strict=True):
        if track.period != period:
            period = track.period
            yield from ["", f"Period {period}", heading] if summary.periods > 1 else ["", heading]
        yield line

    yield ""
    if summary.refusal or any(track.chosen for _, track in tracks):
        yield from layout.paragraph("", summary.refusal or "* marks what this device would play.")
    for note in summary.notes:
        yield from layout.paragraph("", note)


def _playlist_report(summary: PlaylistSummary) -> Iterator[str]:
    rows, facts = [], [_OUTCOMES[summary.outcome]]
    for content in ("video", "audio", "subtitles"):
        for entry in getattr(summary, content):
            if isinstance(entry, LinkSummary):
                rows.append(_link_row(content, entry))
                continue
            facts += [layout.clock(round(entry.duration_s)), f"segments: {entry.segments}"]
            counts = {"discontinuities": entry.discontinuities, "gaps": entry.gaps}
            facts += [f"{name}: {count}" for name, count in counts.items() if count]
            facts += ["AES-128"] if entry.key else []
    remarks = [summary.refusal] if summary.refusal else []
    if rows:
        yield from ["HLS master playlist", "", *layout.table([_LINK_HEADING, *rows], "<<<>><<"), ""]
        remarks = remarks or ["* marks what this device would play."]
    else:
        yield ", ".join(facts)
    for remark in (*remarks, *summary.notes):
        yield from layout.paragraph("", remark)


def _link_row(content: str, link: LinkSummary) -> tuple[str, ...]:
    return (
        "*" if link.chosen else " ",
        content,
        printable(link.name, 24),
        f"{link.bandwidth / 1e6:.3f}" if link.bandwidth else "",
        f"{link.width}x{link.height}" if link.height else "",
        printable(link.codecs, 32),
        printable(link.language or "", 16),
    )


def _row(content: str, track: TrackSummary, is_raw: bool) -> tuple[str, ...]:
    container = "" if is_raw or track.container == "mp4" else f" ({track.container})"
    segments = "indexed" if track.addressing == "index" else f"{track.segments or '-'}"
    return (
        "*" if track.chosen else " ",
        content,
        printable(track.id, 32),
        f"{track.bandwidth / 1e6:.3f}" if track.bandwidth else "",
        f"{track.width or '?'}x{track.height}" if track.height else "",
        printable(track.codecs, 32) + container,
        track.language or "",
        "DRM" if track.protected else segments,
    )
