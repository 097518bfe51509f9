"""Running estimates of the WiFi hop to each client, which may be slower than the uplink."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.recent import Recent
from cmvsd.node.selling.job import Job
from cmvsd.node.selling.link_estimate import MIN_MEASURED_BYTES, PRIOR_MBPS

LAG_S = 0.1  # beyond the round trips; a delivery that trails its download by less has kept up
RECENT_S = 20.0  # over which what it carries is averaged
HEADROOM = 2.0  # that a hop which has kept up is taken to have
TRIAL_JOBS = 2  # in hand for a client, until its hop has been timed


@dataclass(slots=True)
class _Hop:
    free_at: float = -math.inf  # when its last delivery ended
    _mbit: float = 0.0
    _busy_s: float = 0.0
    _carried_mbit: float = 0.0

    @property
    def rate_mbps(self) -> float:
        """Infinite until it has carried something."""
        return self._mbit / self._busy_s if self._busy_s else math.inf

    def recent_mbit(self, now: float) -> float:
        return self._carried_mbit * math.exp((self.free_at - now) / RECENT_S)

    def on_delivered(self, size_bytes: int, began_at: float, lag_s: float, now: float) -> None:
        """`lag_s` is the time from the uplink's last byte to the client's, less the round trips."""
        mbit, busy_s = size_bytes * 8e-6, now - max(began_at, self.free_at)
        self._carried_mbit, self.free_at = self.recent_mbit(now) + mbit, now
        if size_bytes < MIN_MEASURED_BYTES or busy_s <= 0:
            return
        if lag_s > LAG_S:
            self._mbit, self._busy_s = self._mbit / 2 + mbit, self._busy_s / 2 + busy_s
        elif not self._busy_s or HEADROOM * mbit / busy_s > self.rate_mbps:
            self._mbit, self._busy_s = HEADROOM * mbit, busy_s


class WifiHops:
    def __init__(self, context: Context, jobs: Iterable[Job]) -> None:
        """`jobs` is a live view of those in hand, in their order."""
        self._context = context
        self._jobs = jobs
        self._hops: Recent[str, _Hop] = Recent(MAX_REMEMBERED)

    def rate_mbps(self, client: str) -> float:
        """A hop that is being tried is not yet sold as fast."""
        return PRIOR_MBPS if self._on_trial(client) else self._hop(client).rate_mbps

    def is_full(self, client: str) -> bool:
        return self._on_trial(client) >= TRIAL_JOBS

    def lent_mbps(self, client: str) -> float:
        """What a peer has taken lately, its jobs in hand included."""
        in_hand_mbit = sum(job.size_bytes for job in self._bound_for(client)) * 8e-6
        return (self._hop(client).recent_mbit(self._context.now) + in_hand_mbit) / RECENT_S

    def backlog_s(self, client: str) -> float:
        """Until the hop has carried all of a client's jobs."""
        return max(self.crossings_s(client).values(), default=0.0)

    def crossings_s(self, client: str) -> dict[int, float]:
        """For each of a peer's jobs, the time until it is across, were the uplink no limit."""
        now, hop = self._context.now, self._hop(client)
        across_at, times_s = hop.free_at, {}
        for job in self._bound_for(client):
            across_at = max(across_at, min(job.first_byte_at, now))
            across_at += job.size_bytes * 8e-6 / hop.rate_mbps
            times_s[job.id] = across_at - now
        return times_s

    def on_delivered(self, job: Job, size_bytes: int) -> None:
        if client := self._context.peers.get(job.client):
            now = self._context.now
            hop = self._hops[client.id] = self._hop(client.id)
            lag_s = now - job.active_at - 2 * client.round_trip_s
            hop.on_delivered(size_bytes, job.first_byte_at, lag_s, now)

    def _hop(self, client: str) -> _Hop:
        return self._hops.get(client) or _Hop()

    def _on_trial(self, client: str) -> int:
        """The number of jobs that wait to cross a hop of unknown rate."""
        return len(self._bound_for(client)) if self._hop(client).rate_mbps == math.inf else 0

    def _bound_for(self, client: str) -> list[Job]:
        if client == self._context.id:
            return []
        jobs = (job for job in self._jobs if job.client == client)
        return [job for job in jobs if not (job.aborted or job.waiting or job.document)]
