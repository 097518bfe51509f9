"""The daemon's own viewing, opener, node and player on a virtual clock, and an origin in memory."""

import asyncio
import contextlib
import functools
import logging.handlers
import selectors
import tempfile
from collections import deque
from pathlib import Path

from cmvsd.config.loading import with_values
from cmvsd.config.schema import Config, DeviceConfig
from cmvsd.daemon.driver import Driver
from cmvsd.daemon.lineup import Lineup
from cmvsd.daemon.viewing import Viewing, ViewingAction
from cmvsd.media.presentation import Body, Role
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.messages import Fault
from cmvsd.node.contract.ranges import Extent
from cmvsd.node.contract.records import Stored
from cmvsd.node.node import Node
from cmvsd.sim.video import join_labels

ROUND_TRIP_S = 0.05
RATE_BPS = 8e6


class _Selector(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        assert timeout is not None, "nothing is left to happen"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        super().__init__(_Selector())

    def time(self):
        return self._selector.now

    def run_in_executor(self, _, call, *arguments):
        future = self.create_future()
        try:
            future.set_result(call(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future


class Viewer:
    """`origin.get(url)` returns a Body, or None for a 404. Every file is sent whole."""

    def __init__(self, loop, origin, settings, state_dir):
        self.origin = origin
        self.reachable = True
        self.refusal = Fault.NOT_FOUND  # of what the origin does not have
        self.rate_bps = RATE_BPS
        self.size_bytes = lambda part: 50_000 if part.role is Role.VIDEO else 1000
        self.asked = deque(maxlen=2000)  # (role, URL)
        self.enqueued = deque(maxlen=500)  # LoadedSegments, whose pieces hold their URLs
        self._loop = loop
        self._fetches = {}
        self._carried_bytes = {}  # by job, until its grant ends
        self.config = config = with_values(
            Config(DeviceConfig(state_dir=state_dir)), {"player.output": "none"} | settings
        )
        node = Node("me", config.node_settings(), Stored(), 1, unpack=join_labels)
        self._driver = Driver(node, self._perform)
        self.viewing = Viewing("me", config, self._driver.emit)
        self.lineup = Lineup(state_dir, self.viewing)
        self._driver.emit(events.UplinkChanged(up=True))

    @property
    def playback(self):
        return self.viewing.player.report()

    @property
    def warnings(self):
        notices = (*self._driver.report().notices, *self.viewing.notices())
        return {notice.code: notice.message for notice in notices}

    def names(self, role=Role.VIDEO):
        """Of the files that went to the player, in the order of their segments."""
        ordered = sorted(self.enqueued, key=lambda loaded: loaded.segment.index)
        urls = (data.decode() for each in ordered for kind, data in each.pieces if kind is role)
        return [url.rpartition("/")[2].partition("?")[0] for url in urls]

    def count(self, role):
        return sum(kind is role for kind, _ in self.asked)

    def _perform(self, action):
        if isinstance(action, actions.Enqueue):
            self.enqueued.append(action.loaded)
        match action:
            case actions.Fetch():
                self._fetches[action.job] = self._loop.call_later(ROUND_TRIP_S, self._ask, action)
            case actions.Forget(job) if job in self._fetches:
                self._fetches.pop(job).cancel()
                self._driver.emit(events.DeliveryFailed(job, events.Failure(Fault.REFUSED)))
            case actions.Abort(client, job):
                self._driver.emit(events.CarryEnded(client, job, self._carried_bytes.pop(job, 0)))
            case actions.Record(serial):
                self._driver.emit(events.Recorded(serial))
            case _ if isinstance(action, ViewingAction):
                self.viewing.perform(action)

    def _ask(self, fetch):
        self.asked += [(part.role, part.resource.urls[0]) for part in fetch.parts]
        bodies = tuple(self.origin.get(part.resource.urls[0]) for part in fetch.parts)
        if self.reachable and all(bodies):
            sizes_bytes = [self.size_bytes(part) for part in fetch.parts]
            self._fetches[fetch.job] = self._loop.call_later(
                8 * sum(sizes_bytes) / self.rate_bps, self._deliver, fetch.job, sizes_bytes, bodies
            )
            return
        del self._fetches[fetch.job]
        fault = self.refusal if self.reachable else Fault.LINK
        self._driver.emit(
            events.DeliveryFailed(fetch.job, events.Failure(fault, f"It is {fault.name}."))
        )

    def _deliver(self, job, sizes_bytes, bodies):
        del self._fetches[job]
        self._carried_bytes[job] = size_bytes = sum(sizes_bytes)
        extents = tuple(Extent(0, size, size) for size in sizes_bytes)
        self._driver.emit(events.CarryProgressed("me", job, size_bytes, size_bytes))
        self._driver.emit(events.Delivered(job, size_bytes, bodies, size_bytes, extents=extents))


@contextlib.asynccontextmanager
async def watching(origin, **settings):
    """Settings are those of `[viewer]`."""
    settings = {f"viewer.{key}": value for key, value in settings.items()}
    with tempfile.TemporaryDirectory() as state_dir:
        viewer = Viewer(asyncio.get_running_loop(), origin, settings, Path(state_dir))
        viewer.lineup.play([origin.url], {})
        await asyncio.sleep(0)  # by which the output is made
        try:
            yield viewer
        finally:
            await viewer.lineup.close()
            await viewer.viewing.close()


def segment_body(url):
    return Body(url.encode(), url)


def virtual(test):
    """Runs an async test on the virtual clock. The daemon only logs its internal errors."""

    def run(*arguments, **named):
        errors = logging.handlers.BufferingHandler(1000)
        errors.addFilter(lambda record: bool(record.exc_info))
        logging.getLogger().addHandler(errors)
        try:
            with asyncio.Runner(loop_factory=VirtualLoop) as runner:
                runner.run(test(*arguments, **named))
        finally:
            logging.getLogger().removeHandler(errors)
            if errors.buffer:
                raise errors.buffer[0].exc_info[1]

    return functools.wraps(test)(run)
