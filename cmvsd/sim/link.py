"""A cellular link that follows a trace, and the downloads that share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from cmvsd.node.contract.actions import Fetch
from cmvsd.node.contract.events import FetchProgressed
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.air import Air
from cmvsd.sim.clock import Alarm, Clock
from cmvsd.sim.video import size_of
from cmvsd.traces.throughput import Trace

ROUND_TRIP_S = 0.08
PROGRESS_S = 0.25  # between the requester's reports
WAITING_S = 0.7  # before it reports a wait for the origin
PACKET_BYTES = 1400


@dataclass(frozen=True, slots=True)
class Link:
    """The defaults are those of Pensieve's test set-up."""

    trace: Trace
    offset_s: float = 0.0
    round_trip_s: float = ROUND_TRIP_S  # from a request to its first byte
    payload: float = 0.95  # the share of the trace's rate that is left after headers

    @classmethod
    def steady(cls, rate_mbps: float, round_trip_s: float = ROUND_TRIP_S) -> "Link":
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


@dataclass(slots=True, eq=False)
class Download:
    fetch: Fetch
    total_bytes: int
    first_byte_s: float  # at the earliest
    reported_s: float
    refusal: Fault | None
    air: Air | None  # on the way to its client, if that is a peer
    reported_bytes: float = 0.0
    size_bytes: float = 0.0
    flushing: bool = False  # all of it has come, and some has yet to cross the WiFi

    @property
    def unsent_bytes(self) -> float:
        return self.air.unsent_bytes(self) if self.air else 0.0


class Requester:
    """Stands in for the daemon's requester. Concurrent downloads get equal shares of the link.

    As in the daemon, a download for a peer is read only as fast as its socket takes it, is
    reported once more when its last byte is read, and ends when that byte has crossed the WiFi.
    """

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

    def start(self, fetch: Fetch, answer: Answer, air: Air | None = None) -> None:
        self._advance()
        now = self._clock.now
        first_byte_s = now + self.link.round_trip_s + answer.delay_s
        total_bytes = sum(map(size_of, fetch.parts))
        self._downloads.append(Download(fetch, total_bytes, first_byte_s, now, answer.refusal, air))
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
        for download in self._downloads.copy():
            self._drop(download)

    def _drop(self, download: Download) -> None:
        self._downloads.remove(download)
        if download.air:
            download.air.drop(download)

    def _end(self, download: Download, fault: Fault | None) -> None:
        self._drop(download)
        self._ended(download, fault)

    def _advance(self) -> None:
        since, now = self._updated_s, self._clock.now
        self._updated_s = now
        if now == since or not (reading := [d for d in self._downloads if not d.flushing]):
            return
        self.busy_s += now - since
        if not (flowing := [d for d in reading if d.first_byte_s <= since]):
            return
        carried = self.link.carried_bytes(now) - self.link.carried_bytes(since)
        if len(flowing) > 1:  # what a full socket does not take is left for the others
            flowing.sort(key=lambda d: d.unsent_bytes)
        while flowing:
            download = flowing.pop()
            taken = min(carried / (len(flowing) + 1), download.total_bytes - download.size_bytes)
            if download.air:
                taken = download.air.write(download, taken, now - since)
            download.size_bytes += taken
            self._fetched_bytes += taken
            carried -= taken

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
                self._flush(download)
            elif (fresh or self._is_queued(download)) and now >= self._next_report_s(download):
                self._report(download)
        self._arm()

    def _flush(self, download: Download) -> None:
        if not download.unsent_bytes:
            self._end(download, download.refusal)
        elif not download.flushing or self._clock.now >= self._next_report_s(download):
            download.flushing = True
            self._report(download)

    def _report(self, download: Download) -> None:
        download.reported_s, download.reported_bytes = self._clock.now, download.size_bytes
        job = download.fetch.client, download.fetch.job
        sizes_bytes = round(download.size_bytes), download.total_bytes
        unsent_bytes = round(download.unsent_bytes)
        self._progressed(FetchProgressed(*job, *sizes_bytes, unsent_bytes=unsent_bytes))

    @staticmethod
    def _is_queued(download: Download) -> bool:
        return bool(download.reported_bytes and download.unsent_bytes)

    def _next_report_s(self, download: Download) -> float:
        return download.reported_s + (PROGRESS_S if download.reported_bytes else 0.0)

    def _arm(self) -> None:
        now = self._clock.now
        sharers = sum(d.first_byte_s <= now and not d.flushing for d in self._downloads)
        next_s = math.inf
        for download in self._downloads:
            if self._is_queued(download):
                next_s = min(next_s, self._next_report_s(download))
            if download.first_byte_s > now:
                next_s = min(next_s, download.first_byte_s)
            elif download.flushing and download.air:
                next_s = min(next_s, now + download.air.flush_s(download))
            else:
                wanted = download.total_bytes - download.size_bytes
                if (report_s := self._next_report_s(download)) > now:
                    next_s = min(next_s, report_s)
                else:
                    unseen = download.reported_bytes + PACKET_BYTES - download.size_bytes
                    wanted = min(wanted, max(0.0, unseen))
                room_s = download.air.room_s(download, wanted) if download.air else 0.0
                next_s = min(next_s, max(self.link.finish_s(now, wanted * sharers), now + room_s))
        self._alarm.set(max(next_s, now + 1e-9))  # or rounding could stop the clock
