"""A cellular link that follows a trace, and the downloads that share it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cmvsd.media.presentation import Part
from cmvsd.node.contract.actions import Carry, Fetch
from cmvsd.node.contract.events import PROGRESS_S, CarryEnded, CarryProgressed, Event
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.ranges import ByteRange, Extent
from cmvsd.sim.air import Air
from cmvsd.sim.clock import Alarm, Clock
from cmvsd.sim.video import size_of
from cmvsd.traces.throughput import Trace

ROUND_TRIP_S = 0.08
WAITING_S = 0.7  # before it reports a wait for the origin
PACKET_BYTES = 1400
HEADER_BYTES = 200  # of an answer that has no body
# A client's first request on a link needs a new connection, and so does one after a cancellation.
COLD_ROUND_TRIPS = 2  # more, for TCP and TLS
COLD_BYTES = 5500
KEEP_ALIVE_S = 45.0


@dataclass(frozen=True, slots=True)
class Link:
    """The defaults are those of Pensieve's test set-up."""

    trace: Trace
    offset_s: float = 0.0
    round_trip_s: float = ROUND_TRIP_S  # from a request to its first byte
    payload: float = 0.95  # the share of the trace's rate that is left after headers
    cold_starts: bool = True  # a new connection takes its handshakes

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
    edition: str = "1"  # of the file; it is the validator too
    gives_ranges: bool = True
    gives_validator: bool = True


@dataclass(slots=True, eq=False)
class Download:
    """A client's request, from when it is sent. It flows once its link holds a grant for it."""

    client: str
    fetch: Fetch
    air: Air | None  # on the way to its client, if that is a peer
    progressed: Callable[[], None]
    ended: Callable[[Fault | None], None]
    first_byte_s: float = math.inf  # at the earliest
    last_byte_s: float = 0.0
    reported_s: float = 0.0
    answer: Answer | None = None  # once the origin has the request
    refusal: Fault | None = None
    reported_bytes: float = 0.0
    size_bytes: float = 0.0
    seen_bytes: int = 0  # that its client had at the last report which reached it
    lost_bytes: float = 0.0  # that had yet to cross the WiFi when it was dropped
    flushing: bool = False  # all of it has come, and some has yet to cross the WiFi
    spoilt: bool = False  # none of it can be used
    total_bytes: int = 0
    ranges: tuple[ByteRange, ...] = ()  # of each part, that its answer holds

    def __post_init__(self) -> None:
        self._ask_for(self.fetch.ranges or (None,) * len(self.parts))

    @property
    def key(self) -> tuple[str, int]:
        return self.client, self.fetch.job

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.fetch.parts

    @property
    def unsent_bytes(self) -> float:
        return self.air.unsent_bytes(self) if self.air else 0.0

    @property
    def crossed_bytes(self) -> int:
        return round(self.size_bytes - self.unsent_bytes - self.lost_bytes)

    def on_answer(self, answer: Answer) -> None:
        """An origin that gives no ranges sends the whole file, which serves only from its start."""
        self.answer, self.refusal = answer, answer.refusal
        asked = [wanted for wanted in self.fetch.ranges if wanted]
        if (
            self.refusal is not None
            or not asked
            or (answer.gives_ranges and answer.gives_validator)
        ):
            return
        self._ask_for((None,) * len(self.parts))
        kept = not answer.gives_ranges and not any(wanted.start for wanted in asked)
        if not kept or self.total_bytes > self.fetch.max_bytes:
            self.refusal = Fault.NO_RANGES

    def extents(self, crossed_bytes: int) -> tuple[Extent | None, ...]:
        """Returns what the client has of each part, when it has so many bytes in all."""
        if self.answer is None or self.refusal is not None or not self.size_bytes:
            return (None,) * len(self.parts)
        validator = self.answer.edition if self.answer.gives_validator else ""
        if any(self.fetch.ranges) and not self.answer.gives_ranges:
            validator = ""
        extents = []
        for part, sent in zip(self.parts, self.ranges, strict=True):
            size_bytes = min(sent.size_bytes, crossed_bytes)
            extents.append(Extent(sent.start, size_bytes, size_of(part), validator))
            crossed_bytes -= size_bytes
        return tuple(extents)

    def _ask_for(self, ranges: tuple[ByteRange | None, ...]) -> None:
        sent = []
        for part, wanted in zip(self.parts, ranges, strict=True):
            start, stop = wanted or (0, size_of(part))
            sent.append(ByteRange(start, max(start, min(stop, size_of(part)))))
        self.ranges = tuple(sent)
        self.total_bytes = max(sum(each.size_bytes for each in sent), HEADER_BYTES)


class Uplink:
    """Stands in for the daemon's. Concurrent downloads get equal shares of the link.

    As in the daemon, a download for a peer is read only as fast as its socket takes it, is
    reported once more when its last byte is read, and ends when that byte has crossed the WiFi.
    """

    def __init__(
        self,
        clock: Clock,
        link: Link,
        emit: Callable[[Event], None],
        origin: Callable[[Download], Answer],
    ) -> None:
        self.link = link
        self._fetched_bytes = 0.0
        self.busy_s = 0.0  # with a request open
        self._clock = clock
        self._emit = emit
        self._origin = origin
        self._grants: dict[tuple[str, int], Carry] = {}
        self._requests: dict[tuple[str, int], Download] = {}  # until their grants end
        self._downloads: list[Download] = []  # those that are under way
        self._warm_until: dict[str, float] = {}  # by client
        self._updated_s = clock.now
        self._alarm = Alarm(clock, self._wake)

    @property
    def fetched_bytes(self) -> float:
        """So far, wasted ones included."""
        self._advance()
        return self._fetched_bytes

    def grant(self, carry: Carry) -> None:
        key = carry.client, carry.job
        self._grants[key] = carry
        if key in self._requests:
            self._begin(self._requests[key])
        else:
            self._clock.after(WAITING_S, partial(self._report_wait, key))

    def request(self, download: Download) -> None:
        self._requests[download.key] = download
        if download.key in self._grants:
            self._begin(download)

    def withdraw(self, download: Download) -> None:
        """Its client has closed its tunnels."""
        self._advance()
        if download in self._downloads:
            self._drop(download)
            self._arm()
        if download.key not in self._grants:
            self._requests.pop(download.key, None)

    def abort(self, client: str, job: int) -> None:
        if (client, job) not in self._grants:
            return
        self._advance()
        del self._grants[client, job]
        download = self._requests.pop((client, job), None)
        if download is None:
            self._emit(CarryEnded(client, job, 0))
            return
        quiet_s = self._clock.now - download.last_byte_s
        self._emit(CarryEnded(client, job, round(download.size_bytes), quiet_s=quiet_s))
        if download in self._downloads:
            self._end(download, Fault.REFUSED)
            self._arm()

    def crossed_bytes(self, download: Download) -> int:
        """Returns how much of a download has reached its client by now."""
        self._advance()
        return download.crossed_bytes

    def clear(self) -> None:
        """Drop every job without a word, as a crash does."""
        self._advance()
        for download in self._downloads.copy():
            self._drop(download)
        self._grants.clear()
        self._requests.clear()

    def _begin(self, download: Download) -> None:
        self._advance()
        answer, now = self._origin(download), self._clock.now
        download.first_byte_s = now + self.link.round_trip_s + answer.delay_s
        download.reported_s = now
        download.on_answer(answer)
        if self.link.cold_starts and now > self._warm_until.get(download.client, -math.inf):
            download.first_byte_s += COLD_ROUND_TRIPS * self.link.round_trip_s
            download.first_byte_s = self.link.finish_s(download.first_byte_s, COLD_BYTES)
        self._warm_until[download.client] = now + KEEP_ALIVE_S
        self._downloads.append(download)
        if answer.delay_s > WAITING_S:
            self._clock.after(WAITING_S, partial(self._report_wait, download.key))
        self._arm()

    def _report_wait(self, key: tuple[str, int]) -> None:
        """The link is free if the request has not come, or the origin is slow. Silence is not."""
        download = self._requests.get(key)
        slow_origin = download and download.answer and download.answer.delay_s > WAITING_S
        if key in self._grants and (download is None or (slow_origin and not download.size_bytes)):
            self._emit(CarryProgressed(*key, 0, waiting=True))

    def _drop(self, download: Download) -> None:
        self._downloads.remove(download)
        if download.size_bytes < download.total_bytes - 0.5:
            self._warm_until.pop(download.client, None)
        if download.air:
            download.lost_bytes = download.unsent_bytes
            download.air.drop(download)

    def _end(self, download: Download, fault: Fault | None) -> None:
        self._drop(download)
        download.ended(fault)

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
            most_bytes = min(download.total_bytes, self._grants[download.key].max_bytes)
            taken = min(carried / (len(flowing) + 1), most_bytes - download.size_bytes)
            if download.air:
                taken = download.air.write(download, taken, now - since)
            download.size_bytes += taken
            download.last_byte_s = now if taken else download.last_byte_s
            self._fetched_bytes += taken
            carried -= taken

    def _wake(self) -> None:
        self._advance()
        now = self._clock.now
        for download in self._downloads.copy():
            fresh = download.size_bytes - download.reported_bytes >= PACKET_BYTES - 0.5
            granted_bytes = self._grants[download.key].max_bytes
            spent = download.size_bytes >= granted_bytes - 0.5
            if fresh and download.refusal is not None:
                self._end(download, download.refusal)
            elif fresh and download.total_bytes > download.fetch.max_bytes:
                download.progressed()
                self._end(download, Fault.TOO_LARGE)
            elif (fresh or spent) and download.total_bytes > granted_bytes:
                download.progressed()
                self._end(download, Fault.REFUSED)
            elif download.size_bytes >= download.total_bytes - 0.5:
                self._flush(download)
            elif (fresh or self._is_queued(download)) and now >= self._next_report_s(download):
                self._report(download)
        self._arm()

    def _flush(self, download: Download) -> None:
        if not download.flushing or self._clock.now >= self._next_report_s(download):
            download.flushing = True
            self._report(download)
        if not download.unsent_bytes:
            self._end(download, download.refusal)

    def _report(self, download: Download) -> None:
        now = self._clock.now
        download.progressed()
        download.reported_s, download.reported_bytes = now, download.size_bytes
        self._emit(
            CarryProgressed(
                *download.key,
                round(download.size_bytes),
                download.total_bytes,
                unsent_bytes=round(download.unsent_bytes),
                quiet_s=now - download.last_byte_s,
            )
        )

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
