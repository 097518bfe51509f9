"""A stream whose origin closes or refuses it."""

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.link import Answer
from cmvsd.sim.video import sized_part

WANTED = events.StreamWanted(sized_part(Role.STREAM, "radio", 10**6), Access())


@pytest.mark.parametrize(("has_played", "least_s", "most_s"), [(False, 0, 10), (True, 60, 120)])
def test_a_station_that_has_played_is_waited_for(group, has_played, least_s, most_s):
    viewer = group.join("viewer", 1.0)
    group.wait(1)
    group.origin = lambda *_: Answer(refusal=Fault.NOT_FOUND)
    viewer.handle(WANTED)
    if has_played:
        (fetch,) = group.did("viewer", actions.Fetch)
        viewer.handle(events.Streamed(fetch.job, b"sound", 0))
        viewer.handle(events.StreamClosed(fetch.job, whole=True))
    group.wait(least_s)
    assert not group.did("viewer", actions.VideoFailed)
    group.wait(most_s - least_s)
    assert group.did("viewer", actions.VideoFailed)
    assert len(group.did("viewer", actions.Fetch)) < 20
