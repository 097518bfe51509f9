"""Totals of what a video has received, and the words for who brought a segment."""

from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.node.contract.actions import Enqueue
from cmvsd.text import one_line

CAPTION_NAMES = 3  # peers beyond these are only counted
CAPTION_NAMES_LENGTH = 36  # of all its names together, so that a caption fits on one line
CAPTION_NAME_LENGTH = 24


@dataclass(slots=True)
class Intake:
    """The totals of the current video, or of the last."""

    segments_own: int = 0  # of which the own link brought at least half
    segments_from_peers: int = 0  # all the others
    segments_shared: int = 0  # of those from peers: copies, for which no download was made
    bytes_received: int = 0
    bytes_from_peers: int = 0  # of those received
    bytes_saved: int = 0  # of those from peers: in copies
    paid: int = 0  # microcredits, for segments

    def add(self, enqueued: Enqueue, device_id: str) -> None:
        own_bytes = sum(share.size_bytes for share in enqueued.shares if share.link == device_id)
        peers_bytes = enqueued.size_bytes - own_bytes
        if own_bytes >= peers_bytes:
            self.segments_own += 1
        else:
            self.segments_from_peers += 1
        if enqueued.shared:
            self.segments_shared += 1
            self.bytes_saved += peers_bytes
        self.bytes_received += enqueued.size_bytes
        self.bytes_from_peers += peers_bytes
        self.paid += enqueued.price


def caption_of(enqueued: Enqueue, device_id: str, name_of: Callable[[str], str]) -> str:
    """Names the links that brought bytes of a segment: the own one, then the peers by share."""
    links = [share.link for share in enqueued.shares if share.size_bytes]
    peers = [name_of(link) for link in links if link != device_id]
    if not peers:
        return "Own link"
    if enqueued.shared:
        return f"Copy from {_listed(peers)}"
    if device_id in links:
        return f"Own link + {_listed(peers)}"
    return f"Via {_listed(peers)}"


def _listed(names: list[str]) -> str:
    shown = names[:CAPTION_NAMES]
    length = min(CAPTION_NAME_LENGTH, CAPTION_NAMES_LENGTH // len(shown))
    text = ", ".join(one_line(name, length) for name in shown)
    if len(names) > len(shown):
        text += f" and {len(names) - len(shown)} more"
    return text
