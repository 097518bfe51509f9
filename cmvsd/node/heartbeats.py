"""Heartbeats decide who is alive, and carry each device's terms and demand to its peers."""

import math

from cmvsd.node.books import Books
from cmvsd.node.context import Context, to_ms
from cmvsd.node.downloads import Downloads
from cmvsd.node.lending import Lending
from cmvsd.node.messages import Heartbeat
from cmvsd.node.peers import Peer, Peers
from cmvsd.node.viewer import Viewer

# Slow, to spare WiFi and the CPU. A helper with a job in hand reports on it far more often.
HEARTBEAT_S = 2.0
DEAD_S = 7.0
BEATS_PER_RECEIPT = 5  # a receipt is repeated in case the last was lost


class Heartbeats:
    def __init__(
        self,
        context: Context,
        peers: Peers,
        lending: Lending,
        downloads: Downloads,
        viewer: Viewer,
        books: Books,
    ) -> None:
        self._context = context
        self._peers = peers
        self._lending = lending
        self._downloads = downloads
        self._viewer = viewer
        self._books = books
        self._next_at = -math.inf
        self._beats = 0
        self._watching = False

    def send(self, peer: Peer) -> None:
        refusal = peer.told = self._lending.refusal(peer)
        terms = self._lending.terms(peer, self._downloads.backlog_s()) if refusal is None else None
        segment_ms = to_ms(self._viewer.schedule.segment_s) if self._viewer.schedule else 0
        heartbeat = Heartbeat(terms, refusal, self._watching, peer.asked, segment_ms)
        self._context.send(peer.id, heartbeat)

    def ask(self, auctioneer: Peer) -> None:
        """Tell an auctioneer that this device would bid."""
        auctioneer.asked = True
        if auctioneer.id == self._context.id:
            auctioneer.interested = True
        else:
            self.send(auctioneer)

    def on_heartbeat(self, peer: Peer, heartbeat: Heartbeat) -> None:
        if heartbeat.terms and not peer.terms:
            self._viewer.demand.reconsider()
        peer.terms, peer.terms_at = heartbeat.terms, self._context.now
        peer.refusal = heartbeat.refusal
        peer.watching, peer.interested = heartbeat.watching, heartbeat.wants
        peer.segment_s = heartbeat.segment_ms / 1000

    def advance(self) -> list[Peer]:
        """Sends what is due or has changed, and returns the peers that have fallen silent."""
        context = self._context
        others = [peer for peer in self._peers.values() if peer.id != context.id]
        watching = self._viewer.watching and context.settings.cooperating
        changed, self._watching = watching != self._watching, watching
        if not others:
            return []
        due = context.reached(self._next_at)
        if due:
            self._beats += 1
            self._next_at = context.now + HEARTBEAT_S
            context.reached(self._next_at)
        for peer in others:
            if due or changed or self._lending.refusal(peer) != peer.told:
                self.send(peer)
            if due and self._beats % BEATS_PER_RECEIPT == 0:
                self._books.send_receipt(peer.id)
        return [peer for peer in others if context.reached(peer.heard_at + DEAD_S)]
