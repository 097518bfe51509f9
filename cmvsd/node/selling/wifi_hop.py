"""Running estimates of the WiFi hop to each client, which may be slower than the uplink."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.recent import Recent
from cmvsd.node.selling.grant import Grant
from cmvsd.node.selling.link_estimate import HALF_LIFE_S, MIN_MEASURED_BYTES, PRIOR_MBPS

LAG_S = 0.1  # beyond the round trips; a delivery that trails its download by less has kept up
RECENT_S = 20.0  # over which what it carries is averaged
HEADROOM = 2.0  # that a hop which has kept up is taken to have
GUESS_MBIT = 1.0  # the evidence that this guess counts for, once bytes are seen to queue
TRIAL_JOBS = 2  # in hand for a client, until its hop has been timed


@dataclass(slots=True)
class _Hop:
    free_at: float = -math.inf  # when it was last timed
    _mbit: float = 0.0
    _busy_s: float = 0.0
    _guessed: bool = False
    _carried_mbit: float = 0.0
    _carried_at: float = -math.inf

    @property
    def rate_mbps(self) -> float:
        """Infinite until it has carried something."""
        return self._mbit / self._busy_s if self._busy_s else math.inf

    def recent_mbit(self, now: float) -> float:
        return self._carried_mbit * math.exp((self._carried_at - now) / RECENT_S)

    def doubt(self) -> None:
        if self._guessed:
            self._mbit, self._busy_s = GUESS_MBIT, GUESS_MBIT / self.rate_mbps
            self._guessed = False

    def on_lagged(self, mbit: float, busy_s: float) -> None:
        """Deliveries that shared the hop end close together, so the past fades by time alone."""
        keep = 0.5 ** (busy_s / HALF_LIFE_S)
        self._mbit, self._busy_s = keep * self._mbit + mbit, keep * self._busy_s + busy_s

    def on_kept_up(self, mbit: float, took_s: float) -> None:
        if took_s > 0 and (not self._busy_s or HEADROOM * mbit / took_s > self.rate_mbps):
            self._mbit, self._busy_s, self._guessed = HEADROOM * mbit, took_s, True

    def on_carried(self, mbit: float, now: float) -> None:
        self._carried_mbit, self._carried_at = self.recent_mbit(now) + mbit, now


class WifiHops:
    def __init__(self, context: Context, grants: Iterable[Grant]) -> None:
        """`grants` is a live view of those in hand, in their order."""
        self._context = context
        self._grants = grants
        self._hops: Recent[str, _Hop] = Recent(MAX_REMEMBERED)

    def rate_mbps(self, client: str) -> float:
        """A hop that is being tried is not yet sold as fast."""
        return PRIOR_MBPS if self._on_trial(client) else self._hop(client).rate_mbps

    def is_full(self, client: str) -> bool:
        return self._on_trial(client) >= TRIAL_JOBS

    def lent_mbps(self, client: str) -> float:
        """What a peer has taken lately, its jobs in hand included."""
        in_hand_mbit = sum(grant.size_bytes for grant in self._bound_for(client)) * 8e-6
        return (self._hop(client).recent_mbit(self._context.now) + in_hand_mbit) / RECENT_S

    def backlog_s(self, client: str) -> float:
        """Until the hop has carried all of a client's jobs."""
        return max(self.crossings_s(client).values(), default=0.0)

    def crossings_s(self, client: str) -> dict[int, float]:
        """For each of a peer's jobs, the time until it is across, were the uplink no limit."""
        now, hop = self._context.now, self._hop(client)
        across_at, times_s = hop.free_at, {}
        for grant in self._bound_for(client):
            across_at = max(across_at, min(grant.crossing.since, now))
            across_at += (
                max(grant.size_bytes - grant.crossing.timed_bytes, 0) * 8e-6 / hop.rate_mbps
            )
            overdue_s = now - max(across_at, grant.active_at + self._allowed_lag_s(client))
            if overdue_s > 0 and not grant.remaining_bytes:  # it may take as long again
                across_at = now + overdue_s
            times_s[grant.job] = across_at - now
        return times_s

    def on_progress(self, grant: Grant, unsent_bytes: int) -> None:
        """Times a job in parts while it is behind, since it may well be given up."""
        now, crossing = self._context.now, grant.crossing
        if now - crossing.checked_at <= self._allowed_lag_s(grant.client):
            return
        crossed_bytes = max(grant.received_bytes - unsent_bytes, 0)  # the latter counts framing
        behind = crossed_bytes < crossing.written_bytes
        if behind and not crossing.behind:  # what crossed in good time tells nothing of the rest
            crossing.timed_bytes, crossing.since = crossing.crossed_bytes, crossing.checked_at
        if (behind or crossing.behind) and crossed_bytes > crossing.timed_bytes:  # not an outage
            if behind:
                self._hop(grant.client).doubt()
            self._time(grant, crossed_bytes, lagged=behind)
        crossing.checked_at, crossing.behind = now, behind
        crossing.written_bytes, crossing.crossed_bytes = grant.received_bytes, crossed_bytes

    def on_delivered(self, grant: Grant) -> None:
        size_bytes = grant.received_bytes
        lag_s = self._context.now - grant.active_at
        self._time(grant, size_bytes, lagged=lag_s > self._allowed_lag_s(grant.client))
        self._hop(grant.client).on_carried(size_bytes * 8e-6, self._context.now)

    def _time(self, grant: Grant, crossed_bytes: int, *, lagged: bool) -> None:
        now, client, crossing = self._context.now, grant.client, grant.crossing
        mbit = (crossed_bytes - crossing.timed_bytes) * 8e-6
        hop = self._hops[client] = self._hop(client)
        if mbit > 0 and crossed_bytes >= MIN_MEASURED_BYTES:
            if lagged:
                busy_since = min(each.crossing.since for each in (grant, *self._bound_for(client)))
                hop.on_lagged(mbit, now - max(busy_since, hop.free_at))
            else:
                hop.on_kept_up(mbit, now - crossing.since)
        hop.free_at = now
        crossing.timed_bytes, crossing.since = crossed_bytes, now

    def _allowed_lag_s(self, client: str) -> float:
        """From the uplink's last byte to the client's word that it has come."""
        peer = self._context.peers.get(client)
        return LAG_S + (2 * peer.round_trip_s if peer else 0.0)

    def _hop(self, client: str) -> _Hop:
        return self._hops.get(client) or _Hop()

    def _on_trial(self, client: str) -> int:
        """The number of jobs that wait to cross a hop of unknown rate."""
        return len(self._bound_for(client)) if self._hop(client).rate_mbps == math.inf else 0

    def _bound_for(self, client: str) -> list[Grant]:
        if client == self._context.id:
            return []
        grants = (grant for grant in self._grants if grant.client == client)
        return [grant for grant in grants if not (grant.over or grant.waiting or grant.document)]
