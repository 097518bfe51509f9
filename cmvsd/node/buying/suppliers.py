"""The links that this device can buy from, its own among them."""

import math
from dataclasses import replace

from cmvsd.node.common.context import Context, to_ms
from cmvsd.node.common.peers import Peer
from cmvsd.node.common.penalties import Penalties
from cmvsd.node.contract.messages import Failed, Fault, Terms
from cmvsd.node.selling.downloads import Downloads
from cmvsd.node.selling.terms import TermsOfSale

FIRST_REST_S = 0.25  # doubles with each failure in a row
LONGEST_REST_S = 8.0
FORBIDDEN_REST_S = 30.0  # its owner may change the config meanwhile
LONGEST_RETRY_AFTER_S = 120.0

# These say that the helper's way to the origin, or to this device, is at fault and not the origin.
PATH_FAULTS = (Fault.LINK, Fault.DNS, Fault.TLS, Fault.WIFI, Fault.FORBIDDEN, Fault.REFUSED)


def backoff_s(failures: int) -> float:
    return min(FIRST_REST_S * 2.0 ** min(failures, 16), LONGEST_REST_S)


class Suppliers:
    def __init__(
        self,
        context: Context,
        terms_of_sale: TermsOfSale,
        downloads: Downloads,
        penalties: Penalties,
    ) -> None:
        self._context = context
        self._terms_of_sale = terms_of_sale
        self._downloads = downloads
        self._penalties = penalties
        self._delivered_at = -math.inf

    def willing(self) -> list[Peer]:
        """Those that would fetch for this device, its own link first, resting or not."""
        context = self._context
        links = [self._context.own] if self._downloads.up else []
        if context.settings.cooperating:
            links += [
                peer
                for peer in self._context.peers.values()
                if peer.terms and peer.id != context.id and not self._penalties.is_aside(peer.id)
            ]
        return links

    def usable(self) -> list[Peer]:
        links = [link for link in self.willing() if self._context.reached(link.resting_until)]
        return [link for link in links if not self._penalties.is_unreliable(link.id)] or links

    def terms(self, link: Peer) -> Terms:
        """What its next announcement is likely to say."""
        if link.id == self._context.id or link.terms is None:
            return self._terms_of_sale.terms(link, self._downloads.backlog_s())
        queued_s = link.terms.queued_ms / 1000 - (self._context.now - link.terms_at)
        return (
            replace(link.terms, queued_ms=to_ms(queued_s)) if link.terms.queued_ms else link.terms
        )

    def is_failing_alone(self, helper: str) -> bool:
        """Whether anything has come since this link last failed. If not, the origin may be down."""
        link = self._context.peers.get(helper)
        return link is None or link.failed_at < self._delivered_at

    def own_is_on_trial(self) -> bool:
        return self._downloads.link.is_on_trial(self._context.now)

    def explain(self, helper: str, failed: Failed) -> str:
        if helper == self._context.id:
            return failed.detail
        return f"Through {self._context.name_of(helper)}: {failed.detail}"

    def on_delivered(self, helper: str) -> None:
        self._delivered_at = self._context.now
        self._penalties.kept_promise(helper)
        self._context.withdraw("download-failing", helper)
        if link := self._context.peers.get(helper):
            link.failures = 0

    def on_failed(self, helper: str, failed: Failed) -> None:
        link, context = self._context.peers.get(helper), self._context
        if link is None or failed.fault not in (*PATH_FAULTS, Fault.BUSY):
            return
        rest_s = max(backoff_s(link.failures), min(failed.retry_ms / 1000, LONGEST_RETRY_AFTER_S))
        link.failures, link.failed_at = link.failures + 1, context.now
        if failed.fault is Fault.FORBIDDEN:
            rest_s = FORBIDDEN_REST_S
            context.warn("help-refused", helper, self.explain(helper, failed))
        elif failed.fault is not Fault.REFUSED and link.failures > 1:
            context.warn("download-failing", helper, self.explain(helper, failed))
        link.resting_until = context.now + rest_s
