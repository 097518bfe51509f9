"""The last two minutes of this device, for the dashboard. Its size is bounded."""

from collections import deque
from typing import Any

from cmvsd.node.contract.actions import AuctionHeld, Enqueue, Share
from cmvsd.node.contract.messages import MICRO

SPAN_S = 120.0
MAX_SAMPLES = 120
MAX_SEGMENTS = 240
AUCTION_SHOWN_S = 5.0  # an auction with rivals stays on show, rather than one that nobody contested

Json = dict[str, Any]


class History:
    def __init__(self, device_id: str) -> None:
        self._id = device_id
        self._samples: deque[tuple[float, Json]] = deque(maxlen=MAX_SAMPLES)
        self._segments: deque[tuple[float, Json]] = deque(maxlen=MAX_SEGMENTS)
        self._auction: tuple[float, AuctionHeld] | None = None

    def add_sample(
        self, now: float, rate_mbps: float, limit_mbps: float | None, state: str
    ) -> None:
        sample = {"rate_mbps": round(rate_mbps, 3), "limit_mbps": limit_mbps, "state": state}
        self._samples.append((now, sample))

    def add_segment(self, now: float, enqueued: Enqueue) -> None:
        loaded = enqueued.loaded
        if loaded.pieces:
            entry = {
                "index": loaded.segment.index,
                "duration_s": round(loaded.segment.duration_s, 3),
                "bitrate_mbps": loaded.segment.ladder[loaded.level].bitrate_mbps,
                "size_bytes": enqueued.size_bytes,
                "helper": enqueued.helper,
                "price": enqueued.price / MICRO,
                "shared": enqueued.shared,
                "shares": [_share_json(share) for share in enqueued.shares],
            }
            self._segments.append((now, entry))

    def add_auction(self, now: float, auction: AuctionHeld) -> None:
        if self._auction:
            shown_at, shown = self._auction
            if now - shown_at < AUCTION_SHOWN_S and self._interest(auction) < self._interest(shown):
                return
        self._auction = (now, auction)

    def recent(self, now: float) -> Json:
        return {"samples": _aged(self._samples, now), "segments": _aged(self._segments, now)}

    def latest_auction(self, now: float) -> Json | None:
        """With the bids that this device received, which are for its owner's eyes alone."""
        if self._auction is None:
            return None
        held_at, auction = self._auction
        bids = [
            {
                "bidder": bid.bidder,
                "bitrates_mbps": bid.bitrates_mbps,
                "size_bytes": bid.size_bytes,
                "price": bid.price / MICRO,
                "cost": bid.cost / MICRO,
                "weight": round(bid.weight, 4),
                "won": bid.won,
                "payment": bid.payment / MICRO,
            }
            for bid in auction.bids
        ]
        return {"age_s": round(now - held_at, 2), "k": auction.k, "bids": bids}

    def _interest(self, auction: AuctionHeld) -> int:
        return (len(auction.bids) > 1) + any(bid.bidder != self._id for bid in auction.bids)


def _share_json(share: Share) -> Json:
    return {"helper": share.link, "size_bytes": share.size_bytes, "price": share.price / MICRO}


def _aged(entries: deque[tuple[float, Json]], now: float) -> list[Json]:
    return [{"age_s": round(now - at, 2), **entry} for at, entry in entries if now - at <= SPAN_S]
