"""The devices that this one can trade with."""

import math
from dataclasses import dataclass

from cmvsd.node.contract.messages import Holdings, Refusal, Terms

MAX_REMEMBERED = 256  # devices, connected or not


@dataclass(slots=True)
class Peer:
    """A live peer, or this device itself, which is both auctioneer and bidder like any other."""

    id: str
    name: str
    boot: int = 0
    heard_at: float = 0.0
    round_trip_s: float = 0.0  # from an announcement to its answer

    # As an auctioneer, to this device's bidder.
    terms: Terms | None = None
    terms_at: float = 0.0
    refusal: Refusal | None = None
    asked: bool = False  # it has been told to invite this device
    outbid_until: float = -math.inf  # not worth asking again before this, unless in need
    proven_mbps: float = math.inf  # what it brought of a lot that was taken back
    proven_at: float = 0.0
    taken_back: int = 0  # lots in a row
    last_auction: int = -1
    failures: int = 0  # in a row
    resting_until: float = -math.inf  # not to be used, after a failure

    # As a viewer, perhaps of this device's video.
    video: int = 0
    holdings: Holdings | None = None
    holdings_at: float = 0.0

    # As a bidder, to this device's auctioneer.
    watching: bool = False
    segment_s: float = 0.0
    interested: bool = False
    told: Refusal | None = None  # the refusal in the last heartbeat to it
    told_mbps: float = 0.0  # and the rate
    told_at: float = -math.inf
    no_shows: int = 0  # awards in a row that it left unclaimed
    unmet_bytes: int = 0  # its last bid needed this much of the monthly cap, in vain
    unmet_price: int = 0  # or this much credit
