"""Runs the node on the event loop: one queue of events, and one timer."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable

from cmvsd.node.contract.actions import Action
from cmvsd.node.contract.events import Event, Tick
from cmvsd.node.node import Node
from cmvsd.node.report import NodeReport

log = logging.getLogger(__name__)

RETRY_S = 1.0


class Driver:
    def __init__(self, node: Node, perform: Callable[[Action], None]) -> None:
        self._node = node
        self._perform = perform
        self._loop = asyncio.get_running_loop()
        self._events: deque[Event] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._fired_at = 0.0
        self._closed = False

    def emit(self, event: Event) -> None:
        """An event raised by an action waits until all the actions before it are done."""
        if self._closed:
            return
        self._events.append(event)
        if len(self._events) > 1:
            return
        while self._events:
            # The loop may call a timer a hair early, and the node would then find nothing due.
            now = max(self._loop.time(), self._fired_at)
            try:
                for action in self._node.handle(self._events[0], now):
                    self._carry_out(action)
                deadline = self._node.deadline
            except Exception:
                # Every exchange has a timeout, so the group recovers from one that is cut short.
                log.exception("Internal error on %s.", type(self._events[0]).__name__)
                deadline = now + RETRY_S
            self._events.popleft()
        self._wake_at(deadline)

    def report(self) -> NodeReport:
        return self._node.report(self._loop.time())

    def close(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()

    def _carry_out(self, action: Action) -> None:
        """The node names a change only once, so a `Record` must not fall with an earlier action."""
        try:
            self._perform(action)
        except Exception:
            log.exception("Internal error in %s.", type(action).__name__)

    def _wake_at(self, deadline: float) -> None:
        if deadline == self._timer_at:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(deadline, self._tick) if deadline < math.inf else None
        self._timer_at = deadline

    def _tick(self) -> None:
        self._fired_at, self._timer_at = self._timer_at, math.inf
        self.emit(Tick())
