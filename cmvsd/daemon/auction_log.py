"""The records of auctions as JSON, and the bounded ring in which a daemon keeps them.

Money is in credits. No record has anything of a video but its bitrates and sizes.
"""

from collections import deque
from typing import Any

from cmvsd.node.contract.actions import (
    AuctionHeld,
    AuctionRecord,
    BidAnswered,
    BidOutcome,
    Passed,
)
from cmvsd.node.contract.messages import MICRO

MAX_RECORDS = 300  # of each kind: two minutes of the shortest lots, which the dashboard looks back

Json = dict[str, Any]


class AuctionLog:
    """Each kind has a ring of its own, so that many passes push no auction out."""

    def __init__(self, device_id: str) -> None:
        self._id = device_id
        self._serial = 0
        self._rings: dict[str, deque[tuple[int, float, AuctionRecord]]] = {
            kind: deque(maxlen=MAX_RECORDS) for kind in LISTS
        }

    def add(self, now: float, record: AuctionRecord) -> None:
        self._serial += 1
        self._rings[kind_of(record)].append((self._serial, now, record))

    def json(self, now: float, after: int = 0) -> Json:
        """Returns the records that came after this serial number, the oldest first."""
        document: Json = {"serial": self._serial}
        for kind, ring in self._rings.items():
            document[LISTS[kind]] = [
                {"age_s": round(now - at, 2), **record_json(self._id, record)}
                for serial, at, record in ring
                if serial > after
            ]
        return document


# The name of each kind of record as an event in a file, and that of its list in the API.
LISTS = {"auction": "auctions", "unsold": "unsold", "bid": "bids", "pass": "passes"}


def kind_of(record: AuctionRecord) -> str:
    if isinstance(record, AuctionHeld):
        return "auction" if record.sold else "unsold"
    return "bid" if isinstance(record, BidAnswered) else "pass"


def record_json(device: str, record: AuctionRecord) -> Json:
    """`device` is the one that made the record."""
    match record:
        case AuctionHeld():
            return {
                "auction": record.auction,
                "auctioneer": device,
                "k": record.k,
                "rate_mbps": record.rate_mbps,
                "bids": [_ranked_bid_json(bid) for bid in record.bids],
                "refused": [{"bidder": bidder, "reason": why} for bidder, why in record.refused],
            }
        case BidAnswered():
            return {
                "auction": record.auction,
                "auctioneer": record.auctioneer,
                "k": record.k,
                "rate_mbps": record.rate_mbps,
                **_bid_json(record.bid),
                "rival_scores": [score / MICRO for score in record.rivals],
            }
        case Passed():
            return {
                "auction": record.auction,
                "auctioneer": record.auctioneer,
                "bidder": device,
                "reason": record.reason,
            }


def _bid_json(bid: BidOutcome) -> Json:
    return {
        "bidder": bid.bidder,
        "bitrates_mbps": [lot.bitrate_kbps / 1000 for lot in bid.row.lots],
        "size_bytes": bid.size_bytes,
        "price": bid.price / MICRO,
        "cost": bid.cost / MICRO,
        "score": (bid.price - bid.cost) / MICRO,
        "won": bid.won,
        "damage": bid.damage / MICRO,
        "payment": bid.payment / MICRO,
    }


def _ranked_bid_json(bid: BidOutcome) -> Json:
    """Adds what only the auctioneer knows, which is all that clearing needs."""
    marginal_scores = [score / MICRO for score in bid.scores]
    return _bid_json(bid) | {"weight": bid.weight, "marginal_scores": marginal_scores}
