"""Heartbeats decide who is alive, and carry each device's terms and demand to its peers."""

import math

from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.contract.messages import Heartbeat
from cmvsd.node.selling.grants import Grants
from cmvsd.node.selling.terms import TermsOfSale
from cmvsd.node.viewer import Viewer

# Slow, to spare WiFi and the CPU. A helper with a job in hand reports on it far more often.
HEARTBEAT_S = 2.0
FRESH_S = 1.5  # a peer that had a heartbeat so lately needs no regular one
DEAD_S = 7.0
RATE_NEWS = 2.0  # a link that proves so many times as fast says so at once, as after its first job
BEATS_PER_RECEIPT = 5  # a receipt is repeated in case the last was lost


class Heartbeats:
    def __init__(
        self,
        context: Context,
        terms_of_sale: TermsOfSale,
        grants: Grants,
        viewer: Viewer,
        books: Books,
    ) -> None:
        self._context = context
        self._terms_of_sale = terms_of_sale
        self._grants = grants
        self._viewer = viewer
        self._books = books
        self._next_at = -math.inf
        self._beats = 0
        self._video = 0
        self._news: object = None

    def send(self, peer: Peer) -> None:
        refusal = peer.told = self._terms_of_sale.refusal(peer)
        terms = (
            self._terms_of_sale.terms(peer, self._grants.backlog_s()) if refusal is None else None
        )
        peer.told_mbps = self._grants.link.rate_mbps(self._context.now)
        peer.told_at = self._context.now
        video = self._viewer.video
        segment_ms = to_ms(video.schedule.segment_s) if video else 0
        holdings = video.copies.holdings(peer) if video else None
        watching = self._context.watching
        heartbeat = Heartbeat(
            terms, refusal, watching, peer.asked, segment_ms, self._video, holdings
        )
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
            self._viewer.reconsider()
        peer.terms, peer.terms_at = heartbeat.terms, self._context.now
        peer.refusal = heartbeat.refusal
        peer.watching, peer.interested = heartbeat.watching, heartbeat.wants
        peer.video, peer.holdings = heartbeat.video, heartbeat.holdings
        peer.holdings_at = self._context.now
        peer.segment_s = heartbeat.segment_ms / 1000

    def advance(self) -> list[Peer]:
        """Sends what is due or has changed, and returns the peers that have fallen silent."""
        context = self._context
        others = [peer for peer in self._context.peers.values() if peer.id != context.id]
        watching = self._viewer.watching and context.settings.cooperating
        copies = self._viewer.video.copies if self._viewer.video else None
        video, news = (copies.catalogue.video, copies.news()) if copies else (0, None)
        changed = (watching, video) != (context.watching, self._video)
        concerned = copies.catalogue.viewers() if copies and news != self._news else []
        context.watching, self._video, self._news = watching, video, news
        if not others:
            return []
        due = context.is_due(self._next_at)
        if due:
            self._beats += 1
            self._next_at = context.now + HEARTBEAT_S
        context.wake_at(self._next_at)
        if due or changed:
            self._terms_of_sale.review()
        rate_mbps = self._grants.link.rate_mbps(context.now)
        for peer in others:
            differs = peer in concerned or self._terms_of_sale.refusal(peer) != peer.told
            outgrown = peer.watching and rate_mbps > RATE_NEWS * peer.told_mbps
            regular = due and context.now - peer.told_at > FRESH_S
            if regular or changed or differs or outgrown:
                self.send(peer)
            if due and self._beats % BEATS_PER_RECEIPT == 0:
                self._books.send_receipt(peer.id)
            context.wake_at(peer.heard_at + DEAD_S)
        return [peer for peer in others if context.is_due(peer.heard_at + DEAD_S)]
