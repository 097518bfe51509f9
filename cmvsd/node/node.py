"""One device as a state machine: events and the time go in, actions and a deadline come out.

The daemon and the simulator both drive this, and it is all that decides. After each event every
part looks at the state afresh (`advance`) and names the moment at which it must look again, so no
timer is ever cancelled and none can be stale.
"""

import math
from typing import assert_never

from cmvsd.errors import Notice
from cmvsd.media.checks.parts import Unpack, unpack_part
from cmvsd.node.buying.origins.suppliers import Suppliers
from cmvsd.node.common.books import Books
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract import events, messages
from cmvsd.node.contract.actions import Action, Disconnect, Send
from cmvsd.node.contract.records import Stored
from cmvsd.node.contract.settings import Settings
from cmvsd.node.heartbeats import Heartbeats
from cmvsd.node.report import (
    NO_LINK,
    NO_LINK_ALONE,
    NO_LINK_REFUSED,
    NO_LINK_RESTING,
    NodeReport,
    PeerReport,
    refusal_notice,
)
from cmvsd.node.selling.auctioneer import Auctioneer
from cmvsd.node.selling.grants import Grants
from cmvsd.node.selling.invoices import Invoices
from cmvsd.node.selling.limit_notices import cap_notices, plan_notices
from cmvsd.node.selling.meter import Meter
from cmvsd.node.selling.terms import TermsOfSale
from cmvsd.node.sharing.shelf import Shelf
from cmvsd.node.viewer import Viewer

NO_LINK_GRACE_S = 3.0  # finding peers takes about half of this
_FINAL_COUNTS = (events.Closing, events.CarryEnded, events.Delivered, events.DeliveryFailed)


class Node:
    def __init__(
        self,
        device_id: str,
        settings: Settings,
        stored: Stored,
        boot: int,
        unpack: Unpack = unpack_part,
        secret: bytes = b"",
    ) -> None:
        """`boot` is a random number, new for each start. A simulation has its own `unpack`.

        `secret` seals this device's receipts, and must be the same at each start.
        """
        context = self._context = Context(device_id, settings, boot, unpack)
        penalties = self._penalties = Penalties(context)
        books = self._books = Books(context, stored, secret)
        self._meter = Meter(context, stored)
        self._invoices = Invoices(context, penalties)
        grants = self._grants = Grants(context, self._meter, books, self._invoices)
        terms_of_sale = self._terms_of_sale = TermsOfSale(
            context, grants, self._meter, penalties, books, lambda: self._viewer.spare_s()
        )
        self._auctioneer = Auctioneer(context, terms_of_sale, grants, penalties)
        self._suppliers = Suppliers(context, terms_of_sale, grants, penalties)
        self._shelf = Shelf(context, grants, books, self._invoices, penalties)
        self._viewer = Viewer(context, self._suppliers, books, penalties, self._shelf)
        self._heartbeats = Heartbeats(context, terms_of_sale, grants, self._viewer, books)
        self._linkless_since = math.inf

    @property
    def deadline(self) -> float:
        """When the next `Tick` is due. It may be infinite."""
        return self._context.deadline

    def handle(self, event: events.Event, now: float) -> list[Action]:
        context = self._context
        context.now = max(now, context.now)
        self._apply(event)
        while True:
            while context.loopback:
                self._hear(self._context.own, context.loopback.popleft())
            context.deadline = math.inf
            again = self._advance()
            if not (again or context.loopback):
                break
        # While the daemon stops, the last counts must not wait for a batch.
        last = self._terms_of_sale.closing and isinstance(event, _FINAL_COUNTS)
        urgent = self._meter.urgent or last
        serial = self._books.write(self._meter.usage, self._grants.under_way, urgent=urgent)
        self._meter.on_writing(serial)
        actions, context.actions = context.actions, []
        return [a for a in actions if not isinstance(a, Send) or a.peer in self._context.peers]

    def report(self, now: float) -> NodeReport:
        self._context.now = max(now, self._context.now)
        others = [peer for peer in self._context.peers.values() if peer is not self._context.own]
        notices: list[Notice] = self._context.notices() + self._viewer.notices()
        notices += self._limit_notices(others)
        cooperating = self._context.settings.cooperating
        refusals = list(filter(None, map(refusal_notice, others)))
        if self._viewer.watching and cooperating:
            notices += refusals
        if now - self._linkless_since > NO_LINK_GRACE_S:
            if self._grants.up:
                notices.append(NO_LINK_RESTING)
            elif not cooperating:
                notices.append(NO_LINK_ALONE)
            else:
                notices.append(NO_LINK_REFUSED if refusals else NO_LINK)
        usable = self._grants.usable
        return NodeReport(
            uplink_up=self._grants.up,
            uplink_resting=self._meter.is_spent(),
            rate_mbps=self._grants.link.rate_mbps(now) if usable else 0.0,
            own_bytes=self._meter.own_bytes,
            lent_bytes=self._meter.lent_bytes,
            month_own_bytes=self._meter.month_own_bytes,
            month_lent_bytes=self._meter.month_lent_bytes,
            peers=tuple(map(self._report_peer, others)),
            accounts=tuple(self._books.accounts.values()),
            auctions_held=self._auctioneer.held,
            auctions_won=self._viewer.bidder.won,
            notices=tuple(notices),
        )

    def _limit_notices(self, peers: list[Peer]) -> list[Notice]:
        settings, meter = self._context.settings, self._meter
        unmet_bytes = max((peer.unmet_bytes for peer in peers), default=0)
        cap_refuses = meter.cap_room_bytes() < unmet_bytes
        used_bytes = meter.month_own_bytes + meter.month_lent_bytes
        return [
            *cap_notices(settings, meter.month_lent_bytes, refusing=cap_refuses),
            *plan_notices(settings, used_bytes, refusing=meter.is_spent()),
        ]

    def _report_peer(self, peer: Peer) -> PeerReport:
        return PeerReport(
            peer.id,
            peer.name,
            self._books.account(peer.id),
            peer.terms.rate_kbps / 1000 if peer.terms else None,
            self._penalties.is_aside(peer.id) or self._penalties.is_unreliable(peer.id),
        )

    def _apply(self, event: events.Event) -> None:  # noqa: C901 (a flat table)
        viewer = self._viewer
        match event:
            case events.Tick():
                pass
            case events.CarryProgressed():
                self._grants.on_progress(event)
            case events.Heard(peer_id, message):
                if (peer := self._context.peers.get(peer_id)) and peer is not self._context.own:
                    peer.heard_at = self._context.now
                    self._hear(peer, message)
            case events.CarryEnded():
                self._grants.on_ended(event)
            case events.OverheadCounted(own_bytes, lent_bytes):
                self._meter.count(own_bytes, own=True)
                self._meter.count(lent_bytes, own=False)
                self._meter.take_reading()
            case events.Given():
                self._shelf.on_given(event)
            case events.FetchProgressed():
                viewer.on_progressed(event)
            case events.Delivered():
                viewer.on_delivered(event)
            case events.DeliveryFailed():
                viewer.on_delivery_failed(event)
            case events.PlayheadMoved(position_s, moving, paused):
                if viewer.video:
                    viewer.video.schedule.on_playhead(position_s, moving, paused=paused)
            case events.Recorded(serial):
                self._books.on_recorded(serial)
                self._meter.on_recorded(serial)
            case events.PeerJoined():
                self._join(event)
            case events.PeerLeft(peer_id):
                self._leave(peer_id)
            case events.PeerOffended(peer_id, offence):
                self._penalties.set_aside(peer_id, offence)
            case events.UplinkChanged(up):
                self._grants.up = up
                viewer.reconsider()
            case events.DocumentWanted():
                viewer.documents.want(event)
            case events.DocumentUnwanted(request):
                viewer.documents.withdraw(request)
            case events.StreamWanted() | events.Streamed() | events.StreamClosed():
                viewer.on_stream_event(event)
            case events.Retimed(presentation):
                if viewer.video:
                    viewer.video.schedule.retime(presentation)
            case events.Opened():
                viewer.open(event)
            case events.Reopened():
                viewer.on_reopened(event)
            case events.Refreshed():
                if viewer.video:
                    viewer.video.on_refreshed(event)
            case events.Sought(index, kept):
                if viewer.video:
                    viewer.video.seek(index, kept)
            case events.CeilingChanged(ceiling):
                self._context.ceiling = ceiling
                viewer.reconsider()
            case events.Stopped():
                viewer.stop()
                self._suppliers.forget_failures()
            case events.Configured(settings):
                self._context.settings = settings
                viewer.reconsider()
            case events.MonthChanged(marks):
                self._meter.marks = marks
            case events.Settled(peer_id):
                self._books.settle(peer_id)
                self._invoices.write_off(peer_id)
            case events.Closing():
                self._terms_of_sale.closing = True
                viewer.stop()
            case _:
                assert_never(event)

    def _hear(self, peer: Peer, message: messages.Message) -> None:  # noqa: C901 (a flat table)
        match message:
            case messages.Heartbeat():
                self._heartbeats.on_heartbeat(peer, message)
            case messages.Progress():
                self._viewer.purchases.on_progress(peer.id, message)
            case messages.Announce():
                self._viewer.bidder.on_announce(peer, message)
            case messages.Bid():
                self._auctioneer.on_bid(peer, message)
            case messages.Pass(auction):
                self._auctioneer.on_pass(peer, auction)
            case messages.Result():
                self._viewer.bidder.on_result(peer, message)
            case messages.Order():
                self._auctioneer.on_order(peer, message)
            case messages.Errand():
                self._terms_of_sale.on_errand(peer, message)
            case messages.Done(job):
                self._grants.on_done(peer.id, job)
            case messages.Bill():
                self._viewer.payments.on_bill(peer.id, message)
            case messages.Cancel(job):
                self._grants.on_cancel(peer.id, job)
                self._shelf.cancel(peer.id, job)
            case messages.CopyOrder():
                self._shelf.on_order(peer, message)
            case messages.Failed():
                self._viewer.on_failed(peer, message)
            case messages.Receipt():
                self._invoices.on_payment(peer.id, self._books.on_receipt(peer.id, message))
            case _:
                assert_never(message)

    def _join(self, event: events.PeerJoined) -> None:
        known = self._context.peers.get(event.peer)
        if known is self._context.own:
            return
        if known and known.boot != event.boot:
            self._leave(event.peer)
        if event.peer not in self._context.peers and len(self._context.peers) > messages.MAX_PEERS:
            self._context.actions.append(Disconnect(event.peer))
            return
        peer = self._context.peers.setdefault(event.peer, Peer(event.peer, event.name, event.boot))
        peer.heard_at = self._context.now
        self._invoices.on_joined(peer.id)
        self._books.send_receipt(peer.id)
        self._heartbeats.send(peer)

    def _leave(self, peer_id: str) -> None:
        if peer_id in self._context.peers and peer_id != self._context.id:
            self._stop_serving(peer_id)
            self._viewer.forget(peer_id)
            del self._context.peers[peer_id]

    def _stop_serving(self, peer_id: str) -> None:
        self._auctioneer.forget(peer_id)
        self._grants.give_back(peer_id, "It has stopped fetching for this device.")

    def _advance(self) -> bool:
        """Returns whether one part changed something that an earlier one has yet to see."""
        context, grants = self._context, self._grants
        for client in {each.client: None for each in grants.open.values() if not each.over}:
            if self._terms_of_sale.has_turned_away(client):
                self._stop_serving(client)
        for auctioneer in self._viewer.advance():
            self._heartbeats.ask(auctioneer)
        grants.advance()
        self._auctioneer.advance()
        self._shelf.advance()
        self._invoices.advance()
        self._books.advance()
        if all(each.client == context.id for each in grants.open.values()):
            self._meter.on_idle(closing=self._terms_of_sale.closing)
        linkless = not grants.usable and self._viewer.watching and not self._suppliers.willing()
        self._linkless_since = min(self._linkless_since, context.now) if linkless else math.inf
        silent = self._heartbeats.advance()
        for peer in silent:
            self._leave(peer.id)
            context.actions.append(Disconnect(peer.id))
        return bool(silent)
