"""The links that this device can buy from, its own among them."""

import math
from dataclasses import dataclass, replace

from cmvsd.auction.market import Offer
from cmvsd.node.buying.origins.admission import Admission
from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import MAX_REMEMBERED, Peer
from cmvsd.node.common.penalties import LONGEST_REST_S, Penalties, backoff_s
from cmvsd.node.common.recent import Recent
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import Failure
from cmvsd.node.contract.messages import PATH_FAULTS, Fault, Terms
from cmvsd.node.selling.grants import Grants
from cmvsd.node.selling.link_estimate import FLOOR_MBPS
from cmvsd.node.selling.terms import TermsOfSale

# The rate that a doubted link is believed to have doubles in this time for each lot in a row that
# was taken back from it.
DOUBT_S, LONGEST_DOUBT_S = 1.0, 4.0
REDEEMED = 4.0  # and each delivery multiplies it by this
UNSOLD_S = 3.0  # that a free link may leave demand unanswered; a busy one says so within 2 s
FORBIDDEN_REST_S = 30.0  # its owner may change the config meanwhile
LONGEST_RETRY_AFTER_S = 120.0

UNREACHED = (Fault.LINK, Fault.DNS, Fault.TLS)


@dataclass(slots=True)
class _Invitation:
    """One that a link owes this device."""

    after_auction: int
    expected_at: float
    missed: bool = False


class Suppliers:
    def __init__(
        self,
        context: Context,
        terms_of_sale: TermsOfSale,
        grants: Grants,
        penalties: Penalties,
    ) -> None:
        self._context = context
        self._terms_of_sale = terms_of_sale
        self._grants = grants
        self._penalties = penalties
        self._invitations: Recent[str, _Invitation] = Recent(MAX_REMEMBERED)

    def willing(self) -> list[Peer]:
        """Those that would fetch for this device, its own link first, resting or not."""
        context = self._context
        links = [self._context.own] if self._grants.usable else []
        if context.settings.cooperating:
            links += [
                peer
                for peer in self._context.peers.values()
                if peer.terms and peer.id != context.id and not self._penalties.is_aside(peer.id)
            ]
        return links

    def usable(self, admission: Admission | None = None) -> list[Peer]:
        willing = admission.admitted(self.willing()) if admission else self.willing()
        links = [link for link in willing if self._context.is_due(link.resting_until)]
        return [link for link in links if not self.is_unreliable(link)] or links

    def is_unreliable(self, link: Peer) -> bool:
        return self._penalties.is_unreliable(link.id)

    def terms(self, link: Peer) -> Terms:
        """What its next announcement is likely to say."""
        if link.id == self._context.id or link.terms is None:
            return self._terms_of_sale.terms(link, self._grants.backlog_s())
        queued_s = link.terms.queued_ms / 1000 - (self._context.now - link.terms_at)
        return replace(link.terms, queued_ms=to_ms(queued_s))

    def offer(self, link: Peer, terms: Terms | None = None) -> Offer:
        """Returns its terms as far as they are believed."""
        offer = (terms or self.terms(link)).offer()
        doubling_s = min(DOUBT_S * max(link.taken_back, 1), LONGEST_DOUBT_S)
        doublings = min((self._context.now - link.proven_at) / doubling_s, 32)
        believed_mbps = link.proven_mbps * 2**doublings
        return offer.slowed_to(believed_mbps) if believed_mbps < offer.rate_mbps else offer

    def expect_invitation(self, link: Peer) -> None:
        """Note whether a peer that was asked announces its link when it says that it is free."""
        now, owed = self._context.now, self._invitations.get(link.id)
        if owed is None or owed.after_auction != link.last_auction:
            owed = self._invitations[link.id] = _Invitation(link.last_auction, now)
        queued_s = self.terms(link).queued_ms / 1000
        if queued_s or not link.asked:
            owed.expected_at = now + queued_s
        owed.missed |= now > owed.expected_at + UNSOLD_S

    def sells_nothing(self, link: Peer) -> bool:
        """One that quotes well and never sells must not be planned on."""
        owed = self._invitations.get(link.id)
        return owed is not None and owed.missed and owed.after_auction == link.last_auction

    def doubt(self, helper: str, proven_mbps: float) -> None:
        """A lot was taken back from it. On its own word, it would win the same bytes again."""
        if link := self._context.peers.get(helper):
            link.proven_mbps, link.proven_at = max(proven_mbps, FLOOR_MBPS), self._context.now
            link.taken_back += 1

    def access(self, link: Peer, access: Access) -> Access:
        """The headers and cookies as they are to be used through this link."""
        if link is self._context.own or self._context.settings.share_login:
            return access
        return replace(access, discreet=True)

    def weights(self, peer: Peer) -> tuple[float, float]:
        """What its bids count for here, and this device's there, in the long run."""
        its, ours = self._terms_of_sale.debts(peer)
        return its.lasting_weight(), ours.lasting_weight()

    def explain(self, helper: str, failure: Failure) -> str:
        if helper == self._context.id:
            return failure.detail
        return f"Through {self._context.name_of(helper)}: {failure.detail}"

    def on_delivered(self, helper: str) -> None:
        self._penalties.kept_promise(helper)
        self._context.withdraw("download-failing", helper)
        if link := self._context.peers.get(helper):
            link.failures = link.taken_back = 0
            link.proven_mbps *= REDEEMED

    def forget_failures(self) -> None:
        """Another video may have another origin."""
        for link in self._context.peers.values():
            link.failures, link.resting_until = 0, -math.inf
            for code in ("download-failing", "help-refused"):
                self._context.withdraw(code, link.id)

    def on_failed(self, helper: str, failure: Failure) -> None:
        link, context = self._context.peers.get(helper), self._context
        if link is None or failure.fault not in (*PATH_FAULTS, Fault.BUSY):
            return
        rest_s = max(backoff_s(link.failures), min(failure.retry_s, LONGEST_RETRY_AFTER_S))
        link.failures += 1
        if failure.fault is Fault.FORBIDDEN:
            rest_s = FORBIDDEN_REST_S
            context.warn("help-refused", helper, self.explain(helper, failure))
        elif rest_s > LONGEST_REST_S:  # no second failure will come soon to explain the wait
            wait = f"The origin asked for a pause, so the next try is after {rest_s:.0f} s."
            context.warn(
                "download-failing", helper, f"{self.explain(helper, failure)} {wait}", rest_s
            )
        elif failure.fault is not Fault.REFUSED and link.failures > 1:
            context.warn("download-failing", helper, self.explain(helper, failure))
        link.resting_until = context.now + rest_s
