"""Peers' reports for the dashboard, fetched only while somebody is looking at it."""

import asyncio
import json
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from cmvsd.daemon.history import MAX_SAMPLES, MAX_SEGMENTS, MAX_SHARE_AUCTIONS, Json
from cmvsd.errors import CmvsdError
from cmvsd.net.channel.frames import MAX_CALL_BYTES
from cmvsd.node.contract.messages import MAX_PEERS
from cmvsd.text import printable

FRESH_S = 0.4  # however many pages are open, a peer is asked no more often than this
WAIT_S = 0.3  # a slow peer shows its previous report, and holds up nobody else's
STALE_S = 10.0
MAX_WARNINGS = 16
MAX_SHARES = MAX_PEERS + 1  # of one segment: each peer's link, and the viewer's own

# What is kept of a peer's report. A type stands for a value of it or null, and a list for at most
# that many entries of its shape.
_SHAPE: Json = {
    "controllable": bool,
    "books": dict.fromkeys(("bytes_given", "bytes_taken", "balance", "debt"), float),
    "status": {
        "device": {"id": str, "name": str, "version": str},
        "cooperating": bool,
        "uplink": {
            "up": bool,
            "resting": bool,
            "interface": str,
            **dict.fromkeys(("rate_mbps", "limit_mbps", "bytes_own", "bytes_for_peers"), float),
            "override_mbps": float,
        },
        "peers": [
            {
                "id": str,
                "name": str,
                "set_aside": bool,
                **dict.fromkeys(("balance", "bytes_given", "bytes_taken", "rate_mbps"), float),
                "balance_gb": float,
            },
            MAX_PEERS,
        ],
        "playback": {
            "state": str,
            "error": str,
            "title": str,
            "live": bool,
            "latency_s": float,
            **dict.fromkeys(("position_s", "duration_s", "buffer_s", "startup_s"), float),
            **dict.fromkeys(("stall_s", "stalls", "bitrate_mbps", "mean_bitrate_mbps"), float),
            **dict.fromkeys(("segments_own", "segments_from_peers", "bytes_received"), float),
            **dict.fromkeys(("segments_shared", "bytes_saved", "paid", "dropped_frames"), float),
            "bytes_from_peers": float,
        },
        "auctions": {"held": float, "won": float},
        "warnings": [{"code": str, "message": str}, MAX_WARNINGS],
    },
    "history": {
        "samples": [
            {"state": str, **dict.fromkeys(("age_s", "rate_mbps", "limit_mbps"), float)},
            MAX_SAMPLES,
        ],
        "segments": [
            {
                "helper": str,
                "shared": bool,
                **dict.fromkeys(("age_s", "serial", "index", "duration_s", "bitrate_mbps"), float),
                **dict.fromkeys(("size_bytes", "price"), float),
                "shares": [
                    {
                        "helper": str,
                        **dict.fromkeys(("size_bytes", "price"), float),
                        "auctions": [float, MAX_SHARE_AUCTIONS],
                    },
                    MAX_SHARES,
                ],
            },
            MAX_SEGMENTS,
        ],
    },
}


def encode_report(report: Json) -> bytes:
    """Encodes a report for a peer, without its oldest segments if one call cannot hold them all."""
    body = _compact(report)
    excess_bytes = len(body) - MAX_CALL_BYTES
    if excess_bytes <= 0:
        return body
    segments = deque(report["history"]["segments"])
    while segments and excess_bytes > 0:
        excess_bytes -= len(_compact(segments.popleft()))
    history = report["history"] | {"segments": list(segments)}
    return _compact(report | {"history": history})


def _compact(value: Json) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def conform(value: Any, shape: Any = _SHAPE) -> Any:
    """Cut untrusted JSON down to a shape. Whatever does not fit becomes null or empty."""
    if isinstance(shape, dict):
        fields = value if isinstance(value, dict) else {}
        return {key: conform(fields.get(key), inner) for key, inner in shape.items()}
    if isinstance(shape, list):
        inner, limit = shape
        return [conform(item, inner) for item in value[:limit]] if isinstance(value, list) else []
    if shape is float:
        return value if type(value) in (int, float) and abs(value) < 1e18 else None
    if not isinstance(value, shape):
        return None
    return printable(value, 500) if isinstance(value, str) else value


class PeerReports:
    def __init__(self, call: Callable[[str, str, bytes], Awaitable[bytes]]) -> None:
        self._call = call
        self._reports: dict[str, tuple[float, Json]] = {}
        self._asked_at: dict[str, float] = {}
        self._pulls: dict[str, asyncio.Task[None]] = {}

    async def reports(self, peers: Sequence[str]) -> list[Json]:
        """Each has an `age_s`, to be added to the ages in its history."""
        loop = asyncio.get_running_loop()
        self._reports = {peer: self._reports[peer] for peer in peers if peer in self._reports}
        self._asked_at = {peer: self._asked_at.get(peer, -STALE_S) for peer in peers}
        for peer, asked_at in self._asked_at.items():
            if peer not in self._pulls and loop.time() - asked_at >= FRESH_S:
                self._asked_at[peer] = loop.time()
                self._pulls[peer] = asyncio.create_task(self._pull(peer))
        if self._pulls:
            await asyncio.wait(self._pulls.values(), timeout=WAIT_S)
        now = loop.time()
        known = (self._reports[peer] for peer in peers if peer in self._reports)
        return [
            report | {"age_s": round(now - at, 2)} for at, report in known if now - at < STALE_S
        ]

    def close(self) -> None:
        for pull in self._pulls.values():
            pull.cancel()

    async def _pull(self, peer: str) -> None:
        try:
            report = conform(json.loads(await self._call(peer, "report", b"")))
        except (CmvsdError, ValueError, RecursionError):
            return  # the page shows it from its heartbeats alone
        finally:
            del self._pulls[peer]
        report["status"]["device"]["id"] = peer  # as its certificate proves, whatever it says
        self._reports[peer] = (asyncio.get_running_loop().time(), report)
