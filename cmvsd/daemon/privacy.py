"""What guests and peers are shown of a device: its rates and stalls, and nothing of its video.

These are lists of what is public, so that a new field or warning is private until it is added.
"""

from typing import Any

Json = dict[str, Any]

_PUBLIC_PLAYBACK = frozenset(
    {
        *("state", "live", "latency_s", "buffer_s", "startup_s", "stall_s", "stalls"),
        *("bitrate_mbps", "mean_bitrate_mbps", "dropped_frames", "volume_percent"),
        *("segments_own", "segments_from_peers", "segments_shared"),
        *("bytes_received", "bytes_from_peers", "bytes_saved", "paid"),
    }
)
_PLACE = frozenset({"position_s", "duration_s"})
# No message with one of these codes holds a host, a file, a time in a video or text from outside.
_PUBLIC_WARNINGS = frozenset(
    {
        *("no-link", "uplink-down", "wifi-down", "peer-set-aside", "other-version"),
        *("cap-near", "cap-reached", "plan-near", "plan-spent"),
    }
)
_PRIVATE_SETTINGS = (
    ("sharing", "allow_hosts"),
    ("sharing", "allow_networks"),
    ("player", "vlc_args"),
)

PRIVATE_ERROR = "The video failed. The device's owner can see why."


def public_status(status: Json, *, with_place: bool = False) -> Json:
    """`with_place` keeps the position and the length, for a peer that may seek."""
    public = _PUBLIC_PLAYBACK | _PLACE if with_place else _PUBLIC_PLAYBACK
    playback = {
        key: value if key in public else _emptied(value)
        for key, value in status["playback"].items()
    }
    if status["playback"]["error"]:
        playback["error"] = PRIVATE_ERROR
    return status | {"playback": playback, "warnings": [*map(_public_warning, status["warnings"])]}


def public_report(report: Json, *, with_place: bool = False) -> Json:
    history = report["history"]
    if not with_place:
        history = history | {"segments": [each | {"index": None} for each in history["segments"]]}
    status = public_status(report["status"], with_place=with_place)
    return report | {"status": status, "history": history}


def public_auctions(log: Json) -> Json:
    """Keeps the auctions of this device's link. Its bids elsewhere are for their auctioneers."""
    return log | {"bids": [], "passes": []}


def public_settings(sections: Json) -> Json:
    public = {name: dict(values) for name, values in sections.items()}
    for section, key in _PRIVATE_SETTINGS:
        public[section][key] = None
    return public


def _emptied(value: object) -> list[object] | None:
    return [] if isinstance(value, list | tuple) else None


def _public_warning(warning: Json) -> Json:
    if (code := warning["code"]) in _PUBLIC_WARNINGS:
        return warning
    return {"code": code, "message": f"There is a warning, `{code}`, for the device's owner."}
