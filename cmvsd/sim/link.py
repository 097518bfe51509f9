"""A cellular link that follows a trace, and the downloads that share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import FetchProgressed
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.clock import Alarm, Clock
from cmvsd.sim.video import size_of
from cmvsd.traces.throughput import Trace

PROGRESS_S = 0.25  # between the requester's reports
WAITING_S = 0.7  # before it reports a wait for the origin
PACKET_BYTES = 1400


@dataclass(frozen=True, slots=True)
class Link:
    """The defaults are those of Pensieve's test set-up."""

    trace: Trace
    offset_s: float = 0.0
    round_trip_s: float = 0.08  # from a request to its first byte
    payload: float = 0.95  # the share of the trace's rate that is left after headers

    @classmethod
    def steady(cls, rate_mbps: float, round_trip_s: float = 0.08) -> "Link":
        """A link that carries this much payload."""
        return cls(Trace([(3600.0, rate_mbps)]), round_trip_s=round_trip_s, payload=1.0)

    def carried_bytes(self, time_s: float) -> float:
        """A running total. Only differences have a meaning."""
        return self.trace.carried_mbit(time_s + self.offset_s) * self.payload * 125_000

    def finish_s(self, start_s: float, size_bytes: float) -> float:
        """When a transfer that has the link to itself ends."""
        mbit = (self.carried_bytes(start_s) + size_bytes) / self.payload / 125_000
        return max(start_s, self.trace.time_of(mbit) - self.offset_s)


@dataclass(frozen=True, slots=True)
class Answer:
    """How the origin takes a request."""

    delay_s: float = 0.0
    refusal: Fault | None = None


@dataclass(slots=True)
class Download:
    fetch: Fetch
    total_bytes: int
    first_byte_s: float  # at the earliest
    reported_s: float
    refusal: Fault | None
    reported_bytes: float = 0.0
    size_bytes: float = 0.0


class Requester:
    """Stands in for the daemon's requester. Concurrent downloads get equal shares of the link."""

    def __init__(
        self,
        clock: Clock,
        link: Link,
        progressed: Callable[[FetchProgressed], None],
        ended: Callable[[Download, Fault | None], None],
    ) -> None:
        self.link = link
        self._fetched_bytes = 0.0
        self.busy_s = 0.0  # with a request open
        self._clock = clock
        self._progressed = progressed
        self._ended = ended
        self._downloads: list[Download] = []
        self._updated_s = clock.now
        self._alarm = Alarm(clock, self._wake)

    @property
    def fetched_bytes(self) -> float:
        """So far, wasted ones included."""
        self._advance()
        return self._fetched_bytes

    def start(self, fetch: Fetch, answer: Answer) -> None:
        self._advance()
        now = self._clock.now
        first_byte_s = now + self.link.round_trip_s + answer.delay_s
        download = Download(
            fetch, sum(map(size_of, fetch.parts)), first_byte_s, now, answer.refusal
        )
        self._downloads.append(download)
        if answer.delay_s > WAITING_S:
            waiting = FetchProgressed(fetch.client, fetch.job, 0, waiting=True)
            self._clock.after(WAITING_S, lambda: self._progressed(waiting))
        self._arm()

    def stop(self, client: str, job: int, fault: Fault) -> None:
        self._advance()
        for download in self._downloads:
            if (download.fetch.client, download.fetch.job) == (client, job):
                self._end(download, fault)
                break
        self._arm()

    def clear(self) -> None:
        """Drop every download without a word, as a crash does."""
        self._advance()
        self._downloads.clear()

    def _end(self, download: Download, fault: Fault | None) -> None:
        self._downloads.remove(download)
        self._ended(download, fault)

    def _advance(self) -> None:
        since, now = self._updated_s, self._clock.now
        self._updated_s = now
        if now == since or not self._downloads:
            return
        self.busy_s += now - since
        if flowing := [d for d in self._downloads if d.first_byte_s <= since]:
            carried = self.link.carried_bytes(now) - self.link.carried_bytes(since)
            self._fetched_bytes += carried
            for download in flowing:
                download.size_bytes += carried / len(flowing)

    def _wake(self) -> None:
        self._advance()
        now = self._clock.now
        for download in self._downloads.copy():
            fresh = download.size_bytes - download.reported_bytes >= PACKET_BYTES - 0.5
            if fresh and download.refusal is not None:
                self._end(download, download.refusal)
            elif fresh and download.total_bytes > download.fetch.max_bytes:
                self._end(download, Fault.TOO_LARGE)
            elif download.size_bytes >= download.total_bytes - 0.5:
                self._end(download, download.refusal)
            elif fresh and now >= self._next_report_s(download):
                download.reported_s, download.reported_bytes = now, download.size_bytes
                fetch, size_bytes = download.fetch, round(download.size_bytes)
                self._progressed(
                    FetchProgressed(fetch.client, fetch.job, size_bytes, download.total_bytes)
                )
        self._arm()

    def _next_report_s(self, download: Download) -> float:
        return download.reported_s + (PROGRESS_S if download.reported_bytes else 0.0)

    def _arm(self) -> None:
        now = self._clock.now
        sharers = sum(download.first_byte_s <= now for download in self._downloads)
        next_s = math.inf
        for download in self._downloads:
            if download.first_byte_s > now:
                next_s = min(next_s, download.first_byte_s)
                continue
            report_s = self._next_report_s(download)
            if report_s <= now:
                unseen = download.reported_bytes + PACKET_BYTES - download.size_bytes
                report_s = self.link.finish_s(now, max(0.0, unseen) * sharers)
            left = download.total_bytes - download.size_bytes
            end_s = self.link.finish_s(now, left * sharers)
            next_s = min(next_s, report_s, end_s)
        self._alarm.set(max(next_s, now + 1e-9))  # or rounding could stop the clock
