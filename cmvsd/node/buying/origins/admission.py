"""Which links the origin serves this video to, and with whose URLs and cookies.

Every link begins with the copy of the manifest that opened the video. A CDN may have signed that
for one address, or for a short time, and says so with any status that it likes. So a link that is
refused opens the manifest again for itself, and only a refusal of such a fresh copy is evidence
against a segment. A link that is refused all the same is left out for a while, and not blamed.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.errors import Notice
from cmvsd.media.presentation import Presentation
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import Peer
from cmvsd.node.contract.actions import Reopen
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.events import Opened, Refreshed, Reopened
from cmvsd.node.contract.messages import Fault

FRESH_S = 5.0  # no token expires sooner
MAX_REFUSALS = 3  # in a row, after which a link is left out
MAX_EARLY = 6  # live segments in a row that a link may find missing, before that is a refusal
OPENER_WAIT_S = 30.0  # for a helper that opened the video, and is out of reach
FIRST_TERM_S = 10.0  # doubles until the link delivers
LONGEST_TERM_S = 160.0


@dataclass(slots=True)
class _Standing:
    access: Access
    copy: Presentation | None = None  # if it has one of its own
    early: int = 0
    reopening: bool = False
    reopened_at: float = -math.inf
    delivered_at: float = -math.inf
    unanswered: bool = False  # its last reopening was, so its copy may be the best to be had
    reopened_in_vain: bool = False  # so a level may be missing, and one refusal is no cause
    refusals: int = 0  # in a row, of one copy
    term_s: float = 0.0
    out_until: float = -math.inf
    reason: str = ""


class Admission:
    def __init__(self, context: Context, opened: Opened) -> None:
        self._context = context
        self.opener = opened.link
        self._common, self._access = opened.presentation, opened.access
        self._links: dict[str, _Standing] = defaultdict(lambda: _Standing(self._access))
        self._last_reopened_at = -math.inf
        self._opener_missed_at = math.inf

    def presentation(self, link: str) -> Presentation:
        return self._links[link].copy or self._common

    def lists(self, link: str, index: int) -> bool:
        """False while its copy of a live stream has yet to catch up with this segment."""
        copy = self._links[link].copy
        return copy is None or copy.final or index < len(copy)

    def outdated(self, links: Iterable[str]) -> list[str]:
        newest = len(self._common) - 1
        return [x for x in links if not (self.lists(x, newest) or self._links[x].reopening)]

    def access(self, link: str) -> Access:
        return self._links[link].access

    def is_fresh(self, link: str) -> bool:
        return self._context.now - self._links[link].reopened_at < FRESH_S

    def has_refused(self, link: str) -> bool:
        return self._links[link].refusals > 0

    def admitted(self, links: list[Peer]) -> list[Peer]:
        """Those to buy from now. If all are left out, the fault is not theirs."""
        served = [link for link in links if self._context.is_due(self._links[link.id].out_until)]
        return [link for link in served or links if not self._links[link.id].reopening]

    def witnesses(self, links: set[str]) -> set[str]:
        """Without whose refusal a segment is not given up. The origin may serve only the opener,
        so that counts while it is down or away: the own link for good, and a helper for a while.
        """
        own, now = self._context.id, self._context.now
        if own in links or own == self.opener:
            return {own}
        away = self.opener not in links
        self._opener_missed_at = min(self._opener_missed_at, now) if away else math.inf
        awaited = now < self._opener_missed_at + OPENER_WAIT_S
        return {self.opener} if self.opener and awaited else set()

    def notices(self, links: list[Peer]) -> list[Notice]:
        out = [link for link in links if self._links[link.id].term_s]
        return [
            Notice(
                "link-left-out",
                f"{'The own link' if link is self._context.own else link.name} cannot fetch this "
                f"video, so the other links do. {self._links[link.id].reason}",
            )
            for link in (out if len(out) < len(links) else ())
        ]

    def on_delivered(self, link: str, ordered_at: float, cookies: tuple[Cookie, ...]) -> None:
        standing = self._links[link]
        standing.refusals, standing.term_s, standing.out_until = 0, 0.0, -math.inf
        standing.early, standing.delivered_at = 0, self._context.now
        if cookies and ordered_at >= standing.reopened_at:
            standing.access = standing.access.with_cookies(cookies)

    def excuses(self, link: str) -> bool:
        """Whether a live segment that it did not find may just have been asked for too early."""
        self._links[link].early += 1
        return self._links[link].early <= MAX_EARLY

    def on_refused(self, link: str, ordered_at: float, fault: Fault, reason: str) -> bool:
        """Returns whether the refusal is evidence against the segment."""
        standing = self._links[link]
        if standing.reopening or ordered_at < standing.reopened_at:
            return False
        self.count_refusal(link, reason)
        # Where each opening ends the session of the one before, the own link takes it back.
        displaced = link == self._context.id and standing.reopened_at < self._last_reopened_at
        asked_at = max(ordered_at, standing.delivered_at)  # a URL ages while its job is queued
        if asked_at - standing.reopened_at < FRESH_S and not displaced:
            standing.reopened_in_vain = True
            return True
        if standing.refusals == 1 and (standing.reopened_in_vain or fault is Fault.BUSY):
            return True
        standing.reopening = True
        self._context.actions.append(Reopen(link))
        return standing.unanswered

    def count_refusal(self, link: str, reason: str) -> None:
        standing, now = self._links[link], self._context.now
        standing.refusals += 1
        if standing.refusals >= MAX_REFUSALS and now >= standing.out_until:
            standing.term_s = min(max(FIRST_TERM_S, 2 * standing.term_s), LONGEST_TERM_S)
            standing.out_until, standing.reason = now + standing.term_s, reason

    def on_reopened(self, event: Reopened) -> None:
        standing = self._links[event.link]
        standing.reopening, standing.unanswered = False, not event.answered
        if event.answered:
            standing.reopened_at = self._context.now
        if event.opened:
            standing.copy, standing.access = (
                self._own(event.opened.presentation),
                event.opened.access,
            )
            standing.refusals, self._last_reopened_at = 0, self._context.now

    def on_refreshed(self, event: Refreshed) -> None:
        if event.link is not None:
            standing = self._links[event.link]
            if event.presentation:
                standing.copy = self._own(event.presentation)
                standing.access = standing.access.with_cookies(event.cookies)
            elif event.refused:
                standing.copy = None
        elif event.presentation:
            self._common, self.opener = event.presentation, event.through or self.opener
            self._access = self._access.with_cookies(event.cookies)
            for link, standing in self._links.items():
                if link == event.through:
                    standing.copy = None  # the common one is now signed for it
                if link == event.through or standing.reopened_at == -math.inf:
                    standing.access = standing.access.with_cookies(event.cookies)

    def _own(self, copy: Presentation) -> Presentation | None:
        """A live stream's copy costs refreshes, so it is kept only if its URLs differ."""
        if not (copy.window and self._common.window):
            return copy
        index = min(len(copy), len(self._common)) - 1
        shared = index >= max(copy.window.first, self._common.window.first)
        return None if shared and copy.parts(index, 0) == self._common.parts(index, 0) else copy
