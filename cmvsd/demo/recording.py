"""What happened during a demo, put together from the daemons' reports."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field

from cmvsd.daemon.auction_log import LISTS, Json
from cmvsd.demo.events import cue_event, start_event, with_names
from cmvsd.demo.scenario import Cue
from cmvsd.demo.viewed import Viewed, ViewingClock


@dataclass(frozen=True, slots=True)
class Sample:
    t_s: float
    link_mbps: float
    state: str
    buffer_s: float


@dataclass(frozen=True, slots=True)
class Share:
    """What one device has brought of a segment, and was paid for it."""

    helper: str
    size_bytes: int
    price: float  # credits
    auctions: tuple[int, ...] = ()  # the helper's, in which it was won


@dataclass(frozen=True, slots=True)
class Delivery:
    t_s: float
    viewer: str
    helper: str  # who brought the most of it
    index: int
    bitrate_mbps: float
    size_bytes: int
    price: float  # credits
    shared: bool  # it is the helper's copy, so no download was made for it
    shares: tuple[Share, ...]  # the largest first

    @property
    def trades(self) -> list[Share]:
        """The shares that came through peers."""
        return [share for share in self.shares if share.helper != self.viewer]

    @property
    def bytes_from_peers(self) -> int:
        return sum(share.size_bytes for share in self.trades)

    @property
    def paid(self) -> float:
        return sum(share.price for share in self.trades)


@dataclass(slots=True)
class Track:
    """One daemon's part of the recording."""

    name: str
    samples: list[Sample] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    trading: list[Json] = field(default_factory=list)  # its auctions, bids and passes, as events
    trace: str | None = None  # the file that its link follows
    _clock: ViewingClock = field(default_factory=ViewingClock)
    _known: Counter[tuple[int, str, int]] = field(default_factory=Counter)

    @property
    def viewed(self) -> Viewed:
        return self._clock.viewed

    @property
    def away(self) -> bool:
        return not self.samples or self.samples[-1].state == "away"

    def add(
        self, t_s: float, report: Json, names: Mapping[str, str], wanted: bool = True
    ) -> list[Delivery]:
        """Takes in a report, and returns the deliveries that are new in it.

        Time with no picture counts as stalled only while one is `wanted`.
        """
        playback = report["status"]["playback"]
        elapsed_s = t_s - self.samples[-1].t_s if self.samples else t_s
        self._clock.add(playback, elapsed_s, wanted)
        link_mbps = link_rate(report["status"]["uplink"])
        self.samples.append(Sample(t_s, link_mbps, playback["state"], playback["buffer_s"]))
        new = []
        known, self._known = self._known, Counter()
        for segment in report["history"]["segments"]:
            key = (segment["index"], segment["helper"], segment["size_bytes"])
            self._known[key] += 1
            if self._known[key] > known[key]:
                at_s = round(max(0.0, t_s - segment["age_s"]), 2)
                new.append(self._delivery(at_s, segment, names))
        self.deliveries += new
        return new

    def add_records(self, t_s: float, log: Json, names: Mapping[str, str]) -> None:
        """Takes in the daemon's latest records of auctions."""
        for event, key in LISTS.items():
            for record in log[key]:
                named = with_names(record, lambda device: names.get(device, "?"))
                at_s = round(max(0.0, t_s - named.pop("age_s")), 2)
                self.trading.append({"t_s": at_s, "event": event, **named})

    def add_absence(self, t_s: float) -> None:
        self.samples.append(Sample(t_s, 0.0, "away", 0.0))
        self._clock.add_absence()

    def _delivery(self, at_s: float, segment: Json, names: Mapping[str, str]) -> Delivery:
        shares = tuple(
            Share(
                names.get(share["helper"], "?"),
                share["size_bytes"],
                share["price"],
                tuple(share["auctions"]),
            )
            for share in segment["shares"]
        )
        return Delivery(
            t_s=at_s,
            viewer=self.name,
            helper=shares[0].helper,
            index=segment["index"],
            bitrate_mbps=segment["bitrate_mbps"],
            size_bytes=segment["size_bytes"],
            price=segment["price"],
            shared=segment["shared"],
            shares=shares,
        )


def link_rate(uplink: Json) -> float:
    """The daemon's estimate, which lags behind a cap that has just fallen."""
    cap = uplink["limit_mbps"]
    rate: float = uplink["rate_mbps"] if uplink["up"] else 0.0
    return rate if cap is None else min(rate, cap)


@dataclass(slots=True)
class Recording:
    title: str
    together: dict[str, Track]  # by device name
    alone: dict[str, Track]
    cues: list[Cue] = field(default_factory=list)  # those that have happened
    duration_s: float = 0.0
    valuation: str = "lookahead"  # or which devices ran which

    @property
    def heading(self) -> str:
        return f"{self.title} (valuation: {self.valuation})"

    def deliveries(self) -> list[Delivery]:
        """Returns the segments of all the viewers that cooperate."""
        return [delivery for track in self.together.values() for delivery in track.deliveries]

    def given_bytes(self, name: str) -> int:
        return sum(share.size_bytes for share in self._sold_by(name))

    def taken_bytes(self, name: str) -> int:
        return sum(delivery.bytes_from_peers for delivery in self.together[name].deliveries)

    def earned(self, name: str) -> float:
        """Returns the credits that the device was paid, less those that it paid."""
        paid = sum(delivery.paid for delivery in self.together[name].deliveries)
        return sum(share.price for share in self._sold_by(name)) - paid

    def _sold_by(self, name: str) -> list[Share]:
        trades = (share for delivery in self.deliveries() for share in delivery.trades)
        return [share for share in trades if share.helper == name]

    def json_lines(self) -> Iterator[str]:
        events = [cue_event(cue) for cue in self.cues]
        for run, tracks in (("together", self.together), ("alone", self.alone)):
            labels = {"run": run, "group": 0, "scheme": run, "valuation": self.valuation}
            for track in tracks.values():
                events += [{"event": None} | labels | each for each in self._events_of(track)]
        events.sort(key=lambda event: event["t_s"])
        start = start_event(self.title) | {"valuation": self.valuation}
        return (json.dumps({"t_s": None} | event) + "\n" for event in (start, *events))

    def _events_of(self, track: Track) -> Iterator[Json]:
        for sample in track.samples:
            yield {"event": "sample", "device": track.name} | asdict(sample)
        for delivery in track.deliveries:
            yield {"event": "segment"} | asdict(delivery)
        yield from track.trading
        if track.viewed.played_s or track.viewed.stall_s:
            all_bytes = sum(delivery.size_bytes for delivery in track.deliveries)
            lent_bytes = sum(delivery.bytes_from_peers for delivery in track.deliveries)
            yield {
                "t_s": self.duration_s,
                "event": "viewer",
                "viewer": track.name,
                "trace": track.trace,
                "bitrate_mbps": track.viewed.bitrate_mbps,
                "stall_s": track.viewed.stall_s,
                "from_peers": lent_bytes / all_bytes if all_bytes else 0.0,
                "credits": self.earned(track.name) if track is self.together[track.name] else 0.0,
            }
