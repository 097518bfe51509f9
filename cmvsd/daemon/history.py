"""The last two minutes of this device, for the dashboard. Its size is bounded."""

import itertools
from collections import deque
from typing import Any

from cmvsd.daemon.auction_log import AuctionLog, record_json
from cmvsd.node.contract.actions import AuctionHeld, AuctionRecord, Enqueue, Share
from cmvsd.node.contract.messages import MICRO

SPAN_S = 120.0
MAX_SAMPLES = 120
MAX_SEGMENTS = 240
MAX_SHARE_AUCTIONS = 8  # the latest of those in which one link's share of a segment was won
AUCTION_SHOWN_S = 5.0  # an auction with rivals stays on show, rather than one that nobody contested

Json = dict[str, Any]


class History:
    def __init__(self, device_id: str) -> None:
        self._id = device_id
        self._serials = itertools.count()
        self.auctions = AuctionLog(device_id)
        self._samples: deque[tuple[float, Json]] = deque(maxlen=MAX_SAMPLES)
        self._segments: deque[tuple[float, Json]] = deque(maxlen=MAX_SEGMENTS)
        self._auction: tuple[float, AuctionHeld] | None = None

    def add_sample(
        self, now: float, rate_mbps: float, limit_mbps: float | None, state: str
    ) -> None:
        sample = {"rate_mbps": round(rate_mbps, 3), "limit_mbps": limit_mbps, "state": state}
        self._samples.append((now, sample))

    def add_segment(self, now: float, enqueued: Enqueue) -> None:
        if not enqueued.loaded.pieces:
            return
        entry: Json = {
            "serial": next(self._serials),  # unlike the index, it tells nothing of the position
            "duration_s": round(enqueued.loaded.segment.duration_s, 3),
            **segment_json(enqueued),
        }
        for share in entry["shares"]:
            del share["auctions"][:-MAX_SHARE_AUCTIONS]
        self._segments.append((now, entry))

    def add_record(self, now: float, record: AuctionRecord) -> None:
        self.auctions.add(now, record)
        if isinstance(record, AuctionHeld) and record.sold:
            self._show(now, record)

    def recent(self, now: float) -> Json:
        return {"samples": _aged(self._samples, now), "segments": _aged(self._segments, now)}

    def latest_auction(self, now: float) -> Json | None:
        """With the bids that this device received, which are for its owner's eyes alone."""
        if self._auction is None:
            return None
        held_at, auction = self._auction
        return {"age_s": round(now - held_at, 2), **record_json(self._id, auction)}

    def _show(self, now: float, auction: AuctionHeld) -> None:
        if self._auction:
            shown_at, shown = self._auction
            if now - shown_at < AUCTION_SHOWN_S and self._interest(auction) < self._interest(shown):
                return
        self._auction = (now, auction)

    def _interest(self, auction: AuctionHeld) -> int:
        return (len(auction.bids) > 1) + any(bid.bidder != self._id for bid in auction.bids)


def segment_json(enqueued: Enqueue) -> Json:
    """Returns what the dashboard and the records say of a segment that has come."""
    loaded = enqueued.loaded
    return {
        "helper": enqueued.helper,
        "index": loaded.segment.index,
        "bitrate_mbps": round(loaded.track.bitrate_mbps, 6),
        "size_bytes": enqueued.size_bytes,
        "price": enqueued.price / MICRO,
        "shared": enqueued.shared,
        "shares": [_share_json(share) for share in enqueued.shares],
    }


def _share_json(share: Share) -> Json:
    return {
        "helper": share.link,
        "size_bytes": share.size_bytes,
        "price": share.price / MICRO,
        "auctions": list(share.auctions),
    }


def _aged(entries: deque[tuple[float, Json]], now: float) -> list[Json]:
    return [{"age_s": round(now - at, 2), **entry} for at, entry in entries if now - at <= SPAN_S]
