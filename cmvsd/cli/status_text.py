"""The daemon's status, in words."""

from typing import Any

import click

from cmvsd.cli import layout
from cmvsd.text import printable

Json = dict[str, Any]


def describe(status: Json) -> list[str]:
    device, auctions = status["device"], status["auctions"]
    lines = [
        click.style(printable(device["name"], 80), bold=True) + f" ({printable(device['id'][:8])})",
        *layout.paragraph("Uplink    ", _uplink(status["uplink"])),
        *_video(status["playback"]),
        *_queue(status["playback"]),
        f"Auctions  {auctions['held']} held, {auctions['won']} won"
        + ("" if status["cooperating"] else "; cooperation is off"),
    ]
    for warning in status["warnings"]:  # before the peers, who may fill the screen
        text = layout.paragraph("Warning   ", f"{warning['message']} [{warning['code']}]")
        lines += [click.style(line, fg="yellow") for line in text]
    return [*lines, *_peers(status["peers"])]


def _uplink(uplink: Json) -> str:
    if uplink["interface"] == "none":
        return "none"
    name = "" if uplink["interface"] == "any" else f"{uplink['interface']} "
    state = "up" if uplink["up"] else "down"
    if uplink["resting"]:
        state = "resting, as the plan is used up"
    elif uplink["up"] and uplink["rate_mbps"]:
        state += f" at {uplink['rate_mbps']:.1f} Mbps"
    if uplink["limit_mbps"] is not None:
        state += f" (capped at {uplink['limit_mbps']:.1f})"
    return (
        f"{name}{state}; {layout.size(uplink['bytes_own'])} for this device, "
        f"{layout.size(uplink['bytes_for_peers'])} for peers"
    )


def _video(playback: Json) -> list[str]:
    state = playback["state"]
    if state == "failed":
        text = layout.paragraph("Video     ", f"failed: {playback['error']}")
        return [click.style(line, fg="red") for line in text]
    if state == "idle":
        return ["Video     idle"]
    position = layout.clock(playback["position_s"])
    lines = [f"{printable(state)} at {position}, {playback['buffer_s']:.0f} s buffered"]
    if playback["live"]:
        lines[0] += f"; live, {playback['latency_s']:.0f} s behind"
    if title := playback["title"]:
        lines.insert(0, printable(title, 70))
    if playback["startup_s"]:
        lines.append(
            f"{playback['mean_bitrate_mbps'] or 0:.2f} Mbps on average, started in "
            f"{playback['startup_s']:.1f} s, stalled for {playback['stall_s']:.1f} s"
        )
    lines.append(_sources(playback))
    if copies := playback["segments_shared"]:
        saved_bytes = playback["bytes_saved"]
        lines.append(
            f"{copies} segments copied from its other viewers, which saved "
            f"{layout.size(saved_bytes)} ({saved_bytes / playback['bytes_received']:.0%})"
        )
    lines += _tracks(playback)
    if offered := playback["subtitle_languages"]:
        subtitles = f"subtitles {playback['subtitles'] or 'off'}; on offer: {', '.join(offered)}"
        lines.append(printable(subtitles, 70))
    if (volume := playback["volume_percent"]) < 100:
        lines.append(f"volume {volume}%")
    if dropped := playback["dropped_frames"]:
        lines.append(f"{dropped} pictures dropped")
    return _labelled("Video", lines)


def _tracks(playback: Json) -> list[str]:
    lines = []
    if (height := playback["height"]) and len(playback["heights"]) > 1:
        chosen = f"at most {playback['quality']}p" if playback["quality"] else "auto"
        offered = ", ".join(map(str, playback["heights"]))
        lines.append(printable(f"picture {height}p ({chosen}); on offer: {offered}", 70))
    if len(languages := playback["audio_languages"]) > 1:
        sound = f"sound {playback['audio'] or 'unnamed'}; on offer: {', '.join(languages)}"
        lines.append(printable(sound, 70))
    if url := playback["stream_url"]:
        lines.append(printable(url))
    return lines


def _queue(playback: Json) -> list[str]:
    queued = playback["queued"]
    if not queued:
        return []
    return [f"Queue     {queued} {'video follows' if queued == 1 else 'videos follow'}"]


def _sources(playback: Json) -> str:
    segments = playback["segments_own"] + playback["segments_from_peers"]
    peers_bytes = playback["bytes_from_peers"]
    own_bytes = playback["bytes_received"] - peers_bytes
    return (
        f"{segments} segments: {layout.size(own_bytes)} over its own link, "
        f"{layout.size(peers_bytes)} from peers"
    )


def _peers(peers: list[Json]) -> list[str]:
    if not peers:
        return ["Peers     none"]
    rows = [
        (
            peer["name"] + (" (set aside)" if peer["set_aside"] else ""),
            f"{peer['rate_mbps']:.1f} Mbps" if peer["rate_mbps"] else "-",
            layout.size(peer["bytes_given"]),
            layout.size(peer["bytes_taken"]),
            layout.debt(peer["balance"], peer["balance_gb"]),
        )
        for peer in sorted(peers, key=lambda peer: (peer["name"], peer["id"]))
    ]
    heading, *lines = layout.table([("Peer", "Link", "Given", "Taken", "Credits"), *rows], "<>>>>")
    return ["", click.style(heading, bold=True), *lines]


def _labelled(label: str, lines: list[str]) -> list[str]:
    return [f"{'' if number else label:10}{line}" for number, line in enumerate(lines)]
