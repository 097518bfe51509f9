"""A device's status in Prometheus's text format, version 0.0.4."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from cmvsd import __version__
from cmvsd.playback.report import State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_Sample = tuple[Mapping[str, str], float | None]

# Name, place in the status, factor to the base unit, and help. A name in _total is a counter.
_PLAIN = (
    ("uplink_up", "uplink.up", 1, "Whether the uplink works."),
    ("uplink_rate_bits_per_second", "uplink.rate_mbps", 1e6, "The uplink's estimated rate."),
    ("uplink_own_bytes_total", "uplink.bytes_own", 1, "Downloaded for this device."),
    ("uplink_lent_bytes_total", "uplink.bytes_for_peers", 1, "Downloaded for peers."),
    ("playback_position_seconds", "playback.position_s", 1, "The playhead."),
    ("playback_buffer_seconds", "playback.buffer_s", 1, "Playable without a gap."),
    ("playback_startup_seconds", "playback.startup_s", 1, "From play to the first picture."),
    ("playback_stall_seconds_total", "playback.stall_s", 1, "Stalled in this video."),
    ("playback_dropped_frames_total", "playback.dropped_frames", 1, "Due and not shown."),
    ("playback_mean_bits_per_second", "playback.mean_bitrate_mbps", 1e6, "Mean bitrate played."),
    ("playback_own_segments_total", "playback.segments_own", 1, "At least half by its own link."),
    ("playback_peer_segments_total", "playback.segments_from_peers", 1, "Mostly brought by peers."),
    ("playback_shared_segments_total", "playback.segments_shared", 1, "Of those, peers' copies."),
    ("playback_received_bytes_total", "playback.bytes_received", 1, "Of verified segments."),
    ("playback_peer_bytes_total", "playback.bytes_from_peers", 1, "Of those, brought by peers."),
    ("playback_saved_bytes_total", "playback.bytes_saved", 1, "Copied, and so not downloaded."),
    ("auctions_held_total", "auctions.held", 1, "Auctions of this device's link."),
    ("auctions_won_total", "auctions.won", 1, "Auctions that this device won."),
)


def render_metrics(status: Mapping[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _lines(status))


def _lines(status: Mapping[str, Any]) -> Iterator[str]:
    device, peers = status["device"], status["peers"]
    identity = {"id": device["id"], "name": device["name"], "version": __version__}
    yield from _family("info", "This device.", [(identity, 1)])
    for name, place, factor, meaning in _PLAIN:
        section, _, key = place.partition(".")
        value = status[section][key]
        yield from _family(name, meaning, [({}, None if value is None else value * factor)])
    yield from _family(
        "playback_state",
        "1 for the current state.",
        (({"state": state}, state == status["playback"]["state"]) for state in get_args(State)),
    )
    yield from _family("peers", "Peers alive now.", [({}, len(peers))])
    yield from _family(
        "peer_balance_credits",
        "What the peer owes this device.",
        (({"id": peer["id"], "name": peer["name"]}, peer["balance"]) for peer in peers),
    )
    codes = sorted({warning["code"] for warning in status["warnings"]})
    yield from _family("warning", "1 while a warning holds.", (({"code": c}, 1) for c in codes))


def _family(name: str, meaning: str, samples: Iterable[_Sample]) -> Iterator[str]:
    yield f"# HELP cmvsd_{name} {meaning}"
    yield f"# TYPE cmvsd_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in samples:
        if value is not None:
            pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
            yield f"cmvsd_{name}{'{' + pairs + '}' if pairs else ''} {value:.15g}"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
