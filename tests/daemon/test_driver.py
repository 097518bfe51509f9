import asyncio
import math

from cmvsd.daemon.driver import Driver
from cmvsd.node.contract.events import Tick


class EchoNode:
    """Answers each event with two actions, and takes a number as its next deadline."""

    deadline = math.inf

    def handle(self, event, now):
        if event == "bug":
            raise RuntimeError(event)
        self.deadline = now + event if isinstance(event, float) else math.inf
        return [(event, 1), (event, 2)]


async def test_an_event_raised_by_an_action_waits_for_the_remaining_actions():
    done = []

    def perform(action):
        done.append(action)
        if action == ("a", 1):
            driver.emit("b")

    driver = Driver(EchoNode(), perform)
    driver.emit("a")
    assert done == [("a", 1), ("a", 2), ("b", 1), ("b", 2)]


async def test_an_action_that_fails_does_not_cost_the_ones_after_it(caplog):
    done = []

    def perform(action):
        if action == ("a", 1):
            raise RuntimeError(action)
        done.append(action)

    Driver(EchoNode(), perform).emit("a")
    assert done == [("a", 2)]
    assert "Internal error" in caplog.text


async def test_the_node_is_woken_at_its_deadline_even_after_an_internal_error(caplog):
    done = asyncio.Queue()
    driver = Driver(EchoNode(), done.put_nowait)
    driver.emit("bug")
    driver.emit(0.01)
    assert [(await done.get())[0] for _ in range(3)] == [0.01, 0.01, Tick()]
    assert "Internal error" in caplog.text
