"""One virtual device: the daemon's own `Node`, with stand-ins for all that surrounds it."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from random import Random

from cmvsd.auction.loading import ValuationError
from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.messages import PATH_FAULTS, Fault
from cmvsd.node.contract.ranges import Extent
from cmvsd.node.contract.records import Stored
from cmvsd.node.contract.settings import Settings
from cmvsd.node.node import Node
from cmvsd.sim.air import Air
from cmvsd.sim.broadcast import Broadcast
from cmvsd.sim.clock import Alarm, Clock
from cmvsd.sim.link import Answer, Download, Link, Uplink
from cmvsd.sim.player import Player
from cmvsd.sim.video import Video, join_labels, label, size_of, sized_part
from cmvsd.sim.wifi import Wifi

MANIFEST = sized_part(Role.MANIFEST, "manifest", 3000)
URGENT_WRITE_S = 0.02
BATCH_WRITE_S = 2.0
CONNECT_S = 3.5  # after which a tunnel to a helper that is out of reach is given up
MAX_TICKS_AT_ONCE = 1000  # a deadline that never moves on would spin the real daemon too


class Surroundings:
    """What the devices of one simulation share."""

    def __init__(self, seed: int = 0) -> None:
        self.random = Random(seed)
        self.clock = Clock()
        self.wifi = Wifi(self.clock)
        self.devices: dict[str, Device] = {}
        self.event_observers: list[Callable[[Device, events.Event], None]] = []
        self.action_observers: list[Callable[[Device, actions.Action], None]] = []
        # `origin` answers each request on a device's link, and `origin_fault` can spoil one at its
        # very end.
        self.origin_fault: Callable[[Device, Download], Fault | None] | None = None
        self.origin: Callable[[Device, Download], Answer] = lambda *_: Answer()
        self.make_node: Callable[[str, Settings, Stored, int], Node] = partial(
            Node, unpack=join_labels
        )


class Device:
    def __init__(self, world: Surroundings, device_id: str, link: Link | None, settings: Settings):
        self.id = device_id
        self.settings = settings
        self.stored = Stored()  # what the ledger has on disk
        self.boot = 0
        self.running = False
        self.player: Player | None = None
        self.events_handled = 0
        self.auctions_held = 0
        self.uplink = Uplink(world.clock, link, self._soon, self._ask_origin) if link else None
        self.node: Node
        self._world = world
        self._clock = world.clock
        self._expected: dict[int, actions.Expect] = {}  # each copy that it has ordered
        self._downloads: dict[int, Download] = {}  # that it has requested, by job
        self._requests = itertools.count(-1, -1)
        self._broadcast: Broadcast | None = None
        self._opener: str | None = None
        self._reopenings: dict[int, actions.Reopen | actions.Refresh] = {}  # by their requests
        self._unwritten: list[actions.Record] = []
        self._air = Air(world.clock, world.wifi)
        self._ticks = (0.0, 0)  # the latest one's time, and how many came at that time
        self._tick_alarm = Alarm(world.clock, self._tick)
        self._write_alarm = Alarm(world.clock, self._write)

    def start(self) -> None:
        """Start the daemon, on what its ledger holds."""
        self.boot = self._world.random.getrandbits(32)
        self.node = self._world.make_node(self.id, self.settings, self.stored, self.boot)
        self.running = True
        self._world.wifi.reset(self.id)
        self.handle(events.UplinkChanged(up=self.uplink is not None))

    def crash(self) -> None:
        """Pull the plug: no goodbye, and what is not on disk is lost."""
        self.running = False
        self._expected.clear()
        self._downloads.clear()
        self._unwritten.clear()
        self._world.wifi.reset(self.id)
        if self.uplink:
            self.uplink.clear()
        if self.player:
            self.player.close()

    def play(self, source: Video | Broadcast, opener: str | None = None) -> Player:
        """`opener` is the link that is taken to have fetched the manifest."""
        if self.player:
            self.player.close()
        video = source.video if isinstance(source, Broadcast) else source
        self.player = Player(self._clock, video, self.handle)
        self._reopenings.clear()
        opener = opener or self.id
        self._broadcast, self._opener = source if isinstance(source, Broadcast) else None, None
        signed = source.signed(opener, self._clock.now)
        if signed.window:
            self._opener = opener
            self.player.follow(signed)
        link = opener if opener != self.id or self.uplink else None
        self.handle(events.Opened(signed, link=link, url=video.url))
        return self.player

    def handle(self, event: events.Event) -> None:
        if not self.running:
            return
        self.events_handled += 1
        for observer in self._world.event_observers:
            observer(self, event)
        for action in self.node.handle(event, self._clock.now):
            for watcher in self._world.action_observers:
                watcher(self, action)
            self._perform(action)
        self._tick_alarm.set(self.node.deadline)

    def _perform(self, action: actions.Action) -> None:  # noqa: C901 (a flat table)
        match action:
            case actions.Send(peer, message):
                self._world.wifi.send(self.id, peer, message)
            case actions.Carry() if self.uplink:
                self.uplink.grant(action)
            case actions.Abort(client, job) if self.uplink:
                self.uplink.abort(client, job)
            case actions.Fetch():
                self._fetch(action)
            case actions.Give():
                self._give(action)
            case actions.Expect():
                self._expected[action.job] = action
            case actions.Forget(job):
                self._expected.pop(job, None)
                self._forget(job)
            case actions.Enqueue() if self.player:
                self.player.enqueue(action)
            case actions.Reopen() | actions.Refresh():
                self._reopen(action)
            case actions.DocumentFetched() | actions.DocumentFailed():
                self._on_manifest(action)
            case actions.Rejoin(index) if self.player:
                self._soon(events.Sought(index, self.player.skip_to(index)))
            case actions.Record():
                if action.urgent or not self._unwritten:
                    delay_s = URGENT_WRITE_S if action.urgent else BATCH_WRITE_S
                    self._write_alarm.set(self._clock.now + delay_s)
                self._unwritten.append(action)
            case actions.Disconnect(peer):
                self._world.wifi.disconnect(self.id, peer)
            case actions.AuctionHeld() if action.sold:
                self.auctions_held += 1
            case actions.ValuationFailed(reason):  # a stand-in's results would pass for its own
                raise ValuationError(reason)

    def _reopen(self, action: actions.Reopen | actions.Refresh) -> None:
        request = next(self._requests)
        self._reopenings[request] = action
        wanted = events.DocumentWanted(request, MANIFEST, link=action.link, preferred=self._opener)
        self._soon(wanted)

    def _on_manifest(self, answer: actions.DocumentFetched | actions.DocumentFailed) -> None:
        asked = self._reopenings.pop(answer.request, None)
        if asked is None or self.player is None:
            return
        if isinstance(answer, actions.DocumentFailed):
            if isinstance(asked, actions.Reopen):
                self._soon(events.Reopened(asked.link, None, answer.answered))
            else:
                self._soon(events.Refreshed(asked.link, None, refused=answer.answered))
            return
        signed = (self._broadcast or self.player.video).signed(answer.link, self._clock.now)
        if isinstance(asked, actions.Reopen):
            self._soon(events.Reopened(asked.link, events.Opened(signed)))
            return
        self._soon(events.Refreshed(asked.link, signed, answer.link))
        if asked.link is None:
            self._opener = answer.link
            self.player.follow(signed)

    def _give(self, give: actions.Give, left_bytes: float | None = None) -> None:
        """Goes on by itself until all has crossed, or the client no longer expects it."""
        client, wifi = self._world.devices[give.client], self._world.wifi
        size_bytes = sum(int(body.url.rpartition("/")[2]) for body in give.bodies)
        air, transfer = client._air, (self.id, give.job)
        wanted = wifi.reaches(self.id, client.id) and client._expects(self.id, give.job)
        if wanted and self.running:
            left_bytes = size_bytes if left_bytes is None else left_bytes
            left_bytes -= air.write(transfer, left_bytes, 0.0) if left_bytes else 0
            if wait_s := air.room_s(transfer, left_bytes) if left_bytes else air.flush_s(transfer):
                self._clock.after(wait_s, partial(self._give, give, left_bytes))
                return
            extents = tuple(
                Extent(0, size, size) for size in map(size_of, client._expected[give.job].parts)
            )
            delivered = events.Delivered(
                give.job, size_bytes, give.bodies, size_bytes, extents=extents
            )
            client._later(wifi.latency_s, partial(client._receive, self.id, delivered))
        air.drop(transfer)
        self._soon(events.Given(client.id, give.job, size_bytes, wanted))

    def _later(self, delay_s: float, call: Callable[[], None]) -> None:
        """Unless the daemon has been restarted by then."""
        boot = self.boot
        self._clock.after(delay_s, lambda: call() if self.boot == boot else None)

    def _soon(self, event: events.Event) -> None:
        """The node is never entered while its last actions are still being carried out."""
        self._later(0.0, partial(self.handle, event))

    def _tick(self) -> None:
        now, (last_s, count) = self._clock.now, self._ticks
        self._ticks = (now, count + 1 if now == last_s else 0)
        if count > MAX_TICKS_AT_ONCE:
            raise AssertionError(f"the deadline of {self.id} is stuck at {now} s")
        self.handle(events.Tick())

    def _write(self) -> None:
        records, self._unwritten = self._unwritten, []
        if not records:
            return
        accounts = {account.peer: account for account in self.stored.accounts}
        accounts.update((account.peer, account) for r in records for account in r.accounts)
        last = records[-1]
        self.stored = replace(self.stored, accounts=tuple(accounts.values()), usage=last.usage)
        self.handle(events.Recorded(last.serial))

    def _ask_origin(self, download: Download) -> Answer:
        return self._world.origin(self, download)

    def _fetch(self, fetch: actions.Fetch) -> None:
        helper, job = self._world.devices[fetch.link], fetch.job
        air = None if helper is self else self._air
        download = Download(
            self.id, fetch, air, partial(self._on_progress, job), partial(self._on_ended, job)
        )
        self._downloads[job] = download
        if helper.uplink and self._reaches(fetch.link):
            helper._later(self._latency_s(fetch.link), partial(helper.uplink.request, download))
        else:
            self._later(CONNECT_S, partial(self._conclude, job, Fault.WIFI))

    def _forget(self, job: int) -> None:
        if download := self._downloads.get(job):
            helper = self._world.devices[download.fetch.link]
            if helper.uplink:
                helper._later(self._latency_s(helper.id), partial(helper.uplink.withdraw, download))
            self._later(0.0, partial(self._conclude, job, Fault.REFUSED))

    def _on_progress(self, job: int) -> None:
        download = self._downloads.get(job)
        if download and self._reaches(download.fetch.link):
            download.seen_bytes = download.crossed_bytes
            progressed = events.FetchProgressed(job, download.extents(download.seen_bytes))
            self._later(self._latency_s(download.fetch.link), partial(self.handle, progressed))

    def _on_ended(self, job: int, fault: Fault | None) -> None:
        if (download := self._downloads.get(job)) is None:
            return
        link = download.fetch.link
        if fault is None and self._world.origin_fault:
            fault = self._world.origin_fault(self._world.devices[link], download)
            download.spoilt = fault is not None
        if not self._reaches(link):
            fault = Fault.WIFI
        self._later(self._latency_s(link), partial(self._conclude, job, fault))

    def _conclude(self, job: int, fault: Fault | None) -> None:
        if (download := self._downloads.pop(job, None)) is None:
            return
        uplink = self._world.devices[download.fetch.link].uplink
        crossed_bytes = uplink.crossed_bytes(download) if uplink else 0
        if fault is not None and not self._reaches(download.fetch.link):
            crossed_bytes = download.seen_bytes  # nothing has crossed since the two were parted
        extents = download.extents(crossed_bytes)
        if fault is not None:  # as in the daemon, only what can be joined is handed over
            spoilt = fault not in PATH_FAULTS or download.spoilt
            extents = tuple(
                extent if extent and extent.validator and extent.size_bytes and not spoilt else None
                for extent in extents
            )
        edition = download.answer.edition if download.answer else ""
        pairs = zip(download.parts, extents, strict=True)
        bodies = tuple(label(part, extent, edition) for part, extent in pairs)
        if fault is None:
            self.handle(
                events.Delivered(job, crossed_bytes, bodies, crossed_bytes, extents=extents)
            )
        else:
            failure = events.Failure(fault)
            self.handle(events.DeliveryFailed(job, failure, crossed_bytes, bodies, extents))

    def _expects(self, helper: str, job: int) -> bool:
        return job in self._expected and self._expected[job].helper == helper

    def _reaches(self, link: str) -> bool:
        return link == self.id or self._world.wifi.reaches(self.id, link)

    def _latency_s(self, link: str) -> float:
        return 0.0 if link == self.id else self._world.wifi.latency_s

    def _receive(self, helper: str, delivered: events.Delivered) -> None:
        if self._expects(helper, delivered.job):
            del self._expected[delivered.job]
            self.handle(delivered)
